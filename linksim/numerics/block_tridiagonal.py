"""Exact LMMSE where each group of symbols reaches two neighbouring groups of samples.

Group k of the symbols arrives on rows k through A_k, and on rows k + 1 through B_k. The covariance
T is then block tridiagonal, and T = L S Lᴴ takes one sweep forwards. A sweep backwards solves
T x = y and gives the diagonal blocks Z_k of T⁻¹, which are all that each symbol's gain μ needs:

    μ = diag(A_kᴴ S_k⁻¹ A_k + R_kᴴ Z_{k+1} R_k),    R_k = B_k − L_k A_k.
"""

import numpy as np

from linksim.numerics.arrays import Complex, Real, hermitian


def lmmse(
    diagonal: Complex, below: Complex, upper: Complex, lower: Complex, received: Complex
) -> tuple[Complex, Real]:
    """Gᴴ T⁻¹ y and diag(Gᴴ T⁻¹ G), each (K, columns).

    T has the blocks `diagonal` (K, n, n) and `below` (K, n, n), where below[k] is T[k + 1, k].
    G has `upper` A_k and `lower` B_k (K, n, columns), and y is `received` (K, n). The last block
    of `below` and of `lower` is zero.
    """
    inverses, factors, solved = np.empty_like(diagonal), np.empty_like(below), received.copy()
    for k in range(len(diagonal)):
        schur = diagonal[k]
        if k:
            schur = schur - factors[k - 1] @ hermitian(below[k - 1])
            solved[k] -= factors[k - 1] @ solved[k - 1]
        inverses[k] = np.linalg.inv(schur)
        factors[k] = below[k] @ inverses[k]

    gains = np.vecdot(upper.mT, (inverses @ upper).mT).real
    estimates = np.empty(gains.shape, complex)
    next_inverse, next_solution = np.zeros_like(diagonal[0]), np.zeros_like(received[0])
    for k in reversed(range(len(diagonal))):
        rest, back = lower[k] - factors[k] @ upper[k], hermitian(factors[k])
        gains[k] += np.vecdot(rest.T, (next_inverse @ rest).T).real
        solution = inverses[k] @ solved[k] - back @ next_solution
        estimates[k] = (solution.conj() @ upper[k] + next_solution.conj() @ lower[k]).conj()
        next_inverse, next_solution = inverses[k] + back @ next_inverse @ factors[k], solution
    return estimates, gains
