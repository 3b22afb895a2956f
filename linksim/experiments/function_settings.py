"""What a folder keeps of a study of a function."""

import math
import re
from typing import Any, Literal, Self

from pydantic import Field, model_validator

from linksim.experiments.experiment import Stop
from linksim.formats.schema import Count, Schema, Whole
from linksim.limits import MAX_CELLS

_NAME = re.compile(r"[A-Za-z][\w.-]{0,59}", re.ASCII)

_TAKEN_BY_TABLES = {
    "seed",
    "curve",
    "baseline",
    "trial",
    "trials",
    "metric",
    "value",
    "low",
    "high",
}
_TAKEN_BY_TABLES |= {"upper_bound", "errors", "out_of", "stop_reason", "study", "linksim_version"}
_TAKEN_BY_TABLES |= {"difference", "gain", "gain_low", "gain_high", "widening"}
_TAKEN_BY_TABLES |= {"gain_over_baseline", "gain_over_baseline_low", "gain_over_baseline_high"}


class _CurveEntry(Schema):
    name: str = Field(min_length=1)
    set: dict[str, Any]


class _MetricEntry(Schema):
    name: str
    label: str
    errors_out_of: tuple[str, str] | None
    drawn: bool


class FunctionSettings(Schema):
    """All of such a study but its code."""

    kind: Literal["function"]
    name: str
    seed: Whole = Field(ge=0, lt=2**62)
    batch: Count = Field(le=10**6)
    sweep: dict[str, list[Any]]
    curves: list[_CurveEntry] = Field(min_length=1)
    metrics: list[_MetricEntry] = Field(min_length=1)
    stop: Stop

    @model_validator(mode="after")
    def _can_be_tabulated(self) -> Self:
        names = [metric.name for metric in self.metrics]
        columns = {c for metric in self.metrics for c in metric.errors_out_of or [metric.name]}
        if bad := [name for name in (*names, *columns) if not _NAME.fullmatch(name)]:
            raise ValueError(
                f"metrics: {bad[0]!r:.60} cannot name a file. Use letters, figures and _"
            )
        if len({name.lower() for name in names}) < len(names):
            raise ValueError("metrics: give each a name of its own")
        if taken := columns & {"seed", "curve", "trial", "file", "allow_pickle"}:
            raise ValueError(f"metrics: the name {min(taken)!r} is taken. Return it under another")
        if taken := self.sweep.keys() & (_TAKEN_BY_TABLES | columns):
            raise ValueError(f"grid: the tables have another column {min(taken)!r}. Rename it")
        for key, values in self.sweep.items():
            if not values or len(set(map(repr, values))) < len(values):
                raise ValueError(
                    f"grid.{key}: give at least one value, and each only once. Objects go by "
                    "their names, so give those of one class as curves"
                )
        if twice := {key for curve in self.curves for key in curve.set} & {"seed", *self.sweep}:
            raise ValueError(f"curves: {min(twice)!r} is set by the sweep too. Keep one of the two")
        if self.stop.target_errors and not any(metric.errors_out_of for metric in self.metrics):
            raise ValueError("stop.target_errors: no metric counts errors. Use relative_width")
        if math.prod(map(len, self.sweep.values())) * len(self.curves) > MAX_CELLS:
            raise ValueError(
                f"grid: the limit is {MAX_CELLS} points and curves. Sweep fewer values"
            )
        return self
