"""Every user's true channel along a pass."""

import math
from dataclasses import dataclass, field

import numpy as np

from linksim.arrays import from_db
from linksim.channel.csit import CsitModel
from linksim.channel.frame import FrameFormat
from linksim.channel.paths import ChannelEstimate, Paths, steering_vectors
from linksim.channel.scattering import LineOfSight, Scattering
from linksim.errors import InputError
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S, Look
from linksim.orbit.passes import SatellitePass
from linksim.seeding import complex_normal, named_rng


@dataclass(frozen=True)
class LinearArray:
    """A uniform linear array facing nadir. Its axis is `axis_deg` to the right of the motion."""

    antennas: int = 2
    spacing_wavelengths: float = 0.5
    axis_deg: float = 90.0

    def __post_init__(self) -> None:
        if self.antennas < 1 or not self.spacing_wavelengths > 0:
            raise InputError("An array needs at least one antenna and a positive spacing.")

    def sine_towards(self, look: Look) -> float:
        axis = math.radians(self.axis_deg)
        return float(look.along_track * math.cos(axis) + look.cross_track * math.sin(axis))


def interval_index(time_s: float, period_s: float) -> int:
    """The CSIT interval that holds this time, safe against rounding at its start."""
    return math.floor(time_s / period_s + 1e-7)


def _is_above(look: Look, elevation_deg: float) -> bool:
    # The slack keeps a user whose rise defines the pass's start from missing it by rounding.
    return bool(look.elevation_deg >= elevation_deg - 1e-3)


@dataclass(frozen=True, kw_only=True)
class Fading:
    """The channel as a pure function of the seed, the user and the time.

    The line of sight follows the orbit. Scatterers are drawn anew for each CSIT interval, and
    within it each burst draws its own errors. Gains are scaled for a transmit power of 1 and a
    noise variance of 1. Only the channel, the reporter and the meters may hold this object.
    """

    satellite_pass: SatellitePass
    frame: FrameFormat
    carrier_hz: float = 7.6e9
    peak_snr_db: float = 20.0
    """From one antenna at full power, at the closest approach to any user."""
    array: LinearArray = field(default_factory=LinearArray)
    scattering: Scattering = field(default_factory=Scattering)
    csit: CsitModel = field(default_factory=CsitModel)
    csit_period_s: float = 2.0
    seed: int = 0

    @property
    def users(self) -> int:
        return len(self.satellite_pass.sites)

    def look(self, user: int, time_s: float) -> Look:
        return self.satellite_pass.look(user, time_s)

    def is_visible(self, user: int, time_s: float) -> bool:
        return _is_above(self.look(user, time_s), self.satellite_pass.min_elevation_deg)

    def snr_db(self, look: Look) -> float:
        """Free-space loss from the peak."""
        spread = float(look.range_km) / self.satellite_pass.min_range_km
        return self.peak_snr_db - 20 * math.log10(spread)

    def statistics(self, user: int, time_s: float) -> ChannelEstimate:
        """The law of the channel at this time: what a report made now would say."""
        look = self.look(user, time_s)
        rng = named_rng(self.seed, "scatterers", user, interval_index(time_s, self.csit_period_s))
        mean, variances = self.csit.given(
            self.scattering.draw_gains(rng), self.scattering.scatter_powers
        )
        direct = self._line_of_sight(look)
        sines, delays, dopplers = self.scattering.draw_geometry(direct, self.frame, rng)
        steering = steering_vectors(sines, self.array.antennas, self.array.spacing_wavelengths)
        # A stale design can go on serving a user who has set, but not through the Earth.
        horizon_deg = min(self.satellite_pass.min_elevation_deg, 0.0)
        snr = from_db(self.snr_db(look)) if _is_above(look, horizon_deg) else 0.0
        carrier_phase = np.exp(-2j * np.pi * self.carrier_hz * direct.propagation_s)
        paths = Paths(math.sqrt(snr) * carrier_phase * mean, steering, delays, dopplers)
        return ChannelEstimate(paths, snr * variances)

    def paths(self, user: int, time_s: float) -> Paths:
        """The true channel of a burst sent at this time."""
        law = self.statistics(user, time_s)
        rng = named_rng(self.seed, "errors", user, round(time_s * 1e9))
        return law.with_errors(complex_normal(rng, len(law.error_variances)))

    def _line_of_sight(self, look: Look) -> LineOfSight:
        propagation_s = float(look.delay_s)
        delay_samples = propagation_s * self.frame.sample_rate_hz
        return LineOfSight(
            sine=self.array.sine_towards(look),
            # The receiver's timing takes up the whole samples.
            delay_samples=delay_samples - round(delay_samples),
            doppler_hz=float(look.doppler_hz(self.carrier_hz)),
            max_doppler_hz=self.carrier_hz * float(look.speed_km_s) / SPEED_OF_LIGHT_KM_S,
            propagation_s=propagation_s,
        )
