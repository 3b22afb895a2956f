"""The log determinants and inverses of many small Hermitian matrices T ⪰ I at once.

Sweeping each pivot k in turn leaves −T⁻¹ in T's place, and the pivots multiply to det T:

    T_ij ← T_ij − T_ik T_jk* / T_kk,    T_ik ← T_ik / T_kk,    T_kk ← −1 / T_kk.

A matrix is packed as a real one: real parts on and below the diagonal, and the lower triangle's
imaginary parts mirrored above it. The inner loops run across the matrices, and so vectorise.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.numerics.arrays import Real
from linksim.numerics.jit import reordering_kernel


@reordering_kernel
def invert_and_log_det(packed: NDArray[Any]) -> Real:
    """Turn each T of (n, n, count) into −T⁻¹, and return its log det."""
    size, _, count = packed.shape
    log_dets, products = np.zeros(count), np.ones(count)
    inverses, column = np.empty_like(packed[0, 0]), np.empty((4, size, count), packed.dtype)
    for pivot in range(size):
        for lane in range(count):
            at_least_noise = max(packed[pivot, pivot, lane], 1)
            products[lane] *= at_least_noise
            inverses[lane] = 1 / at_least_noise
        if pivot % 16 == 15 or pivot == size - 1:  # before the product can overflow
            for lane in range(count):
                log_dets[lane] += math.log(products[lane])
                products[lane] = 1

        for row in range(size):
            low, high, sign = min(row, pivot), max(row, pivot), np.float32(np.sign(row - pivot))
            for lane in range(count):
                column[0, row, lane] = packed[high, low, lane]
                column[1, row, lane] = sign * packed[low, high, lane]
            for lane in range(count):
                column[2, row, lane] = column[0, row, lane] * inverses[lane]
                column[3, row, lane] = column[1, row, lane] * inverses[lane]
            for lane in range(count):
                packed[low, high, lane] = sign * column[3, row, lane]
            for lane in range(count):
                packed[high, low, lane] = column[2, row, lane] if sign else -inverses[lane]

        for row in range(size):
            if row == pivot:
                continue
            for lane in range(count):
                a, b = column[2, row, lane], column[3, row, lane]
                packed[row, row, lane] -= a * column[0, row, lane] + b * column[1, row, lane]
            for other in range(row):
                if other != pivot:
                    for lane in range(count):
                        a, b = column[2, row, lane], column[3, row, lane]
                        c, d = column[0, other, lane], column[1, other, lane]
                        packed[row, other, lane] -= a * c + b * d
                        packed[other, row, lane] -= b * c - a * d
    return log_dets
