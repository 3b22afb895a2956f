"""What both estimators do alike: Gauss-Newton steps, and measuring the noise under a leak."""

from collections.abc import Callable
from typing import Protocol, TypeVar

from linksim.numerics.arrays import Real

MAX_FITTED_PATHS = 12
MAX_SHORTENINGS = 4
SETTLED = 0.05
"""A step that gains less than this share of one sample's noise is not worth taking."""


class _HasCost(Protocol):
    @property
    def cost(self) -> float: ...


Fit = TypeVar("Fit", bound=_HasCost)


def descend(
    fit: Fit,
    step_from: Callable[[Fit], tuple[Real, float]],
    moved: Callable[[Fit, Real], Fit],
    max_steps: int,
) -> Fit:
    """`step_from` gives a step and what it should gain. One that raises the cost is shortened."""
    for _ in range(max_steps):
        step, gain = step_from(fit)
        if gain < SETTLED:
            break
        for _ in range(MAX_SHORTENINGS):
            trial = moved(fit, step)
            if trial.cost < fit.cost:
                break
            step = step / 3
        if fit.cost - trial.cost < SETTLED:
            return min(fit, trial, key=lambda each: each.cost)
        fit = trial
    return fit


def noise_under(leaks: Real, powers: Real) -> float:
    """The likeliest variance, 1 at least, from a residual's powers along the leak's own axes."""
    noise = 1.0
    for _ in range(6):  # the fixed point of the likelihood
        weights = (noise + leaks) ** -2.0
        noise = max(float((powers - leaks) @ weights / weights.sum()), 1.0)
    return noise
