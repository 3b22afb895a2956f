"""One user's decoding across bursts: cancellation, soft rounds, and combining repairs.

A stream of a burst is a row of pieces: its new block, then repairs of earlier ones. A block that
passes is subtracted wherever it has a piece, and the streams behind it there are tried again.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from linksim.access.harq import BlockId
from linksim.arrays import Bits, Llrs
from linksim.blocks.items import Acknowledgement, Decoded, ReceivedBins
from linksim.errors import InputError
from linksim.phy.coding.ldpc import Decoder, Increment
from linksim.phy.coding.transport import TransportCode
from linksim.phy.equalisers import Equaliser, EqualiserName, Estimate, equaliser_for
from linksim.phy.mapping import demap, map_bits
from linksim.phy.mcs import supported_efficiency
from linksim.phy.sic import Canceller, DecodedStream, belief_from
from linksim.runtime.buffer import Tags

WITHIN_REACH = 0.7
"""Soft rounds are not spent on a block whose SINR supports less than this share of its bits."""
PROGRESS = 0.98
"""They stop when a belief's variance no longer falls to this share of the last one's."""


@dataclass(eq=False)
class _Block:
    name: BlockId
    code: TransportCode
    expected_error_rate: float | None
    pieces: list[_Piece] = field(default_factory=list)
    payload: Bits = field(init=False)
    passed: bool = False
    closed: bool = False
    transmissions: int = 0
    answered_pieces: int = 0
    pass_reported: bool = False
    soft_rounds: int = 0
    variance: float = 1.0

    @property
    def is_settled(self) -> bool:
        return self.passed or self.closed


@dataclass(eq=False)
class _Piece:
    burst: _Burst
    carrier: int
    span: slice
    block: _Block | None
    """None for the repair of a block that this user never had."""
    start: int | None = None
    """None for a first transmission."""
    estimate: Estimate | None = None
    llrs: Llrs = field(init=False)
    held_up: bool = False

    @property
    def depth(self) -> int:
        return self.burst.received.allocation.mcs[self.carrier].bits_per_symbol

    @property
    def is_pending(self) -> bool:
        return self.block is not None and not self.block.is_settled

    def before(self) -> Iterator[_Piece]:
        """The pieces that are to be cancelled ahead of this one."""
        for stream, pieces in self.burst.rows.items():
            if stream == self.carrier:
                return
            yield from pieces

    def supported_bits(self) -> float:
        assert self.estimate is not None
        symbols = self.burst.received.allocation.stream_symbols[self.carrier]
        sinrs = 1 / self.estimate.noise_variances
        return float(supported_efficiency(symbols, sinrs, self.depth).sum())


@dataclass(eq=False)
class _Burst:
    received: ReceivedBins
    tags: Tags
    canceller: Canceller
    rows: dict[int, list[_Piece]] = field(default_factory=dict)
    """By stream, in decoding order."""
    stale: set[int] = field(default_factory=set)
    settled_by_s: float | None = None
    """When the burst was sent that settled the last of this one's new blocks."""

    def new_blocks(self) -> list[_Block]:
        return [first.block for first, *_ in self.rows.values() if first.block]


