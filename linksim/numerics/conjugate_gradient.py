"""Conjugate gradients on many right-hand sides at once, which SciPy's solver does not take."""

import warnings
from collections.abc import Callable

import numpy as np

from linksim.errors import LinksimWarning
from linksim.numerics.arrays import Complex, Real
from linksim.numerics.conjugate_gradient_kernel import advance

MAX_ITERATIONS = 5000


def solve(apply: Callable[[Complex], Complex], targets: Complex, residual_limit: Real) -> Complex:
    """x with ‖b − T x‖² ≤ the limit for each row b, T being Hermitian and positive definite."""
    state = np.zeros((3, *targets.shape), targets.dtype)
    state[1:] = targets
    solution, direction = state[0], state[2]
    rows, limits = state.reshape(3, residual_limit.size, -1), residual_limit.astype(float).ravel()
    energies: Real = np.vecdot(rows[1], rows[1]).real.astype(float)
    if (energies <= limits).all():
        return solution
    for _ in range(MAX_ITERATIONS):
        images = apply(direction).astype(targets.dtype, "C", copy=False).reshape(rows.shape[1:])
        if advance(rows, images, energies, limits):
            return solution
    warnings.warn(
        "The matrix-free equaliser did not converge, so error rates are too high. "
        "At this SNR use the dense one.",
        LinksimWarning,
        stacklevel=2,
    )
    return solution
