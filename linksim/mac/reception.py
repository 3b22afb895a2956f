"""One user's decoding across bursts: cancellation, soft rounds, and combining repairs.

A stream of a burst is a row of transmissions: its new block, then repairs of earlier ones. A block
that passes is subtracted wherever it was sent, and the streams behind it there are tried again.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np

from linksim.errors import InputError
from linksim.mac.allocation import Acknowledgement
from linksim.mac.bursts import Decoded, ReceivedBins, effective_channel
from linksim.mac.harq import BlockId
from linksim.numerics.arrays import Bits, Llrs
from linksim.phy.coding.codec import StreamCode
from linksim.phy.coding.ldpc import Decoder, Increment
from linksim.phy.constellations import Constellation
from linksim.phy.detectors.detector import DETECTORS
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.sic import Canceller, DecodedStream, belief_from

Tags = dict[str, object]

WITHIN_REACH = 0.7
"""Soft rounds are not spent on a block whose SINR supports less than this share of its bits."""
PROGRESS = 0.98
"""They stop when a belief's variance no longer falls to this share of the last one's, unless
the points are shaped."""


@dataclass(eq=False)
class _TransportBlock:
    name: BlockId
    code: StreamCode
    expected_error_rate: float | None
    transmissions: list[_Transmission] = field(default_factory=list)
    payload: Bits = field(init=False)
    passed: bool = False
    closed: bool = False
    times_sent: int = 0
    answered: int = 0
    pass_reported: bool = False
    soft_rounds: int = 0
    variance: float = 1.0

    @property
    def is_settled(self) -> bool:
        return self.passed or self.closed


@dataclass(eq=False)
class _Transmission:
    burst: _Burst
    host_stream: int
    span: slice
    block: _TransportBlock | None
    """None for the repair of a block that this user never had."""
    start: int | None = None
    """None for a first transmission."""
    estimate: EqualisedSymbols | None = None
    llrs: Llrs = field(init=False)
    priors: Llrs | None = None
    """The decoder's extrinsic LLRs, where soft rounds demap with them."""
    held_up: bool = False

    @property
    def constellation(self) -> Constellation:
        return self.burst.received.allocation.mcs[self.host_stream].constellation

    @property
    def bits_per_symbol(self) -> int:
        return self.constellation.bits_per_symbol

    @property
    def is_pending(self) -> bool:
        return self.block is not None and not self.block.is_settled

    def before(self) -> Iterator[_Transmission]:
        """The transmissions that are to be cancelled ahead of this one."""
        for stream, transmissions in self.burst.rows.items():
            if stream == self.host_stream:
                return
            yield from transmissions

    def demapped(self) -> Llrs:
        assert self.estimate is not None
        if self.priors is None:
            return self.estimate.to_llrs(self.constellation)
        symbols, variances = self.estimate.symbols, self.estimate.noise_variances
        return self.constellation.demap_with_priors(symbols, variances, self.priors)

    def supported_bits(self) -> float:
        assert self.estimate is not None
        symbols = self.burst.received.allocation.stream_symbols[self.host_stream]
        sinrs = 1 / self.estimate.noise_variances
        table = self.burst.received.allocation.mcs_table
        return float(table.supported_efficiency(symbols, sinrs, self.bits_per_symbol).sum())


@dataclass(eq=False)
class _Burst:
    received: ReceivedBins
    tags: Tags
    canceller: Canceller
    rows: dict[int, list[_Transmission]] = field(default_factory=dict)
    """By stream, in decoding order."""
    stale: set[int] = field(default_factory=set)
    settled_by_s: float | None = None
    """When the burst was sent that settled the last of this one's new blocks."""
    given_out: bool = False

    def new_blocks(self) -> list[_TransportBlock]:
        return [first.block for first, *_ in self.rows.values() if first.block]

    def release_if_done(self) -> None:
        """Break its reference cycles: Python collects them too rarely for arrays of this size."""
        blocks = [sent.block for row in self.rows.values() for sent in row if sent.block]
        if self.given_out and all(block.closed for block in blocks):
            for block in blocks:
                block.transmissions.clear()
            self.rows.clear()