class Reception:
    """Takes bursts in, and gives each out once it and all before it are settled."""

    def __init__(
        self, equaliser: EqualiserName, decoder: Decoder, max_iterations: int, soft_rounds: int
    ) -> None:
        self._decoder, self._max_iterations = decoder, max_iterations
        self._soft_rounds = soft_rounds
        self._blocks: dict[BlockId, _Block] = {}
        self._waiting: deque[_Burst] = deque()
        self._touched: dict[_Burst, None] = {}
        self._equaliser, self._last_sent_s = equaliser, 0.0
        # A round trip holds hundreds of bursts, too many to keep an equaliser for each.
        self._equaliser_of = lru_cache(maxsize=8)(partial(burst_equaliser, name=equaliser))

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
                self._touched |= dict.fromkeys(piece.burst for piece in block.pieces)
                block.pieces.clear()  # or each burst would hold on to all before it
        while due := next((b for b in self._touched if b.stale), None):
            self._equalise(due, next(stream for stream in due.rows if stream in due.stale))

        if not allocation.is_kept:
            for block in burst.new_blocks():
                block.closed = True
        for touched in self._touched:
            if touched.settled_by_s is None and all(b.is_settled for b in touched.new_blocks()):
                touched.settled_by_s = allocation.time_s
        return list(self._answers() if allocation.harq else _plain_answers(burst))

    def settled(self, ended: bool = False) -> Iterator[tuple[Decoded, Tags]]:
        while self._waiting:
            burst = self._waiting[0]
            firsts = [pieces[0] for pieces in burst.rows.values()]
            if not ended and any(piece.is_pending for piece in firsts):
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
            yield decoded, burst.tags
        self._equaliser_of.cache_clear()

    def _enter(self, received: ReceivedBins, tags: Tags) -> _Burst:
        allocation, user = received.allocation, received.arrival.user
        canceller = Canceller(
            received.bins, lambda: self._equaliser_of(received), allocation.stream_symbols
        )
        burst = _Burst(received, tags, canceller)
        for stream in allocation.design.plan.orders[user]:
            if code := allocation.codes.get(stream):
                expected = allocation.expected_error_rates.get((user, stream))
                block = _Block((allocation.time_s, stream), code, expected)
                if allocation.is_kept:
                    self._blocks[block.name] = block
                burst.rows[stream] = [_Piece(burst, stream, slice(0, code.symbols), block)]
        for repair in allocation.repairs:
            if row := burst.rows.get(repair.carrier):
                span = slice(row[-1].span.stop, row[-1].span.stop + repair.symbols)
                earlier = self._blocks.get(repair.block)
                row.append(_Piece(burst, repair.carrier, span, earlier, repair.start))
        for piece in (piece for row in burst.rows.values() for piece in row):
            if piece.block and piece.block.passed:
                self._cancel(piece, piece.block)
            elif piece.block:
                piece.block.pieces.append(piece)
                piece.block.transmissions += 1
                piece.block.soft_rounds = self._soft_rounds
        burst.stale = set(burst.rows)
        self._waiting.append(burst)
        return burst

    def _equalise(self, burst: _Burst, stream: int) -> None:
        burst.stale.remove(stream)
        if not (pending := [piece for piece in burst.rows[stream] if piece.is_pending]):
            return
        whole = burst.canceller.estimate(stream)
        held_up = not all(p.block and p.block.passed for p in pending[0].before())
        for piece in pending:
            symbols, variances = whole.symbols[piece.span], whole.noise_variances[piece.span]
            piece.estimate, piece.held_up = Estimate(symbols, variances), held_up
            piece.llrs = demap(symbols, variances, piece.depth)
        for piece in pending:
            assert piece.block is not None
            self._decode(piece.block)

    def _decode(self, block: _Block) -> None:
        first, *repairs = pieces = [piece for piece in block.pieces if piece.estimate]
        harq, code = first.burst.received.allocation.harq, block.code
        if harq and harq.stalled:
            block.payload, block.passed = np.zeros(code.payload_bits, np.uint8), True
        elif not (repairs or block.soft_rounds):
            block.payload, block.passed = code.decode(
                first.llrs, self._decoder, self._max_iterations
            )
        else:
            increments = [Increment(p.start or 0, p.depth, p.llrs) for p in repairs]
            block.payload, block.passed, extrinsics = code.decode_softly(
                first.llrs, increments, self._max_iterations
            )
            may_go_round = block.soft_rounds and not block.passed
            if may_go_round and _supported_bits(pieces) > WITHIN_REACH * code.message_bits:
                self._cancel_softly(first, block, extrinsics)
        if block.passed:
            for piece in block.pieces:
                self._cancel(piece, block)

    def _cancel(self, piece: _Piece, block: _Block) -> None:
        burst, order = piece.burst, list(piece.burst.rows)
        later = order[order.index(piece.carrier) + 1 :]
        self._touched[burst] = None
        if not later and not (self._soft_rounds or len(burst.rows[piece.carrier]) > 1):
            return
        if piece.start is None:
            bits = block.code.encode(block.payload)
        else:
            count = piece.span.stop - piece.span.start
            bits = block.code.encode_increment(block.payload, piece.start, count, piece.depth)
        burst.canceller.believe(piece.carrier, piece.span, map_bits(bits, piece.depth))
        burst.stale.update(later)
        for stream in later:
            if behind := burst.rows[stream][0].block:
                behind.soft_rounds = self._soft_rounds

    def _cancel_softly(self, piece: _Piece, block: _Block, extrinsics: Llrs) -> None:
        assert piece.estimate is not None
        burst, block.soft_rounds = piece.burst, block.soft_rounds - 1
        mixed = burst.received.allocation.frame.waveform == "otfs"
        means, variance = belief_from(piece.estimate, extrinsics, piece.depth, mixed)
        if variance < PROGRESS * block.variance:
            block.variance = variance
            burst.canceller.believe(piece.carrier, piece.span, means, variance)
            burst.stale.update(burst.rows)
            self._touched[burst] = None

    def _answers(self) -> Iterator[Acknowledgement]:
        """A failure is reported once nothing that is still to be cancelled could mend it."""
        pieces = (p for burst in self._touched for row in burst.rows.values() for p in row)
        for block in dict.fromkeys(piece.block for piece in pieces):
            if block is None or block.name not in self._blocks or block.pass_reported:
                continue
            count, first = block.transmissions, block.pieces[0]
            waits = any(ahead.is_pending for piece in block.pieces for ahead in piece.before())
            if block.passed or (block.answered_pieces < count and not waits):
                is_first = not (block.answered_pieces or first.held_up) and count == 1
                yield Acknowledgement(
                    first.burst.received.arrival.user,
                    first.carrier,
                    block.passed,
                    block.expected_error_rate if is_first else None,
                    block.name[0],
                    0.0 if block.passed else _supported_bits(block.pieces),
                )
                block.answered_pieces, block.pass_reported = count, block.passed


def burst_equaliser(burst: ReceivedBins | Decoded, name: EqualiserName) -> Equaliser:
    allocation, design = burst.allocation, burst.allocation.design
    frame, paths = allocation.frame, burst.arrival.paths
    kind = equaliser_for(frame, name)
    return kind(paths, frame, design.precoders, design.arrangement, allocation.frames)


def _plain_answers(burst: _Burst) -> Iterator[Acknowledgement]:
    """Streams behind a failure get none: their fate says nothing of their own MCS."""
    user = burst.received.arrival.user
    for block in burst.new_blocks():
        yield Acknowledgement(user, block.name[1], block.passed, block.expected_error_rate)
        if not block.passed:
            return


def _supported_bits(pieces: list[_Piece]) -> float:
    return sum(piece.supported_bits() for piece in pieces)


def _outcome(first: _Piece) -> DecodedStream:
    block, estimate = first.block, first.estimate
    assert block is not None
    assert estimate is not None
    return DecodedStream(
        first.carrier,
        estimate,
        first.llrs,
        block.payload,
        block.passed,
        block.transmissions,
        first.held_up,
    )
