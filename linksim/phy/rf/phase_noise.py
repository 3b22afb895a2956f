"""An oscillator's phase noise: its spectrum, and draws of it over a burst."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy import fft

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real, to_db
from linksim.numerics.seeding import complex_normal

PhaseNoiseName = Literal["tr38803", "r1_163984_a", "r1_163984_b", "dvb_s2"]
Pairs = Sequence[Sequence[float]]

LOWEST_OFFSET_HZ = 1e-6
FIRST_FFT_BIN, BANDS_IN_AN_OCTAVE, OCTAVES = 8, 4, 16
"""An FFT is too coarse for a steep spectrum below this bin, where sinusoids stand for bands."""
SLOW_POINTS = 257


class PhaseNoise(ABC):
    """A spectrum L(f) of phase noise, in dBc/Hz on each side of the carrier.

    `PhaseNoiseMask` and `PoleZeroPhaseNoise` are the two kinds. Give any other as a fine mask.
    """

    @abstractmethod
    def levels_dbc_hz(self, offsets_hz: Real) -> Real:
        """L at these offsets from the carrier."""

    @staticmethod
    def named(name: PhaseNoiseName, carrier_hz: float) -> "PhaseNoiseMask | PoleZeroPhaseNoise":
        """A published spectrum. 3GPP's grow with the carrier's square, and DVB-S2's is fixed.

        >>> PhaseNoise.named("tr38803", 29.55e9).levels_dbc_hz(np.array([1e5])).round(1)
        array([-96.9])
        """
        if name == "dvb_s2":
            return _DVB_S2_TYPICAL
        if name not in _POLE_ZERO:
            known = ", ".join([*_POLE_ZERO, "dvb_s2"])
            raise InputError(f"There is no phase noise {name!r}. Choose from {known}.")
        require_within("carrier_hz", carrier_hz, 1e6, 1e12)
        base_hz, model = _POLE_ZERO[name]
        return model.raised(20 * math.log10(carrier_hz / base_hz))

    def rms_deg(self, low_hz: float, high_hz: float) -> float:
        """The integrated phase error between two offsets, √(2 ∫ L df)."""
        if not 0 <= low_hz < high_hz < math.inf:
            raise InputError(f"Give offsets that rise from 0 up, not {low_hz} and {high_hz}.")
        return math.degrees(math.sqrt(_band(self, low_hz, high_hz)[1]))

    def draw(self, count: int, sample_rate_hz: float, rng: np.random.Generator) -> Real:
        """The phase in radians at so many samples, with all offsets up to half the sample rate."""
        parts = components(self, count, sample_rate_hz)
        amplitudes = np.sqrt(2 * parts.variances) * complex_normal(rng, len(parts.variances))
        slow, fast = amplitudes[: parts.slow], amplitudes[parts.slow :]
        quick = fft.irfft(np.append(np.zeros(FIRST_FFT_BIN), fast), parts.fft_size, norm="forward")
        coarse = np.linspace(0, count, SLOW_POINTS)
        turns = np.outer(coarse / sample_rate_hz, parts.frequencies_hz[: parts.slow])
        drift = (np.exp(2j * np.pi * turns) @ slow).real
        return quick[:count] / 2 + np.interp(np.arange(count), coarse, drift)


@dataclass(frozen=True)
class PhaseNoiseMask(PhaseNoise):
    """Straight lines on logarithmic axes, and flat beyond the first and the last point.

    Attributes:
        points: Each an offset in Hz and L there in dBc/Hz, with the offsets rising.

    >>> round(PhaseNoiseMask([(1e3, -80), (1e6, -80)]).rms_deg(0, 1e6), 2)
    8.1
    """

    points: Pairs

    def __post_init__(self) -> None:
        points = _pairs(self.points, "mask", "an offset in Hz and a level in dBc/Hz")
        if not points or (np.diff([offset_hz for offset_hz, _ in points]) <= 0).any():
            raise InputError("Give the mask one point or more, with offsets that rise.")
        for offset_hz, level in points:
            require_within(f"The mask's level at {offset_hz:g} Hz, in dBc/Hz,", level, -300, 40)
        object.__setattr__(self, "points", points)

    def levels_dbc_hz(self, offsets_hz: Real) -> Real:
        known_hz, levels = np.transpose(self.points)
        return np.interp(np.log(np.maximum(offsets_hz, 1e-300)), np.log(known_hz), levels)

    def raised(self, by_db: float) -> "PhaseNoiseMask":
        """The same shape, with this much more noise."""
        return PhaseNoiseMask([(offset_hz, level + by_db) for offset_hz, level in self.points])


@dataclass(frozen=True)
class PoleZeroPhaseNoise(PhaseNoise):
    """L(f) = L₀ Π (1 + (f/f_z)^a_z) / Π (1 + (f/f_p)^a_p), as in TR 38.803.

    Attributes:
        level_dbc_hz: L₀.
        zeros: Each a frequency f_z in Hz and its exponent a_z.
        poles: The same for f_p and a_p.
    """

    level_dbc_hz: float
    zeros: Pairs = ()
    poles: Pairs = ()

    def __post_init__(self) -> None:
        require_within("level_dbc_hz", self.level_dbc_hz, -300, 150)
        for name in ("zeros", "poles"):
            corners = _pairs(getattr(self, name), name, "a frequency in Hz and an exponent")
            for _, exponent in corners:
                require_within(f"An exponent of the {name}", exponent, 0, 10)
            object.__setattr__(self, name, corners)
        if self.levels_dbc_hz(np.geomspace(1e-3, 1e11, 141)).max() > 150:
            raise InputError("The zeros raise the phase noise above 150 dBc/Hz. Add poles.")

    def levels_dbc_hz(self, offsets_hz: Real) -> Real:
        levels = np.full(np.shape(offsets_hz), float(self.level_dbc_hz))
        for sign, corners in ((1, self.zeros), (-1, self.poles)):
            for corner_hz, exponent in corners:
                levels += sign * to_db(1 + (np.asarray(offsets_hz) / corner_hz) ** exponent)
        return levels

    def raised(self, by_db: float) -> "PoleZeroPhaseNoise":
        """The same shape, with this much more noise."""
        return replace(self, level_dbc_hz=self.level_dbc_hz + by_db)


class Components(NamedTuple):
    """Sinusoids of Gaussian amplitude: first the `slow` ones, then the bins of an FFT."""

    frequencies_hz: Real
    variances: Real
    slow: int
    fft_size: int


@lru_cache(maxsize=16)
def components(noise: PhaseNoise, count: int, sample_rate_hz: float) -> Components:
    size = 2 * fft.next_fast_len(max(count, 2 * FIRST_FFT_BIN), real=True)  # or the ends would meet
    step_hz = sample_rate_hz / size
    fast_hz = step_hz * np.arange(FIRST_FFT_BIN, size // 2, dtype=float)
    octaves = np.arange(-OCTAVES * BANDS_IN_AN_OCTAVE, 1) / BANDS_IN_AN_OCTAVE
    edges_hz = [0.0, *(step_hz * (FIRST_FFT_BIN - 0.5) * 2**octaves).tolist()]
    slow_hz, slow = zip(*map(_band, [noise] * len(octaves), edges_hz, edges_hz[1:]), strict=True)
    fast = 2 * step_hz * 10 ** (noise.levels_dbc_hz(fast_hz) / 10)
    return Components(np.append(slow_hz, fast_hz), np.append(slow, fast), len(slow), size)


def _band(noise: PhaseNoise, low_hz: float, high_hz: float) -> tuple[float, float]:
    """Its RMS frequency, and its variance in rad²."""
    first_hz = low_hz or min(LOWEST_OFFSET_HZ, 1e-6 * high_hz)
    offsets_hz = np.geomspace(first_hz, high_hz, 8 + int(64 * math.log(high_hz / first_hz)))
    by_log = 2 * offsets_hz * 10 ** (noise.levels_dbc_hz(offsets_hz) / 10)
    variance, moment = np.trapezoid([by_log, by_log * offsets_hz**2], np.log(offsets_hz))  # type: ignore[misc]
    return math.sqrt(moment / max(variance, 1e-300)), float(variance)


def _pairs(given: Pairs, name: str, meaning: str) -> tuple[tuple[float, float], ...]:
    try:
        pairs = tuple((float(frequency_hz), float(value)) for frequency_hz, value in given)
    except (TypeError, ValueError):
        raise InputError(f"Give the {name} as pairs, each {meaning}.") from None
    for frequency_hz, _ in pairs:
        require_within(f"A frequency of the {name}", frequency_hz, 1e-3, 1e12)
    return pairs


# The typical mask of EN 302 307-1, for a tuner and its low-noise block together.
_DVB_S2_TYPICAL = PhaseNoiseMask(
    [(1e2, -25), (1e3, -50), (1e4, -73), (1e5, -93), (1e6, -103), (1e7, -114)]
)
# With the carrier for which each is stated: TR 38.803 §6.1.10, and sets A and B of R1-163984.
_POLE_ZERO = {
    "tr38803": (
        29.55e9,
        PoleZeroPhaseNoise(
            32, [(3e3, 2.37), (550e3, 2.7), (280e6, 2.53)], [(1, 3.3), (1.6e6, 3.3), (30e6, 1)]
        ),
    ),
    "r1_163984_a": (
        30e9,
        PoleZeroPhaseNoise(
            -79.4, [(1.8e6, 2), (2.2e6, 2), (40e6, 2)], [(0.1e6, 2), (0.2e6, 2), (8e6, 2)]
        ),
    ),
    "r1_163984_b": (
        60e9,
        PoleZeroPhaseNoise(
            -70, [(0.02e6, 2), (6e6, 2), (10e6, 2)], [(0.005e6, 2), (0.4e6, 2), (0.6e6, 2)]
        ),
    ),
}
