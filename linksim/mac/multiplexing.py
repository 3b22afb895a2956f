"""One flow of bytes at each end: what is still to be sent, and what has arrived out of order."""

import heapq
from collections.abc import Iterator

import numpy as np

from linksim.mac.allocation import Allocation
from linksim.mac.packets import Chunk
from linksim.precoding.updates import stream_shares


class SendQueue:
    """Lost bytes that are to be sent again, and then new ones."""

    def __init__(self) -> None:
        self.new = bytearray()
        self._offset = 0
        self._lost: list[tuple[int, bytes]] = []

    @property
    def has_lost(self) -> bool:
        return bool(self._lost)

    def resend(self, chunk: Chunk) -> None:
        heapq.heappush(self._lost, (chunk.offset, chunk.data))

    def take(self, count: int) -> Chunk:
        """At most this many bytes that follow each other in the flow."""
        if self._lost:
            offset, data = heapq.heappop(self._lost)
            if len(data) > count:
                self.resend(Chunk(offset + count, data[count:]))
            return Chunk(offset, data[:count])
        chunk = Chunk(self._offset, bytes(self.new[:count]))
        del self.new[:count]
        self._offset = chunk.end
        return chunk


class ReorderBuffer:
    """Gives each byte out once, in order."""

    def __init__(self) -> None:
        self._held: list[tuple[int, bytes]] = []
        self._offset = 0

    def add(self, chunk: Chunk) -> None:
        heapq.heappush(self._held, (chunk.offset, chunk.data))

    def release(self, skip_gaps: bool) -> Iterator[Chunk]:
        while self._held and (skip_gaps or self._held[0][0] <= self._offset):
            offset, data = heapq.heappop(self._held)
            repeated = max(self._offset - offset, 0)
            if (chunk := Chunk(offset + repeated, data[repeated:])).data:
                self._offset = chunk.end
                yield chunk


def quotas(allocation: Allocation, stream: int, size: int) -> list[tuple[int, int]]:
    """(user, bytes) that add up to the size of a stream's payload, by the design's shares."""
    shares = stream_shares(allocation.update, allocation.design.plan)[stream]
    ends = np.round(np.cumsum(shares) * size).astype(int)
    return list(enumerate(np.diff(ends, prepend=0).tolist()))
