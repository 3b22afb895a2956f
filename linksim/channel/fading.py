"""Every user's true channel along a pass."""

import cmath
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from linksim.arrays import from_db
from linksim.channel.array import AntennaArray
from linksim.channel.frame import FrameFormat
from linksim.channel.multipath import LineOfSight, Moment, Multipath, Rays
from linksim.channel.paths import ChannelEstimate, Paths
from linksim.channel.scattering import Scattering
from linksim.orbit.budget import Budget, LinkBudget
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S, Look, Site
from linksim.orbit.satellite_pass import SatellitePass

DopplerCompensation = Literal["none", "beam_centre", "user"]

REMEMBERED_INSTANTS = 4


@dataclass(frozen=True, kw_only=True)
class Fading:
    """The channel as a pure function of the seed, the user and the time.

    The line of sight follows the orbit. Gains are scaled for a transmit power of 1 and a noise
    variance of 1. Only the channel, the reporter and the meters may hold this object.
    """

    satellite_pass: SatellitePass
    frame: FrameFormat
    carrier_hz: float = 7.6e9
    peak_snr_db: float = 20.0
    """From one antenna at full power, at the closest approach to any user."""
    link_budget: LinkBudget | None = None
    """In place of the peak SNR. Its EIRP is that of one beam with all the antennas and power."""
    array: AntennaArray = field(default_factory=AntennaArray)
    multipath: Multipath = field(default_factory=Scattering)
    doppler_compensation: DopplerCompensation = "none"
    csit_period_s: float = 2.0
    first_report_s: float = 0.0
    seed: int = 0

    @property
    def users(self) -> int:
        return len(self.satellite_pass.sites)

    def look(self, user: int, time_s: float) -> Look:
        return self._moment(user, time_s)[1]

    def is_visible(self, user: int, time_s: float) -> bool:
        return _is_above(self.look(user, time_s), self.satellite_pass.min_elevation_deg)

    def budget(self, user: int, look: Look) -> Budget | None:
        site = self.satellite_pass.sites[user]
        return self.link_budget.at(site, look) if self.link_budget else None

    def snr_db(self, user: int, look: Look) -> float:
        """From one antenna at full power, before shadowing and fading."""
        if budget := self.budget(user, look):
            return budget.cnr_db - 10 * math.log10(self.array.antennas)
        spread = float(look.range_km) / self.satellite_pass.min_range_km
        return self.peak_snr_db - 20 * math.log10(spread)

    def shadowing_db(self, user: int, time_s: float) -> float:
        return self.multipath.law(self._moment(user, time_s)[0]).shadowing_db

    def report(self, user: int, time_s: float) -> ChannelEstimate:
        """What a report made now says. It knows nothing of the pointing error."""
        moment, look = self._moment(user, time_s)
        return self._received(self.multipath.report(moment), moment, look)

    def statistics(self, user: int, time_s: float) -> ChannelEstimate:
        """The true law of the channel at this time, given the report of its interval."""
        moment, look = self._moment(user, time_s)
        return self._received(self._mispointed(self.multipath.law(moment)), moment, look)

    def paths(self, user: int, time_s: float) -> Paths:
        """The true channel of a burst sent at this time."""
        moment, look = self._moment(user, time_s)
        return self._received(self._mispointed(self.multipath.draw(moment)), moment, look).paths

    def _moment(self, user: int, time_s: float) -> tuple[Moment, Look]:
        """Remembered for a while: the channel, the reporter and the meters ask of one instant."""
        recent = self._recent_moments
        if (found := recent.get((user, time_s))) is None:
            if len(recent) >= REMEMBERED_INSTANTS * self.users:
                del recent[next(iter(recent))]
            found = recent[user, time_s] = self._new_moment(user, time_s)
        return found

    @cached_property
    def _recent_moments(self) -> dict[tuple[int, float], tuple[Moment, Look]]:
        return {}

    def _new_moment(self, user: int, time_s: float) -> tuple[Moment, Look]:
        look = self.satellite_pass.look(user, time_s)
        propagation_s = float(look.delay_s)
        delay_samples = propagation_s * self.frame.sample_rate_hz
        direct = LineOfSight(
            direction=self.array.direction_of(look),
            # The receiver's timing takes up the whole samples.
            delay_samples=delay_samples - round(delay_samples),
            doppler_hz=float(look.doppler_hz(self.carrier_hz)),
            max_doppler_hz=self.carrier_hz * float(look.speed_km_s) / SPEED_OF_LIGHT_KM_S,
            propagation_s=propagation_s,
            elevation_deg=float(look.elevation_deg),
        )
        return Moment(
            self.seed, user, time_s, direct, self.frame, self.csit_period_s, self.first_report_s
        ), look

    def _mispointed(self, rays: Rays) -> Rays:
        if not self.array.pointing_error_deg:
            return rays
        return replace(rays, directions=self.array.mispointed(rays.directions))

    def _received(self, rays: Rays, moment: Moment, look: Look) -> ChannelEstimate:
        # A stale design can go on serving a user who has set, but not through the Earth.
        horizon_deg = min(self.satellite_pass.min_elevation_deg, 0.0)
        snr = from_db(self.snr_db(moment.user, look)) if _is_above(look, horizon_deg) else 0.0
        carrier_phase = cmath.exp(-2j * math.pi * self.carrier_hz * moment.direct.propagation_s)
        dopplers_hz = rays.dopplers_hz - self._compensation_hz(moment)
        paths = Paths(
            math.sqrt(snr) * carrier_phase * rays.gains,
            self.array.steering(rays.directions),
            rays.delays_samples,
            dopplers_hz / self.frame.doppler_bin_hz,
        )
        return ChannelEstimate(paths, snr * rays.variances)

    def _compensation_hz(self, moment: Moment) -> float:
        if self.doppler_compensation == "beam_centre":
            return float(self._over_centre.look(0, moment.time_s).doppler_hz(self.carrier_hz))
        return moment.direct.doppler_hz if self.doppler_compensation == "user" else 0.0

    @cached_property
    def _over_centre(self) -> SatellitePass:
        return replace(self.satellite_pass, sites=(Site.centre_of(self.satellite_pass.sites),))


def _is_above(look: Look, elevation_deg: float) -> bool:
    # The slack keeps a user whose rise defines the pass's start from missing it by rounding.
    return float(look.elevation_deg) >= elevation_deg - 1e-3
