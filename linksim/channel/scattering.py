"""The Rician channel: a few scattered paths around the line of sight, new in each interval."""

from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from linksim.arrays import Complex, Real, from_db
from linksim.channel.csit import CsitModel
from linksim.channel.frame import FrameFormat
from linksim.channel.multipath import LineOfSight, Moment, Rays
from linksim.errors import InputError
from linksim.seeding import complex_normal, named_rng, whole_ns


class _Scatterers(NamedTuple):
    """All that is drawn. The gains and their variances include the direct path's."""

    gains: Complex
    variances: Real
    directions: Real
    lateness: Real
    """From 0 to 1, of the largest delay."""
    swing: Real
    """From −1 to 1, of the largest Doppler shift."""


@dataclass(frozen=True)
class Scattering:
    """A line of sight of power K/(K + 1), and Rayleigh paths. Each burst draws its own errors.

    - `paper`: each path has the power 1/(K + 1), any angle, any delay up to M − 1 samples, and
      the Doppler shift ν_max cos φ.
    - `local`: the paths share the power 1/(K + 1) and come from near the user. They leave at
      nearly the direct angle, and are up to `max_excess_delay_s` late and `doppler_spread_hz` off.
    """

    kind: Literal["paper", "local"] = "paper"
    paths: int = 2
    rician_factor_db: float = 10.0
    max_excess_delay_s: float = 500e-9
    doppler_spread_hz: float = 100.0
    csit: CsitModel = field(default_factory=CsitModel)

    def __post_init__(self) -> None:
        if self.kind not in ("paper", "local"):
            raise InputError(f"Scattering is 'paper' or 'local', not {self.kind!r}.")
        if min(self.paths, self.max_excess_delay_s, self.doppler_spread_hz) < 0:
            raise InputError("Scattered paths, their delay and their Doppler cannot be negative.")

    @property
    def direct_power(self) -> float:
        return 1 / (1 + from_db(-self.rician_factor_db)) if self.paths else 1.0

    @property
    def scatter_powers(self) -> Real:
        sharers = max(self.paths, 1) if self.kind == "local" else 1
        return np.full(self.paths, 1 / (from_db(self.rician_factor_db) + 1) / sharers)

    def law(self, moment: Moment) -> Rays:
        scatterers = _of_interval(self, moment.seed, moment.user, moment.interval)
        return self._around(moment.direct, moment.frame, scatterers)

    report = law

    def draw(self, moment: Moment) -> Rays:
        law = self.law(moment)
        rng = named_rng(moment.seed, "errors", moment.user, whole_ns(moment.time_s))
        errors = np.sqrt(law.variances) * complex_normal(rng, len(law.gains))
        return replace(law, gains=law.gains + errors, variances=0 * law.variances)

    def scatter(self, direct: LineOfSight, frame: FrameFormat, rng: np.random.Generator) -> Rays:
        """One draw of the scatterers and of their report, the direct path first."""
        return self._around(direct, frame, self._scatterers(rng))

    def _scatterers(self, rng: np.random.Generator) -> _Scatterers:
        measured = np.sqrt(self.scatter_powers) * complex_normal(rng, self.paths)
        gains, variances = self.csit.given(
            np.concatenate([[np.sqrt(self.direct_power)], measured]), self.scatter_powers
        )
        side, lateness, turn, other_side = rng.random((4, self.paths))
        along, across = np.sin(np.pi * (np.array([side, other_side]) - 0.5))
        directions = np.column_stack([along, across * np.sqrt(1 - along**2)])
        return _Scatterers(gains, variances, directions, lateness, np.cos(2 * np.pi * turn))

    def _around(self, direct: LineOfSight, frame: FrameFormat, scatterers: _Scatterers) -> Rays:
        gains, variances, directions, lateness, swing = scatterers
        if self.kind == "paper":
            delays = lateness * (frame.delay_bins - 1)
            dopplers_hz = direct.max_doppler_hz * swing
        else:
            excess_s = lateness * self.max_excess_delay_s
            # A scatterer that far from the user subtends this angle at the satellite.
            directions = direct.direction + directions * excess_s[:, None] / direct.propagation_s
            delays = direct.delay_samples + excess_s * frame.sample_rate_hz
            dopplers_hz = direct.doppler_hz + self.doppler_spread_hz * swing
        return Rays(
            gains.copy(),
            variances.copy(),
            np.concatenate([[direct.direction], directions]),
            np.concatenate([[direct.delay_samples], delays]),
            np.concatenate([[direct.doppler_hz], dopplers_hz]),
        )


@lru_cache(maxsize=64)  # every burst of an interval meets the same ones
def _of_interval(scattering: Scattering, seed: int, user: int, interval: int) -> _Scatterers:
    return scattering._scatterers(named_rng(seed, "scatterers", user, interval))
