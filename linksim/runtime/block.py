"""The base class of every block."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Self, TypeVar

import simpy

from linksim.runtime.buffer import Tags, wait_for
from linksim.runtime.ports import Input, Output, Port

P = TypeVar("P", bound=Port[Any])


@dataclass(slots=True)
class RunState:
    """What changes with every item. It is kept off the block, whose `__setattr__` is slow."""

    tags: Tags = field(default_factory=dict)
    waiting_on: Port[Any] | None = None


class Block:
    """A node of a flowgraph. Declare its ports, then write one of:

    - `work(self, *items)`: gets one item from each stream input and returns the output item, a
      tuple of them for several outputs, or None for nothing. With no inputs, it is a generator.
    - `async run(self)`: awaits its ports and the clock freely, for any other pattern.
    - Only `on_<port>` handlers, if the block has only message ports.

    Ports are class attributes, or are assigned in `__init__`, singly or in a list.
    """

    _given_name: str | None = None
    _graph_name: str | None = None
    _parent: Block | None = None
    _env: simpy.Environment
    _outputs: list[Output[Any]]
    _state: RunState

    def __setattr__(self, name: str, value: object) -> None:
        if isinstance(value, Port):
            self._adopt(value, name)
        elif _is_port_list(name, value):
            for index, port in enumerate(value):  # type: ignore[var-annotated,arg-type]
                self._adopt(port, f"{name}[{index}]")
        super().__setattr__(name, value)

    @property
    def name(self) -> str:
        """The name in errors and drawings: unique once the graph is validated."""
        return self._graph_name or self._given_name or type(self).__name__

    def named(self, name: str) -> Self:
        """Give the block a name in place of its class's."""
        self._given_name = name
        return self

    @property
    def now_s(self) -> float:
        """The simulated time."""
        return self._env.now

    async def wait_until(self, time_s: float) -> None:
        """Let the simulated clock reach `time_s`."""
        await wait_for(self._env.timeout(max(time_s - self._env.now, 0.0)))

    @property
    def tags(self) -> Tags:
        """The tags that came with the items in hand."""
        return self._state.tags

    def tag(self, key: str, value: object) -> None:
        """Tag the next item of every output. Tags follow the data through later blocks."""
        for port in self._outputs:
            port._pending_tags[key] = value

    def close(self) -> None:
        """Release what the block holds. Called once when the run ends, after a failure too."""

    def _adopt(self, port: Port[Any], name: str) -> None:
        if not hasattr(port, "block"):  # a hierarchical block shows ports that it does not own
            port.block, port.name = self, name

    def _ports(self, kind: type[P]) -> list[P]:
        """The block's ports of one kind: those of its class first, in the order written."""
        declared = [
            name
            for owner in reversed(type(self).__mro__)
            for name, value in vars(owner).items()
            if isinstance(value, Port)
        ]
        ports: list[Any] = []
        for name in dict.fromkeys([*declared, *vars(self)]):
            value = getattr(self, name)
            ports += value if _is_port_list(name, value) else [value]
        return list(dict.fromkeys(port for port in ports if isinstance(port, kind)))

    def _is_unread(self) -> bool:
        buffers = [buffer for port in self._outputs for buffer in port._buffers]
        return bool(buffers) and all(buffer.reader_done for buffer in buffers)


def _is_port_list(name: str, value: object) -> bool:
    return (
        not name.startswith("_")
        and isinstance(value, list | tuple)
        and all(isinstance(port, Port) for port in value)
    )


async def drive_work(block: Block) -> None:
    """Call a block's `work` for as long as its streams last."""
    work = block.work  # type: ignore[attr-defined]
    inputs, state = block._ports(Input), block._state
    if not inputs:
        for result in work():
            await _emit(block, result)
        return
    if len(inputs) == 1 and len(block._outputs) <= 1:  # most blocks, so worth a shorter way
        while True:
            result = work(await inputs[0].get())
            if result is not None:
                await (block._outputs[0].put(result) if block._outputs else _emit(block, result))
    while True:
        items: list[Any] = []
        tags: Tags = {}
        for port in inputs:
            if port._buffer is None and any(other._buffer for other in inputs):
                items.append(None)  # an optional input, left loose
                continue
            items.append(await port.get())
            tags |= state.tags
        state.tags = tags
        await _emit(block, work(*items))


async def _emit(block: Block, result: Any) -> None:
    if result is None:
        return
    outputs = block._outputs
    if len(outputs) == 1:
        await outputs[0].put(result)
        return
    if not isinstance(result, tuple) or len(result) != len(outputs):
        raise TypeError(f"work must return one item for each of its {len(outputs)} stream outputs")
    for port, item in zip(outputs, result, strict=True):
        if item is not None:
            await port.put(item)
