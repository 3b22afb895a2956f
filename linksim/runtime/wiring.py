"""Connecting ports, in a flowgraph or inside a hierarchical block."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

from linksim.runtime.block import Block
from linksim.runtime.errors import GraphError
from linksim.runtime.ports import Input, MessageInput, MessageOutput, Output, Port

Endpoint = Block | Port[Any]


@dataclass(frozen=True)
class Connection:
    source: Port[Any]
    target: Port[Any]
    capacity: int

    @property
    def is_stream(self) -> bool:
        return isinstance(self.source, Output)


class Wiring:
    """A list of connections, and the two ways to add to it."""

    @cached_property
    def _connections(self) -> list[Connection]:
        return []

    def connect(self, source: Endpoint, target: Endpoint, *, capacity: int = 2) -> None:
        """Join an `Output` to an `Input`, or a `MessageOutput` to a `MessageInput`.

        Args:
            source: An output port, or a block, which stands for its only stream output.
            target: An input port, or a block, which stands for its only stream input.
            capacity: How many items a stream holds before its writer has to wait.
        """
        output, input_ = _port_of(source, Output), _port_of(target, Input)
        stream = isinstance(output, Output) and isinstance(input_, Input)
        message = isinstance(output, MessageOutput) and isinstance(input_, MessageInput)
        if not (stream or message):
            raise GraphError(
                f"Cannot connect {output} ({type(output).__name__}) to {input_} "
                f"({type(input_).__name__}): join an Output to an Input, "
                "or a MessageOutput to a MessageInput."
            )
        if capacity < 1:
            raise GraphError(f"The buffer from {output} to {input_} must hold at least one item.")
        self._connections.append(Connection(output, input_, capacity))

    def chain(self, *endpoints: Endpoint) -> None:
        """Connect each block to the next. The first and the last may be ports."""
        for source, target in pairwise(endpoints):
            self.connect(source, target)


class HierBlock(Block, Wiring):
    """A block made of blocks. Wire them in `__init__`, and assign the ports to show:

    >>> from linksim import VectorSource
    >>> class Digits(HierBlock):
    ...     def __init__(self) -> None:
    ...         self.digits_out = VectorSource(range(10)).items_out
    """

    def connect(self, source: Endpoint, target: Endpoint, *, capacity: int = 2) -> None:
        """Join an output to an input inside this block, as `Flowgraph.connect` does in a graph.

        Args:
            source: An output port, or a block, which stands for its only stream output.
            target: An input port, or a block, which stands for its only stream input.
            capacity: How many items a stream holds before its writer has to wait.
        """
        super().connect(source, target, capacity=capacity)
        self._enclose(self._connections[-1].source)
        self._enclose(self._connections[-1].target)

    def _adopt(self, port: Port[Any], name: str) -> None:
        if not hasattr(port, "block"):
            raise GraphError(
                f"{self.name}.{name}: a hierarchical block has no ports of its own. "
                "Assign it the port of a block inside it."
            )
        self._enclose(port)

    def _enclose(self, port: Port[Any]) -> None:
        outermost = _ancestry(port.block)[0]
        if outermost is not self:
            outermost._parent = self


def flatten(connections: list[Connection]) -> tuple[list[Block], list[Connection]]:
    """All the plain blocks and connections, those inside hierarchical blocks too, each named."""
    flat = list(connections)
    seen: dict[Block, None] = {}
    for connection in flat:  # grows as hierarchical blocks are opened
        for port in (connection.source, connection.target):
            for block in _ancestry(port.block):
                if block not in seen and isinstance(block, HierBlock):
                    flat += block._connections
                seen[block] = None
    _name_uniquely(list(seen))
    return [block for block in seen if not isinstance(block, HierBlock)], flat


def _ancestry(block: Block) -> list[Block]:
    return [block] if block._parent is None else [*_ancestry(block._parent), block]


def _name_uniquely(blocks: list[Block]) -> None:
    """Number namesakes from 1. A parent must come before its children."""
    keys = [(block._parent, block._given_name or type(block).__name__) for block in blocks]
    totals = Counter(keys)
    met: Counter[tuple[Block | None, str]] = Counter()
    for block, key in zip(blocks, keys, strict=True):
        parent, name = key
        met[key] += 1
        if totals[key] > 1:
            name = f"{name} {met[key]}"
        block._graph_name = f"{parent.name}/{name}" if parent else name


def _port_of(endpoint: Endpoint, kind: type[Port[Any]]) -> Port[Any]:
    if isinstance(endpoint, Port) and hasattr(endpoint, "block"):
        return endpoint
    if not isinstance(endpoint, Block):
        raise GraphError(f"Cannot connect {endpoint!r}: give a block instance or one of its ports.")
    ports = endpoint._ports(kind)
    if len(ports) != 1:
        names = ", ".join(port.name for port in endpoint._ports(Port))
        raise GraphError(
            f"{endpoint.name} has {len(ports)} stream {kind.__name__.lower()}s, "
            f"so name the port. It has: {names}."
        )
    return ports[0]
