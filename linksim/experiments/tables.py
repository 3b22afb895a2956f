"""A study's tidy tables: results, paired differences, and single trials."""

import json
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from linksim.errors import InputError
from linksim.experiments.experiment import CellIndex, Experiment
from linksim.experiments.folder import StudyFolder
from linksim.experiments.progress import CellProgress
from linksim.metrics.intervals import (
    UNKNOWN,
    Sums,
    paired_difference,
    relative_gain,
    residual_correlation,
)
from linksim.metrics.metric import Metric, Trials

Row = dict[str, Any]


def study_tables(
    folder: StudyFolder, cells: Mapping[CellIndex, CellProgress]
) -> dict[str, pd.DataFrame]:
    """By file name. A study with one curve has no differences, and blocks are not listed."""
    experiment = folder.experiment
    rows: dict[str, list[Row]] = {"results": [], "differences": [], "trials": []}
    for point_index, point in enumerate(experiment.points):
        place = {key: _axis_value(value) for key, value in point.items()}
        trials = {}
        for curve_index, curve in enumerate(experiment.curves):
            index = point_index, curve_index
            if not cells[index].trials:
                continue
            trials[curve] = columns = _load(folder, index, cells[index])
            where = {**place, "curve": curve}
            rows["results"] += [
                where | row for row in _results(folder, index, cells[index], columns)
            ]
            if experiment.lists_trials:
                each: Any = pd.DataFrame(columns).drop(
                    columns=list(experiment.unlisted), errors="ignore"
                )
                rows["trials"] += [
                    {**where, "trial": t, **r} for t, r in each.to_dict("index").items()
                ]
        for first, second in combinations(trials, 2):
            rows["differences"] += [
                {
                    **place,
                    "curve": first,
                    "baseline": second,
                    **_difference(m, trials[first], trials[second]),
                }
                for m in experiment.metrics
                if m.drawn
            ]
    if not rows["results"]:
        raise InputError(f"{folder.path} holds no finished work yet. Run the sweep again.")
    tables = {name: pd.DataFrame(table) for name, table in rows.items() if table}
    tables["results"] = tables["results"].astype({"errors": "Int64", "out_of": "Int64"})
    return tables


def is_finished(experiment: Experiment, results: pd.DataFrame) -> bool:
    expected = len(experiment.points) * len(experiment.curves) * len(experiment.metrics)
    return bool((results["stop_reason"] != "unfinished").sum() == expected)


def _axis_value(value: Any) -> Any:
    """A swept value as one cell of a table."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def _load(folder: StudyFolder, index: CellIndex, cell: CellProgress) -> Trials:
    batches = [trials for batch in cell.batches if (trials := folder.load(index, batch))]
    if len(batches) < len(cell.batches):
        raise InputError(f"{folder.path}: checkpoints have gone during the run. Run it again.")
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _results(
    folder: StudyFolder, cell: CellIndex, progress: CellProgress, trials: Trials
) -> Iterator[Row]:
    about = folder.experiment.about(cell, trials)
    for metric in progress.metrics:
        sums, counts_errors = progress.sums[metric.name], metric.errors_out_of is not None
        yield {
            **about,
            "metric": metric.name,
            **metric.interval(sums)._asdict(),
            "upper_bound": counts_errors and sums.x == 0 < sums.w,
            "errors": int(sums.x) if counts_errors else None,
            "out_of": int(sums.w) if counts_errors else None,
            "trials": sums.trials,
            "stop_reason": progress.stop_reason or "unfinished",
            "study": folder.experiment.name,
            "seed": folder.experiment.seed(cell),
            "linksim_version": folder.record["versions"]["linksim"],
        }


def _difference(metric: Metric, first: Trials, second: Trials) -> Row:
    """On the trials that both curves ran."""
    terms = [metric.terms(trials) for trials in (first, second)]
    shared = min(len(x) for x, _ in terms)
    one, other = ((x[:shared], w[:shared]) for x, w in terms)
    difference = paired_difference(
        metric.interval(Sums.of(*one)),
        metric.interval(Sums.of(*other)),
        residual_correlation(one, other, counts=bool(metric.errors_out_of)),
    )
    gain = UNKNOWN if metric.errors_out_of else relative_gain(one[0], other[0])
    return {
        "metric": metric.name,
        **dict(zip(("difference", "low", "high"), difference, strict=True)),
        **dict(zip(("gain", "gain_low", "gain_high"), gain, strict=True)),
        "trials": shared,
    }
