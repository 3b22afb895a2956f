"""A Rayleigh tap that fades continuously, and what a noisy measurement of it is worth later."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import j0, j1, jv

from linksim.channel.model import Span
from linksim.channel.models.processes import node_count, rayleigh_tap
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real
from linksim.numerics.seeding import complex_normal, named_rng, whole_ns

MAX_PATHS_IN_A_BURST = 128


class TapPaths(NamedTuple):
    """The few paths that follow one tap through a burst: CN(gains, variances)."""

    gains: Complex
    variances: Real
    dopplers_hz: Real


@dataclass(frozen=True)
class FadingTap:
    """One realisation, named by the seed, the user and `name`, with Jakes's spectrum."""

    seed: int
    user: int
    name: int | str
    power: float
    max_doppler_hz: float
    burst_s: float

    def at(self, time_s: float) -> TapPaths:
        """The truth, through a burst sent then."""
        nodes, dopplers_hz = rayleigh_tap(
            self.seed, self.user, self.name, self.max_doppler_hz, time_s, self.burst_s
        )
        return TapPaths(math.sqrt(self.power) * nodes, np.zeros(len(nodes)), dopplers_hz)

    def predicted(self, measured_s: float, noise_variance: float, correlation: float) -> TapPaths:
        """The LMMSE prediction, for a time at which the tap has this correlation with its past."""
        measured, _, dopplers_hz = self.at(measured_s)
        if noise_variance:
            rng = named_rng(self.seed, "report", self.user, self.name, whole_ns(measured_s))
            measured = measured + math.sqrt(noise_variance) * complex_normal(rng, 1)
        # A tap that fades within one burst is long forgotten when a report arrives.
        weight = correlation * (len(measured) == 1)
        weight *= self.power / (self.power + noise_variance) if noise_variance else 1.0
        variance = self.power * (1 - weight * correlation) / len(measured)
        return TapPaths(weight * measured, np.full(len(measured), variance), dopplers_hz)


def mean_correlation(max_doppler_hz: float, ages_s: Span) -> float:
    """J0(2π f_d · age), averaged over these ages."""
    first, last = (2 * math.pi * max_doppler_hz * age_s for age_s in ages_s)
    if last - first < 1e-3:
        return float(j0((first + last) / 2))
    return min((_j0_integral(last) - _j0_integral(first)) / (last - first), 1.0)


def _j0_integral(x: float) -> float:
    """From 0 to x. SciPy's `itj0y0` gives nonsense above 20 in release 1.16."""
    if abs(x) < 50:
        return float(2 * jv(np.arange(1, 100, 2), x).sum())  # DLMF 10.22.9
    # The tail, by repeated integration by parts.
    of_j1, of_j0 = np.polyval([-225, 9, -1, 1], x**-2), np.polyval([-1575, 45, -3, 1], x**-2) / x
    return float(np.sign(x) + of_j1 * j1(x) - of_j0 * j0(x))


def paths_in_a_burst(fixed: int, fading: int, max_doppler_hz: float, burst_s: float) -> int:
    """How many paths follow so many fixed and fading taps, if that is affordable."""
    swing = max_doppler_hz * burst_s
    if swing <= MAX_PATHS_IN_A_BURST:
        count = fixed + fading * node_count(max_doppler_hz, burst_s)
        if count <= MAX_PATHS_IN_A_BURST:
            return count
    raise InputError(
        f"The taps fade {swing:.3g} times within a burst, which would take over "
        f"{MAX_PATHS_IN_A_BURST} paths. Use a wider subcarrier spacing, fewer taps or slower "
        "fading."
    )
