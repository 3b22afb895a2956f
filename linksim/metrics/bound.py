"""The Gaussian rates of a burst's designs, on the channel's true distribution."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from linksim.channel.model import ChannelModel
from linksim.mac.allocation import Allocation
from linksim.numerics.arrays import Mask
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.prefix import drops_tails
from linksim.precoding.design import Design
from linksim.precoding.problem import Problem, Rates, evaluate
from linksim.precoding.rates.choice import BOUND_UP_TO_BINS, MOST_BOUND_SAMPLES, exact_bound_samples

SPECTRAL_SAMPLES = 1024


class BoundEstimator:
    """Samples are fresh, not those that the design saw. `rate_models` names the models it used."""

    def __init__(self, channel: ChannelModel, frame: FrameFormat, seed: int) -> None:
        self._channel, self._frame, self._seed = channel, frame, seed
        self.rate_models: set[str] = set()
        self._costly: dict[tuple[Design, int], Rates] = {}

    def rates(
        self, allocation: Allocation, best: Sequence[Design], interval: int
    ) -> tuple[list[Rates], Rates]:
        """Of the scheme's best designs, which take turns, and of the one that was sent."""
        time_s, sent, update = allocation.time_s, allocation.design, allocation.update
        rng, users = named_rng(self._seed, "bound", whole_ns(time_s)), range(self._channel.users)
        truths = [self._channel.statistics_given(u, time_s, update.report.time_s) for u in users]

        @cache
        def sampled(count: int) -> Problem:
            channels = [truth.sample(count, rng) for truth in truths]
            return Problem(self._frame, channels, equalisation=update.equalisation)

        is_truncated = not self._frame.guard_repeats and any(
            drops_tails(self._frame, t.paths.delays_samples, t.mean_powers) for t in truths
        )

        def rates_of(design: Design, arrangement: Mask) -> Rates:
            if (design, interval) in self._costly:
                return self._costly[design, interval]
            rates = self._evaluate(replace(design, arrangement=arrangement), sampled, is_truncated)
            if rates.model == "exact" and self._frame.bins > BOUND_UP_TO_BINS:
                # Too slow to repeat for each burst.
                self._costly = {k: v for k, v in self._costly.items() if k[1] == interval}
                self._costly[design, interval] = rates
            return rates

        bounds = [rates_of(design, design.arrangement) for design in best]
        for design, bound in zip(best, bounds, strict=True):
            if design.plan == sent.plan and np.allclose(sent.precoders, design.precoders):
                return bounds, bound
        # The pilots' guard is charged apart.
        is_regrouped = sent.plan.streams != best[0].plan.streams
        rated_as = (update.design or sent) if is_regrouped else best[0]
        return bounds, rates_of(sent, rated_as.arrangement)

    def _evaluate(
        self, design: Design, sampled: Callable[[int], Problem], is_truncated: bool
    ) -> Rates:
        is_irregular = is_truncated or bool((design.arrangement != self._frame.data_bins).any())
        if not (count := exact_bound_samples(self._frame.bins, is_irregular)):
            self.rate_models.add("approximate" if is_irregular else "spectral")
            return evaluate(sampled(SPECTRAL_SAMPLES), design, "spectral")
        self.rate_models.add("exact")
        few = sampled(count)
        rates = evaluate(few, design, "exact")
        if count < MOST_BOUND_SAMPLES:
            # The least of noisy means is too low, so the spectral model is a control variate.
            error = evaluate(few, design, "spectral").link_rates
            error = error - evaluate(sampled(SPECTRAL_SAMPLES), design, "spectral").link_rates
            rates = replace(rates, link_rates=np.maximum(rates.link_rates - error, 0.0))
        return rates
