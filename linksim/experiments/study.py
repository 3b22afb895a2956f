"""A study file: a scenario, the axes to sweep, the curves to compare, and when to stop."""

import copy
import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import product
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from linksim.errors import InputError
from linksim.experiments.experiment import Stop
from linksim.experiments.relevance import why_unused
from linksim.experiments.settings import BerSection, Cell, Kind, RateSection
from linksim.formats.schema import (
    MAX_FAULTS_SHOWN,
    NEXT_FAULT,
    NameIn,
    Schema,
    Whole,
    parse,
    require_all,
)
from linksim.formats.spellings import as_validated
from linksim.formats.syntax import read_toml
from linksim.limits import MAX_CELLS, MAX_USERS
from linksim.precoding.plan import SCHEMES
from linksim.scenario.overrides import apply_settings, assign, file_from, with_dots, with_files_from
from linksim.scenario.scenario import Scenario
from linksim.scenario.sections import UserSection

_MAX_FAILED_CELLS = 50
"""Later ones seldom add a fault, and each takes a while to explain."""


def _flatten_axes(sweep: Any) -> Any:
    return _dotted(sweep) if isinstance(sweep, dict) else sweep


def _validated(place: str, value: Any) -> Any:
    """As a cell will read it, so that tables and records show what was run."""
    if isinstance(value, dict):
        return {k: _validated(f"{place}.{k}".lstrip("."), each) for k, each in value.items()}
    if place == "users" and isinstance(value, str) and value.isdecimal() and len(value) < 9:
        return int(value)
    keys = with_dots("ber.waveform" if place == "ber.channel" else place).split(".")
    return as_validated(Cell if keys[0] in ("ber", "rate") else Scenario, keys, value)


def _validated_axes(sweep: dict[str, list[Any]]) -> dict[str, list[Any]]:
    return {key: [_validated(key, value) for value in values] for key, values in sweep.items()}


Changes = Annotated[dict[str, Any], AfterValidator(lambda changes: _validated("", changes))]
Axes = Annotated[
    dict[str, list[Any]], BeforeValidator(_flatten_axes), AfterValidator(_validated_axes)
]


class Curve(Schema):
    """One of the things that a `Study` compares. All curves meet the same channels and noise.

    Attributes:
        name: Its label in the legend and the tables.
        scheme: The name of its access scheme. By default the scenario's first.
        set: Settings of this curve alone, as {"section.key": value}.
    """

    name: str = Field(min_length=1)
    """The curve's label in the legend and the tables."""
    scheme: Annotated[str, AfterValidator(NameIn(SCHEMES))] | None = None
    """The curve's multiple-access scheme. By default it is the scenario's first."""
    set: Changes = Field(default_factory=dict)
    """Settings of this curve alone, as `section.key = value`."""


