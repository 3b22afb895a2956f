"""Dividing each user's bytes between the streams, and putting them together again."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.errors import InputError
from linksim.mac.allocation import Allocation, PayloadSegment
from linksim.mac.bursts import Decoded, Payloads
from linksim.mac.harq import BlockId
from linksim.mac.multiplexing import ReorderBuffer, SendQueue, quotas
from linksim.mac.packets import Chunk
from linksim.runtime.block import Block
from linksim.runtime.errors import EndOfStream
from linksim.runtime.ports import Input, Output


class _Sent(NamedTuple):
    flow: int
    users: list[int]
    chunk: Chunk


class RateSplitter(Block):
    """Fill each stream's transport block with its users' bytes, in the design's shares.

    Lost bytes that are to be sent again go first. A user who has run out of bytes leaves
    padding. The block ends when all have, and HARQ has closed every block that held any.

    Args:
        users: Each has an input in `packets_in`.
        multicast_streams: Each has a message of its own, from its input in `multicast_in`.
    """

    allocation_in = Input(Allocation)
    payloads_out = Output(Payloads)

    def __init__(self, users: int, multicast_streams: Sequence[int] = ()) -> None:
        self.packets_in = [Input(bytes) for _ in range(users)]
        self.multicast_in = [Input(bytes) for _ in multicast_streams]
        self._multicast_flows = {stream: users + n for n, stream in enumerate(multicast_streams)}
        self._inputs = [*self.packets_in, *self.multicast_in]
        self._queues = [SendQueue() for _ in self._inputs]
        self._open: dict[BlockId, list[_Sent]] = {}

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
            for flow, users, chunk in self._open.pop(closure.block, []):
                if resend and not set(users).isdisjoint(closure.lost_by):
                    self._queues[flow].resend(chunk)

    async def _load(
        self, payload: bytearray, allocation: Allocation, stream: int
    ) -> list[PayloadSegment]:
        parts, end = [], 0
        for flow, users, quota in self._flows(allocation, stream, len(payload)):
            start, end = end, end + quota
            while start < end and (chunk := await self._take(flow, end - start)).data:
                size = len(chunk.data)
                payload[start : start + size] = chunk.data
                parts += [PayloadSegment(user, stream, start, size, chunk.offset) for user in users]
                start += size
                if allocation.is_kept:
                    block = allocation.time_s, stream
                    self._open.setdefault(block, []).append(_Sent(flow, users, chunk))
        return parts

    def _flows(
        self, allocation: Allocation, stream: int, size: int
    ) -> list[tuple[int, list[int], int]]:
        """(flow, its users, bytes) that fill the payload."""
        plan = allocation.design.plan
        if stream not in plan.multicast:
            return [(user, [user], quota) for user, quota in quotas(allocation, stream, size)]
        if stream not in self._multicast_flows:
            raise InputError(
                f"Stream {stream} is multicast, and has no source. Name it in multicast_streams. "
                "A scheme must keep the same ones throughout a pass."
            )
        return [(self._multicast_flows[stream], np.flatnonzero(plan.owners[stream]).tolist(), size)]

    async def _take(self, flow: int, count: int) -> Chunk:
        if not self._queues[flow].has_lost:
            await self._fill(flow, count)
        return self._queues[flow].take(count)

    async def _has_more(self) -> bool:
        if self._open or any(queue.has_lost for queue in self._queues):
            return True
        return any([await self._fill(flow, 1) for flow in range(len(self._queues))])

    async def _fill(self, flow: int, count: int) -> bool:
        try:
            while len(self._queues[flow].new) < count:
                self._queues[flow].new += await self._inputs[flow].get()
        except EndOfStream:
            return False
        return True


class Combiner(Block):
    """One user's bytes from each stream that passed its CRC, in the order they were sent.

    Where lost bytes are sent again, those after a gap wait until it is filled, or the run ends.

    Args:
        multicast_stream: Give out this stream's message, in place of the user's own.
    """

    decoded_in = Input(Decoded)
    packets_out = Output(Chunk)

    def __init__(self, multicast_stream: int | None = None) -> None:
        self._multicast_stream, self._buffer = multicast_stream, ReorderBuffer()

    async def run(self) -> None:
        while True:
            try:
                decoded = await self.decoded_in.get()
            except EndOfStream:
                return await self._pass_on(skip_gaps=True)
            allocation = decoded.allocation
            payloads = {s.stream: s.payload for s in decoded.streams if s.crc_passed}
            for part in allocation.parts:
                flow = part.stream if part.stream in allocation.design.plan.multicast else None
                is_wanted = (part.user, flow) == (decoded.arrival.user, self._multicast_stream)
                if is_wanted and part.stream in payloads:
                    data = np.packbits(payloads[part.stream][part.bits]).tobytes()
                    self._buffer.add(Chunk(part.offset, data))
            harq = allocation.harq
            await self._pass_on(skip_gaps=not (harq and harq.settings.resend_lost))

    async def _pass_on(self, skip_gaps: bool) -> None:
        for chunk in self._buffer.release(skip_gaps):
            await self.packets_out.put(chunk)
