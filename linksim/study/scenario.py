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
from linksim.channel.csit import CsitModel
from linksim.channel.fading import Fading, LinearArray
from linksim.channel.frame import FrameFormat
from linksim.channel.scattering import Scattering
from linksim.errors import InputError, LinksimWarning
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.elements import load_elements
from linksim.orbit.geometry import Site
from linksim.orbit.passes import SatellitePass
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.equalisers import equaliser_for
from linksim.phy.mcs import Mcs
from linksim.study import sections
from linksim.study.schema import Schema, Whole, apply_settings, parse, read_toml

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
    schemes: tuple[Scheme, ...] = Field(("rsma",), min_length=1)
    """Each runs on the same fading and noise."""
    orbit: sections.OrbitSection = sections.OrbitSection()
    users: tuple[sections.UserSection, ...] = Field(
        _DEFAULT_USERS, min_length=1, max_length=sections.MAX_USERS
    )
    radio: sections.RadioSection = sections.RadioSection()
    array: sections.ArraySection = sections.ArraySection()
    frame: sections.FrameSection = sections.FrameSection()
    channel: sections.ChannelSection = sections.ChannelSection()
    csit: sections.CsitSection = sections.CsitSection()
    optimizer: sections.OptimizerSection = sections.OptimizerSection()
    arrangement: sections.ArrangementSection = sections.ArrangementSection()
    link: sections.LinkSection = sections.LinkSection()
    receiver: sections.ReceiverSection = sections.ReceiverSection()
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
        orbit = data.get("orbit")
        if path and isinstance(orbit, dict) and isinstance(orbit.get("elements"), str):
            orbit["elements"] = str(Path(path).parent / orbit["elements"].replace("\\", "/"))
        data.setdefault("users", [user.model_dump() for user in _DEFAULT_USERS])
        apply_settings(data, settings)
        source = str(path or "The built-in scenario") + (", with its settings" * bool(settings))
        return parse(cls, data, source)

    def to_toml(self) -> str:
        """Every setting, defaults too. It repeats the run from any folder."""
        data = self.model_dump(exclude_none=True)
        if self.orbit.elements:
            data["orbit"]["elements"] = str(self.orbit.elements.resolve())
        return tomli_w.dumps(data)

    def fading(self) -> Fading:
        channel, csit = self.channel, self.csit
        return Fading(
            satellite_pass=self.satellite_pass(),
            frame=self.frame_format(),
            carrier_hz=self.radio.carrier_hz,
            peak_snr_db=self.radio.peak_snr_db,
            array=LinearArray(**self.array.model_dump()),
            scattering=Scattering(
                channel.scattering,
                channel.scattered_paths,
                channel.rician_factor_db,
                channel.max_excess_delay_s,
                channel.doppler_spread_hz,
            ),
            csit=CsitModel(csit.model, csit.rho, csit.pilot_snr_db),
            csit_period_s=csit.period_s,
            seed=self.seed,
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
        sites = tuple(Site(u.latitude_deg, u.longitude_deg, u.altitude_m) for u in self.users)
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
            "optimizer": self._check_method,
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
        if (
            self.channel.scattering == "local"
            and self.channel.max_excess_delay_s >= frame.duration_s
        ):
            faults.append(
                f"channel.max_excess_delay_s: longer than the frame's {frame.duration_s:g} s. "
                "Give it in seconds, or use a larger frame"
            )
        if self.optimizer.method == "ao" and frame.bins > MAX_AO_BINS:
            faults.append(
                f"optimizer.method: 'ao' works on dense matrices, and a pass of {frame.bins}-bin "
                f"frames would take days. Use 'fast', or at most {MAX_AO_BINS} bins"
            )
        if faults:
            raise ValueError("\n- ".join(faults))
        return self

    def _check_bursts(self) -> None:
        arrangement = self.fixed_arrangement()
        bins = [self.frame_format().bins] if arrangement is None else arrangement.sum(axis=1)
        symbols = self._frames_per_burst() * np.array(bins)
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
