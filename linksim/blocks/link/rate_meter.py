"""The Gaussian rates of each burst's designs. It knows the truth; the link does not."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from linksim.channel.fading import Fading
from linksim.mac.allocation import Allocation
from linksim.mac.timetable import Timetable
from linksim.metrics.tallies import IntervalTally
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.phy.detectors.equalisers import DENSE_UP_TO_BINS
from linksim.precoding.plan import COMMON, Design
from linksim.precoding.problem import Problem, Rates, evaluate, is_one_tap
from linksim.precoding.updates import DesignUpdate
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, MessageInput

EXACT_SAMPLES, SPECTRAL_SAMPLES = 64, 1024
EXACT_ARRANGED_UP_TO_BINS = 1024


class RateMeter(Block):
    """The Gaussian rates of the design for log det and of the one sent, on the channel's true law.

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
        self.equalisations: set[str] = set()
        self.solvers: set[str] = set()
        self.first_failure: str | None = None
        self._costly: dict[tuple[Design, int], Rates] = {}

    def on_design(self, update: DesignUpdate) -> None:
        tally = self.tallies[self._timetable.interval_of(update.report.time_s)]
        tally.reports += 1
        tally.designs += bool(update.report.served)
        tally.solver_failures += update.failure is not None
        tally.min_rates_missed += not update.min_rates_met
        self.solvers |= {update.solver} - {""}
        self.first_failure = self.first_failure or update.failure

    def work(self, allocation: Allocation) -> None:
        if not allocation.is_counted:
            return
        interval, update = self._timetable.interval_of(allocation.time_s), allocation.update
        best, one_tap = update.gaussian or update, is_one_tap(allocation.frame, update.equalisation)
        self.equalisations.add("one_tap" if one_tap else "joint")
        bound, sent = self._rates(allocation, best.design or allocation.design, interval)
        tally = self.tallies[interval]
        tally.bursts += 1
        tally.common_power += allocation.design.powers[COMMON]
        tally.user_rates += bound.private_rates
        tally.user_rates += bound.plan.stream_rates(bound.link_rates)[COMMON] * best.common_shares
        tally.link_rates[sent.plan.link_users, sent.plan.link_streams] += sent.link_rates
        tally.sent_rate += sent.sum_rate
        tally.pilots_rate += sent.sum_rate * allocation.pilots.overhead if allocation.pilots else 0
        tally.message_bits += sum(code.message_bits for code in allocation.codes.values())
        tally.symbols += sum(allocation.stream_symbols)
        tally.repair_symbols += sum(repair.symbols for repair in allocation.repairs)
        if allocation.harq:
            tally.busy_processes = max(tally.busy_processes, allocation.harq.busy_processes)

    def _rates(self, allocation: Allocation, best: Design, interval: int) -> tuple[Rates, Rates]:
        fading, time_s, sent = self._fading, allocation.time_s, allocation.design
        rng = named_rng(fading.seed, "bound", whole_ns(time_s))
        reported_s, equalisation = allocation.update.report.time_s, allocation.update.equalisation
        laws = [fading.statistics(user, time_s, reported_s) for user in range(fading.users)]

        @cache
        def sampled(count: int) -> Problem:
            channels = [law.sample(count, rng) for law in laws]
            return Problem(self._timetable.frame, channels, equalisation=equalisation)

        def rates_of(design: Design) -> Rates:
            if (design, interval) in self._costly:
                return self._costly[design, interval]
            rates = self._evaluate(replace(design, arrangement=best.arrangement), sampled)
            if rates.model == "exact" and self._timetable.frame.bins > DENSE_UP_TO_BINS:
                # Too slow to repeat for each burst.
                self._costly = {k: v for k, v in self._costly.items() if k[1] == interval}
                self._costly[design, interval] = rates
            return rates

        bound = rates_of(best)
        return bound, bound if np.allclose(sent.precoders, best.precoders) else rates_of(sent)

    def _evaluate(self, design: Design, sampled: Callable[[int], Problem]) -> Rates:
        bins, arranged = self._timetable.frame.bins, not design.arrangement.all()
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
        return rates
