"""What flowgraphs really were: the scenario that they were built from, and all it leaves out."""

from collections.abc import Sequence

from linksim.provenance import OwnPart, is_shipped
from linksim.runtime.flowgraph import Flowgraph
from linksim.runtime.wiring import flatten
from linksim.scenario.building import PassGraph
from linksim.scenario.own_parts import HAND_WIRED, distinct, named_parts
from linksim.scenario.scenario import Scenario


def scenario_as_run(given: Scenario, graphs: Sequence[Flowgraph]) -> tuple[Scenario, list[OwnPart]]:
    """Best asked before they run, as a block's digest covers its state."""
    parts = [part for graph in dict.fromkeys(graphs) for part in _own_parts_in(graph)]
    built = [graph.scenario for graph in graphs if isinstance(graph, PassGraph)]
    schemes = tuple(dict.fromkeys(each.schemes[0] for each in built))
    alike = [each.model_copy(update={"schemes": schemes}) for each in built]
    if len(schemes) == len(graphs) and all(each == alike[0] for each in alike):
        return alike[0], parts
    return given, [*parts, HAND_WIRED]


def _own_parts_in(graph: Flowgraph) -> list[OwnPart]:
    blocks, _ = flatten(graph._connections)
    parts: list[OwnPart | None] = []
    if isinstance(graph, PassGraph):
        parts += [*named_parts(graph.scenario), *graph.inserted]
        if len(graph._connections) == graph.built_connections:
            return distinct(parts)
    for block in blocks:
        is_own = not is_shipped(type(block))
        parts += [OwnPart.of("block", block)] if is_own else getattr(block, "_own_parts", [])
    return distinct([*parts, HAND_WIRED])
