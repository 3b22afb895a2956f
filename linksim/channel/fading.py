"""Every user's true channel along a pass."""

import cmath
import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from linksim.channel.antennas import AntennaArray
from linksim.channel.feeds import MultiBeam
from linksim.channel.illumination import AimedLook, Illumination
from linksim.channel.model import ChannelModel, Span
from linksim.channel.models.multipath import (
    ChannelContext,
    LineOfSight,
    Multipath,
    Rays,
    interval_index,
)
from linksim.channel.models.scattering import Scattering
from linksim.channel.paths import Csit, Paths
from linksim.channel.sampling import Sampling
from linksim.channel.terminal import TerminalAntenna
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, from_db, power_of, to_db
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.orbit.budget import Budget, LinkBudget
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S, LookAngles, Site
from linksim.orbit.satellite_pass import SatellitePass

DopplerCompensation = Literal["none", "beam_centre", "user"]

REMEMBERED_INSTANTS = 4
NEGLIGIBLE_LEAK, NEGLIGIBLE_CHANGE_DB = 0.1, 0.25
"""A design takes the geometry as fixed if, by the end of its use, a null on the user leaks less
than this share of the noise, and the path loss has changed by less than this."""
FAR_DRIFT = 0.1
"""The share of a beam's gain that is lost by then, from which three instants are too few."""
FAR_CHANGE_DB = 1.0
"""Or the change in a patterned antenna's level."""
MOST_TRACKED_PATHS = 32


