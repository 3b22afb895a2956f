"""Conjugate gradients on many right-hand sides at once, which SciPy's solver does not take."""

import warnings
from collections.abc import Callable

import numpy as np

from linksim.arrays import Complex, Real
from linksim.errors import LinksimWarning
from linksim.phy.conjugate_gradient_kernel import advance

MAX_ITERATIONS = 5000


def solve(apply: Callable[[Complex], Complex], targets: Complex, residual_limit: Real) -> Complex:
    """x with ‖b − T x‖² ≤ the limit for each row b, T being Hermitian and positive definite."""
    state = np.zeros((3, *targets.shape), targets.dtype)
    solution, residual, direction = state
    residual[:] = direction[:] = targets
    energies: Real = np.vecdot(targets, targets).real.astype(float).ravel()
    limits, real = residual_limit.ravel(), targets.real.dtype
    rows = state.reshape(3, len(energies), -1).view(real)
    for _ in range(MAX_ITERATIONS):
        if (energies <= limits).all():
            return solution
        image = np.ascontiguousarray(apply(direction), targets.dtype)
        advance(rows, image.view(real).reshape(rows.shape[1:]), energies)
    warnings.warn(
        "The matrix-free equaliser did not converge, so error rates are too high. "
        "At this SNR use the dense one.",
        LinksimWarning,
        stacklevel=2,
    )
    return solution
