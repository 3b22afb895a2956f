"""Every check that a graph passes before it runs."""

import inspect
from collections import Counter
from collections.abc import Iterator
from graphlib import CycleError, TopologicalSorter

from linksim.runtime.block import Block
from linksim.runtime.errors import GraphError
from linksim.runtime.ports import Input, MessageInput, Output, Port
from linksim.runtime.wiring import Connection


def validate(blocks: list[Block], connections: list[Connection]) -> None:
    """Raise one `GraphError` that lists every fault."""
    faults = [
        *_type_faults(connections),
        *_port_faults(blocks, connections),
        *_method_faults(blocks),
        *_cycle_faults(connections),
    ]
    if not blocks:
        faults.append("nothing is connected")
    if faults:
        raise GraphError("The flowgraph cannot run:" + "".join(f"\n- {f}" for f in faults))


def _type_faults(connections: list[Connection]) -> Iterator[str]:
    for connection in connections:
        sent, taken = connection.source.item_type, connection.target.item_type
        if not issubclass(sent, taken):
            yield (
                f"{connection.source} sends {sent.__name__}, "
                f"but {connection.target} takes {taken.__name__}"
            )


def _port_faults(blocks: list[Block], connections: list[Connection]) -> Iterator[str]:
    uses = Counter(port for c in connections for port in (c.source, c.target))
    for block in blocks:
        for port in block._ports(Port):
            if not uses[port] and not port.optional:
                yield f"{port} is not connected"
            if isinstance(port, Input) and uses[port] > 1:
                yield f"{port} is fed by {uses[port]} outputs; give each its own input"


def _method_faults(blocks: list[Block]) -> Iterator[str]:
    for block in blocks:
        for port in block._ports(MessageInput):
            if not hasattr(block, port.handler_name):
                yield f"{port} needs a method {port.handler_name}(self, message)"
        streams = [port for port in block._ports(Port) if isinstance(port, Input | Output)]
        if hasattr(block, "run"):
            if not inspect.iscoroutinefunction(block.run):
                yield f"{block.name}.run must be defined with `async def`"
        elif streams and not hasattr(block, "work"):
            yield f"{block.name} has stream ports but neither `work` nor `run`"


def _cycle_faults(connections: list[Connection]) -> Iterator[str]:
    order: TopologicalSorter[Block] = TopologicalSorter()
    for connection in connections:
        if connection.is_stream:
            order.add(connection.target.block, connection.source.block)
    try:
        order.prepare()
    except CycleError as error:
        loop = " → ".join(block.name for block in error.args[1])
        yield f"streams form a loop ({loop}); close feedback loops with message ports"
