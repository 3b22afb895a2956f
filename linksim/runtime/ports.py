"""Typed ports: streams carry data under back-pressure, messages carry control."""

from __future__ import annotations

import copy
from collections.abc import Callable
from typing import Any, Generic, Self, TypeVar

from linksim.runtime.buffer import Buffer, Tags
from linksim.runtime.errors import EndOfStream

T = TypeVar("T")


class Port(Generic[T]):
    """One end of a connection. Declared on a class, it is copied for each block."""

    block: Any
    """The `Block` that owns it."""
    name: str

    def __init__(self, item_type: type[T], *, optional: bool = False) -> None:
        self.item_type = item_type
        self.optional = optional

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __get__(self, block: Any, owner: type | None = None) -> Self:
        if block is None:
            return self
        port = copy.copy(self)
        setattr(block, self.name, port)
        return port

    def __repr__(self) -> str:
        return f"{self.block.name}.{self.name}" if hasattr(self, "block") else "an unbound port"

    def _check(self, item: object, delay_s: float) -> None:
        if not isinstance(item, self.item_type):
            raise TypeError(
                f"{self.name} carries {self.item_type.__name__}, not {type(item).__name__}"
            )
        if not delay_s >= 0:
            raise ValueError(f"{self.name}: a delay cannot be {delay_s} s")


class Input(Port[T]):
    """A block's stream input, fed by exactly one `Output`.

    Declare it on the block's class, as in `bits_in = Input(np.ndarray)`, or in `__init__`.

    Args:
        item_type: The class of its items, checked against the output's when the graph is validated.
        optional: Whether it may be left unconnected. `get` then raises `EndOfStream`.
    """

    _buffer: Buffer | None = None

    async def get(self) -> T:
        """Wait for the next item. At the stream's end, `EndOfStream` ends the block."""
        if self._buffer is None:
            raise EndOfStream
        block = self.block
        while (taken := self._buffer.take()) is None:
            block._state.waiting_on = self
            await self._buffer.changed()
        item: T
        item, tags = taken
        block._state.tags = tags
        if tags:
            for port in block._outputs:
                port._pending_tags.update(tags)
        return item


class Output(Port[T]):
    """A block's stream output, which feeds any number of `Input`s and waits while one is full.

    Every connected input gets the same object, so treat items as read-only. Declare it on the
    block's class, as in `bits_out = Output(np.ndarray)`, or in `__init__`.

    Args:
        item_type: The class of its items. Sending any other raises `TypeError`.
        optional: Whether it may be left unconnected.
    """

    _buffers: tuple[Buffer, ...] = ()
    _pending_tags: Tags

    async def put(self, item: T, delay_s: float = 0.0) -> None:
        """Wait for room, then send an item that arrives `delay_s` later, in order."""
        self._check(item, delay_s)
        tags, self._pending_tags = self._pending_tags, {}
        for buffer in self._buffers:
            while buffer.is_full():
                self.block._state.waiting_on = self
                await buffer.changed()
            buffer.put(item, tags, delay_s)
        surely_read = self._buffers and not self._buffers[0].reader_done
        if not surely_read and self.block._is_unread():
            raise EndOfStream


class MessageInput(Port[T]):
    """A block's message input, which calls a handler with each message as it arrives.

    The block's method `on_report(self, message)` handles the port `report_in`.

    Args:
        item_type: The class of its messages.
        optional: Whether it may be left unconnected.
    """

    @property
    def handler_name(self) -> str:
        """The name of the block's method that handles the port: "on_report" for `report_in`."""
        return "on_" + self.name.partition("[")[0].removesuffix("_in")


class MessageOutput(Port[T]):
    """A block's message output. Messages never wait for room, so they may form feedback loops.

    Args:
        item_type: The class of its messages. Posting any other raises `TypeError`.
        optional: Whether it may be left unconnected.
    """

    _deliveries: tuple[Callable[[T, float], None], ...] = ()

    def post(self, message: T, delay_s: float = 0.0) -> None:
        """Send a message that arrives `delay_s` of simulated time later."""
        self._check(message, delay_s)
        for deliver in self._deliveries:
            deliver(message, delay_s)
