"""Where the scattered paths lie, around a given line of sight."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from linksim.arrays import Complex, Real, from_db
from linksim.channel.frame import FrameFormat
from linksim.errors import InputError
from linksim.seeding import complex_normal


@dataclass(frozen=True)
class LineOfSight:
    sine: float
    """sin θ, with θ the angle from the array's broadside."""
    delay_samples: float
    doppler_hz: float
    max_doppler_hz: float
    """The satellite's speed over the wavelength."""
    propagation_s: float


@dataclass(frozen=True)
class Scattering:
    """A Rician channel: a line of sight of power K/(K + 1), and Rayleigh paths.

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

    def __post_init__(self) -> None:
        if self.kind not in ("paper", "local"):
            raise InputError(f"Scattering is 'paper' or 'local', not {self.kind!r}.")
        if min(self.paths, self.max_excess_delay_s, self.doppler_spread_hz) < 0:
            raise InputError("Scattered paths, their delay and their Doppler cannot be negative.")

    @property
    def scatter_powers(self) -> Real:
        sharers = max(self.paths, 1) if self.kind == "local" else 1
        return np.full(self.paths, 1 / (from_db(self.rician_factor_db) + 1) / sharers)

    def draw_gains(self, rng: np.random.Generator) -> Complex:
        """The direct gain, at phase zero, then the scattered ones."""
        factor = from_db(self.rician_factor_db)
        direct = np.sqrt(factor / (factor + 1)) if self.paths else 1.0
        scattered = np.sqrt(self.scatter_powers) * complex_normal(rng, self.paths)
        return np.concatenate([[direct], scattered])

    def draw_geometry(
        self, direct: LineOfSight, frame: FrameFormat, rng: np.random.Generator
    ) -> tuple[Real, Real, Real]:
        """sin θ, delay in samples and Doppler in bins of each path, the direct one first."""
        side, lateness, turn = rng.random((3, self.paths))
        sines = np.sin(np.pi * (side - 0.5))
        swing = np.cos(2 * np.pi * turn)
        if self.kind == "paper":
            delays = lateness * (frame.delay_bins - 1)
            dopplers_hz = direct.max_doppler_hz * swing
        else:
            excess_s = lateness * self.max_excess_delay_s
            # A scatterer that far from the user subtends this angle at the satellite.
            sines = np.clip(direct.sine + sines * excess_s / direct.propagation_s, -1, 1)
            delays = direct.delay_samples + excess_s * frame.sample_rate_hz
            dopplers_hz = direct.doppler_hz + self.doppler_spread_hz * swing
        return (
            np.concatenate([[direct.sine], sines]),
            np.concatenate([[direct.delay_samples], delays]),
            np.concatenate([[direct.doppler_hz], dopplers_hz]) / frame.doppler_bin_hz,
        )