class Study(Schema):
    """A Monte Carlo study, in which every curve is run at every combination of the swept values.

    `Study.load` reads one from a file, and `run_study` runs it.

    Attributes:
        format: The version of the file format.
        name: The report's title.
        kind: "ber" for error rates against SNR, "rate" for ergodic rates, or "pass" for whole
            passes.
        seed: If given, it replaces the scenario's.
        scenario: A scenario's tables, as a dictionary. By default the built-in scenario.
        set: Changes to the scenario, as {"section.key": value}.
        sweep: The axes, as {"section.key": [values]}. The first is the figures' horizontal one.
        curves: What is compared. By default one curve for each of the scenario's schemes.
        ber: The settings of a "ber" study.
        rate: The settings of a "rate" study.
        stop: When each curve at each point has had enough trials.

    >>> Study(kind="ber", sweep={"ber.ebno_db": [0, 2]}).points
    [{'ber.ebno_db': 0}, {'ber.ebno_db': 2}]
    """

    format: Literal[1] = 1
    """The version of this file format."""
    name: str = "Study"
    """The report's title."""
    kind: Kind
    """The kind of study: error rates against SNR (`ber`), ergodic rates (`rate`), or whole passes
    (`pass`)."""
    seed: Whole | None = Field(default=None, ge=0, lt=2**62)
    """The random seed, which replaces the scenario's."""
    scenario: Changes = Field(default_factory=dict)
    """A scenario's tables, or in a file the path of one. By default the built-in scenario."""
    set: Changes = Field(default_factory=dict)
    """Changes to the scenario, as `section.key = value`."""
    sweep: Axes = Field(default_factory=dict)
    """The axes to sweep, as `section.key = [values]`. The first is the figures' horizontal axis."""
    curves: tuple[Curve, ...] = ()
    """The curves to compare. By default there is one for each of the scenario's schemes."""
    ber: BerSection = BerSection()
    rate: RateSection = RateSection()
    stop: Stop = Stop()

    @classmethod
    def load(cls, path: str | Path, settings: Sequence[str] = ()) -> Self:
        """A TOML file, changed by settings such as `stop.max_trials=10`."""
        folder = Path(path).parent
        data = with_files_from(folder, read_toml(path))
        if isinstance(data.get("scenario"), str):
            data["scenario"] = file_from(folder, data["scenario"])
        apply_settings(data, settings)
        if isinstance(data.get("scenario"), str):
            scenario = Scenario.read(data["scenario"])
            data["scenario"] = tomllib.loads(scenario.to_toml())
            if "frame_edges" not in scenario.channel.model_fields_set:  # the study's kind decides
                del data["scenario"]["channel"]["frame_edges"]
        return parse(cls, with_files_from(Path(), data), path)

    @property
    def points(self) -> list[dict[str, Any]]:
        """Every combination of the swept values, each by its keys. The last axis varies fastest."""
        return [
            dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values())
        ]

    @property
    def named_curves(self) -> tuple[Curve, ...]:
        """The curves that are run: `curves`, or else one for each of the scenario's schemes.

        A single-user "ber" study has one curve by default.
        """
        if self.curves:
            return self.curves
        first = self._cell(self.points[0])
        if self.kind == "ber" and not first.ber.multi_user:
            is_swept = self.sweep.keys() & {"ber.channel", "ber.waveform"}
            return (Curve(name="Link" if is_swept else first.ber.waveform.upper()),)
        return tuple(Curve(name=scheme.upper(), scheme=scheme) for scheme in first.scenario.schemes)

    def cell(self, point: Mapping[str, Any], curve: Curve) -> Cell:
        """The complete settings of one of `named_curves` at one of `points`."""
        cell = self._cell(point, curve)
        schemes = (curve.scheme or cell.scenario.schemes[0],)
        return cell.model_copy(
            update={"scenario": cell.scenario.model_copy(update={"schemes": schemes})}
        )

    def resolved(self) -> dict[str, Any]:
        """The study with every default written out, which is what a results folder keeps."""
        data = self.model_dump(mode="json")
        defaults = merged(Scenario.load().model_dump(mode="json"), self._own_defaults)
        data["scenario"] = merged(defaults, data["scenario"])
        # So that a key which users gain in a later version does not make an old study differ.
        optional = {
            k: f.default for k, f in UserSection.model_fields.items() if not f.is_required()
        }
        data["scenario"]["users"] = [optional | user for user in data["scenario"]["users"]]
        return data

    @property
    def _own_defaults(self) -> dict[str, Any]:
        """Rate studies are the paper's kind, so they have its frames."""
        return {"channel": {"frame_edges": "isolated"}} if self.kind == "rate" else {}

    def _cell(self, point: Mapping[str, Any], curve: Curve | None = None) -> Cell:
        data = {"ber": self.ber.keywords(), "rate": self.rate.keywords()}
        scenario = {"users": _spread_users(2), **self._own_defaults}
        scenario = merged(scenario, copy.deepcopy(self.scenario))
        seed = {} if self.seed is None else {"seed": self.seed}
        changes = {**_dotted(self.set), **seed, **point, **_dotted(curve.set if curve else {})}
        # A new list of users comes before any change to one of them.
        for key, value in sorted(changes.items(), key=lambda change: change[0] != "users"):
            if key == "users" and type(value) is int and 1 <= value <= MAX_USERS:
                value = _spread_users(value)
            key = "ber.waveform" if key == "ber.channel" else key
            assign(data if key.partition(".")[0] in data else scenario, key, copy.deepcopy(value))
        if self.kind == "ber" and (waveform := data["ber"]["waveform"]) != "awgn":
            assign(scenario, "frame.waveform", waveform)
        place = _place_of(point, curve)
        return parse(
            Cell, {**data, "kind": self.kind, "scenario": parse(Scenario, scenario, place)}, place
        )

    @model_validator(mode="after")
    def _every_cell_can_run(self) -> Self:
        require_all(
            [("curves", self._check_curves), ("", self._check_stop), ("", self._check_cells)]
        )
        return self

    def _check_curves(self) -> None:
        if len({curve.name for curve in self.curves}) < len(self.curves):
            raise InputError("give each a name of its own")

    def _check_stop(self) -> None:
        if self.kind == "rate" and self.stop.target_errors:
            raise InputError(
                "stop.target_errors: a 'rate' study counts no errors. Use relative_width"
            )

    def _check_cells(self) -> None:
        points = math.prod(map(len, self.sweep.values()))
        _require_few(points * max(len(self.curves), 1))
        require_all(("", partial(self._check_axis, key)) for key in self.sweep)
        cells = self._distinct_cells()
        _require_few(points * len(self.named_curves))
        is_single = self.kind == "ber" and not any(cell.ber.multi_user for cell in cells)
        if is_single and any(curve.scheme for curve in self.curves):
            raise InputError("curves: a 'ber' study has no schemes, unless ber.multi_user is true")
        tables = [self.set, self.sweep, *(curve.set for curve in self.curves)]
        keys = dict.fromkeys(key for table in tables for key in _dotted(table))
        require_all(("", partial(_require_effect, key, cells)) for key in keys)

    def _check_axis(self, key: str) -> None:
        values = self.sweep[key]
        if not values or len(set(map(repr, values))) < len(values):
            raise InputError(f"sweep.{key}: give at least one value, and each only once")
        if key == "schemes":
            raise InputError("sweep.schemes: list them under [set], and each becomes a curve")
        if any(key in _dotted(curve.set) for curve in self.curves):
            raise InputError(f"sweep.{key}: a curve sets it too. Keep one of the two")

    def _distinct_cells(self) -> list[Cell]:
        """All but those that differ only in their scheme. A fault is told where it first shows."""
        cells, failures = [], 0
        first_places: dict[str, str] = {}
        for point, curve in product(self.points, self.curves or [None]):
            try:
                cells.append(self._cell(point, curve))
            except InputError as error:
                for fault in str(error).split(NEXT_FAULT)[1:] or [str(error)]:
                    first_places.setdefault(fault, _place_of(point, curve))
                failures += 1
                if failures == _MAX_FAILED_CELLS:
                    break
        lines = [f"with {place}: {fault}" for fault, place in first_places.items()]
        if lines:
            raise InputError(NEXT_FAULT.join(lines[:MAX_FAULTS_SHOWN]))
        return cells


