"""The flowgraph: wire it, check it, run it, draw it."""

import math
from collections.abc import Callable, Iterable

from linksim.runtime.drawing import draw_svg
from linksim.runtime.errors import GraphError
from linksim.runtime.scheduler import Scheduler
from linksim.runtime.validation import validate
from linksim.runtime.wiring import Wiring, flatten


class Flowgraph(Wiring):
    """Blocks joined by streams and messages, run in simulated time.

    >>> from linksim import VectorSink, VectorSource
    >>> graph, sink = Flowgraph(), VectorSink()
    >>> graph.chain(VectorSource([1, 2, 3], period_s=0.5), sink)
    >>> graph.run()
    1.0
    >>> sink.items
    [1, 2, 3]
    """

    _has_run = False

    def validate(self) -> None:
        """Raise a `GraphError` that lists every type mismatch, loose port and stream loop."""
        validate(*flatten(self._connections))

    def run(
        self, *, until_s: float = math.inf, on_time: Callable[[float], None] | None = None
    ) -> float:
        """Run until every block has finished, or to `until_s`; return the simulated time.

        `on_time` is told each time that the clock is about to reach, when all before it is done.
        """
        return run_together([self], until_s=until_s, on_time=on_time)

    def to_svg(self) -> str:
        """A drawing of the graph: streams are solid and messages dashed."""
        return draw_svg(*flatten(self._connections))

    _repr_svg_ = to_svg  # a notebook shows the drawing


def run_together(
    graphs: Iterable[Flowgraph],
    *,
    until_s: float = math.inf,
    on_time: Callable[[float], None] | None = None,
) -> float:
    """`Flowgraph.run` for several graphs on one clock. Each does what it would do alone."""
    blocks, connections, graphs = [], [], dict.fromkeys(graphs)
    for graph in graphs:
        if graph._has_run:
            raise GraphError("This flowgraph has run, and its blocks hold state. Build a new one.")
        own_blocks, own_connections = flatten(graph._connections)
        validate(own_blocks, own_connections)
        blocks += own_blocks
        connections += own_connections
    for graph in graphs:
        graph._has_run = True
    return Scheduler(blocks, connections).run(until_s, on_time)
