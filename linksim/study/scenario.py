"""A scenario: every setting of a pass, and the objects that those settings describe."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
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
from linksim.access.receiver_model import ReceiverModel
from linksim.arrays import Mask
from linksim.blocks.control import DEFAULT_SAMPLES
from linksim.blocks.timetable import Timetable
from linksim.channel.fading import Fading
from linksim.channel.frame import FrameFormat
from linksim.channel.multipath import Multipath
from linksim.channel.tdl import TappedDelayLine
from linksim.errors import InputError, LinksimWarning
from linksim.limits import (
    MAX_AO_BINS,
    MAX_BURST_VALUES,
    MAX_BURSTS,
    MAX_INTERVALS,
    MAX_USERS,
    require_dense_memory,
)
from linksim.orbit.passes import SatellitePass
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.equalisers import equaliser_for
from linksim.phy.mcs import Mcs
from linksim.phy.pilots import PilotLayout
from linksim.study import link_sections, radio_sections, sections
from linksim.study.design_size import require_design_memory
from linksim.study.idle_keys import changed_keys, why_idle
from linksim.study.overrides import apply_settings, with_files_from
from linksim.study.pass_search import find_pass
from linksim.study.schema import Check, Schema, Whole, parse, require_all
from linksim.study.syntax import read_toml

BINS_IN_A_BURST = 1024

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
        return parse(cls, data, source, later=cls._check_inputs)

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
        multipath = self.multipath(frame, self._frames_per_burst())
        self._check_memory(multipath)
        return Fading(
            satellite_pass=satellite_pass,
            frame=frame,
            link_budget=budget,
            array=self.array.to_array(),
            multipath=multipath,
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
            return find_pass(self.orbit, self.users)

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
        return ReceiverModel(
            self.frame_format().bins * self._frames_per_burst(),
            retransmits=self.harq.max_transmissions > 1,
            cancels_softly=self.receiver.soft_rounds > 0,
            pilots=self.pilot_layout(),
        )

    def _frames_per_burst(self) -> int:
        frames = self.timing.frames_per_burst
        return math.ceil(BINS_IN_A_BURST / self.frame_format().bins) if frames == "auto" else frames

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        checks: list[Check] = [
            ("schemes", self._check_schemes),
            ("users", self.objective),
            ("channel", lambda: self.channel.path_table or self._check_delays()),
            ("channel", lambda: self.channel.path_table or self._check_multipath()),
            ("optimizer", self._check_method),
            ("optimizer.method", self._check_dense_design),
            ("pilots", self.pilot_layout),
            ("arrangement", self.fixed_arrangement),
            ("timing.frames_per_burst", self._check_bursts),
            ("harq.max_transmissions", self._check_repairs),
            ("harq.processes", self._check_processes),
            ("receiver.equaliser", self._check_equaliser),
        ]
        require_all(checks + [("", partial(self._check_effect, key)) for key in changed_keys(self)])
        return self

    def _check_inputs(self) -> None:
        """What reads other files. Results must open without them, so it waits for a run."""
        require_all([("channel", self._check_delays), ("", self.timetable)])

    def _check_schemes(self) -> None:
        if len(set(self.schemes)) < len(self.schemes):
            raise InputError("name each scheme once")

    def _check_effect(self, key: str) -> None:
        if reason := why_idle(key, self, only_refused=True):
            raise InputError(f"{key} has no effect {reason}. Remove it")

    def _check_delays(self) -> None:
        self.channel.check_delays(self.frame_format())

    def _check_multipath(self) -> None:
        self.multipath(self.frame_format(), self._frames_per_burst())

    def _check_repairs(self) -> None:
        if self.harq.max_transmissions > 1 and self.link.code_rate == "uncoded":
            raise InputError("uncoded blocks have no parity to add. Leave it at 1, or use a code")
        if self.harq.max_transmissions > 1 and self.receiver.decoder != "layered":
            raise InputError("repairs need receiver.decoder = 'layered'")

    def _check_processes(self) -> None:
        is_sampled = self.timing.bursts_per_interval != "back_to_back"
        if self.harq.to_harq() and self.harq.processes != "auto" and is_sampled:
            raise InputError(
                "sampled bursts are too few to use the processes up, so goodput would be too "
                "high. Set timing.bursts_per_interval = 'back_to_back', or leave it 'auto'"
            )

    def _check_equaliser(self) -> None:
        frame = self.frame_format()
        equaliser_for(frame, self.receiver.equaliser)
        if self.receiver.equaliser == "dense":
            # The least that it holds: one path and one stream.
            matrices = 3 * (1 + self._frames_per_burst())
            require_dense_memory(frame.bins, matrices, "use 'matrix_free'")

    def _check_bursts(self) -> None:
        arrangement = self.fixed_arrangement()
        on = np.ones((1, self.frame_format().bins), bool) if arrangement is None else arrangement
        if pilots := self.pilot_layout():
            on = on & pilots.data_bins
        symbols = self._frames_per_burst() * on.sum(axis=1)
        least = MIN_SYMBOLS * (2 if self.harq.max_transmissions > 1 else 1)  # room for repairs
        if not symbols.any() or symbols[symbols > 0].min() < least:
            raise InputError(
                f"A stream needs {least} symbols in a burst, and one has "
                f"{min(symbols[symbols > 0], default=0)}. Raise it, or give the stream more bins."
            )
        rows = max(self.array.antennas, len(self.users) + 1, self.channel.scattered_paths + 1)
        values = self._frames_per_burst() * self.frame_format().samples * rows
        if values > MAX_BURST_VALUES:
            raise InputError(
                f"A burst would not fit in memory: on {rows} antennas, streams or paths it has "
                f"{values:,} samples, and the limit is {MAX_BURST_VALUES:,}. Lower it, the "
                "frame's size or the antennas."
            )

    def _check_memory(self, multipath: Multipath) -> None:
        paths = self.channel.scattered_paths + 1
        if isinstance(multipath, TappedDelayLine):
            paths = multipath.max_paths
        samples = self.optimizer.samples
        samples = DEFAULT_SAMPLES[self.optimizer.method] if samples == "auto" else samples
        users = len(self.users)
        require_design_memory(self.frame_format(), self.array.antennas, [paths] * users, samples)

    def _check_dense_design(self) -> None:
        if self.optimizer.method == "ao" and (bins := self.frame_format().bins) > MAX_AO_BINS:
            paths = len(self.users) * (self.channel.scattered_paths + 1)
            needed_gib = 16 * bins**2 * (2 * paths + 3 * len(self.users) + 4) / 2**30
            raise InputError(
                f"'ao' works on dense matrices. For frames of {bins} bins they would need about "
                f"{needed_gib:,.2f} GiB of memory, and a pass would take days. Use 'fast', or at "
                f"most {MAX_AO_BINS} bins"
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
