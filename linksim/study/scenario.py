"""A scenario: every setting of a pass, and the objects that those settings describe."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Literal, Self

import numpy as np
import tomli_w
from pydantic import Field, model_validator

from linksim.access.arrangements import fixed_arrangement
from linksim.access.objective import Objective
from linksim.access.optimisers.solvers import choose_solvers
from linksim.access.optimize import Method
from linksim.access.plan import Scheme
from linksim.access.problem import check_arrangement
from linksim.arrays import Mask
from linksim.blocks.timetable import Timetable
from linksim.channel.fading import Fading
from linksim.channel.frame import FrameFormat
from linksim.channel.multipath import Multipath
from linksim.errors import InputError, LinksimWarning
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.elements import load_elements
from linksim.orbit.geometry import Site
from linksim.orbit.passes import SatellitePass
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.equalisers import equaliser_for
from linksim.phy.mcs import Mcs
from linksim.phy.pilots import PilotLayout
from linksim.study import link_sections, radio_sections, sections
from linksim.study.schema import Schema, Whole, apply_settings, parse, read_toml, with_files_from

BINS_IN_A_BURST = 1024
MAX_INTERVALS, MAX_BURSTS = 10**6, 10**7
MAX_AO_BINS = 256
MAX_BURST_VALUES = 2**25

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
    seed: Whole = Field(default=0, ge=0, lt=2**63)
    """Every random draw comes from it."""
    schemes: tuple[Scheme, ...] = Field(default=("rsma",), min_length=1)
    """Each runs on the same fading and noise."""
    orbit: sections.OrbitSection = sections.OrbitSection()
    users: tuple[sections.UserSection, ...] = Field(
        default=_DEFAULT_USERS, min_length=1, max_length=sections.MAX_USERS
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
        return parse(cls, data, source)

    def to_toml(self) -> str:
        """Every setting, defaults too. It repeats the run from any folder."""
        return tomli_w.dumps(with_files_from(Path(), self.model_dump(exclude_none=True)))

    def fading(self) -> Fading:
        satellite_pass, frame, budget = self.satellite_pass(), self.frame_format(), None
        if self.budget.is_given:
            with _blaming("budget"):
                budget = self.budget.to_budget(
                    self.radio.carrier_hz, frame.sample_rate_hz, satellite_pass
                )
        return Fading(
            satellite_pass=satellite_pass,
            frame=frame,
            link_budget=budget,
            array=self.array.to_array(),
            multipath=self.multipath(frame, self._frames_per_burst()),
            csit_period_s=self.csit.period_s,
            seed=self.seed,
            **self.radio.model_dump(),
        )

    def multipath(self, frame: FrameFormat, frames_per_burst: int) -> Multipath:
        if self.channel.has_scatterers:
            return self.channel.to_scatterers(self.csit)
        speeds_m_s = [user.speed_m_s for user in self.users]
        delay_s = self.csit.feedback_delay_s + self.optimizer.latency_s
        return self.channel.to_delay_line(
            self.radio.carrier_hz, speeds_m_s, frame, frames_per_burst, delay_s
        )

    def timetable(self) -> Timetable:
        timing, set_s = self.timing, self.satellite_pass().duration_s
        if timing.start_s >= set_s:
            raise InputError(f"timing.start_s: the pass lasts {set_s:.1f} s. Start before that.")
        length_s = set_s if timing.duration_s == "until_set" else timing.duration_s
        bursts = (
            None if timing.bursts_per_interval == "back_to_back" else timing.bursts_per_interval
        )
        with _blaming("timing"):
            timetable = Timetable(
                frame=self.frame_format(),
                start_s=timing.start_s,
                end_s=min(timing.start_s + length_s, set_s),
                csit_period_s=self.csit.period_s,
                bursts_per_interval=bursts,
                frames_per_burst=self._frames_per_burst(),
            )
        intervals, window_s = len(timetable.intervals), timetable.end_s - timetable.start_s
        total = intervals * bursts if bursts else window_s / timetable.burst_s
        if intervals > MAX_INTERVALS or total > MAX_BURSTS:
            raise InputError(
                f"The run would have {intervals} CSIT intervals and {total:.0f} bursts; the limits "
                f"are {MAX_INTERVALS} and {MAX_BURSTS}. Set a shorter timing.duration_s."
            )
        return timetable

    def satellite_pass(self) -> SatellitePass:
        with _blaming("orbit"):
            return self._find_pass()

    def _find_pass(self) -> SatellitePass:
        sites = tuple(
            Site(**u.model_dump(exclude={"weight", "min_rate"}, exclude_defaults=True))
            for u in self.users
        )
        orbit, mask_deg = self.orbit, self.orbit.min_elevation_deg
        if orbit.elements is None:
            circle = CircularOrbit.over(
                Site.centre_of(sites), orbit.altitude_km, orbit.max_elevation_deg, orbit.heading_deg
            )
            half_s = circle.period_s / 2
            return SatellitePass.first(circle, sites, mask_deg, -half_s, half_s)
        elements = load_elements(orbit.elements, orbit.satellite, orbit.start)
        real = Sgp4Orbit(elements, orbit.start or elements.epoch)
        end_s = 3600 * orbit.search_hours
        return SatellitePass.first(real, sites, mask_deg, 0.0, end_s, orbit.min_peak_deg)

    def frame_format(self) -> FrameFormat:
        return self.frame.to_format()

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
        settings, frame, users = self.arrangement, self.frame_format(), len(self.users)
        if settings == sections.ArrangementSection():
            return None
        on = fixed_arrangement(
            frame, users, reserved_bins=settings.reserved_bins, split=settings.split
        )
        if settings.mask:
            on &= check_arrangement(settings.mask, frame, users)
        return check_arrangement(on, frame, users)

    def pilot_layout(self) -> PilotLayout | None:
        if self.receiver.channel_knowledge == "perfect":
            return None
        return PilotLayout(
            self.frame_format(),
            streams=len(self.users) + 1,
            antennas=self.array.antennas,
            **self.pilots.model_dump(),
        )

    def fixed_mcs(self) -> Mcs | None:
        modulation, rate = self.link.modulation, self.link.code_rate
        if rate == "adaptive":
            return None
        return Mcs(modulation, None if rate == "uncoded" else rate)

    def _frames_per_burst(self) -> int:
        frames = self.timing.frames_per_burst
        return math.ceil(BINS_IN_A_BURST / self.frame_format().bins) if frames == "auto" else frames

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        frame = self.frame_format()
        checks: dict[str, Callable[[], object]] = {
            "users": self.objective,
            "channel": self._check_channel,
            "optimizer": self._check_method,
            "pilots": self.pilot_layout,
            "arrangement": self.fixed_arrangement,
            "timing.frames_per_burst": self._check_bursts,
            "receiver.equaliser": lambda: equaliser_for(frame, self.receiver.equaliser),
        }
        causes: dict[str, str] = {}
        for place, check in checks.items():
            try:
                check()
            except InputError as error:
                causes.setdefault(str(error), place)  # a later check can trip on the same fault
        faults = [f"{place}: {cause}" for cause, place in causes.items()]
        if len(set(self.schemes)) < len(self.schemes):
            faults.append("schemes: name each scheme once")
        if self.budget.is_given and self.radio.changed("peak_snr_db"):
            faults.append("radio.peak_snr_db: the budget sets the SNR. Remove one or the other")
        if self.optimizer.method == "ao" and frame.bins > MAX_AO_BINS:
            faults.append(
                f"optimizer.method: 'ao' works on dense matrices, and a pass of {frame.bins}-bin "
                f"frames would take days. Use 'fast', or at most {MAX_AO_BINS} bins"
            )
        if faults:
            raise ValueError("\n- ".join(faults))
        return self

    def _check_channel(self) -> None:
        channel, frame = self.channel, self.frame_format()
        if channel.scattering == "local" and channel.max_excess_delay_s >= frame.duration_s:
            raise InputError(
                f"max_excess_delay_s is longer than the frame's {frame.duration_s:g} s. "
                "Give it in seconds, or use a larger frame."
            )
        if not channel.has_scatterers and (
            idle := self.csit.changed("model", "rho", "pilot_snr_db")
        ):
            raise InputError(
                f"csit.{idle[0]} has no effect on a tapped delay line, whose reports age by its "
                "Doppler spectrum. Remove it."
            )
        if not channel.path_table:  # results must open where their input files are not
            self.multipath(frame, self._frames_per_burst())

    def _check_bursts(self) -> None:
        arrangement = self.fixed_arrangement()
        on = np.ones((1, self.frame_format().bins), bool) if arrangement is None else arrangement
        if pilots := self.pilot_layout():
            on = on & pilots.data_bins
        symbols = self._frames_per_burst() * on.sum(axis=1)
        if not symbols.any() or symbols[symbols > 0].min() < MIN_SYMBOLS:
            raise InputError(
                f"A stream needs {MIN_SYMBOLS} symbols in a burst, and one has "
                f"{min(symbols[symbols > 0], default=0)}. Raise it, or give the stream more bins."
            )
        rows = max(self.array.antennas, len(self.users) + 1, self.channel.scattered_paths + 1)
        if self._frames_per_burst() * self.frame_format().samples * rows > MAX_BURST_VALUES:
            raise InputError(
                "A burst would not fit in memory. Lower it, the frame's size or the antennas."
            )

    def _check_method(self) -> None:
        if self.optimizer.solver == "mosek":
            choose_solvers("mosek")
        if self.method().design_on == "ideal" and self.frame.waveform == "ofdm":
            raise InputError("The ideal model is one of OTFS. Design on 'samples' or 'estimate'.")


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
