"""A source and sinks that hold plain Python items, for tests and small experiments."""

from collections.abc import Iterable, Mapping
from itertools import chain, islice
from typing import Any

from linksim.runtime.block import Block
from linksim.runtime.buffer import Tags
from linksim.runtime.ports import Input, MessageInput, MessageOutput, Output


class VectorSource(Block):
    """A source that sends the given Python objects on `items_out`, and then ends.

    Args:
        items: Any iterable. It is read as items are needed, but for the first.
        period_s: Item i is sent at the simulated time i · period_s, or when there is room after it.
        tags: By an item's index, the tags that go with it.
        item_type: The port's type. By default that of the first item.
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
    """A sink that keeps every item from `items_in`, with its time and tags.

    Args:
        limit: Stop after this many items. By default at the stream's end.

    Attributes:
        items: Those received, in order.
        times_s: The simulated time at which each was taken.
        item_tags: The tags that came with each.
    """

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
    """A source that posts the given messages on `message_out`, each to arrive at its time.

    Args:
        messages: Pairs (time_s, message). The first message's class is the port's type.

    >>> from linksim import Flowgraph
    >>> graph, source, sink = Flowgraph(), MessageSource([(0.5, "go")]), MessageSink()
    >>> graph.connect(source.message_out, sink.message_in)
    >>> _ = graph.run()
    >>> sink.messages, sink.times_s
    (['go'], [0.5])
    """

    def __init__(self, messages: Iterable[tuple[float, Any]]) -> None:
        self._messages = list(messages)
        message_type = type(self._messages[0][1]) if self._messages else object
        self.message_out: MessageOutput[Any] = MessageOutput(message_type)

    async def run(self) -> None:
        for time_s, message in self._messages:
            self.message_out.post(message, delay_s=time_s)


class MessageSink(Block):
    """A sink that keeps every message from `message_in`, with the time of its arrival.

    Attributes:
        messages: Those received, in order.
        times_s: The simulated time at which each arrived.
    """

    message_in = MessageInput(object)

    def __init__(self) -> None:
        self.messages: list[Any] = []
        self.times_s: list[float] = []

    def on_message(self, message: object) -> None:
        self.messages.append(message)
        self.times_s.append(self.now_s)
