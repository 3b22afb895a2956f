"""Exact bit LLRs of square QAM, whose two axes are independent PAM signals.

For one axis y of a symbol with complex noise variance σ², and that axis's amplitudes a:

    LLR(b) = log Σ_{a: b = 1} exp(−(y − a)²/σ²) − log Σ_{a: b = 0} exp(−(y − a)²/σ²)
"""

import math

import numpy as np

from linksim.arrays import Complex, Llrs, Real
from linksim.phy.coding.jit import kernel

MAX_LLR = 1e30
"""Keeps LLRs finite in single precision, however small the variance."""
UNDERFLOW = 1e-300


@kernel
def qam_llrs(symbols: Complex, variances: Real, amplitudes: Real, bits_per_axis: int) -> Llrs:
    """Symbols (S,) → LLRs (S, bits_per_axis, 2). `amplitudes` is indexed by an axis's label."""
    llrs = np.empty((len(symbols), bits_per_axis, 2), np.float32)
    exponents = np.empty_like(amplitudes)
    weights = np.empty_like(amplitudes)
    for index in range(len(symbols)):
        variance = variances[index]
        for axis, y in enumerate((symbols[index].real, symbols[index].imag)):
            if bits_per_axis == 1:
                llrs[index, 0, axis] = _limited(4 * y * amplitudes[1] / variance)
                continue

            # y² cancels, and measuring from the nearest amplitude prevents overflow.
            nearest = -math.inf
            for label, amplitude in enumerate(amplitudes):
                exponents[label] = amplitude * (2 * y - amplitude)
                nearest = max(nearest, exponents[label])
            for label in range(len(amplitudes)):
                exponents[label] = _limited((exponents[label] - nearest) / variance)
                weights[label] = math.exp(exponents[label])

            for bit in range(bits_per_axis):
                mask = 1 << (bits_per_axis - 1 - bit)
                llrs[index, bit, axis] = _log_ratio(exponents, weights, mask)
    return llrs


@kernel
def _log_ratio(exponents: Real, weights: Real, mask: int) -> float:
    """log(Σ weights of the labels with the masked bit / Σ weights of those without)."""
    ones = zeros = 0.0
    for label in range(len(weights)):
        if label & mask:
            ones += weights[label]
        else:
            zeros += weights[label]
    if min(ones, zeros) > UNDERFLOW:
        return math.log(ones / zeros)
    return _log_sum(exponents, mask, mask) - _log_sum(exponents, mask, 0)


@kernel
def _log_sum(exponents: Real, mask: int, masked: int) -> float:
    """log Σ exp over the labels with label & mask = masked: slower, but safe from underflow."""
    largest, total = -math.inf, 0.0
    for label, exponent in enumerate(exponents):
        if label & mask == masked:
            largest = max(largest, exponent)
    for label, exponent in enumerate(exponents):
        if label & mask == masked:
            total += math.exp(exponent - largest)
    return largest + math.log(total)


@kernel
def _limited(llr: float) -> float:
    return min(max(llr, -MAX_LLR), MAX_LLR)
