"""Power-delay profiles: the four NTN-TDL ones of 3GPP TR 38.811, and their scaling."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from linksim.numerics.arrays import Mask, Real, from_db


@dataclass(frozen=True, eq=False)
class Taps:
    """Powers add up to 1. Delays and Doppler shifts count from those of the line of sight."""

    delays_s: Real
    powers: Real
    is_fixed: Mask
    """Of constant amplitude, like the line of sight. The others are Rayleigh."""
    dopplers_hz: Real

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

    def with_rician_factor(self, factor_db: float) -> Self:
        """K is the fixed power over that of all the Rayleigh taps, as in TR 38.901 §7.7.6."""
        ratio = self.powers[self.is_fixed].sum() / self.powers[~self.is_fixed].sum()
        powers = np.where(self.is_fixed, 1, ratio / from_db(factor_db)) * self.powers
        return replace(self, powers=powers / powers.sum())

    def with_delay_spread(self, spread_s: float) -> Self:
        return replace(self, delays_s=self.delays_s * spread_s / self.delay_spread_s)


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

NTN_TDL_PAIRS = (("tdl-c", "tdl-a"), ("tdl-d", "tdl-b"))
"""With a line of sight, and without."""