@dataclass(frozen=True, kw_only=True)
class Fading(ChannelModel):
    """Every user's channel along a satellite pass: the orbit's line of sight, and multipath.

    It is a pure function of the seed, the user and the time, and what is true depends on no setting
    of the reports. Users count from 0, and times from the pass's start. Gains are scaled for a
    transmit power of 1 and a noise variance of 1. Only the channel, the reporter and the meters may
    hold this object. `Scenario.orbit_channel` builds one.

    Attributes:
        satellite_pass: The orbit and the users' sites. It sets `users` and `duration_s`.
        frame: The link's `FrameFormat`, in whose samples and Doppler bins the paths are given.
        carrier_hz: The carrier frequency, which sets the Doppler shift and the carrier's phase.
        peak_snr_db: The SNR from one antenna at full power, at the closest approach to any user,
            and at the peak of any patterns. With `beams`, that from one feed at its equal share.
        link_budget: In place of the peak SNR. Its EIRP is that of one beam with all the antennas
            and power or, with `beams`, that of each feed at its equal share.
        array: The satellite's antennas. With `beams` it gives only their number and the boresight
            error.
        beams: Feeds in place of the array's elements. The beams that are not simulated add to each
            user's noise, and the gains are scaled so that the sum has a variance of 1.
        terminal: Every user's antenna. By default it is isotropic.
        multipath: The model of the paths and of their reports. By default Rician scatterers.
        doppler_compensation: Takes a line of sight's Doppler shift off all paths: that at the
            users' centre or on the central beam's axis ("beam_centre"), each user's own ("user"),
            or "none".
        fine_timing: The receiver samples on the line of sight's arrival, and not on the nearest
            whole sample.
        csit_period_s: The time between CSIT reports.
        first_report_s: The time of the first report, for a run that begins within an interval.
        csit_delay_s: The time from a report until its use, besides the propagation.
        predicts_geometry: Whether `forecast` has the geometry of the time of use, or of the report.
        level_error_db: The standard deviation of a report's error in the SNR and the shadowing
            together.
        seed: Every random draw of the channel comes from it.
    """

    satellite_pass: SatellitePass
    frame: Sampling = field()  # or the base's None would be its default
    carrier_hz: float = 7.6e9
    peak_snr_db: float = 20.0
    link_budget: LinkBudget | None = None
    array: AntennaArray = field(default_factory=AntennaArray)
    beams: MultiBeam | None = None
    terminal: TerminalAntenna | None = None
    multipath: Multipath = field(default_factory=Scattering)
    doppler_compensation: DopplerCompensation = "none"
    fine_timing: bool = True
    csit_period_s: float = 2.0
    first_report_s: float = 0.0
    csit_delay_s: float = 0.0
    predicts_geometry: bool = True
    level_error_db: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.beams and (self.beams.feeds != self.array.antennas or self.array.element):
            raise InputError(
                f"With these beams, give array=AntennaArray({self.beams.feeds}): an antenna for "
                "each feed, and no element."
            )
        object.__setattr__(self, "users", len(self.satellite_pass.sites))
        object.__setattr__(self, "duration_s", self.satellite_pass.duration_s)

    def delay_s(self, user: int, time_s: float) -> float:
        """The one-way propagation delay between the satellite and this user at this time."""
        return float(self.look(user, time_s).delay_s)

    def round_trip_s(self, span_s: Span) -> float:
        """The longest two-way propagation delay at the ends of a span (start_s, end_s).

        Only users who are visible at one of its ends count, or all users if none is.
        """
        return self.satellite_pass.round_trip_s(span_s)

    def snr_db_at(self, user: int, time_s: float) -> float:
        """The user's `snr_db` now."""
        return self.snr_db(user, self.look(user, time_s))

    def geometry(self, user: int, time_s: float) -> dict[str, float]:
        """The columns of `timeseries.csv` that describe this user's channel at this time.

        They are elevation_deg, azimuth_deg, range_km, doppler_hz (before any compensation), snr_db
        and shadowing_db. Patterns add pattern_loss_db and pointing_loss_db. Beams add the strongest
        feed (from 1), inr_db of the beams that are not simulated, and that feed's sinr_db with no
        precoding. Only shadowing_db has any shadowing.
        """
        look = self.look(user, time_s)
        return {
            "elevation_deg": float(look.elevation_deg),
            "azimuth_deg": float(look.azimuth_deg),
            "range_km": float(look.range_km),
            "doppler_hz": float(look.doppler_hz(self.carrier_hz)),
            "snr_db": self.snr_db(user, look),
            "shadowing_db": self.shadowing_db(user, time_s),
            **self._antenna_columns(user, look),
        }

    def look(self, user: int, time_s: float) -> LookAngles:
        """The satellite's elevation, azimuth, range and motion, seen by this user at this time."""
        return self._context(user, time_s)[1]

    def is_visible(self, user: int, time_s: float) -> bool:
        """Whether the satellite is at or above the minimum elevation for this user at this time."""
        return _is_above(self.look(user, time_s), self.satellite_pass.min_elevation_deg)

    def budget(self, user: int, look: LookAngles) -> Budget | None:
        """The user's link budget for a `look` at one time, or None without a `link_budget`."""
        if not self.link_budget:
            return None
        lit, protection_db = self._lit(look), None
        if self.beams and lit.interference:
            protection_db = float(to_db(lit.antenna_powers.max() / lit.interference))
        return replace(
            self.link_budget.at(self.satellite_pass.sites[user], look),
            pattern_loss_db=lit.pattern_loss_db,
            pointing_loss_db=lit.pointing_loss_db,
            carrier_to_interference_db=protection_db,
        )

    def snr_db(self, user: int, look: LookAngles) -> float:
        """The SNR at this `look`, through the patterns, before shadowing, fading and interference.

        It is from one antenna at full power or, with `beams`, from the strongest feed at its equal
        share.
        """
        lit = self._lit(look)
        return self._on_axis_snr_db(user, lit) - (lit.pattern_loss_db or 0.0)

    def shadowing_db(self, user: int, time_s: float) -> float:
        """The loss to shadowing and clutter in this user's gains at this time."""
        return self.multipath.conditional(self._context(user, time_s)[0], time_s).shadowing_db

    def report(self, user: int, time_s: float) -> Csit:
        """The CSIT in a report made at this time, with the geometry as it is then.

        It knows nothing of the boresight error.
        """
        context, look = self._context(user, time_s)
        first_s = context.direct.propagation_s + self.csit_delay_s
        return self._reported(context, look, (first_s, first_s + self.csit_period_s))

    def forecast(self, user: int, made_s: float, in_use_s: Span) -> Csit:
        """The CSIT in a report, with the geometry that the orbit predicts for its time of use.

        Without `predicts_geometry` it has the geometry of `made_s`.

        Args:
            user: From 0.
            made_s: When the report is made.
            in_use_s: The start and the end of the time in which a design for it is in force.
        """
        ages_s = in_use_s[0] - made_s, in_use_s[1] - made_s
        if not self.predicts_geometry:
            return self._reported(*self._context(user, made_s), ages_s)
        first_s, last_s = (min(time_s, self.satellite_pass.duration_s) for time_s in in_use_s)
        middle, look = self._new_context(user, (first_s + last_s) / 2)
        context = replace(middle, time_s=made_s)
        estimate = self._reported(context, look, ages_s)
        track = self._track(context, look, estimate, ages_s, (first_s, last_s))
        return replace(estimate, track=track)

    def statistics(self, user: int, time_s: float, reported_s: float | None = None) -> Csit:
        """The true distribution of the user's channel at `time_s`, given a report.

        The report is that made at `reported_s`: by default the one that opens this CSIT interval.
        """
        if reported_s is None:
            reported_s = interval_index(time_s, self.csit_period_s) * self.csit_period_s
            if reported_s < self.first_report_s <= time_s:  # a run may begin within an interval
                reported_s = self.first_report_s
        return self.statistics_given(user, time_s, reported_s)

    def statistics_given(self, user: int, time_s: float, reported_s: float) -> Csit:
        """The true distribution of the channel at `time_s`, given a report made at `reported_s`."""
        context, look = self._context(user, time_s)
        rays = self.multipath.conditional(context, reported_s)
        return self._received(rays, context, look, is_true=True)

    def paths(self, user: int, time_s: float) -> Paths:
        """The true channel of a burst sent to this user at this time."""
        context, look = self._context(user, time_s)
        paths = self._received(self.multipath.draw(context), context, look, is_true=True).paths
        if not self.array.phase_error_deg:
            return paths
        return replace(paths, steering=paths.steering * self.array.phase_errors(self.seed, time_s))

    def _reported(self, context: ChannelContext, look: LookAngles, ages_s: Span) -> Csit:
        rays = self.multipath.report(context, ages_s)
        if not self.level_error_db:
            return self._received(rays, context, look)
        rng = named_rng(self.seed, "reported level", context.user, whole_ns(context.time_s))
        error = from_db(self.level_error_db * rng.standard_normal())
        rays = replace(rays, gains=rays.gains * error**0.5, variances=rays.variances * error)
        return replace(self._received(rays, context, look), level_error_db=self.level_error_db)

    def _track(
        self,
        context: ChannelContext,
        look: LookAngles,
        estimate: Csit,
        ages_s: Span,
        in_use_s: Span,
    ) -> Complex | None:
        """The steering at the middles of a few equal parts of the time, if it moves that much."""
        user, middle = context.user, self._lit(look)
        is_patterned = bool(self.beams or self.terminal or self.array.element)
        shadowing_db = self.multipath.report(context, ages_s).shadowing_db if self.beams else 0.0
        power_gain = self._power_gain(user, middle, shadowing_db) if is_patterned else 0.0

        def amplitude(then: Illumination) -> float:
            """Over that at the middle."""
            if is_patterned:
                return math.sqrt(self._power_gain(user, then, shadowing_db) / power_gain)
            return float(look.range_km / then.look.range_km)

        ends = [self._lit(self._new_look(user, time_s)) for time_s in in_use_s]
        beams = np.array([amplitude(x) * x.steering(x.direct)[0] for x in (middle, *ends)])
        gains = power_of(beams).sum(axis=1)
        drift = 1 - (power_of(beams[1:] @ beams[0].conj()) / (gains[0] * gains[1:])).min()
        power = gains[0] * estimate.mean_powers.sum()
        change_db = np.abs(10 * np.log10(gains[1:] / gains[0])).max()
        if power * drift < NEGLIGIBLE_LEAK and change_db < NEGLIGIBLE_CHANGE_DB:
            return None
        is_far = drift > FAR_DRIFT or (is_patterned and change_db > FAR_CHANGE_DB)
        fitting = (n for n in (7, 3) if n * len(estimate.paths.gains) <= MOST_TRACKED_PATHS)
        if not (count := next((n for n in fitting if n == 3 or is_far), 0)):
            return None
        track = []
        for time_s in np.linspace(*in_use_s, 2 * count + 1)[1::2].tolist():
            then = self._lit(self._new_look(user, time_s))
            direct = replace(context.direct, direction=self.array.direction_of(then.look))
            directions = self.multipath.report(replace(context, direct=direct), ages_s).directions
            track.append(then.steering(directions) * amplitude(then))
        return np.array(track)

    def _context(self, user: int, time_s: float) -> tuple[ChannelContext, LookAngles]:
        """Remembered for a while: the channel, the reporter and the meters ask of one instant."""
        recent = self._recent_contexts
        if (found := recent.get((user, time_s))) is None:
            if len(recent) >= REMEMBERED_INSTANTS * self.users:
                del recent[next(iter(recent))]
            found = recent[user, time_s] = self._new_context(user, time_s)
        return found

    @cached_property
    def _recent_contexts(self) -> dict[tuple[int, float], tuple[ChannelContext, LookAngles]]:
        return {}

    def _new_look(self, user: int, time_s: float) -> LookAngles:
        look = self.satellite_pass.look(user, time_s)
        if self.beams is None:
            return look
        return AimedLook(**vars(look), satellite_state=self.satellite_pass.state(time_s))

    def _new_context(self, user: int, time_s: float) -> tuple[ChannelContext, LookAngles]:
        look = self._new_look(user, time_s)
        propagation_s = float(look.delay_s)
        delay_samples = propagation_s * self.frame.sample_rate_hz
        direct = LineOfSight(
            direction=self.array.direction_of(look),
            delay_samples=0.0 if self.fine_timing else delay_samples - round(delay_samples),
            doppler_hz=float(look.doppler_hz(self.carrier_hz)),
            max_doppler_hz=self.carrier_hz * float(look.speed_km_s) / SPEED_OF_LIGHT_KM_S,
            propagation_s=propagation_s,
            elevation_deg=float(look.elevation_deg),
        )
        return ChannelContext(self.seed, user, time_s, direct, self.frame), look

    def _lit(self, look: LookAngles) -> Illumination:
        return Illumination(self.array, self.beams, self.terminal, look)

    def _on_axis_snr_db(self, user: int, lit: Illumination) -> float:
        """`snr_db` without the loss in the satellite's pattern, which is in the steering."""
        if self.link_budget:
            cnr_db = self.link_budget.at(self.satellite_pass.sites[user], lit.look).cnr_db
            snr_db = cnr_db - (0.0 if self.beams else 10 * math.log10(self.array.antennas))
        else:
            spread = float(lit.look.range_km) / self.satellite_pass.min_range_km
            snr_db = self.peak_snr_db - 20 * math.log10(spread)
        return snr_db - (lit.pointing_loss_db or 0.0)

    def _power_gain(self, user: int, lit: Illumination, shadowing_db: float) -> float:
        """From all the power on one antenna's axis, over the noise and the interference."""
        snr = from_db(self._on_axis_snr_db(user, lit))
        if self.beams is None:
            return snr
        return self.beams.feeds * snr / (1 + snr * lit.interference * from_db(-shadowing_db))

    def _antenna_columns(self, user: int, look: LookAngles) -> dict[str, float]:
        lit = self._lit(look)
        losses = {"pattern_loss_db": lit.pattern_loss_db, "pointing_loss_db": lit.pointing_loss_db}
        columns = {name: loss_db for name, loss_db in losses.items() if loss_db is not None}
        if self.beams:
            snr_db = self._on_axis_snr_db(user, lit)
            columns["feed"] = int(lit.antenna_powers.argmax()) + 1
            columns["inr_db"] = float(to_db(from_db(snr_db) * lit.interference))
            columns["sinr_db"] = lit.sinr_db(snr_db)
        return columns

    def _received(
        self, rays: Rays, context: ChannelContext, look: LookAngles, *, is_true: bool = False
    ) -> Csit:
        # A stale design can go on serving a user who has set, but not through the Earth.
        horizon_deg = min(self.satellite_pass.min_elevation_deg, 0.0)
        lit, is_up = self._lit(look), _is_above(look, horizon_deg)
        snr = self._power_gain(context.user, lit, rays.shadowing_db) if is_up else 0.0
        carrier_phase = cmath.exp(-2j * math.pi * self.carrier_hz * context.direct.propagation_s)
        dopplers_hz = rays.dopplers_hz - self._compensation_hz(context, lit)
        paths = Paths(
            math.sqrt(snr) * carrier_phase * rays.gains,
            lit.steering(rays.directions, is_true=is_true),
            rays.delays_samples,
            dopplers_hz / self.frame.doppler_bin_hz,
        )
        return Csit(paths, snr * rays.variances, phase_error_deg=self.array.phase_error_deg)

    def _compensation_hz(self, context: ChannelContext, lit: Illumination) -> float:
        if self.doppler_compensation == "beam_centre" and self.beams:
            return lit.central_doppler_hz(self.carrier_hz)
        if self.doppler_compensation == "beam_centre":
            return float(self._over_centre.look(0, context.time_s).doppler_hz(self.carrier_hz))
        return context.direct.doppler_hz if self.doppler_compensation == "user" else 0.0

    @cached_property
    def _over_centre(self) -> SatellitePass:
        return replace(self.satellite_pass, sites=(Site.centre_of(self.satellite_pass.sites),))


def _is_above(look: LookAngles, elevation_deg: float) -> bool:
    # The slack keeps a user whose rise defines the pass's start from missing it by rounding.
    return float(look.elevation_deg) >= elevation_deg - 1e-3
