"""Finishing on a cheap model, corrected by a few evaluations of the exact one.

A minimum rate that is just met on the spectral model is missed on the exact one half of the time.
"""

from dataclasses import dataclass

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.designers.refinement import refine
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.rates.base import SmoothModel

MARGINS = (0.0, 2e-4, 1e-3, 3e-3, 1e-2)
"""Each round aims further above the minimum rates, as the correction moves with the design."""
SETTLED = 2e-3


@dataclass(frozen=True, eq=False)
class _Corrected:
    model: SmoothModel
    factors: Real

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        return self.model.rates(plan, precoders) * self.factors

    def slopes(self, plan: Plan, precoders: Complex) -> tuple[Real, Complex]:
        rates, slopes = self.model.slopes(plan, precoders)
        return rates * self.factors, slopes * self.factors[:, None, None]


@dataclass(frozen=True, eq=False)
class _Tilted:
    """A model plus a plane."""

    model: SmoothModel
    anchor: Complex
    offsets: Real
    tilts: Complex

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        return self.slopes(plan, precoders)[0]

    def slopes(self, plan: Plan, precoders: Complex) -> tuple[Real, Complex]:
        rates, slopes = self.model.slopes(plan, precoders)
        plane = (self.tilts.conj() * (precoders - self.anchor)).real.sum(axis=(1, 2))
        return rates + self.offsets + plane, slopes + self.tilts


def refine_tilted(
    cheap: SmoothModel,
    exact: SmoothModel,
    plan: Plan,
    objective: Objective,
    start: Complex,
    tolerance: float,
    costs: Real | None = None,
) -> Complex:
    """Refine on a cheap model that is given the exact rates and slopes at the start."""
    (rates, slopes), (rough, rough_slopes) = exact.slopes(plan, start), cheap.slopes(plan, start)
    model = _Tilted(cheap, start, rates - rough, slopes - rough_slopes)
    return refine(model, plan, objective, start, tolerance, costs)


def refine_calibrated(
    cheap: SmoothModel,
    exact: SmoothModel,
    plan: Plan,
    objective: Objective,
    start: Complex,
    costs: Real | None = None,
) -> Complex:
    """Scale each link's cheap rate to its exact one, refine, and repeat. Never below the start."""
    best = design = start
    rates = exact.rates(plan, design)
    best_score = score = float(objective.score(plan, rates))
    for margin in MARGINS:
        factors = (1 - margin) * (rates + 1e-9) / (cheap.rates(plan, design) + 1e-9)
        design = refine(_Corrected(cheap, factors), plan, objective, design, costs=costs)
        rates, last = exact.rates(plan, design), score
        score = float(objective.score(plan, rates))
        if score > best_score:
            best, best_score = design, score
        if np.isclose(score, last, rtol=SETTLED, atol=0):
            break
    return best
