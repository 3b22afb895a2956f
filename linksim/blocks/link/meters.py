"""Blocks that add up what each user received, for each CSIT interval."""

from array import array
from collections import Counter, defaultdict
from collections.abc import Mapping

import numpy as np

from linksim.blocks.link.amplifier import SIGNAL_QUALITY
from linksim.errors import InputError
from linksim.mac.bursts import Decoded, detected_again, effective_channel
from linksim.mac.packets import Chunk
from linksim.mac.timetable import Timetable
from linksim.metrics.tallies import LinkTally
from linksim.numerics.arrays import Complex, power_of
from linksim.phy.detectors.detector import DETECTORS
from linksim.phy.detectors.linear import LinearDetector
from linksim.phy.detectors.llr_output import SymbolsFromLlrs, measured_sinr
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.rf.signal_quality import SignalQuality
from linksim.phy.sic import DecodedStream
from linksim.runtime.block import Block
from linksim.runtime.ports import Input

CLEAN_LLR, GARBLED_BER = 4.0, 0.4
"""LLRs of this mean size promise a tenth of the bits wrong at most."""


class ErrorCounter(Block):
    """Compare what one user decoded with what was sent, which comes in the burst's tags.

    It also keeps the burst nearest to `snapshot_s` among those with the most streams decoded.
    """

    decoded_in = Input(Decoded)

    def __init__(self, timetable: Timetable, snapshot_s: float = 0.0) -> None:
        self._timetable, self._snapshot_s = timetable, snapshot_s
        self.tallies: dict[tuple[int, int], LinkTally] = defaultdict(LinkTally)
        """By (interval, stream)."""
        self.streams: set[int] = set()
        self.clean_blocks = self.garbled_blocks = 0
        self.bursts: Counter[int] = Counter()
        self.latencies_s: dict[int, array[float]] = defaultdict(lambda: array("f"))
        """By interval, of each burst that brought the user some data: until it was decoded."""
        self.in_order_latencies_s: dict[int, array[float]] = defaultdict(lambda: array("f"))
        """Until all the bursts before it were, too."""
        self.snapshot: Decoded | None = None
        self.signal_quality: SignalQuality | None = None

    def work(self, decoded: Decoded) -> None:
        if missing := {"payloads", "codewords", "symbols"} - self.tags.keys():
            raise InputError(
                f"The tags {sorted(missing)} did not come with the burst. RateSplitter, "
                "ChannelEncoder and Mapper set them, and a block that replaces one must too."
            )
        if not decoded.allocation.is_counted:
            return
        interval = self._timetable.interval_of(decoded.allocation.time_s)
        delivered_bits = 0
        for stream in decoded.streams:
            self.streams.add(stream.stream)
            tally = self.tallies[interval, stream.stream]
            delivered_bits += self._count_errors(tally, decoded, stream)
            self._count_quality(tally, decoded, stream)
        if delivered_bits:
            self.latencies_s[interval].append(decoded.decoding_latency_s)
            self.in_order_latencies_s[interval].append(decoded.latency_s)
        self.bursts[interval] += 1
        if quality := self.tags.get(SIGNAL_QUALITY):
            self.signal_quality = self.signal_quality + quality if self.signal_quality else quality
        self.snapshot = max(self.snapshot or decoded, decoded, key=self._interest)

    def _count_errors(self, tally: LinkTally, burst: Decoded, decoded: DecodedStream) -> int:
        wrong = decoded.payload != self.tags["payloads"].bits[decoded.stream]
        failed = bool(wrong.any()) or not decoded.crc_passed
        tally.attempts += 1
        tally.failures += failed
        tally.repairs += decoded.transmissions - 1
        tally.latency_s += burst.decoding_latency_s
        own = (burst.arrival.user, decoded.stream)
        parts = [part for part in burst.allocation.parts if (part.user, part.stream) == own]
        bits = sum(8 * part.length for part in parts)
        tally.blocks += bool(parts)
        tally.block_errors += bool(parts) and failed
        tally.bits += bits
        tally.bit_errors += sum(int(np.count_nonzero(wrong[part.bits])) for part in parts)
        tally.delivered_bits += 0 if failed else bits
        tally.held_up_bits += bits if failed and decoded.held_up else 0
        return 0 if failed else bits

    def _count_quality(self, tally: LinkTally, burst: Decoded, decoded: DecodedStream) -> None:
        stream, estimate = decoded.stream, decoded.estimate
        coded = self.tags["codewords"].bits[stream][: len(decoded.llrs)]
        tally.coded_bits += len(coded)
        tally.coded_bit_errors += (wrong := int(np.count_nonzero((decoded.llrs > 0) != coded)))
        if np.abs(decoded.llrs).mean() > CLEAN_LLR:
            self.clean_blocks += 1
            self.garbled_blocks += wrong > GARBLED_BER * len(coded)
        tally.bits_per_symbol += burst.allocation.mcs[stream].bits_per_symbol
        tally.efficiency += burst.allocation.mcs[stream].efficiency
        shrink = 1 / (1 + estimate.noise_variances)
        tally.predicted_mse += 1 - float(shrink.mean())
        if isinstance(estimate, SymbolsFromLlrs):
            constellation = burst.allocation.mcs[stream].constellation
            tally.measured_mse += 1 / (1 + measured_sinr(decoded.llrs, coded, constellation))
        else:
            symbols = self.tags["symbols"].symbols[stream][: len(shrink)]
            tally.measured_mse += float(power_of(shrink * estimate.symbols - symbols).mean())

        sent = self.tags["symbols"].symbols
        variances = (
            _if_cancelled(burst, stream, sent) if decoded.held_up else estimate
        ).noise_variances
        capacity = np.log2(1 + 1 / variances).mean()
        symbols = burst.allocation.stream_symbols[stream]
        decoders = burst.allocation.design.plan.users_decoding(stream)
        tally.equalised_bits[decoders] += symbols * float(capacity)
        table = burst.allocation.mcs_table
        tally.decodable_bits[decoders] += symbols * float(
            table.decodable_efficiency(symbols, 2**capacity - 1)
        )

    def _interest(self, burst: Decoded) -> tuple[int, float]:
        passed = sum(stream.crc_passed for stream in burst.streams)
        return passed, -abs(burst.allocation.time_s - self._snapshot_s)


class ByteCounter(Block):
    """Count the bytes out of the source decoder, in the interval of the burst that freed them."""

    data_in = Input(Chunk)

    def __init__(self, timetable: Timetable) -> None:
        self._timetable, self._interval = timetable, timetable.intervals[0]
        self._is_counted = True
        self.received_bytes: Counter[int] = Counter()

    def work(self, piece: Chunk) -> None:
        if payloads := self.tags.get("payloads"):
            self._interval = self._timetable.interval_of(payloads.allocation.time_s)
            self._is_counted = payloads.allocation.is_counted
        if self._is_counted:
            self.received_bytes[self._interval] += len(piece.data)


def _if_cancelled(burst: Decoded, stream: int, sent: Mapping[int, Complex]) -> EqualisedSymbols:
    """What the detector would have found, had the streams before this one been cancelled."""
    order = burst.allocation.design.plan.orders[burst.arrival.user]
    earlier = sent.keys() & order[: order.index(stream)]
    bins = np.zeros_like(burst.bins)  # a linear detector's variances do not depend on them
    if not isinstance(DETECTORS[burst.equaliser], LinearDetector):
        channel = effective_channel(burst)
        bins = burst.bins - sum(channel.apply(other, sent[other]) for other in earlier)
    return detected_again(
        burst, stream, bins, (s for s in burst.allocation.mcs if s not in earlier)
    )
