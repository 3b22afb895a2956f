"""Power-delay profiles: the NTN-TDL ones of 3GPP TR 38.811, others by name, and their scaling."""

import math
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np

from linksim.numerics.arrays import Complex, Mask, Real, from_db
from linksim.numerics.seeding import complex_normal

DopplerSpectrum = Literal["jakes", "single_shift"]


@dataclass(frozen=True, eq=False)
class Taps:
    """Powers add up to 1. Delays and Doppler shifts count from those of the line of sight."""

    delays_s: Real
    powers: Real
    is_fixed: Mask
    """Of constant amplitude, like the line of sight. The others are Rayleigh."""
    dopplers_hz: Real
    fixed_doppler_share: float = 0.0
    """Of the largest Doppler shift, which the terminal's motion adds to each fixed tap."""

    @classmethod
    def of(cls, rows: list[tuple[float, float, bool, float]]) -> Self:
        """From rows of delay, power in dB, whether fixed, and Doppler shift."""
        delays, powers_db, is_fixed, dopplers_hz = map(np.array, zip(*rows, strict=True))
        powers = 10 ** ((powers_db - powers_db.max()) / 10)
        return cls(1.0 * delays, powers / powers.sum(), is_fixed, 1.0 * dopplers_hz)

    @property
    def delay_spread_s(self) -> float:
        """RMS."""
        return math.sqrt(self.powers @ (self.delays_s - self.powers @ self.delays_s) ** 2)

    def shifts_hz(self, max_doppler_hz: float) -> Real:
        """The Doppler shift of each fixed tap, and that on which each fading one is centred."""
        return self.dopplers_hz + self.is_fixed * (self.fixed_doppler_share * max_doppler_hz)

    def with_rician_factor(self, factor_db: float) -> Self:
        """K is the fixed power over that of all the Rayleigh taps, as in TR 38.901 §7.7.6."""
        ratio = self.powers[self.is_fixed].sum() / self.powers[~self.is_fixed].sum()
        powers = np.where(self.is_fixed, 1, ratio / from_db(factor_db)) * self.powers
        return replace(self, powers=powers / powers.sum())

    def with_delay_spread(self, spread_s: float) -> Self:
        return replace(self, delays_s=self.delays_s * spread_s / self.delay_spread_s)


def single_shifts(
    taps: Taps, max_doppler_hz: float, rng: np.random.Generator
) -> tuple[Complex, Real]:
    """New gains, and for each Rayleigh tap one Doppler shift f_d cos φ, with φ uniform."""
    gains, turns = complex_normal(rng, len(taps.powers)), rng.random(len(taps.powers))
    swings = np.cos(2 * np.pi * turns)
    if taps.is_fixed.any():
        turns[0] = 0  # phases count from the line of sight's
        gains[taps.is_fixed], swings[taps.is_fixed] = np.exp(2j * np.pi * turns[taps.is_fixed]), 0
    return gains * np.sqrt(taps.powers), taps.shifts_hz(max_doppler_hz) + max_doppler_hz * swings


def _profile(direct_db: float | None, *rayleigh: tuple[float, float]) -> Taps:
    direct = [] if direct_db is None else [(0.0, direct_db, True, 0.0)]
    return Taps.of(direct + [(delay, power_db, False, 0.0) for delay, power_db in rayleigh])


NTN_TDL = {
    "tdl-a": _profile(None, (0, 0), (1.0811, -4.675), (2.8416, -6.482)),
    "tdl-b": _profile(None, (0, 0), (0.7249, -1.973), (0.7410, -4.332), (5.7392, -11.914)),
    "tdl-c": _profile(-0.394, (0, -10.618), (14.8124, -23.373)),
    "tdl-d": _profile(-0.284, (0, -11.991), (0.5596, -9.887), (7.3340, -16.771)),
}
"""Tables 6.9.2-1 to -4, with delays for a spread of 1."""

_EVA_DELAYS_NS = 0, 30, 150, 310, 370, 710, 1090, 1730, 2510
_EVA_POWERS_DB = 0, -1.5, -1.4, -3.6, -0.6, -9.1, -7.0, -12.0, -16.9
FIXED_PROFILES = {
    "eva": _profile(None, *zip(np.multiply(_EVA_DELAYS_NS, 1e-9), _EVA_POWERS_DB, strict=True)),
    "tdla100": _profile(None, (0, 0), (110e-9, -4.7), (285e-9, -6.5)),
    "tdlc5": replace(_profile(-0.6, (0, -8.9), (60e-9, -21.5)), fixed_doppler_share=0.7),
}
"""Those with delays of their own. docs/channels.md says where each comes from."""

NTN_TDL_PAIRS = (("tdl-c", "tdl-a"), ("tdl-d", "tdl-b"))
"""With a line of sight, and without."""