class Reception:
    """Takes bursts in, and gives each out once it and all before it are settled."""

    def __init__(
        self, equaliser: str, decoder: Decoder, max_iterations: int, soft_rounds: int
    ) -> None:
        self._decoder, self._max_iterations = decoder, max_iterations
        self._soft_rounds = soft_rounds
        self._blocks: dict[BlockId, _TransportBlock] = {}
        self._waiting: deque[_Burst] = deque()
        self._touched: dict[_Burst, None] = {}
        self._equaliser, self._last_sent_s = equaliser, 0.0
        # A round trip holds hundreds of bursts, too many to keep a channel's tables for each.
        self._channel_of = lru_cache(maxsize=8)(effective_channel)
        self._detector = DETECTORS[equaliser]

    def take(self, received: ReceivedBins, tags: Tags) -> list[Acknowledgement]:
        allocation = received.allocation
        if self._decoder != "layered" and (self._soft_rounds or allocation.repairs):
            raise InputError("HARQ and soft rounds need the decoder 'layered'.")
        self._last_sent_s = allocation.time_s

        burst = self._enter(received, tags)
        self._touched = {burst: None}
        for closure in allocation.closures:
            if block := self._blocks.pop(closure.block, None):
                block.closed = True
                self._touched |= dict.fromkeys(sent.burst for sent in block.transmissions)
                block.transmissions.clear()  # or each burst would hold on to all before it
        while due := next((b for b in self._touched if b.stale), None):
            self._equalise(due, next(stream for stream in due.rows if stream in due.stale))

        if not allocation.is_kept:
            for block in burst.new_blocks():
                block.closed = True
        for touched in self._touched:
            if touched.settled_by_s is None and all(b.is_settled for b in touched.new_blocks()):
                touched.settled_by_s = allocation.time_s
        answers = list(self._answers() if allocation.harq else _plain_answers(burst))
        for touched in self._touched:
            touched.release_if_done()
        return answers

    def settled(self, ended: bool = False) -> Iterator[tuple[Decoded, Tags]]:
        while self._waiting:
            burst = self._waiting[0]
            firsts = [transmissions[0] for transmissions in burst.rows.values()]
            if not ended and any(sent.is_pending for sent in firsts):
                return
            received = self._waiting.popleft().received
            allocation, arrival = received.allocation, received.arrival
            sent_s = allocation.time_s - arrival.propagation_s - allocation.duration_s
            settled_by_s = self._last_sent_s if burst.settled_by_s is None else burst.settled_by_s
            decoded = Decoded(
                allocation,
                arrival,
                received.bins,
                tuple(map(_outcome, firsts)),
                latency_s=self._last_sent_s - sent_s,
                decoding_latency_s=settled_by_s - sent_s,
                equaliser=self._equaliser,
            )
            burst.given_out = True
            burst.release_if_done()
            yield decoded, burst.tags
        self._channel_of.cache_clear()

    def _enter(self, received: ReceivedBins, tags: Tags) -> _Burst:
        allocation, user = received.allocation, received.arrival.user
        canceller = Canceller(
            received.bins,
            lambda: self._channel_of(received),
            self._detector,
            allocation.constellations,
        )
        burst = _Burst(received, tags, canceller)
        for stream in allocation.design.plan.orders[user]:
            if code := allocation.codes.get(stream):
                expected = allocation.expected_error_rates.get((user, stream))
                block = _TransportBlock((allocation.time_s, stream), code, expected)
                if allocation.is_kept:
                    self._blocks[block.name] = block
                burst.rows[stream] = [_Transmission(burst, stream, slice(0, code.symbols), block)]
        for repair in allocation.repairs:
            if row := burst.rows.get(repair.host_stream):
                span = slice(row[-1].span.stop, row[-1].span.stop + repair.symbols)
                earlier = self._blocks.get(repair.block)
                row.append(_Transmission(burst, repair.host_stream, span, earlier, repair.start))
        for sent in (sent for row in burst.rows.values() for sent in row):
            if sent.block and sent.block.passed:
                self._cancel(sent, sent.block)
            elif sent.block:
                sent.block.transmissions.append(sent)
                sent.block.times_sent += 1
                sent.block.soft_rounds = self._soft_rounds
        burst.stale = set(burst.rows)
        self._waiting.append(burst)
        return burst

    def _equalise(self, burst: _Burst, stream: int) -> None:
        burst.stale.remove(stream)
        if not (pending := [sent for sent in burst.rows[stream] if sent.is_pending]):
            return
        whole = burst.canceller.estimate(stream)
        held_up = not all(p.block and p.block.passed for p in pending[0].before())
        for sent in pending:
            sent.estimate, sent.held_up = whole.part(sent.span), held_up
            sent.llrs = sent.demapped()
        for sent in pending:
            assert sent.block is not None
            self._decode(sent.block)

    def _decode(self, block: _TransportBlock) -> None:
        first, *repairs = transmissions = [sent for sent in block.transmissions if sent.estimate]
        harq, code = first.burst.received.allocation.harq, block.code
        if harq and harq.stalled:
            block.payload, block.passed = np.zeros(code.payload_bits, np.uint8), True
        elif not (repairs or block.soft_rounds):
            block.payload, block.passed = code.decode(
                first.llrs, self._decoder, self._max_iterations
            )
        else:
            increments = [Increment(p.start or 0, p.bits_per_symbol, p.llrs) for p in repairs]
            block.payload, block.passed, extrinsics = code.decode_softly(
                first.llrs, increments, self._max_iterations
            )
            may_go_round = block.soft_rounds and not block.passed
            if may_go_round and _supported_bits(transmissions) > WITHIN_REACH * code.message_bits:
                self._cancel_softly(first, block, extrinsics)
        if block.passed:
            for sent in block.transmissions:
                self._cancel(sent, block)

    def _cancel(self, sent: _Transmission, block: _TransportBlock) -> None:
        burst, order = sent.burst, list(sent.burst.rows)
        later = order[order.index(sent.host_stream) + 1 :]
        self._touched[burst] = None
        if not later and not (self._soft_rounds or len(burst.rows[sent.host_stream]) > 1):
            return
        if sent.start is None:
            bits = block.code.encode(block.payload)
        else:
            count = sent.span.stop - sent.span.start
            bits = block.code.encode_increment(
                block.payload, sent.start, count, sent.bits_per_symbol
            )
        burst.canceller.believe(sent.host_stream, sent.span, sent.constellation.map(bits))
        burst.stale.update(later)
        for stream in later:
            if behind := burst.rows[stream][0].block:
                behind.soft_rounds = self._soft_rounds

    def _cancel_softly(self, sent: _Transmission, block: _TransportBlock, extrinsics: Llrs) -> None:
        assert sent.estimate is not None
        burst, block.soft_rounds = sent.burst, block.soft_rounds - 1
        mixed = burst.received.allocation.frame.modem.spreads_symbols
        means, variance = belief_from(sent.estimate, extrinsics, sent.constellation, mixed)
        if variance < PROGRESS * block.variance:
            block.variance = variance
            burst.canceller.believe(sent.host_stream, sent.span, means, variance)
            burst.stale.update(burst.rows)
            self._touched[burst] = None
        # Shaped points gain by the decoder's word on a symbol's other bits, on a flat channel too.
        if block.code.mcs.is_shaped and sent.estimate.llrs is None:
            sent.priors = extrinsics
            burst.stale.add(sent.host_stream)
            self._touched[burst] = None

    def _answers(self) -> Iterator[Acknowledgement]:
        """A failure is reported once nothing that is still to be cancelled could mend it."""
        transmissions = (p for burst in self._touched for row in burst.rows.values() for p in row)
        for block in dict.fromkeys(sent.block for sent in transmissions):
            if block is None or block.name not in self._blocks or block.pass_reported:
                continue
            count, first = block.times_sent, block.transmissions[0]
            waits = any(ahead.is_pending for sent in block.transmissions for ahead in sent.before())
            if block.passed or (block.answered < count and not waits):
                is_first = not (block.answered or first.held_up) and count == 1
                yield Acknowledgement(
                    first.burst.received.arrival.user,
                    first.host_stream,
                    block.passed,
                    block.expected_error_rate if is_first else None,
                    block.name[0],
                    0.0 if block.passed else _supported_bits(block.transmissions),
                )
                block.answered, block.pass_reported = count, block.passed


def _plain_answers(burst: _Burst) -> Iterator[Acknowledgement]:
    """Streams behind a failure get none: their fate says nothing of their own MCS."""
    user = burst.received.arrival.user
    for block in burst.new_blocks():
        sent_s, stream = block.name
        yield Acknowledgement(user, stream, block.passed, block.expected_error_rate, sent_s)
        if not block.passed:
            return


def _supported_bits(transmissions: list[_Transmission]) -> float:
    return sum(sent.supported_bits() for sent in transmissions)


def _outcome(first: _Transmission) -> DecodedStream:
    block, estimate = first.block, first.estimate
    assert block is not None
    assert estimate is not None
    return DecodedStream(
        first.host_stream,
        estimate,
        first.llrs,
        block.payload,
        block.passed,
        block.times_sent,
        first.held_up,
    )
