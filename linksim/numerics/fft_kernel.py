"""A zero-padded FFT for convolutions, which need not have their frequencies in order.

Its size is C · H, with H a power of 4. The frequencies c, c + C, c + 2C, … form comb c. That is the
FFT of H points of x[s] exp(−j2π c s / CH), folded modulo H, so the padding is never touched.
Every stage of that FFT is the same loop over p < H/4 (Pease's constant geometry):

    y[4p + k] = exp(−j2π k (p − p mod 4^stage) / H) · Σ_l (−j)^kl x[p + l H/4]

SciPy's FFT cannot be called from a kernel, and takes twice as long on a frame.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex
from linksim.numerics.jit import kernel, leaf_kernel
from linksim.numerics.quads import Quad, load, plus_j_times, store, times_conjugate, transposed


class FftPlan(NamedTuple):
    twists: Complex
    """(C, CH): exp(−j2π c s / CH)"""
    twiddles: Complex
    """(stages, 3H/4): a quad for each of k = 1, 2 and 3, then the same for the next four p."""


@lru_cache(maxsize=16)
def plan_for(least_size: int, dtype: type) -> FftPlan:
    """The cheapest FFT of at least this size."""

    def cost(stages: int) -> float:
        combs = -(-least_size // 4**stages)
        return combs * (stages * 4**stages + least_size)

    stages = min(range(2, 16), key=cost)
    points = 4**stages
    combs = -(-least_size // points)
    twists = np.outer(np.arange(combs), np.arange(combs * points)) / (combs * points)
    p, k = np.arange(points // 4).reshape(-1, 1, 4), np.arange(1, 4)[:, None]
    twiddles = np.array([(k * (p - p % 4**stage)).ravel() for stage in range(stages)]) / points
    return FftPlan(*(np.exp(-2j * np.pi * turns).astype(dtype) for turns in (twists, twiddles)))


@kernel
def workspace(plan: FftPlan) -> Complex:
    """The `spare` array of the transforms: (H,)."""
    combs, size = plan.twists.shape
    return np.empty(size // combs, plan.twists.dtype)


@leaf_kernel
def transform(signal: Complex, plan: FftPlan, spectrum: Complex, spare: Complex) -> None:
    """Fill `spectrum` (CH,) from up to CH samples."""
    points = len(spare)
    for comb in range(len(plan.twists)):
        x, y = spectrum[comb * points : (comb + 1) * points], spare
        if len(plan.twiddles) % 2:  # The last stage must write to the spectrum.
            x, y = y, x
        x.fill(0)
        for start in range(0, len(signal), points):
            add_products(x, signal[start:], plan.twists[comb, start:], False)
        for stage in range(len(plan.twiddles)):
            _stage(x, y, plan.twiddles[stage])
            x, y = y, x


@leaf_kernel
def transform_back(spectrum: Complex, plan: FftPlan, signal: Complex, spare: Complex) -> None:
    """The adjoint of `transform`, and so CH times its inverse. It uses up the spectrum."""
    points = len(spare)
    signal.fill(0)
    for comb in range(len(plan.twists)):
        y, x = spectrum[comb * points : (comb + 1) * points], spare
        for stage in range(len(plan.twiddles) - 1, -1, -1):
            _stage_back(y, x, plan.twiddles[stage])
            x, y = y, x
        for start in range(0, len(signal), points):
            add_products(signal[start:], y, plan.twists[comb, start:], True)


@leaf_kernel
def add_products(total: Complex, a: Complex, b: Complex, conjugate: bool) -> None:
    """total += a b, or a b*, as far as `total` and `a` both reach."""
    count = min(len(total), len(a))
    for s in range(0, count - 3, 4):
        product = times_conjugate(load(a, s), load(b, s)) if conjugate else load(a, s) * load(b, s)
        store(total, s, load(total, s) + product)
    for s in range(count - count % 4, count):
        total[s] += a[s] * (b[s].conjugate() if conjugate else b[s])


@leaf_kernel
def _stage(x: Complex, y: Complex, twiddles: Complex) -> None:
    quarter = len(x) // 4
    for p in range(0, quarter, 4):
        a, b, c, d = _four_point_dft(*_load_four(x, p, quarter))
        w1, w2, w3 = _load_three(twiddles, 3 * p)
        _store_four(y, 4 * p, 4, transposed(a, b * w1, c * w2, d * w3))


@leaf_kernel
def _stage_back(y: Complex, x: Complex, twiddles: Complex) -> None:
    quarter = len(x) // 4
    for p in range(0, quarter, 4):
        a, b, c, d = _load_four(y, 4 * p, 4)
        a, b, c, d = transposed(a, b, c, d)
        w1, w2, w3 = _load_three(twiddles, 3 * p)
        b, c, d = times_conjugate(b, w1), times_conjugate(c, w2), times_conjugate(d, w3)
        _store_four(x, p, quarter, _four_point_dft(a, d, c, b))  # Reversed input: the inverse.


@leaf_kernel
def _four_point_dft(a: Quad, b: Quad, c: Quad, d: Quad) -> tuple[Quad, ...]:
    evens, odds = a + c, b + d
    return evens + odds, plus_j_times(a - c, d - b), evens - odds, plus_j_times(a - c, b - d)


@leaf_kernel
def _load_three(x: Complex, start: int) -> tuple[Quad, ...]:
    return load(x, start), load(x, start + 4), load(x, start + 8)


@leaf_kernel
def _load_four(x: Complex, at: int, step: int) -> tuple[Quad, ...]:
    return load(x, at), load(x, at + step), load(x, at + 2 * step), load(x, at + 3 * step)


@leaf_kernel
def _store_four(x: Complex, at: int, step: int, quads: tuple[Quad, ...]) -> None:
    for index, quad in enumerate(quads):
        store(x, at + index * step, quad)
