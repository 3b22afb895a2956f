"""A study file: a scenario, the axes to sweep, the curves to compare, and when to stop."""

import copy
import math
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from linksim.access.plan import Scheme
from linksim.errors import InputError
from linksim.study.scenario import Scenario
from linksim.study.schema import (
    Schema,
    Whole,
    apply_settings,
    assign,
    parse,
    read_toml,
    with_files_from,
)
from linksim.study.sections import MAX_USERS, UserSection
from linksim.study.sweep.relevance import why_unused
from linksim.study.sweep.settings import BerSection, Cell, Kind, RateSection, StopSection

MAX_CELLS = 10_000


class Curve(Schema):
    """One of the things compared. All curves meet the same channels and noise."""

    name: str = Field(min_length=1)
    """In the legend and the tables."""
    scheme: Scheme | None = None
    """By default the scenario's first."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Settings of this curve alone."""


class Study(Schema):
    """Every curve is run at every combination of the swept values."""

    format: Literal[1] = 1
    """The version of this file format."""
    name: str = "Study"
    """The report's title."""
    kind: Kind
    """Error rates against SNR, ergodic rates, or whole passes."""
    seed: Whole | None = Field(default=None, ge=0, lt=2**62)
    """Replaces the scenario's."""
    scenario: dict[str, Any] = Field(default_factory=dict)
    """A scenario's tables, or in a file the path of one. By default the built-in scenario."""
    set: dict[str, Any] = Field(default_factory=dict)
    """Changes to the scenario, as `section.key = value`."""
    sweep: dict[str, list[Any]] = Field(default_factory=dict)
    """`section.key = [values]`. The first is the figures' horizontal axis."""
    curves: tuple[Curve, ...] = ()
    """By default one for each of the scenario's schemes."""
    ber: BerSection = BerSection()
    rate: RateSection = RateSection()
    stop: StopSection = StopSection()

    @classmethod
    def load(cls, path: str | Path, settings: Sequence[str] = ()) -> Self:
        """A TOML file, changed by settings such as `stop.max_trials=10`."""
        data = read_toml(path)
        apply_settings(data, settings)
        folder = Path(path).parent
        if isinstance(data.get("scenario"), str):
            base = Scenario.load(folder / data["scenario"].replace("\\", "/"))
            data["scenario"] = tomllib.loads(base.to_toml())
        return parse(cls, with_files_from(folder, data), path)

    @property
    def points(self) -> list[dict[str, Any]]:
        return [
            dict(zip(self.sweep, values, strict=True)) for values in product(*self.sweep.values())
        ]

    @property
    def named_curves(self) -> tuple[Curve, ...]:
        if self.curves:
            return self.curves
        first = self._cell(self.points[0], "")
        if self.kind == "ber":
            return (
                Curve(name="Link" if "ber.channel" in self.sweep else first.ber.channel.upper()),
            )
        return tuple(Curve(name=scheme.upper(), scheme=scheme) for scheme in first.scenario.schemes)

    def cell(self, point: Mapping[str, Any], curve: Curve) -> Cell:
        place = "".join(f", {key} = {value}" for key, value in point.items())
        cell = self._cell({**point, **_dotted(curve.set)}, f"curve {curve.name!r}{place}")
        schemes = (curve.scheme or cell.scenario.schemes[0],)
        return cell.model_copy(
            update={"scenario": cell.scenario.model_copy(update={"schemes": schemes})}
        )

    def resolved(self) -> dict[str, Any]:
        """The study with every default written out, which is what a results folder keeps."""
        data = self.model_dump(mode="json")
        data["scenario"] = _merged(Scenario.load().model_dump(mode="json"), data["scenario"])
        # So that a key which users gain in a later version does not make an old study differ.
        optional = {
            k: f.default for k, f in UserSection.model_fields.items() if not f.is_required()
        }
        data["scenario"]["users"] = [optional | user for user in data["scenario"]["users"]]
        return data

    def _cell(self, settings: Mapping[str, Any], place: str) -> Cell:
        data = {"ber": self.ber.model_dump(), "rate": self.rate.model_dump()}
        scenario = {"users": _spread_users(2), **copy.deepcopy(self.scenario)}
        seed = {} if self.seed is None else {"seed": self.seed}
        changes = {**_dotted(self.set), **seed, **settings}
        # A new list of users comes before any change to one of them.
        for key, value in sorted(changes.items(), key=lambda change: change[0] != "users"):
            if key == "users" and type(value) is int and 1 <= value <= MAX_USERS:
                value = _spread_users(value)
            assign(data if key.partition(".")[0] in data else scenario, key, copy.deepcopy(value))
        place = place or "the scenario"
        return parse(
            Cell, {**data, "kind": self.kind, "scenario": parse(Scenario, scenario, place)}, place
        )

    @field_validator("sweep", mode="before")
    @classmethod
    def _flatten_axes(cls, sweep: Any) -> Any:
        return _dotted(sweep) if isinstance(sweep, dict) else sweep

    @model_validator(mode="after")
    def _every_cell_can_run(self) -> Self:
        count = math.prod(map(len, self.sweep.values())) * max(len(self.curves), 1)
        if count > MAX_CELLS:
            raise ValueError(f"sweep: {count} points and curves are over the limit of {MAX_CELLS}")
        if faults := list(self._faults()):
            raise ValueError("\n- ".join(faults))
        cells = [self.cell(point, curve) for point in self.points for curve in self.named_curves]
        tables = [self.set, self.sweep, *(curve.set for curve in self.curves)]
        for key in (key for table in tables for key in _dotted(table)):
            if all(reasons := [why_unused(key, cell) for cell in cells]):
                raise InputError(f"{key} has no effect {reasons[0]}. Remove it")
        return self

    def _faults(self) -> Iterator[str]:
        for key, values in self.sweep.items():
            if not values or len(set(map(repr, values))) < len(values):
                yield f"sweep.{key}: give at least one value, and each only once"
            if key == "schemes":
                yield "sweep.schemes: list them under [set], and each becomes a curve"
            if any(key in _dotted(curve.set) for curve in self.curves):
                yield f"sweep.{key}: a curve sets it too. Keep one of the two"
        if len({curve.name for curve in self.curves}) < len(self.curves):
            yield "curves: give each a name of its own"
        if self.kind == "ber" and any(curve.scheme for curve in self.curves):
            yield "curves: a 'ber' study has no schemes. Compare them in a 'pass' study"
        if self.kind == "rate" and self.stop.target_errors:
            yield "stop.target_errors: a 'rate' study counts no errors. Use relative_width"


def _dotted(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """TOML reads `a.b = 1` as a table within a table; settings are named by the whole path."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= (
            _dotted(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    return base | {
        key: _merged(base[key], value)
        if isinstance(base.get(key), dict) and isinstance(value, dict)
        else value
        for key, value in changes.items()
    }


def _spread_users(count: int) -> list[dict[str, float]]:
    """So many users, evenly spaced between the built-in scenario's two."""
    first, last = Scenario.model_fields["users"].default
    longitudes = np.linspace(first.longitude_deg, last.longitude_deg, count).tolist()
    return [{"latitude_deg": first.latitude_deg, "longitude_deg": east} for east in longitudes]
