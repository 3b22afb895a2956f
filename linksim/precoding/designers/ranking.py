"""Ranking the designs of one plan, among incumbents that are already finished."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.designers.refinement import TOLERANCE, refine
from linksim.precoding.designers.ties import best_of
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import TOTAL_ONLY, PowerLimit
from linksim.precoding.rates.base import SmoothModel

FINALISTS = 3
ALIKE_DISTANCE, ALIKE_RATES = 0.02, 0.2
"""Designs this close, in squared distance and as a share of the rate, lead to one optimum."""
MARGIN = 0.03
"""A design this far behind the best may yet win, once finished or on a finer model."""


class Rater(Protocol):
    def rates(self, plan: Plan, precoders: Complex) -> Real: ...


@dataclass(frozen=True, eq=False)
class Ranking:
    plan: Plan
    objective: Objective
    incumbents: list[Complex]
    limit: PowerLimit = TOTAL_ONLY

    def leaders(
        self, rater: Rater, designs: list[Complex], margin: float = MARGIN, count: int = FINALISTS
    ) -> list[Complex]:
        """Those worth more work: near the best, and unlike any better design or incumbent."""
        ranked = self._distinct(rater, self.incumbents + designs, margin)
        return [p for p in ranked if not any(p is incumbent for incumbent in self.incumbents)][
            :count
        ]

    def finish(
        self, model: SmoothModel, designs: list[Complex], tolerance: float = TOLERANCE
    ) -> list[Complex]:
        goal, costs = (self.plan, self.objective), self.limit.costs()
        return [refine(model, *goal, design, tolerance, costs) for design in designs]

    def winner(self, rater: Rater, designs: list[Complex]) -> Complex:
        if len(designs := self.incumbents + designs) == 1:
            return designs[0]
        scores = self.objective.score(self.plan, rater.rates(self.plan, np.array(designs)))
        return designs[best_of(designs, scores)]

    def _distinct(self, rater: Rater, designs: list[Complex], margin: float) -> list[Complex]:
        if len(designs) == 1:
            return designs
        plan, objective, stack = self.plan, self.objective, np.array(designs)
        link_rates = rater.rates(plan, stack)
        scores, rates = objective.score(plan, link_rates), plan.stream_rates(link_rates)
        contends = scores >= scores.max() - margin * max(abs(scores.max()), 1e-300)
        if objective.has_floors:  # near misses of a minimum rate may become the best of all
            contends |= (scores < 0) & (scores > min(scores.max(), 0) - 3 * margin)

        # Taken stream by stream, so that a stream's phase does not count.
        overlaps = np.abs(np.vecdot(stack[:, None], stack)).sum(axis=-1)
        distances = overlaps.diagonal()[:, None] + overlaps.diagonal() - 2 * overlaps
        # At high SNR a stream with next to no power still earns much, so rates count too.
        rate_gaps = np.abs(rates[:, None] - rates).sum(axis=-1)
        alike = (
            (distances < ALIKE_DISTANCE) & (rate_gaps <= ALIKE_RATES * rates.sum(axis=-1))
        ).tolist()

        chosen: list[int] = []
        for index in np.argsort(-scores, kind="stable").tolist():
            if contends[index] and not any(alike[index][other] for other in chosen):
                chosen.append(index)
        return [designs[index] for index in chosen]
