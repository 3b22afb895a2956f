"""Bits to Gray-labelled QAM symbols and back (TS 38.211 §5.1)."""

from functools import cache
from typing import Any

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Bits, Complex, Llrs, Real, power_of
from linksim.phy.demapper_kernel import qam_llrs

MODULATIONS = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "1024qam": 10}
"""The bits in a symbol of each modulation."""


def map_bits(bits: Bits, bits_per_symbol: int) -> Complex:
    """Map bits to the Gray-labelled QAM symbols of TS 38.211, of unit mean power.

    Args:
        bits: (…, S · bits_per_symbol), 0 and 1. The result is (…, S).
        bits_per_symbol: 2, 4, 6, 8 or 10, for QPSK to 1024-QAM.

    >>> map_bits(np.array([0, 0, 1, 0], np.uint8), 2).round(3)
    array([ 0.707+0.707j, -0.707+0.707j])
    """
    return labelled_points(bits, qam_points(bits_per_symbol))


def labelled_points(bits: Bits, points: Complex) -> Complex:
    bits_per_symbol = len(points).bit_length() - 1
    symbols, spare_bits = divmod(bits.shape[-1], bits_per_symbol)
    if spare_bits:
        raise InputError(f"Give a multiple of {bits_per_symbol} bits, not {bits.shape[-1]}.")
    labels: Any = np.zeros(
        (*bits.shape[:-1], symbols), np.uint8 if bits_per_symbol <= 8 else np.uint16
    )
    for position in range(bits_per_symbol):
        labels = 2 * labels + bits[..., position::bits_per_symbol]
    return points.take(labels)


def demap(symbols: Complex, noise_variance: Real | float, bits_per_symbol: int) -> Llrs:
    """Soft demapping of the QAM symbols of `map_bits`, to exact LLRs log p(1)/p(0).

    Args:
        symbols: (…, S): y = x + CN(0, noise_variance). The result is (…, S · bits_per_symbol).
        noise_variance: Positive, and broadcast to the symbols.
        bits_per_symbol: 2, 4, 6, 8 or 10, for QPSK to 1024-QAM.

    >>> demap(np.array([0.5 - 1j]), 2**0.5, 2)
    array([-1.,  2.], dtype=float32)
    """
    amplitudes = axis_amplitudes(bits_per_symbol)
    llrs = qam_llrs(*checked_symbols(symbols, noise_variance), amplitudes)
    return llrs.reshape(*symbols.shape[:-1], symbols.shape[-1] * bits_per_symbol)


def checked_symbols(symbols: Complex, noise_variance: Real | float) -> tuple[Complex, Real]:
    """Both in one row."""
    variances = np.full(symbols.shape, noise_variance, np.float64).ravel()
    if not (variances > 0).all():
        raise InputError(f"A noise variance is {variances.min()}: each must be positive.")
    if not np.isfinite(symbols).all():
        raise InputError("A symbol is not finite: give a lost symbol as 0, with a huge variance.")
    return np.asarray(symbols, np.complex128).ravel(), variances


@cache
def qam_points(bits_per_symbol: int) -> Complex:
    """The points, indexed by their labels read with the first bit highest.

    A symbol's bits alternate between its two axes, the real one first.
    """
    bits = bits_per_symbol // 2
    amplitudes = axis_amplitudes(bits_per_symbol)
    return (amplitudes.reshape((2, 1) * bits) + 1j * amplitudes.reshape((1, 2) * bits)).ravel()


@cache
def axis_amplitudes(bits_per_symbol: int) -> Real:
    """One axis's amplitudes by label: for three bits, (1 − 2b₀)(4 − (1 − 2b₁)(2 − (1 − 2b₂)))."""
    if bits_per_symbol not in MODULATIONS.values():
        raise InputError(f"bits_per_symbol is {bits_per_symbol}: choose 2, 4, 6, 8 or 10.")
    amplitudes = np.zeros(1)
    for bit in range(bits_per_symbol // 2):
        amplitudes = np.outer([1, -1], 2**bit - amplitudes).ravel()
    return amplitudes / np.sqrt(2 * np.mean(amplitudes**2))


def soft_symbols(
    symbols: Complex, noise_variances: Real, priors: Llrs, bits_per_symbol: int
) -> tuple[Complex, Real]:
    """Each symbol's posterior mean and variance, given its estimate and LLRs of its bits."""
    axis_bits = bits_per_symbol // 2
    labels = (np.arange(2**axis_bits)[:, None] >> np.arange(axis_bits)[::-1] & 1).astype(np.uint8)
    amplitudes = axis_amplitudes(bits_per_symbol)
    axes = np.column_stack([symbols.real, symbols.imag])
    scores = priors.reshape(-1, axis_bits, 2).swapaxes(1, 2) @ labels.T
    scores = scores - (axes[..., None] - amplitudes) ** 2 / noise_variances[:, None, None]
    weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
    mass, first, second = (weights @ np.vander(amplitudes, 3, increasing=True)).T
    means = (first / mass)[0] + 1j * (first / mass)[1]
    return means, np.maximum((second / mass).sum(axis=0) - power_of(means), 0.0)
