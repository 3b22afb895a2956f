"""Designing non-uniform constellations for BICM capacity on AWGN.

A constellation is its first quadrant q and three mirror images: a label's first two bits are the
signs of the two axes, and the rest index q. With p(y, b) the joint density of a received symbol and
one of its bits, that bit carries

    I = 1 + Σ_b ∫ p(y, b) log₂(p(y, b) / p(y)) dy,

and the BICM capacity is the sum over the bits. The integral is taken on a grid over one quadrant.
Gaussian noise separates by axis, so each density on that grid is one product of matrices.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import brentq, minimize

from linksim.numerics.arrays import Complex, Real, from_db, power_of, to_db
from linksim.numerics.seeding import complex_normal, named_rng

GRID_STEP, GRID_MARGIN = 0.6, 5.5
"""In standard deviations of the noise on an axis."""
LOWEST_EXPONENT = -80.0
"""Keeps every density positive, and clear of subnormal numbers."""
FIRST_GAP_DB = 0.5
"""From Shannon's limit to the SNR at which a search starts."""
ITERATIONS = (150, 300)
"""Of each round. A round works at the SNR that the one before it reached."""
JITTER = 0.1
"""Of the spacing of a start's points. A gradient alone would keep the start's symmetries."""
RINGS_COVERAGE = 0.98
"""The share of a Gaussian's mass that a start's rings cover."""


def shaped_quadrant(bits_per_symbol: int, code_rate: float) -> Complex:
    """The points, at unit power, that reach this rate at the lowest SNR that the search finds.

    The bits are in falling order of capacity, as the 5G interleaver expects.
    """
    efficiency = bits_per_symbol * code_rate
    rng, found = named_rng(0, "shaping", bits_per_symbol), []
    for start in _starts(bits_per_symbol):
        quadrant = start + JITTER * complex_normal(rng, len(start)) / len(start) ** 0.5
        snr_db = float(to_db(2**efficiency - 1)) + FIRST_GAP_DB
        for iterations in ITERATIONS:
            quadrant = _ascend(quadrant, snr_db, iterations)
            snr_db = limit_db(quadrant, efficiency)
        found.append((snr_db, quadrant))
    snr_db, quadrant = min(found, key=lambda pair: pair[0])
    order = np.argsort(-bit_capacities(quadrant, snr_db)[0][2:], kind="stable")
    return quadrant.reshape((2,) * len(order)).transpose(order).ravel()


def limit_db(quadrant: Complex, efficiency: float) -> float:
    """The Es/N0 at which the BICM capacity is so many bits a symbol."""
    shannon_db = float(to_db(2**efficiency - 1))

    def excess(snr_db: float) -> float:
        return float(bit_capacities(quadrant, snr_db)[0].sum() - efficiency)

    return float(brentq(excess, shannon_db, shannon_db + 6, xtol=1e-4))


def bit_capacities(quadrant: Complex, snr_db: float) -> tuple[Real, Complex]:
    """What each bit carries (m,), and the gradient of their sum by each point, as ∂/∂Re + j ∂/∂Im.

    The SNR is that of points of unit mean power.
    """
    count, deviation = len(quadrant), (from_db(-snr_db) / 2) ** 0.5
    reach = np.abs([quadrant.real, quadrant.imag]).max() / deviation + GRID_MARGIN
    grid = np.arange(GRID_STEP / 2, reach, GRID_STEP)
    reals, imaginaries = (_cells(grid, axis / deviation) for axis in (quadrant.real, quadrant.imag))
    real, imaginary, every = reals.sum(axis=0), imaginaries.sum(axis=0), np.arange(count)
    # For each bit and value: the points that have it, and their images on each axis.
    halves = [(every, signed, imaginary) for signed in reals]
    halves += [(every, real, signed) for signed in imaginaries]
    for place in reversed(range(count.bit_length() - 1)):
        members = (every[every >> place & 1 == value] for value in (0, 1))
        halves += [(some, real[..., some], imaginary[..., some]) for some in members]

    log_total = np.log2(real[0] @ imaginary[0].T)
    terms, gradient = [], np.zeros(count, complex)
    for points, (across, across_slopes), (up, up_slopes) in halves:
        density = across @ up.T
        log_ratio = np.log2(density) - log_total
        terms.append(np.vdot(density, log_ratio))
        gradient[points] += (across_slopes * (log_ratio @ up)).sum(axis=0)
        gradient[points] += 1j * (up_slopes * (log_ratio.T @ across)).sum(axis=0)
    return 1 + np.reshape(terms, (-1, 2)).sum(axis=1) / count, gradient / (count * deviation)


def _cells(grid: Real, amplitudes: Real) -> Real:
    """The chance of each cell of an axis in unit noise, and its slope by the amplitude.

    The shape is (sign sent, chance or slope, cells, points).
    """
    signs = np.array([1, -1])[:, None, None]
    offsets = grid[:, None] - signs * amplitudes
    chances = (
        np.exp(np.maximum(-(offsets**2) / 2, LOWEST_EXPONENT)) * GRID_STEP / (2 * np.pi) ** 0.5
    )
    return np.stack([chances, signs * offsets * chances], axis=1)


def _ascend(start: Complex, snr_db: float, iterations: int) -> Complex:
    def loss(coordinates: Real) -> tuple[float, Real]:
        rms = power_of(coordinates.view(complex)).mean() ** 0.5
        quadrant = coordinates.view(complex) / rms
        capacities, gradient = bit_capacities(quadrant, snr_db)
        gradient -= quadrant * (gradient * quadrant.conj()).real.mean()  # the power is fixed
        return -len(start) * capacities.sum(), -len(start) * gradient.view(float) / rms

    options: Any = {"maxiter": iterations, "ftol": 1e-9}
    best = minimize(loss, start.view(float), jac=True, method="L-BFGS-B", options=options)
    return _at_unit_power(best.x.view(complex))


def _starts(bits_per_symbol: int) -> Iterator[Complex]:
    """Gray-labelled: a square, which suits high rates, and two sets of rings at Gaussian radii."""
    bits = bits_per_symbol - 2
    side = _gray_positions(bits // 2)
    yield _at_unit_power(np.add.outer(side, 1j * side).ravel())
    for ring_bits in (bits // 2 - 1, bits // 2):
        radii = np.sqrt(-np.log1p(-RINGS_COVERAGE * _gray_positions(ring_bits)))
        turns = np.exp(0.5j * np.pi * _gray_positions(bits - ring_bits))
        yield _at_unit_power(np.outer(radii, turns).ravel())


def _gray_positions(bits: int) -> Real:
    """By label: the middles of equal parts of (0, 1), whose neighbours differ in one bit."""
    places = np.arange(2**bits)
    return (np.argsort(places ^ places >> 1) + 0.5) / 2**bits


def _at_unit_power(points: Complex) -> Complex:
    return points / np.sqrt(power_of(points).mean())
