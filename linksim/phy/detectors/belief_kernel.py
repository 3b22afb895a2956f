"""A symbol's mean and variance under the belief p(x) ∝ exp(2 Re(x* b) − a |x|²) on its points.

The estimate z = x + CN(0, σ²) gives a = 1/σ² and b = z/σ², and independent evidence adds up.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.jit import inlined_kernel, kernel

LEAST_VARIANCE = 1e-12
NEGLIGIBLE_SCORE = -25.0
BISECTIONS, LARGEST_SHIFT = 16, 16.0


class Alphabet(NamedTuple):
    points: Complex
    levels: Real
    """If the points are every pair of these, as QAM's are, each axis is worked out alone."""


@inlined_kernel
def moments(alphabet: Alphabet, b: complex, a: float) -> tuple[complex, float]:
    points, levels = alphabet
    if len(levels):
        real, real_variance = _axis_moments(levels, b.real, a)
        imaginary, imaginary_variance = _axis_moments(levels, b.imag, a)
        return complex(real, imaginary), real_variance + imaginary_variance
    top = _score(nearest(alphabet, b, a), b, a)
    mass, mean, power = 0.0, 0j, 0.0
    for point in points:
        score = _score(point, b, a) - top
        if score > NEGLIGIBLE_SCORE:
            weight = math.exp(score)
            mass, mean = mass + weight, mean + weight * point
            power += weight * (point.real**2 + point.imag**2)
    mean = mean * (1 / mass)
    return mean, max(power / mass - mean.real**2 - mean.imag**2, 0.0)


@inlined_kernel
def nearest(alphabet: Alphabet, b: complex, a: float) -> complex:
    """The likeliest point."""
    best, top = 0j, -math.inf
    for point in alphabet.points:
        score = _score(point, b, a)
        if score > top:
            best, top = point, score
    return best


@kernel
def drawn(alphabet: Alphabet, b: Complex, a: Real, uniforms: Real) -> Complex:
    """A point from each belief."""
    points, found = alphabet.points, np.empty(len(b), np.complex128)
    totals = np.empty(len(points))
    for s in range(len(b)):
        top, total = _score(nearest(alphabet, b[s], a[s]), b[s], a[s]), 0.0
        for index, point in enumerate(points):
            total += math.exp(_score(point, b[s], a[s]) - top)
            totals[index] = total
        index = 0
        while totals[index] < uniforms[s] * total:
            index += 1
        found[s] = points[index]
    return found


@kernel
def prior_beliefs(alphabet: Alphabet, means: Complex, variances: Real) -> tuple[Complex, Real]:
    """The b and a of a `Prior`: the Gaussian of its variance, over that of an unknown symbol.

    A decoder gives all its symbols one variance, so b is then moved until the mean is met.
    """
    b, a = np.empty(len(means), np.complex128), np.empty(len(means))
    for s, mean in enumerate(means):
        inverse = 1 / min(max(variances[s], LEAST_VARIANCE), 1.0)
        b[s], a[s] = mean * inverse, inverse - 1
        if len(alphabet.levels) and mean != 0 and variances[s] > LEAST_VARIANCE:
            real = _with_mean(alphabet.levels, mean.real, a[s])
            b[s] = complex(real, _with_mean(alphabet.levels, mean.imag, a[s]))
    return b, a


@inlined_kernel
def _with_mean(levels: Real, mean: float, a: float) -> float:
    step = LARGEST_SHIFT + a * (levels[1] - levels[0]) * (len(levels) > 2)
    b = mean * a * (len(levels) > 2)
    for _ in range(BISECTIONS):
        step /= 2
        b += step if _axis_moments(levels, b, a)[0] < mean else -step
    return b


@inlined_kernel
def _axis_moments(levels: Real, b: float, a: float) -> tuple[float, float]:
    if len(levels) == 2:
        score = -4 * levels[1] * abs(b)
        odds = math.exp(score) if score > NEGLIGIBLE_SCORE else 0.0
        mean = math.copysign(levels[1] * (1 - odds) / (1 + odds), b)
        return mean, levels[1] ** 2 - mean**2
    top = -math.inf
    for level in levels:
        top = max(top, level * (2 * b - a * level))
    mass = mean = power = 0.0
    for level in levels:
        score = level * (2 * b - a * level) - top
        if score > NEGLIGIBLE_SCORE:
            weight = math.exp(score)
            mass, mean, power = mass + weight, mean + weight * level, power + weight * level**2
    return mean / mass, max(power / mass - (mean / mass) ** 2, 0.0)


@inlined_kernel
def _score(point: complex, b: complex, a: float) -> float:
    return point.real * (2 * b.real - a * point.real) + point.imag * (2 * b.imag - a * point.imag)
