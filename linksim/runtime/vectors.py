"""A source and sinks that hold plain Python items, for tests and small experiments."""

from collections.abc import Iterable, Mapping
from itertools import chain, islice
from typing import Any

from linksim.runtime.block import Block
from linksim.runtime.buffer import Tags
from linksim.runtime.ports import Input, MessageInput, MessageOutput, Output


class VectorSource(Block):
    """Send the given items, one every `period_s`. `tags` maps an item's index to its tags.

    The port's type is that of the first item unless `item_type` is given.
    """

    def __init__(
        self,
        items: Iterable[Any],
        *,
        period_s: float = 0.0,
        tags: Mapping[int, Tags] | None = None,
        item_type: type | None = None,
    ) -> None:
        rest = iter(items)
        first = list(islice(rest, 1))
        self._items = chain(first, rest)
        self._period_s = period_s
        self._tags_by_index = tags or {}
        self.items_out: Output[Any] = Output(item_type or (type(first[0]) if first else object))

    async def run(self) -> None:
        for index, item in enumerate(self._items):
            await self.wait_until(index * self._period_s)
            for key, value in self._tags_by_index.get(index, {}).items():
                self.tag(key, value)
            await self.items_out.put(item)


class VectorSink(Block):
    """Keep every item with its time and tags; with a `limit`, stop after that many."""

    items_in = Input(object)

    def __init__(self, limit: int | None = None) -> None:
        self._limit = limit
        self.items: list[Any] = []
        self.times_s: list[float] = []
        self.item_tags: list[Tags] = []

    async def run(self) -> None:
        while self._limit is None or len(self.items) < self._limit:
            self.items.append(await self.items_in.get())
            self.times_s.append(self.now_s)
            self.item_tags.append(self.tags)


class MessageSource(Block):
    """Post each `(time_s, message)` at its time."""

    def __init__(self, messages: Iterable[tuple[float, Any]]) -> None:
        self._messages = list(messages)
        message_type = type(self._messages[0][1]) if self._messages else object
        self.message_out: MessageOutput[Any] = MessageOutput(message_type)

    async def run(self) -> None:
        for time_s, message in self._messages:
            self.message_out.post(message, delay_s=time_s)


class MessageSink(Block):
    """Keep every message with the time of its arrival."""

    message_in = MessageInput(object)

    def __init__(self) -> None:
        self.messages: list[Any] = []
        self.times_s: list[float] = []

    def on_message(self, message: object) -> None:
        self.messages.append(message)
        self.times_s.append(self.now_s)
