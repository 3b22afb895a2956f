"""Ranking the designs of one plan, among rivals that are already finished."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from linksim.access.models.base import SmoothModel
from linksim.access.objective import Objective
from linksim.access.optimisers.refinement import TOLERANCE, refine
from linksim.access.optimisers.ties import best_of
from linksim.access.plan import Plan
from linksim.arrays import Complex, Real

FINALISTS = 3
MARGIN = 0.03
"""A design this far behind the best may yet win, once finished or on a finer model."""


class Judge(Protocol):
    def rates(self, plan: Plan, precoders: Complex) -> Real: ...


@dataclass(frozen=True, eq=False)
class Contest:
    plan: Plan
    objective: Objective
    rivals: list[Complex]

    def leaders(
        self, judge: Judge, designs: list[Complex], margin: float = MARGIN, count: int = FINALISTS
    ) -> list[Complex]:
        """Those worth more work: near the best, and unlike any better design or rival."""
        ranked = self._distinct(judge, self.rivals + designs, margin)
        return [p for p in ranked if not any(p is rival for rival in self.rivals)][:count]

    def finish(
        self, model: SmoothModel, designs: list[Complex], tolerance: float = TOLERANCE
    ) -> list[Complex]:
        return [refine(model, self.plan, self.objective, design, tolerance) for design in designs]

    def winner(self, judge: Judge, designs: list[Complex]) -> Complex:
        if len(designs := self.rivals + designs) == 1:
            return designs[0]
        scores = self.objective.score(self.plan, judge.rates(self.plan, np.array(designs)))
        return designs[best_of(designs, scores)]

    def _distinct(self, judge: Judge, designs: list[Complex], margin: float) -> list[Complex]:
        if len(designs) == 1:
            return designs
        plan, objective, stack = self.plan, self.objective, np.array(designs)
        link_rates = judge.rates(plan, stack)
        scores, rates = objective.score(plan, link_rates), plan.stream_rates(link_rates)
        contends = scores >= scores.max() - margin * max(abs(scores.max()), 1e-300)
        if objective.has_floors:  # near misses of a minimum rate may become the best of all
            contends |= (scores < 0) & (scores > min(scores.max(), 0) - 3 * margin)

        # Taken stream by stream, so that a stream's phase does not count.
        overlaps = np.abs(np.vecdot(stack[:, None], stack)).sum(axis=-1)
        distances = overlaps.diagonal()[:, None] + overlaps.diagonal() - 2 * overlaps
        # At high SNR a stream with next to no power still earns much, so rates count too.
        rate_gaps = np.abs(rates[:, None] - rates).sum(axis=-1)
        alike = ((distances < 0.02) & (rate_gaps <= 0.2 * rates.sum(axis=-1))).tolist()

        chosen: list[int] = []
        for index in np.argsort(-scores, kind="stable").tolist():
            if contends[index] and not any(alike[index][other] for other in chosen):
                chosen.append(index)
        return [designs[index] for index in chosen]
