"""Finishing on a cheap model, corrected by a few evaluations of the exact one.

A minimum rate that is just met on the spectral model is missed on the exact one half of the time.
"""

from dataclasses import dataclass

import numpy as np

from linksim.access.models.base import RateModel, Surrogate
from linksim.access.objective import Objective
from linksim.access.optimisers.refinement import refine
from linksim.access.plan import Plan
from linksim.arrays import Complex, Real

MARGINS = (0.0, 2e-4, 1e-3, 3e-3, 1e-2)
"""Each round aims further above the minimum rates, as the correction moves with the design."""
SETTLED = 2e-3


@dataclass(frozen=True, eq=False)
class _Corrected:
    model: RateModel
    factors: Real

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        return self.model.rates(plan, precoders) * self.factors

    def surrogate(self, plan: Plan, precoders: Complex) -> Surrogate:
        return self.model.surrogate(plan, precoders).scaled(self.factors)


def refine_calibrated(
    cheap: RateModel, exact: RateModel, plan: Plan, objective: Objective, start: Complex
) -> Complex:
    """Scale each link's cheap rate to its exact one, refine, and repeat. Never below the start."""
    best = design = start
    rates = exact.rates(plan, design)
    best_score = score = float(objective.score(plan, rates))
    for margin in MARGINS:
        factors = (1 - margin) * (rates + 1e-9) / (cheap.rates(plan, design) + 1e-9)
        design = refine(_Corrected(cheap, factors), plan, objective, design)
        rates, last = exact.rates(plan, design), score
        score = float(objective.score(plan, rates))
        if score > best_score:
            best, best_score = design, score
        if np.isclose(score, last, rtol=SETTLED, atol=0):
            break
    return best
