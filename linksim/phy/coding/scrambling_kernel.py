"""The Gold sequence of TS 38.211 §5.2.1, over GF(2):

c(n) = x₁(n + 1600) + x₂(n + 1600)
x₁(n + 31) = x₁(n + 3) + x₁(n)
x₂(n + 31) = x₂(n + 3) + x₂(n + 2) + x₂(n + 1) + x₂(n)
"""

import numpy as np

from linksim.numerics.arrays import Bits
from linksim.numerics.jit import kernel


@kernel
def gold_sequence(length: int, c_init: int) -> Bits:
    """c(0) … c(length − 1), where x₁ starts as the bits of 1 and x₂ as the bits of `c_init`."""
    sequence = np.empty(length, np.uint8)
    x1, x2 = 1, c_init
    for n in range(-1600, length):
        if n >= 0:
            sequence[n] = (x1 ^ x2) & 1
        x1 = (x1 >> 1) | ((x1 ^ (x1 >> 3)) & 1) << 30
        x2 = (x2 >> 1) | ((x2 ^ (x2 >> 1) ^ (x2 >> 2) ^ (x2 >> 3)) & 1) << 30
    return sequence
