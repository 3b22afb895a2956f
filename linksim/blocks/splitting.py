"""Dividing each user's bytes between the streams, and putting them together again."""

from dataclasses import replace

import numpy as np

from linksim.access.plan import COMMON
from linksim.blocks.items import Allocation, Decoded, Part, Payloads
from linksim.phy.packets import Piece
from linksim.runtime.block import Block
from linksim.runtime.errors import EndOfStream
from linksim.runtime.ports import Input, Output


class RateSplitter(Block):
    """Fill each stream's transport block: the common one in the design's shares, then the rest.

    A user who has run out of bytes leaves padding. The block ends when all have.
    """

    allocation_in = Input(Allocation)
    payloads_out = Output(Payloads)

    def __init__(self, users: int) -> None:
        self.packets_in = [Input(bytes) for _ in range(users)]
        self._queues = [bytearray() for _ in range(users)]
        self._offsets = [0] * users

    async def run(self) -> None:
        while True:
            allocation = await self.allocation_in.get()
            parts, bits = [], {}
            for stream, code in sorted(allocation.codes.items()):
                payload, start = bytearray(code.payload_bits // 8), 0
                for user, quota in _quotas(allocation, stream, len(payload)):
                    if data := await self._take(user, quota):
                        payload[start : start + len(data)] = data
                        parts.append(Part(user, stream, start, len(data), self._offsets[user]))
                        self._offsets[user] += len(data)
                    start += quota
                bits[stream] = np.unpackbits(np.frombuffer(payload, np.uint8))
            if not parts and not any([await self._fill(u, 1) for u in range(len(self._queues))]):
                return
            payloads = Payloads(replace(allocation, parts=tuple(parts)), bits)
            self.tag("payloads", payloads)
            await self.payloads_out.put(payloads)

    async def _take(self, user: int, count: int) -> bytes:
        await self._fill(user, count)
        data = bytes(self._queues[user][:count])
        del self._queues[user][:count]
        return data

    async def _fill(self, user: int, count: int) -> bool:
        try:
            while len(self._queues[user]) < count:
                self._queues[user] += await self.packets_in[user].get()
        except EndOfStream:
            return False
        return True


class Combiner(Block):
    """One user's bytes from each stream that passed its CRC, in the order they were sent."""

    decoded_in = Input(Decoded)
    packets_out = Output(Piece)

    async def run(self) -> None:
        while True:
            decoded = await self.decoded_in.get()
            payloads = {s.stream: s.payload for s in decoded.streams if s.crc_passed}
            for part in decoded.allocation.parts:
                if part.user == decoded.arrival.user and part.stream in payloads:
                    data = np.packbits(payloads[part.stream][part.bits]).tobytes()
                    await self.packets_out.put(Piece(part.offset, data))


def _quotas(allocation: Allocation, stream: int, size: int) -> list[tuple[int, int]]:
    """(user, bytes) that add up to the size."""
    if stream != COMMON:
        return [(stream - 1, size)]
    ends = np.round(np.cumsum(allocation.update.common_shares) * size).astype(int)
    return list(enumerate(np.diff(ends, prepend=0).tolist()))