def cells_of(study: Study) -> Iterator[tuple[tuple[int, int], Cell]]:
    """Each cell, after its (point, curve)."""
    curves = study.named_curves
    for point_index, point in enumerate(study.points):
        for curve_index, curve in enumerate(curves):
            yield (point_index, curve_index), study.cell(point, curve)


def _place_of(point: Mapping[str, Any], curve: Curve | None) -> str:
    parts = [f"curve {curve.name!r}"] if curve else []
    parts += [f"{key} = {value!s:.60}" for key, value in point.items()]
    return ", ".join(parts) or "the scenario"


def _require_few(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(
            f"sweep: {min(cells, 10**99):.6g} points and curves are over the limit of {MAX_CELLS}. "
            "Sweep fewer values, or split the study"
        )


def _require_effect(key: str, cells: Sequence[Cell]) -> None:
    if all(why_unused(key, cell) for cell in cells):
        raise InputError(f"{key} has no effect {why_unused(key, cells[0])}. Remove it")


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads `a.b = 1` as a table within a table; settings are named by the whole path."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: merged(base[key], value)
        if isinstance(base.get(key), dict) and isinstance(value, dict)
        else value
        for key, value in changes.items()
    }


def _spread_users(count: int) -> list[dict[str, float]]:
    """So many users, evenly spaced between the built-in scenario's two."""
    first, last = Scenario.model_fields["users"].default
    longitudes = np.linspace(first.longitude_deg, last.longitude_deg, count).tolist()
    return [{"latitude_deg": first.latitude_deg, "longitude_deg": east} for east in longitudes]
