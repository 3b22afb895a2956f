"""A study of any function of a seed and parameters."""

import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from itertools import product
from numbers import Real as RealNumber
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from linksim.catalogue import require_members
from linksim.errors import InputError
from linksim.experiments.engine import run_experiment
from linksim.experiments.experiment import CellIndex, Experiment, Stop, Task, trial_seed
from linksim.experiments.function_settings import FunctionSettings
from linksim.formats.schema import parse
from linksim.metrics.metric import Metric, Trials
from linksim.provenance import OwnPart, instances_within, name_of, source_digest
from linksim.scenario.own_parts import distinct, named_parts, refreshed
from linksim.scenario.registry import registrations
from linksim.scenario.settings import Settings

Trial = Callable[..., Mapping[str, Any]]


def sweep(
    trial: Trial,
    grid: Mapping[str, Iterable[Any]],
    metrics: Sequence[Metric],
    folder: str | Path,
    *,
    curves: Mapping[str, Mapping[str, Any]] | None = None,
    stop: Stop | None = None,
    seed: int = 0,
    name: str | None = None,
    batch: int = 1,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Run or resume a study of your own function, and return its results with 95 % intervals.

    The folder gets the tables, figures and report of any study, and a digest of the function's
    source: once that changes, the folder is refused. Workers are new processes, so a script must
    call this under `if __name__ == "__main__":`. A notebook need not.

    Args:
        trial: `trial(seed=…, **parameters)` returns a mapping with the numbers that the metrics
            name. All its randomness must come from the seed, a whole number below 2⁴⁸. Trial t has
            the same seed at every point and on every curve.
        grid: Each parameter's values. Every combination is a point. The first parameter is the
            figures' horizontal axis.
        metrics: Each a `Mean` or an `ErrorRatio`.
        folder: Run again with the same one to resume.
        curves: By name, further parameters of each thing to compare. Their differences are paired.
        stop: By default after 20 trials.
        seed: The trials' seeds come from it.
        name: The report's title. By default the function's name.
        batch: Trials that are run and saved together. Raise it if one takes well under a second.
        workers: Local ones, by default one a core. With 0, trials run in this process.
        scheduler: The address of a Dask cluster that you trust, in their place.
        on_progress: Told the share that is done, from 0 to 1.
    """
    require_members(trial, "trial", "__call__")
    axes = {key: _axis(key, values) for key, values in grid.items()}
    sets = {curve: dict(values) for curve, values in (curves or {name_of(trial): {}}).items()}
    if not all(isinstance(metric, Metric) for metric in metrics):
        raise InputError("Give each metric as Mean(key) or ErrorRatio(errors, out_of).")
    settings = {
        "kind": "function",
        "name": name or name_of(trial),
        "seed": seed,
        "batch": batch,
        "sweep": {key: list(map(_shown, values)) for key, values in axes.items()},
        "curves": [
            {"name": curve, "set": {key: _shown(value) for key, value in values.items()}}
            for curve, values in sets.items()
        ],
        "metrics": list(map(asdict, metrics)),
        "stop": stop or Stop(),
    }
    experiment = FunctionExperiment(parse(FunctionSettings, settings, "sweep"), trial, axes, sets)
    for parameters in sets.values():
        _require_fitting_call(trial, [*axes, *parameters])
    return run_experiment(experiment, folder, workers, scheduler, on_progress)


class FunctionExperiment(Experiment):
    """One that is opened from its folder has no code, and can only be tabulated and drawn."""

    default_trials, trial_noun = 20, "trials"

    def __init__(
        self,
        settings: FunctionSettings,
        trial: Trial | None = None,
        axes: Mapping[str, Sequence[Any]] | None = None,
        sets: Mapping[str, Mapping[str, Any]] | None = None,
    ) -> None:
        self._settings, self._trial = settings, trial
        self._axes, self._sets = axes or {}, sets or {}
        self.name, self.grid, self.stop = settings.name, settings.sweep, settings.stop
        self.curves = [curve.name for curve in settings.curves]
        self.metrics = [Metric(**entry.keywords()) for entry in settings.metrics]

    def task(self, cell: CellIndex) -> Task:
        assert self._trial is not None
        values = list(product(*self._axes.values()))[cell[0]]
        parameters = dict(zip(self._axes, values, strict=True), **self._sets[self.curves[cell[1]]])
        return _Calls(self._trial, parameters, self.metrics, self._settings.seed)

    def batch_size(self, cell: CellIndex, index: int) -> int:
        return self._settings.batch

    def settings(self) -> dict[str, Any]:
        return self._settings.model_dump(mode="json")

    def own_parts(self) -> list[OwnPart]:
        """The function may use any registered part by its name, so all are listed."""
        given = [(key, value) for key, values in self._axes.items() for value in values]
        given += [item for values in self._sets.values() for item in values.items()]
        objects = [(key, value) for key, value in given if not _is_plain(value)]
        parts = [OwnPart.of("trial", self._trial)]
        parts += [OwnPart("parameters", "given as objects", source_digest(objects))] * bool(objects)
        for scenario in instances_within((self._trial, objects), Settings):
            parts += (part for part in named_parts(refreshed(scenario)) if not part.registered)
        return distinct(parts) + [
            OwnPart(kind, name, digest, registered=True)
            for (kind, name), (_, digest) in registrations().items()
        ]

    def own_code(self) -> list[object]:
        return [self._trial, self._axes, self._sets]

    def seed(self, cell: CellIndex) -> int:
        return self._settings.seed

    def notices(self, results: pd.DataFrame) -> list[str]:
        means = results[results["errors"].isna() & (results["trials"] > 1)]
        if means.empty or (means["low"] != means["high"]).any():
            return []
        return ["Every trial of a cell gave the same numbers. Does the function use its seed?"]


@dataclass(frozen=True, eq=False)
class _Calls:
    trial: Trial
    parameters: Mapping[str, Any]
    metrics: Sequence[Metric]
    seed: int

    def __call__(self, batch: range) -> Trials:
        rows = [self._row(trial_seed(self.seed, index)) for index in batch]
        return {key: np.array([row[key] for row in rows]) for key in rows[0]}

    def _row(self, seed: int) -> dict[str, float]:
        try:
            found, row = self.trial(seed=seed, **self.parameters), {"seed": seed}
        except ValueError as error:
            if "2**32" in str(error):  # from np.random.seed, or SciPy's random_state
                error.add_note("Use np.random.default_rng(seed), or seed % 2**32.")
            raise
        if not isinstance(found, Mapping):
            raise InputError(f"the trial must return a dict of numbers, not {found!r:.60}.")
        for metric in self.metrics:
            row |= {key: _number(found, key, seed) for key in metric.columns}
            if metric.errors_out_of:
                errors, out_of = (row[key] for key in metric.errors_out_of)
                if errors % 1 or out_of % 1 or not 0 <= errors <= out_of:
                    raise InputError(
                        f"{metric.name}: {errors} errors out of {out_of} are no counts. For a rate "
                        "that is already divided, use Mean."
                    )
        return dict(row)


def _number(found: Mapping[str, Any], key: str, seed: int) -> Any:
    if key not in found:
        raise InputError(f"the trial returned no {key!r}. It has {', '.join(map(str, found))}.")
    value = found[key]
    value = value.item() if getattr(value, "shape", None) == () else value
    if not (isinstance(value, RealNumber) and math.isfinite(value)):
        raise InputError(f"{key} is {value!r:.60} with the seed {seed}. Return one finite number.")
    return int(value) if isinstance(value, int) and abs(value) < 2**63 else float(value)


def _axis(key: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str | Mapping | set) or not isinstance(values, Iterable):
        raise InputError(f"grid.{key}: give a list of values, not {values!r:.60}.")
    return [value.item() if isinstance(value, np.generic) else value for value in values]


def _is_plain(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return all(map(_is_plain, value))
    if isinstance(value, float):
        return math.isfinite(value)
    return value is None or isinstance(value, int | str)


def _shown(value: Any) -> Any:
    """As the tables show a parameter's value."""
    value = value.item() if isinstance(value, np.generic) else value
    if _is_plain(value):
        return value
    has_own_text = not callable(value) and " at 0x" not in str(value)
    return " ".join(str(value).split())[:80] if has_own_text else name_of(value)


def _require_fitting_call(trial: Trial, parameters: Sequence[str]) -> None:
    try:
        inspect.signature(trial).bind(seed=0, **dict.fromkeys(parameters))
    except TypeError as error:
        call = ", ".join(f"{key}=…" for key in ("seed", *parameters))
        raise InputError(
            f"The trial cannot be called as {name_of(trial)}({call}): {error}."
        ) from None
