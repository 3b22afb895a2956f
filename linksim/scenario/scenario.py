"""A scenario: every setting of a pass, and the objects that those settings describe."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Literal, Self

import numpy as np
import tomli_w
from pydantic import Field, model_validator

from linksim.channel.fading import Fading
from linksim.channel.model import Span
from linksim.channel.models.multipath import Multipath
from linksim.errors import InputError, LinksimWarning
from linksim.formats.schema import Schema, Whole, parse, require_all
from linksim.formats.syntax import read_toml
from linksim.limits import MAX_USERS
from linksim.mac.timetable import Timetable
from linksim.numerics.arrays import Mask
from linksim.orbit.satellite_pass import SatellitePass
from linksim.phy.frame import FrameFormat
from linksim.phy.mcs import Mcs
from linksim.phy.pilots import PilotLayout
from linksim.precoding.arrangements import fixed_arrangement
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method
from linksim.precoding.plan import Scheme
from linksim.precoding.problem import check_arrangement
from linksim.precoding.receiver_model import ReceiverModel
from linksim.scenario import link_sections, radio_sections, sections
from linksim.scenario.checks import (
    check_design_memory,
    check_inputs,
    check_run_length,
    cross_checks,
)
from linksim.scenario.guard import pass_frame, unfitted_frame
from linksim.scenario.idle_keys import changed_keys, why_idle
from linksim.scenario.overrides import apply_settings, with_files_from
from linksim.scenario.pass_search import find_pass

_DEFAULT_USERS = tuple(
    sections.UserSection(latitude_deg=35.0, longitude_deg=longitude) for longitude in (-2.5, 2.5)
)


class Scenario(Schema):
    """The settings of a pass. `Scenario.load()` is the built-in one.

    >>> Scenario.load(settings=["frame.delay_bins=32"]).frame_format().bins
    512
    """

    format: Literal[1] = 1
    """The version of this file format."""
    name: str = "LEO pass"
    """The report's title."""
    seed: Whole = Field(default=0, ge=0)
    """Every random draw comes from it."""
    schemes: tuple[Scheme, ...] = Field(default=("rsma",), min_length=1)
    """Each runs on the same fading and noise."""
    orbit: sections.OrbitSection = sections.OrbitSection()
    users: tuple[sections.UserSection, ...] = Field(
        default=_DEFAULT_USERS, min_length=1, max_length=MAX_USERS
    )
    radio: radio_sections.RadioSection = radio_sections.RadioSection()
    budget: radio_sections.BudgetSection = radio_sections.BudgetSection()
    array: radio_sections.ArraySection = radio_sections.ArraySection()
    frame: sections.FrameSection = sections.FrameSection()
    channel: radio_sections.ChannelSection = radio_sections.ChannelSection()
    csit: radio_sections.CsitSection = radio_sections.CsitSection()
    optimizer: link_sections.OptimizerSection = link_sections.OptimizerSection()
    arrangement: sections.ArrangementSection = sections.ArrangementSection()
    link: link_sections.LinkSection = link_sections.LinkSection()
    harq: link_sections.HarqSection = link_sections.HarqSection()
    receiver: link_sections.ReceiverSection = link_sections.ReceiverSection()
    pilots: sections.PilotsSection = sections.PilotsSection()
    timing: sections.TimingSection = sections.TimingSection()

    @classmethod
    def load(cls, path: str | Path | None = None, settings: Sequence[str] = ()) -> Self:
        """A TOML file, or the built-in scenario, changed by `section.key=value` settings."""
        scenario = cls.read(path, settings)
        for key in changed_keys(scenario):
            if reason := why_idle(key, scenario):
                warnings.warn(f"{key} has no effect {reason}.", LinksimWarning, stacklevel=2)
        return scenario

    @classmethod
    def read(cls, path: str | Path | None = None, settings: Sequence[str] = ()) -> Self:
        """`load`, with no warning of idle keys, for a scenario that will be changed further."""
        data = read_toml(path) if path else {}
        if path and not data:
            warnings.warn(
                f"{path} holds no settings, so the built-in ones apply.",
                LinksimWarning,
                stacklevel=2,
            )
        data = with_files_from(Path(path).parent, data) if path else data
        data.setdefault("users", [user.model_dump() for user in _DEFAULT_USERS])
        apply_settings(data, settings)
        source = str(path or "The built-in scenario") + (", with its settings" * bool(settings))
        return parse(cls, data, source, later=check_inputs)

    def to_toml(self) -> str:
        """Every setting, defaults too. It repeats the run from any folder."""
        return tomli_w.dumps(with_files_from(Path(), self.model_dump(exclude_none=True)))

    def fading(self, frame: FrameFormat | None = None) -> Fading:
        """Every user's channel, for bursts of the scenario's own frames unless others are given."""
        satellite_pass, frame, budget = self.satellite_pass(), frame or self.frame_format(), None
        if self.budget.is_given:
            with _blaming("budget"):
                budget = self.budget.to_budget(
                    self.radio.carrier_hz, frame.sample_rate_hz, satellite_pass
                )
        multipath = self.multipath(frame, self.timing.burst_frames(frame))
        check_design_memory(self, multipath)
        return Fading(
            satellite_pass=satellite_pass,
            frame=frame,
            link_budget=budget,
            array=self.array.to_array(),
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
        if self.channel.has_scatterers:
            return self.channel.to_scatterers(self.csit, frames_per_burst * frame.duration_s)
        speeds_m_s = [user.speed_m_s for user in self.users]
        return self.channel.to_delay_line(
            self.radio.carrier_hz, speeds_m_s, frame, frames_per_burst, self.csit
        )

    def timetable(self, frame: FrameFormat | None = None) -> Timetable:
        """When reports and bursts are due: for the scenario's own frames, or for these."""
        timing, (start_s, end_s), frame = self.timing, self.window_s(), frame or self.frame_format()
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
                frames_per_burst=timing.burst_frames(frame),
                seed=self.seed,
                round_trip_s=partial(
                    _round_trip_s, self.satellite_pass(), self.csit.feedback_delay_s
                ),
            )
        check_run_length(timetable)
        return timetable

    def window_s(self) -> Span:
        """The part of the pass that is simulated, in seconds after rise."""
        timing, set_s = self.timing, self.satellite_pass().duration_s
        if timing.start_s >= set_s:
            raise InputError(f"timing.start_s: the pass lasts {set_s:.1f} s. Start before that.")
        length_s = set_s if timing.duration_s == "until_set" else timing.duration_s
        return timing.start_s, min(timing.start_s + length_s, set_s)

    def satellite_pass(self) -> SatellitePass:
        with _blaming("orbit"):
            return find_pass(self.orbit, self.users)

    def frame_format(self) -> FrameFormat:
        """The frame, with an `auto` prefix and window fitted to the channels of this run."""
        return pass_frame(self)

    def objective(self) -> Objective:
        weights, floors = zip(*((user.weight, user.min_rate) for user in self.users), strict=True)
        return Objective(self.optimizer.objective, weights, floors)

    def method(self) -> Method:
        settings = self.optimizer
        starts = None if settings.starts == "all" else settings.starts
        return Method(
            settings.method, settings.design_on, starts, settings.solver, settings.tolerance
        )

    def fixed_arrangement(self) -> Mask | None:
        settings, frame, users = self.arrangement, unfitted_frame(self), len(self.users)
        if settings == sections.ArrangementSection():
            return None
        on = fixed_arrangement(
            frame, users, reserved_bins=settings.reserved_bins, split=settings.split
        )
        if settings.mask:
            on &= check_arrangement(settings.mask, frame, users)
        return check_arrangement(on, frame, users)

    def pilot_layout(self, frame: FrameFormat | None = None) -> PilotLayout | None:
        if self.receiver.channel_knowledge == "perfect":
            return None
        return PilotLayout(
            frame or self.frame_format(),
            streams=len(self.users) + 1,
            antennas=self.array.antennas,
            **self.pilots.keywords(),
        )

    def fixed_mcs(self) -> Mcs | None:
        modulation, rate = self.link.modulation, self.link.code_rate
        if rate == "adaptive":
            return None
        return Mcs(modulation, None if rate == "uncoded" else rate)

    def receiver_model(self) -> ReceiverModel | None:
        """What designs are made for; None is log det."""
        wanted = self.optimizer.design_for
        is_papers = self.optimizer.method == "ao" or self.fixed_mcs() is not None
        if wanted == "log_det" or (wanted == "auto" and is_papers):
            return None
        frame = unfitted_frame(self)
        return ReceiverModel(
            frame.bins * self.timing.burst_frames(frame),
            retransmits=self.harq.max_transmissions > 1,
            cancels_softly=self.receiver.soft_rounds > 0,
            pilots=self.pilot_layout(),
        )

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_all(cross_checks(self))
        return self


def _round_trip_s(over: SatellitePass, feedback_delay_s: float, span_s: Span) -> float:
    """To the farthest user who is above the mask at some end of the span."""
    looks = [over.look(user, np.array(span_s)) for user in range(len(over.sites))]
    seen = [look for look in looks if look.elevation_deg.max() >= over.min_elevation_deg]
    return 2 * max(float(look.delay_s.max()) for look in seen or looks) + feedback_delay_s


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
