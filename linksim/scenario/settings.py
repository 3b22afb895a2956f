"""A scenario's keys, and the objects that they describe for any given frame."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from linksim.channel.fading import Fading
from linksim.channel.model import ChannelModel, Span
from linksim.channel.models.multipath import Multipath
from linksim.errors import InputError
from linksim.formats.schema import NameIn, Schema, Whole
from linksim.formats.text import digest_of
from linksim.limits import MAX_BURSTS, MAX_INTERVALS, MAX_USERS
from linksim.mac.adaptation import AdaptationSettings
from linksim.mac.timetable import Timetable
from linksim.numerics.arrays import Mask, from_db
from linksim.orbit.satellite_pass import SatellitePass
from linksim.phy.detectors.detector import equalisation_of
from linksim.phy.frame import FrameFormat
from linksim.phy.mcs import Mcs
from linksim.phy.pilots.estimation import Pilots
from linksim.phy.pilots.impulse import PilotLayout
from linksim.phy.rf.impairments import Impairments, UserOscillators
from linksim.precoding.arrangements import fixed_arrangement
from linksim.precoding.design_size import require_design_memory
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method
from linksim.precoding.plan import SCHEMES, Plan
from linksim.precoding.problem import Equalisation, check_arrangement
from linksim.precoding.scheduling.schedule import SchedulerSettings
from linksim.scenario import antenna_sections, link_sections, radio_sections, rf_sections, sections
from linksim.scenario.antennas import beam_gain_db, beams_of, terminal_of
from linksim.scenario.channels import make_channel
from linksim.scenario.pass_search import find_pass
from linksim.scenario.receiver_section import ReceiverSection

DEFAULT_USERS = tuple(
    sections.UserSection(latitude_deg=35.0, longitude_deg=longitude) for longitude in (-2.5, 2.5)
)


class Settings(Schema):
    """What the checks and the fitting of the prefix read. `Scenario` adds both."""

    format: Literal[1] = 1
    """The version of this file format."""
    name: str = "LEO pass"
    """The report's title."""
    seed: Whole = Field(default=0, ge=0)
    """The random seed, from which every random draw comes."""
    schemes: tuple[Annotated[str, AfterValidator(NameIn(SCHEMES))], ...] = Field(
        default=("rsma",), min_length=1
    )
    """The multiple-access schemes to compare. Each runs on the same fading and noise."""
    orbit: sections.OrbitSection = sections.OrbitSection()
    users: tuple[sections.UserSection, ...] = Field(
        default=DEFAULT_USERS, min_length=1, max_length=MAX_USERS
    )
    radio: radio_sections.RadioSection = radio_sections.RadioSection()
    budget: radio_sections.BudgetSection = radio_sections.BudgetSection()
    array: antenna_sections.ArraySection = antenna_sections.ArraySection()
    beams: antenna_sections.BeamsSection = antenna_sections.BeamsSection()
    terminal: antenna_sections.TerminalSection = antenna_sections.TerminalSection()
    amplifier: rf_sections.AmplifierSection = rf_sections.AmplifierSection()
    oscillators: rf_sections.OscillatorsSection = rf_sections.OscillatorsSection()
    frame: sections.FrameSection = sections.FrameSection()
    channel: radio_sections.ChannelSection = radio_sections.ChannelSection()
    csit: radio_sections.CsitSection = radio_sections.CsitSection()
    optimizer: link_sections.OptimizerSection = link_sections.OptimizerSection()
    scheduler: sections.SchedulerSection = sections.SchedulerSection()
    arrangement: sections.ArrangementSection = sections.ArrangementSection()
    link: link_sections.LinkSection = link_sections.LinkSection()
    harq: link_sections.HarqSection = link_sections.HarqSection()
    receiver: ReceiverSection = ReceiverSection()
    pilots: sections.PilotsSection = sections.PilotsSection()
    timing: sections.TimingSection = sections.TimingSection()
    own_parts: tuple[sections.OwnPartSection, ...] = ()

    def unfitted_frame(self) -> FrameFormat:
        """The frame before its prefix is fitted to the channel. It needs no orbit and no file."""
        return self.frame.to_modem(self.channel.frame_edges)

    def burst_frames(self, frame: FrameFormat) -> int:
        """How many of these frames a burst has."""
        if not self.channel.has_orbit or self.budget.is_given or self.link.to_mcs():
            return self.timing.burst_frames(frame)
        beam_snr = from_db(self.radio.peak_snr_db)
        beam_snr *= 1 if self.beams.is_on else self.array.antennas
        return self.timing.burst_frames(frame, math.log2(1 + beam_snr))

    def input_files(self) -> list[Path]:
        """The files that a run reads."""
        files = (
            self.orbit.elements,
            self.array.element_table,
            self.terminal.pattern_table,
            self.channel.path_table,
            self.channel.traces,
            self.link.mcs_curves,
            self.amplifier.curves,
        )
        return [file for file in files if file]

    def input_digests(self) -> tuple[str, ...]:
        """One for each of `input_files`: a new download under an old name is another input."""
        return tuple(map(digest_of, self.input_files()))

    def channel_on(self, frame: FrameFormat) -> ChannelModel:
        """Every user's channel, for bursts of these frames."""
        channel = _channel(self, frame, self.input_digests())
        if isinstance(channel, Fading):
            paths = [channel.multipath.max_paths()] * channel.users
            require_design_memory(
                frame,
                channel.array.antennas,
                paths,
                self.optimizer.sample_count,
                has_antenna_limit=self.optimizer.has_antenna_limit,
                has_phase_errors=bool(channel.array.phase_error_deg),
            )
        return channel

    def orbit_channel(self, frame: FrameFormat) -> Fading:
        """The channel of the scenario's orbit, array and multipath, whatever `channel.model` is."""
        satellite_pass, budget = self.satellite_pass(), None
        with _blaming("beams"):
            beams = beams_of(self)
        array = self.array.to_array(has_element=beams is None)
        if self.budget.is_given:
            with _blaming("budget"):
                budget = self.budget.to_budget(
                    self.radio.carrier_hz,
                    frame.sample_rate_hz,
                    satellite_pass,
                    *beam_gain_db(array, beams),
                )
        multipath = self.multipath(frame, self.burst_frames(frame))
        return Fading(
            satellite_pass=satellite_pass,
            frame=frame,
            link_budget=budget,
            array=array,
            beams=beams,
            terminal=terminal_of(self),
            multipath=multipath,
            csit_period_s=self.csit.period_s,
            first_report_s=self.timing.start_s,
            fine_timing=self.frame.has_fine_timing(frame.edges),
            csit_delay_s=self.csit.feedback_delay_s + self.optimizer.latency_s,
            predicts_geometry=self.csit.geometry == "predicted",
            level_error_db=self.csit.level_error_db,
            seed=self.seed,
            **self.radio.model_dump(),
        )

    def multipath(self, frame: FrameFormat, frames_per_burst: int) -> Multipath:
        """The scatterers or the tapped delay line of the section `channel`."""
        if self.channel.has_scatterers:
            return self.channel.to_scatterers(self.csit, frames_per_burst * frame.duration_s)
        speeds_m_s = [user.speed_m_s for user in self.users]
        return self.channel.to_delay_line(
            self.radio.carrier_hz, speeds_m_s, frame, frames_per_burst, self.csit
        )

    def impairments(self) -> Impairments | None:
        """The amplifiers and the oscillators, if either is other than ideal."""
        section, carrier_hz = self.oscillators, self.radio.carrier_hz
        oscillators: UserOscillators | None = None
        if section.follows_orbit:
            over = self.satellite_pass()
            oscillators = rf_sections.OscillatorsAlongPass(section, over, carrier_hz)
        elif section.is_on:
            oscillators = section.to_oscillators(carrier_hz)
        amplifier = self.amplifier.to_amplifier(self.optimizer.antenna_power(self.array.antennas))
        return Impairments(amplifier, oscillators) if amplifier or oscillators else None

    def timetable_on(self, frame: FrameFormat) -> Timetable:
        """When reports and bursts of these frames are due."""
        timing, (start_s, end_s) = self.timing, self.window_s()
        over = self.satellite_pass() if self.channel.has_orbit else self.channel_on(frame)
        bursts = (
            None if timing.bursts_per_interval == "back_to_back" else timing.bursts_per_interval
        )
        with _blaming("timing"):
            timetable = Timetable(
                frame=frame,
                start_s=start_s,
                end_s=end_s,
                csit_period_s=self.csit.period_s,
                bursts_per_interval=bursts,
                frames_per_burst=self.burst_frames(frame),
                seed=self.seed,
                round_trip_s=partial(_round_trip_s, over, self.csit.feedback_delay_s),
            )
        check_run_length(timetable)
        return timetable

    def window_s(self) -> Span:
        """The part that is simulated, in seconds after rise or after the channel's start."""
        timing, has_orbit = self.timing, self.channel.has_orbit
        over = self.satellite_pass() if has_orbit else self.channel_on(self.unfitted_frame())
        if timing.start_s >= (end_s := over.duration_s):
            what = f"pass lasts {end_s:.1f}" if has_orbit else f"channel lasts {end_s:.4g}"
            raise InputError(f"timing.start_s: the {what} s. Start before that.")
        length_s = end_s if timing.duration_s == "until_set" else timing.duration_s
        if math.isinf(length_s):
            raise InputError("timing.duration_s: this channel has no end. Say how long to run.")
        return timing.start_s, min(timing.start_s + length_s, end_s)

    def satellite_pass(self) -> SatellitePass:
        """The pass of the scenario's orbit over its users."""
        with _blaming("orbit"):
            return find_pass(self.orbit, self.users)

    def objective(self) -> Objective:
        """What designs maximise, with the users' weights and minimum rates."""
        weights, floors = zip(*((user.weight, user.min_rate) for user in self.users), strict=True)
        return Objective(self.optimizer.objective, weights, floors)

    def method(self) -> Method:
        """How designs are made."""
        settings = self.optimizer
        starts = None if settings.starts == "all" else settings.starts
        return Method(
            settings.method, settings.design_on, starts, settings.solver, settings.tolerance
        )

    def scheduling(self) -> SchedulerSettings:
        """The means that every scheme has. Layers need link adaptation to set their rates."""
        settings = SchedulerSettings(**self.scheduler.keywords())
        is_fixed = settings.extra_layer and self.fixed_mcs()
        return replace(settings, extra_layer=None) if is_fixed else settings

    def equalisation(self) -> Equalisation:
        """Whether designs and the bound take the detector for a joint or a one-tap one."""
        return equalisation_of(self.receiver.equaliser, self.unfitted_frame())

    def fixed_arrangement(self) -> Mask | None:
        """The bins (users + 1, MN) that the section `arrangement` fixes, if it does."""
        settings, frame, users = self.arrangement, self.unfitted_frame(), len(self.users)
        if settings == sections.ArrangementSection():
            return None
        on = fixed_arrangement(
            frame, users, reserved_bins=settings.reserved_bins, split=settings.split
        )
        if settings.mask:
            on &= check_arrangement(settings.mask, frame, users)
        return check_arrangement(on, frame, users)

    def pilots_on(self, frame: FrameFormat) -> Pilots | None:
        """The pilots in these frames, if the receivers use any, not yet fitted to the channel."""
        if self.receiver.channel_knowledge == "perfect":
            return None
        streams = max(plan.streams for plan in self.plans())
        section, antennas = self.pilots, self.array.antennas
        if section.are_shared(frame, is_small_pass=len(self.users) == 1 or antennas <= 2):
            return section.to_shared(frame, max(streams, len(self.users) + 1))
        shape = frame, streams, antennas, section.max_delay_samples, section.boost_db
        return PilotLayout(*shape, follows_data=self.optimizer.has_antenna_limit)

    def plans(self) -> list[Plan]:
        """Each scheme's plan for users of equal gain."""
        return [Plan.of(scheme, [1.0] * len(self.users)) for scheme in self.schemes]

    def fixed_mcs(self) -> Mcs | None:
        """The MCS of every stream, or None under link adaptation."""
        return self.link.to_mcs()

    def adaptation(self) -> AdaptationSettings:
        """The MCS table and the outer loop's steps."""
        return AdaptationSettings(
            mcs_table=self.link.to_table(self.receiver.soft_rounds),
            olla_first_step_db=self.link.olla_first_step_db,
            olla_last_step_db=self.link.olla_last_step_db,
            olla_max_offset_db=self.link.olla_max_offset_db,
            soft_cancellation_share=self.optimizer.soft_cancellation_share,
        )


@lru_cache(maxsize=4)  # the schemes of a run, its timetable and its checks share one
def _channel(settings: Settings, frame: FrameFormat, _digests: tuple[str, ...]) -> ChannelModel:
    return make_channel(settings.channel.source, frame=frame, seed=settings.seed, scenario=settings)


def forget_channels() -> None:
    _channel.cache_clear()


def _round_trip_s(
    over: SatellitePass | ChannelModel, feedback_delay_s: float, span_s: Span
) -> float:
    return over.round_trip_s(span_s) + feedback_delay_s


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None


def check_run_length(timetable: Timetable) -> None:
    intervals, window_s = len(timetable.intervals), timetable.end_s - timetable.start_s
    bursts = timetable.bursts_per_interval
    total = intervals * bursts if bursts else window_s / timetable.burst_s
    if intervals > MAX_INTERVALS or total > MAX_BURSTS:
        raise InputError(
            f"The run would have {intervals} CSIT intervals and {total:.0f} bursts; the limits "
            f"are {MAX_INTERVALS} and {MAX_BURSTS}. Set a shorter timing.duration_s."
        )
