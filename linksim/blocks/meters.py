"""Blocks that add things up for each CSIT interval. They know the truth; the link does not."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from linksim.access.plan import COMMON, Design
from linksim.access.problem import Problem, Rates, evaluate
from linksim.arrays import power_of
from linksim.blocks.items import Allocation, Decoded, DesignUpdate
from linksim.blocks.timetable import Timetable
from linksim.channel.fading import Fading
from linksim.errors import InputError
from linksim.phy.equalisers import DENSE_UP_TO_BINS
from linksim.phy.packets import Piece
from linksim.phy.sic import DecodedStream
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, MessageInput
from linksim.seeding import named_rng

EXACT_SAMPLES, SPECTRAL_SAMPLES = 64, 1024
EXACT_ARRANGED_UP_TO_BINS = 1024


@dataclass
class LinkTally:
    """Sums over one user's attempts at one stream. `bits` and `blocks` count its own data alone."""

    attempts: int = 0
    failures: int = 0
    blocks: int = 0
    block_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    delivered_bits: int = 0
    coded_bits: int = 0
    coded_bit_errors: int = 0
    bits_per_symbol: int = 0
    efficiency: float = 0.0
    predicted_mse: float = 0.0
    measured_mse: float = 0.0


class ErrorCounter(Block):
    """Compare what one user decoded with what was sent, which comes in the burst's tags.

    It also keeps the burst nearest to `snapshot_s` among those with the most streams decoded.
    """

    decoded_in = Input(Decoded)

    def __init__(self, timetable: Timetable, snapshot_s: float = 0.0) -> None:
        self._timetable, self._snapshot_s = timetable, snapshot_s
        self.tallies: dict[tuple[int, int], LinkTally] = defaultdict(LinkTally)
        """By (interval, stream)."""
        self.snapshot: Decoded | None = None

    def work(self, decoded: Decoded) -> None:
        if missing := {"payloads", "codewords", "symbols"} - self.tags.keys():
            raise InputError(
                f"The tags {sorted(missing)} did not come with the burst. RateSplitter, "
                "ChannelEncoder and Mapper set them, and a block that replaces one must too."
            )
        interval = self._timetable.interval_of(decoded.allocation.time_s)
        for stream in decoded.streams:
            self._count(self.tallies[interval, stream.stream], decoded, stream)
        self.snapshot = max(self.snapshot or decoded, decoded, key=self._interest)

    def _count(self, tally: LinkTally, burst: Decoded, decoded: DecodedStream) -> None:
        stream, mcs = decoded.stream, burst.allocation.mcs[decoded.stream]
        wrong = decoded.payload != self.tags["payloads"].bits[stream]
        failed = bool(wrong.any()) or not decoded.crc_passed
        tally.attempts += 1
        tally.failures += failed
        for part in burst.allocation.parts:
            if (part.user, part.stream) == (burst.arrival.user, stream):
                tally.blocks += 1
                tally.block_errors += failed
                tally.bits += 8 * part.length
                tally.bit_errors += int(wrong[part.bits].sum())
                tally.delivered_bits += 0 if failed else 8 * part.length

        coded = self.tags["codewords"].bits[stream]
        tally.coded_bits += len(coded)
        tally.coded_bit_errors += int(np.count_nonzero((decoded.llrs > 0) != coded))
        tally.bits_per_symbol += mcs.bits_per_symbol
        tally.efficiency += mcs.efficiency
        shrink = 1 / (1 + decoded.estimate.noise_variances)
        errors = shrink * decoded.estimate.symbols - self.tags["symbols"].symbols[stream]
        tally.predicted_mse += float(np.mean(1 - shrink))
        tally.measured_mse += float(np.mean(power_of(errors)))

    def _interest(self, burst: Decoded) -> tuple[int, float]:
        passed = sum(stream.crc_passed for stream in burst.streams)
        return passed, -abs(burst.allocation.time_s - self._snapshot_s)


