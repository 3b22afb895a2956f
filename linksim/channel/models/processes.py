"""Random processes as sums of sinusoids, which can be read at any time in any order."""

import math
from functools import lru_cache

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.seeding import named_rng

SINUSOIDS = 64
IN_BURST_ERROR = 0.05
"""The most by which a tap's few paths may miss it, at a burst's ends, as a share of amplitude."""


def slow_normals(
    seed: int, name: int | str, time_in_correlation_times: float, count: int = 4
) -> Real:
    """Independent N(0, 1) processes, each with the autocorrelation exp(−|Δ|)."""
    frequencies, cosines, sines = _slow_terms(seed, name, count)
    angles = frequencies * time_in_correlation_times
    return (cosines * np.cos(angles) + sines * np.sin(angles)).sum(axis=1) / math.sqrt(SINUSOIDS)


def node_count(max_doppler_hz: float, burst_s: float) -> int:
    """How many paths it takes to follow a tap through one burst."""
    half_swing, count = math.pi * max_doppler_hz * burst_s / 2, 1
    log_error = math.log(2 * max(half_swing, 1e-300))
    while log_error > math.log(IN_BURST_ERROR):
        count += 1
        log_error += math.log(half_swing / count)
    return count


def rayleigh_tap(
    seed: int, user: int, tap: int | str, max_doppler_hz: float, time_s: float, burst_s: float
) -> tuple[Complex, Real]:
    """A unit-power tap with Jakes's spectrum, through a burst from time_s: gains and Dopplers.

    Its autocorrelation is J0(2π f_d Δ). Within the burst its sinusoids are interpolated from R at
    the Chebyshev nodes of ±f_d, whose gains that spectrum makes uncorrelated, of power 1/R each.
    """
    arrivals, amplitudes = _jakes_terms(seed, user, tap)
    if node_count(max_doppler_hz, 2 * burst_s) == 1:  # its value at the start serves any such burst
        burst_s = 0.0
    count = node_count(max_doppler_hz, burst_s)
    nodes, orders = np.pi * (np.arange(count) + 0.5) / count, np.arange(1, count)
    lagrange = (
        1 + 2 * np.cos(np.outer(nodes, orders)) @ np.cos(np.outer(orders, arrivals))
    ) / count
    at_middle = amplitudes * np.exp(
        2j * np.pi * max_doppler_hz * np.cos(arrivals) * (time_s + burst_s / 2)
    )
    dopplers_hz = max_doppler_hz * np.cos(nodes)
    return lagrange @ at_middle * np.exp(-1j * np.pi * dopplers_hz * burst_s), dopplers_hz


@lru_cache(maxsize=256)
def _slow_terms(seed: int, name: int | str, count: int) -> tuple[Real, Real, Real]:
    rng, shape = named_rng(seed, "large scale", name), (count, SINUSOIDS)
    return rng.standard_cauchy(shape), rng.standard_normal(shape), rng.standard_normal(shape)


@lru_cache(maxsize=4096)
def _jakes_terms(seed: int, user: int, tap: int | str) -> tuple[Real, Complex]:
    """Angles of arrival, one in each equal sector, and their complex amplitudes."""
    within, phases = named_rng(seed, "tap", user, tap).random((2, SINUSOIDS))
    arrivals = np.pi * (np.arange(SINUSOIDS) + within) / SINUSOIDS
    return arrivals, np.exp(2j * np.pi * phases) / math.sqrt(SINUSOIDS)
