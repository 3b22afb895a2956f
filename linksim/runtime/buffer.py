"""The bounded queue behind one stream connection."""

import types
from collections import deque
from collections.abc import Generator
from typing import Any

import simpy

from linksim.runtime.errors import EndOfStream

Tags = dict[str, Any]

# Items in flight take no room in the buffer, as a radio wave takes none in the receiver.
# This bound only stops a writer that never waits from filling the memory.
MAX_IN_FLIGHT = 4096


@types.coroutine
def wait_for(event: simpy.Event) -> Generator[simpy.Event, Any, None]:
    """Let a coroutine await a SimPy event."""
    yield event


class Buffer:
    """A first-in, first-out queue between one writer and one reader."""

    def __init__(self, env: simpy.Environment, capacity: int) -> None:
        self._env = env
        self._capacity = capacity
        self._arrived: deque[tuple[Any, Tags]] = deque()
        self._in_flight: deque[tuple[Any, Tags]] = deque()
        self._change: simpy.Event | None = None
        self._writer_done = False
        self.reader_done = False

    def is_full(self) -> bool:
        return not self.reader_done and (
            len(self._arrived) >= self._capacity or len(self._in_flight) >= MAX_IN_FLIGHT
        )

    def put(self, item: Any, tags: Tags, delay_s: float) -> None:
        if self.reader_done:
            return
        if delay_s == 0 and not self._in_flight:
            self._arrived.append((item, tags))
            self._notify()
            return
        earlier = self._last_landing_s if self._in_flight else 0.0
        self._last_landing_s: float = max(earlier, self._env.now + delay_s)  # no overtaking
        self._in_flight.append((item, tags))
        self._env.timeout(self._last_landing_s - self._env.now).callbacks.append(self._land)

    def take(self) -> tuple[Any, Tags] | None:
        """The next item, or None if the reader must wait for a change."""
        if self._arrived:
            self._notify()
            return self._arrived.popleft()
        if self._writer_done and not self._in_flight:
            raise EndOfStream
        return None

    def close_writer(self) -> None:
        self._writer_done = True
        self._notify()

    def close_reader(self) -> None:
        self.reader_done = True
        self._arrived.clear()
        self._notify()

    def _land(self, _: simpy.Event) -> None:
        self._arrived.append(self._in_flight.popleft())
        self._notify()

    @types.coroutine
    def changed(self) -> Generator[simpy.Event, Any, None]:
        if self._change is None:
            self._change = simpy.Event(self._env)
        yield self._change

    def _notify(self) -> None:
        if self._change is not None:
            change, self._change = self._change, None
            change.succeed()