class ByteCounter(Block):
    """Count the source bytes that came out of the source decoder."""

    data_in = Input(Piece)
    received_bytes = 0

    def work(self, piece: Piece) -> None:
        self.received_bytes += len(piece.data)


class IntervalTally:
    """Sums over one interval's bursts, and what became of its report."""

    def __init__(self, users: int) -> None:
        self.bursts = 0
        self.common_power = 0.0
        self.user_rates = np.zeros(users)
        self.link_rates = np.zeros((users, users + 1))
        self.reports = self.designs = self.solver_failures = self.min_rates_missed = 0


class RateMeter(Block):
    """The Gaussian rates of the design in force, over the true law of each burst's channel.

    Samples are fresh, not those that the design saw. Rates are exact on small frames and
    otherwise spectral. That model is only approximate under an arrangement, so there they stay
    exact for as long as dense matrices are affordable.
    """

    allocation_in = Input(Allocation)
    design_in = MessageInput(DesignUpdate)

    def __init__(self, fading: Fading, timetable: Timetable) -> None:
        self._fading, self._timetable = fading, timetable
        self.tallies: dict[int, IntervalTally] = defaultdict(lambda: IntervalTally(fading.users))
        self.rate_models: set[str] = set()
        self.solvers: set[str] = set()
        self.first_failure: str | None = None
        self._costly: tuple[tuple[Design, int], Rates] | None = None

    def on_design(self, update: DesignUpdate) -> None:
        tally = self.tallies[self._timetable.interval_of(update.report.time_s)]
        tally.reports += 1
        tally.designs += bool(update.report.served)
        tally.solver_failures += update.failure is not None
        tally.min_rates_missed += not update.min_rates_met
        self.solvers |= {update.solver} - {""}
        self.first_failure = self.first_failure or update.failure

    def work(self, allocation: Allocation) -> None:
        interval = self._timetable.interval_of(allocation.time_s)
        rates = self._rates(
            allocation.update.design or allocation.design, allocation.time_s, interval
        )
        tally = self.tallies[interval]
        tally.bursts += 1
        tally.common_power += allocation.design.powers[COMMON]
        tally.user_rates += rates.private_rates
        common_rate = rates.plan.stream_rates(rates.link_rates)[COMMON]
        tally.user_rates += common_rate * allocation.update.common_shares
        tally.link_rates[rates.plan.link_users, rates.plan.link_streams] += rates.link_rates

    def _rates(self, design: Design, time_s: float, interval: int) -> Rates:
        if self._costly and self._costly[0] == (design, interval):
            return self._costly[1]
        fading, bins = self._fading, self._timetable.frame.bins
        rng = named_rng(fading.seed, "bound", round(time_s * 1e9))
        laws = [fading.statistics(user, time_s) for user in range(fading.users)]

        def sampled(count: int) -> Problem:
            return Problem(self._timetable.frame, [law.sample(count, rng) for law in laws])

        arranged = not design.arrangement.all()
        if bins > (EXACT_ARRANGED_UP_TO_BINS if arranged else DENSE_UP_TO_BINS):
            self.rate_models.add("approximate" if arranged else "spectral")
            return evaluate(sampled(SPECTRAL_SAMPLES), design, "spectral")
        self.rate_models.add("exact")
        count = min(max(2**22 // bins**3, 1), EXACT_SAMPLES)
        few = sampled(count)
        rates = evaluate(few, design, "exact")
        if count < EXACT_SAMPLES:
            # The least of noisy means is too low, so the spectral model takes the noise out.
            luck = evaluate(few, design, "spectral").link_rates
            luck = luck - evaluate(sampled(SPECTRAL_SAMPLES), design, "spectral").link_rates
            rates = replace(rates, link_rates=np.maximum(rates.link_rates - luck, 0.0))
        if bins > DENSE_UP_TO_BINS:  # too slow to repeat for each burst
            self._costly = (design, interval), rates
        return rates
