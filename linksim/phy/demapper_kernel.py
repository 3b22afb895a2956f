"""Exact bit LLRs of square QAM, whose two axes are independent PAM signals.

For one axis y of a symbol with complex noise variance σ², and that axis's amplitudes a:

    LLR(b) = log Σ_{a: b = 1} w(a) − log Σ_{a: b = 0} w(a),    w(a) = exp(−(y − a)²/σ²)
"""

import math

import numpy as np

from linksim.numerics.arrays import Complex, Llrs, Real
from linksim.numerics.jit import kernel

MAX_LLR = 1e30
"""Keeps LLRs finite in single precision, however small the variance."""
LOG_UNDERFLOW = -700.0
SAFE_SUM = math.exp(LOG_UNDERFLOW + 40)
"""A sum this large has lost nothing by the terms that underflowed."""


@kernel
def qam_llrs(symbols: Complex, variances: Real, amplitudes: Real) -> Llrs:
    """Symbols (S,) → LLRs (S, bits on an axis, 2). `amplitudes` is indexed by label."""
    levels = len(amplitudes)
    bits = round(math.log2(levels))
    llrs = np.empty((len(symbols), bits, 2), np.float32)
    weights = np.empty(levels)
    for index in range(len(symbols)):
        variance = variances[index]
        for axis in range(2):
            y = symbols[index].imag if axis else symbols[index].real
            if levels == 2:
                llrs[index, 0, axis] = _limited(4 * y * amplitudes[1] / variance)
                continue

            nearest = _best_score(y, amplitudes, 0, 0)
            for label in range(levels):
                exponent = (_score(y, amplitudes[label]) - nearest) / variance
                weights[label] = math.exp(exponent) if exponent > LOG_UNDERFLOW else 0.0

            # The highest bit splits the weights in halves; adding the halves removes that bit.
            for bit in range(bits):
                half = levels >> (bit + 1)
                zeros = ones = 0.0
                for label in range(half):
                    zeros += weights[label]
                    ones += weights[label + half]
                    weights[label] += weights[label + half]
                if min(zeros, ones) > SAFE_SUM:
                    llrs[index, bit, axis] = math.log(ones / zeros)
                else:
                    llrs[index, bit, axis] = _huge_llr(y, variance, amplitudes, half)
    return llrs


@kernel
def _huge_llr(y: float, variance: float, amplitudes: Real, mask: int) -> float:
    """The LLR of the masked bit, with each sum scaled by its own largest term."""
    best_zero, best_one = (
        _best_score(y, amplitudes, mask, 0),
        _best_score(y, amplitudes, mask, mask),
    )
    zeros = ones = 0.0
    for label in range(len(amplitudes)):
        best = best_one if label & mask else best_zero
        exponent = (_score(y, amplitudes[label]) - best) / variance
        weight = math.exp(exponent) if exponent > -40 else 0.0  # Less is lost in rounding.
        if label & mask:
            ones += weight
        else:
            zeros += weight
    return _limited((best_one - best_zero) / variance + math.log(ones / zeros))


@kernel
def _best_score(y: float, amplitudes: Real, mask: int, masked: int) -> float:
    """The highest score among the labels with label & mask = masked."""
    best = -math.inf
    for label in range(len(amplitudes)):
        if label & mask == masked:
            best = max(best, _score(y, amplitudes[label]))
    return best


@kernel
def _score(y: float, amplitude: float) -> float:
    """−(y − a)², without the y² that is common to all amplitudes."""
    return amplitude * (2 * y - amplitude)


@kernel
def _limited(llr: float) -> float:
    return min(max(llr, -MAX_LLR), MAX_LLR)
