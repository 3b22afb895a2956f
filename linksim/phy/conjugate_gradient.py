"""Conjugate gradients on many right-hand sides at once, which SciPy's solver does not take."""

import warnings
from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Real
from linksim.errors import LinksimWarning

MAX_ITERATIONS = 5000


def solve(apply: Callable[[Complex], Complex], targets: Complex, residual_limit: Real) -> Complex:
    """x with ‖b − T x‖² ≤ the limit for each row b, T being Hermitian and positive definite."""
    solution = np.zeros_like(targets)
    residual, direction = targets.copy(), targets.copy()
    energy = _inner(residual, residual)
    for _ in range(MAX_ITERATIONS):
        if (energy <= residual_limit).all():
            return solution
        image = apply(direction)
        step = _ratio(energy, _inner(direction, image))
        solution += step * direction
        residual -= step * image
        previous, energy = energy, _inner(residual, residual)
        direction *= _ratio(energy, previous)
        direction += residual
    warnings.warn(
        "The matrix-free equaliser did not converge, so error rates are too high. "
        "At this SNR use the dense one.",
        LinksimWarning,
        stacklevel=2,
    )
    return solution


def _inner(left: Complex, right: Complex) -> Real:
    return np.vecdot(left, right).real


def _ratio(top: Real, bottom: Real) -> Real:
    return (top / np.where(bottom > 0, bottom, np.inf))[..., None]
