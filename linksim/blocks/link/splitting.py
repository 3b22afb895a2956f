"""Dividing each user's bytes between the streams, and putting them together again."""

import heapq
from dataclasses import replace

import numpy as np

from linksim.mac.allocation import Allocation, PayloadSegment
from linksim.mac.bursts import Decoded, Payloads
from linksim.mac.harq import BlockId
from linksim.mac.packets import Chunk
from linksim.precoding.plan import COMMON
from linksim.runtime.block import Block
from linksim.runtime.errors import EndOfStream
from linksim.runtime.ports import Input, Output


class RateSplitter(Block):
    """Fill each stream's transport block: the common one in the design's shares, then the rest.

    Lost bytes that are to be sent again go first. A user who has run out of bytes leaves
    padding. The block ends when all have, and HARQ has closed every block that held any.
    """

    allocation_in = Input(Allocation)
    payloads_out = Output(Payloads)

    def __init__(self, users: int) -> None:
        self.packets_in = [Input(bytes) for _ in range(users)]
        self._queues = [bytearray() for _ in range(users)]
        self._offsets = [0] * users
        self._lost: list[list[tuple[int, bytes]]] = [[] for _ in range(users)]
        self._open: dict[BlockId, list[tuple[int, Chunk]]] = {}

    async def run(self) -> None:
        while True:
            allocation = await self.allocation_in.get()
            self._close_blocks(allocation)
            parts, bits = [], {}
            for stream, code in sorted(allocation.codes.items()):
                payload = bytearray(code.payload_bits // 8)
                if not (allocation.harq and allocation.harq.stalled):
                    parts += await self._load(payload, allocation, stream)
                bits[stream] = np.unpackbits(np.frombuffer(payload, np.uint8))
            if not (parts or await self._has_more()):
                return
            payloads = Payloads(replace(allocation, parts=tuple(parts)), bits)
            self.tag("payloads", payloads)
            await self.payloads_out.put(payloads)

    def _close_blocks(self, allocation: Allocation) -> None:
        resend = allocation.harq and allocation.harq.settings.resend_lost
        for closure in allocation.closures:
            for user, piece in self._open.pop(closure.block, []):
                if resend and user in closure.lost_by:
                    heapq.heappush(self._lost[user], (piece.offset, piece.data))

    async def _load(
        self, payload: bytearray, allocation: Allocation, stream: int
    ) -> list[PayloadSegment]:
        parts, end = [], 0
        for user, quota in _quotas(allocation, stream, len(payload)):
            start, end = end, end + quota
            while start < end and (piece := await self._take(user, end - start)).data:
                payload[start : start + len(piece.data)] = piece.data
                parts.append(PayloadSegment(user, stream, start, len(piece.data), piece.offset))
                start += len(piece.data)
                if allocation.is_kept:
                    self._open.setdefault((allocation.time_s, stream), []).append((user, piece))
        return parts

    async def _take(self, user: int, count: int) -> Chunk:
        if lost := self._lost[user]:
            offset, data = heapq.heappop(lost)
            if len(data) > count:
                heapq.heappush(lost, (offset + count, data[count:]))
            return Chunk(offset, data[:count])
        await self._fill(user, count)
        piece = Chunk(self._offsets[user], bytes(self._queues[user][:count]))
        del self._queues[user][:count]
        self._offsets[user] = piece.end
        return piece

    async def _has_more(self) -> bool:
        if self._open or any(self._lost):
            return True
        return any([await self._fill(user, 1) for user in range(len(self._queues))])

    async def _fill(self, user: int, count: int) -> bool:
        try:
            while len(self._queues[user]) < count:
                self._queues[user] += await self.packets_in[user].get()
        except EndOfStream:
            return False
        return True


class Combiner(Block):
    """One user's bytes from each stream that passed its CRC, in the order they were sent.

    Where lost bytes are sent again, those after a gap wait until it is filled, or the run ends.
    """

    decoded_in = Input(Decoded)
    packets_out = Output(Chunk)

    def __init__(self) -> None:
        self._held: list[tuple[int, bytes]] = []
        self._offset = 0

    async def run(self) -> None:
        while True:
            try:
                decoded = await self.decoded_in.get()
            except EndOfStream:
                return await self._pass_on(skip_gaps=True)
            payloads = {s.stream: s.payload for s in decoded.streams if s.crc_passed}
            for part in decoded.allocation.parts:
                if part.user == decoded.arrival.user and part.stream in payloads:
                    data = np.packbits(payloads[part.stream][part.bits]).tobytes()
                    heapq.heappush(self._held, (part.offset, data))
            harq = decoded.allocation.harq
            await self._pass_on(skip_gaps=not (harq and harq.settings.resend_lost))

    async def _pass_on(self, skip_gaps: bool) -> None:
        while self._held and (skip_gaps or self._held[0][0] <= self._offset):
            offset, data = heapq.heappop(self._held)
            repeated = max(self._offset - offset, 0)
            if (piece := Chunk(offset + repeated, data[repeated:])).data:
                self._offset = piece.end
                await self.packets_out.put(piece)


def _quotas(allocation: Allocation, stream: int, size: int) -> list[tuple[int, int]]:
    """(user, bytes) that add up to the size."""
    if stream != COMMON:
        return [(stream - 1, size)]
    ends = np.round(np.cumsum(allocation.update.common_shares) * size).astype(int)
    return list(enumerate(np.diff(ends, prepend=0).tolist()))
