"""A study's tidy tables: results, paired differences, gains, and single trials."""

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
    paired_gain,
    papers_gain,
    residual_correlation,
    widening,
)
from linksim.metrics.metric import Metric, Trials

Row = dict[str, Any]
GAIN_COLUMNS = ("gain_over_baseline", "gain_over_baseline_low", "gain_over_baseline_high")
"""x/y − 1"""
PAPERS_GAIN_COLUMNS = ("gain", "gain_low", "gain_high")
"""(x − y)/x"""
CONCLUSIVE_TRIALS = 5


def study_tables(
    folder: StudyFolder, cells: Mapping[CellIndex, CellProgress]
) -> dict[str, pd.DataFrame]:
    """By file name. A study with one curve has no differences, and blocks are not listed."""
    experiment, sequential = folder.experiment, _is_sequential(folder.experiment)
    rows: dict[str, list[Row]] = {"results": [], "differences": [], "gains": [], "trials": []}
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
                    **_difference(m, trials[first], trials[second], sequential),
                }
                for m in experiment.metrics
                if m.drawn
            ]
        rows["gains"] += [place | row for row in _gains(experiment, point_index, trials)]
    if not rows["results"]:
        raise InputError(f"{folder.path} holds no finished work yet. Run the sweep again.")
    tables = {name: pd.DataFrame(table) for name, table in rows.items() if table}
    tables["results"] = tables["results"].astype({"errors": "Int64", "out_of": "Int64"})
    return tables


def is_finished(experiment: Experiment, results: pd.DataFrame) -> bool:
    expected = len(experiment.points) * len(experiment.curves) * len(experiment.metrics)
    return bool((results["stop_reason"] != "unfinished").sum() == expected)


def has_ties(gains: pd.DataFrame) -> bool:
    """Whether some curve equalled its best rival in each of enough trials to seem conclusive."""
    is_zero = (gains[list(GAIN_COLUMNS)].abs() < 1e-12).all(axis=1)
    return bool((is_zero & (gains["trials"] >= CONCLUSIVE_TRIALS)).any())


def with_gains(differences: pd.DataFrame) -> pd.DataFrame:
    """A table that was written with the paper's gain alone gets x/y − 1 too."""
    for ours, papers in zip(GAIN_COLUMNS, PAPERS_GAIN_COLUMNS, strict=True):
        if ours not in differences and papers in differences:
            share = pd.to_numeric(differences[papers], errors="coerce")
            differences[ours] = share / (1 - share).where(share < 1)
    return differences


def _is_sequential(experiment: Experiment) -> bool:
    return experiment.stop.relative_width is not None


def _axis_value(value: Any) -> Any:
    """A swept value as one cell of a table."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def _load(folder: StudyFolder, index: CellIndex, cell: CellProgress) -> Trials:
    batches = [trials for batch in cell.batches if (trials := folder.load(index, batch))]
    if len(batches) < len(cell.batches):
        raise InputError(f"{folder.path}: checkpoints have gone during the run. Run it again.")
    # A study that was begun by an earlier version has fewer columns in its first batches.
    names = [name for name in batches[0] if all(name in batch for batch in batches)]
    return {name: np.concatenate([batch[name] for batch in batches]) for name in names}


def _results(
    folder: StudyFolder, cell: CellIndex, progress: CellProgress, trials: Trials
) -> Iterator[Row]:
    about, sequential = folder.experiment.about(cell, trials), _is_sequential(folder.experiment)
    for metric in progress.metrics:
        sums, counts_errors = progress.sums[metric.name], metric.errors_out_of is not None
        yield {
            **about,
            "metric": metric.name,
            **metric.interval(sums, sequential=sequential)._asdict(),
            "upper_bound": counts_errors and sums.x == 0 < sums.w,
            "errors": int(sums.x) if counts_errors else None,
            "out_of": int(sums.w) if counts_errors else None,
            "trials": sums.trials,
            "stop_reason": progress.stop_reason or "unfinished",
            "study": folder.experiment.name,
            "seed": folder.experiment.seed(cell),
            "linksim_version": folder.record["versions"]["linksim"],
            "widening": np.nan if counts_errors else widening(sums.trials, sequential=sequential),
        }


def _gains(experiment: Experiment, point: int, trials: Mapping[str, Trials]) -> Iterator[Row]:
    """The best rival is the one with the highest mean: nobody can pick one for each seed."""
    for metric in experiment.contested:
        values = {curve: metric.terms(columns)[0] for curve, columns in trials.items()}
        for index, curve in enumerate(experiment.curves):
            rivals = experiment.rivals((point, index))
            if not rivals or not values.keys() >= {curve, *rivals}:
                continue
            best = max(rivals, key=lambda rival: values[rival].mean())
            shared = min(len(values[curve]), len(values[best]))
            x, y = values[curve][:shared], values[best][:shared]
            gain = paired_gain(x, y, sequential=_is_sequential(experiment))
            yield {
                "curve": curve,
                "baseline": best,
                "metric": metric.name,
                "value": x.mean(),
                "baseline_value": y.mean(),
                **dict(zip(GAIN_COLUMNS, gain, strict=True)),
                "trials": shared,
            }


def _difference(metric: Metric, first: Trials, second: Trials, sequential: bool) -> Row:
    """On the trials that both curves ran."""
    terms = [metric.terms(trials) for trials in (first, second)]
    shared = min(len(x) for x, _ in terms)
    one, other = ((x[:shared], w[:shared]) for x, w in terms)
    difference = paired_difference(
        metric.interval(Sums.of(*one), sequential=sequential),
        metric.interval(Sums.of(*other), sequential=sequential),
        residual_correlation(one, other, counts=bool(metric.errors_out_of)),
    )
    ours, papers = (
        UNKNOWN if metric.errors_out_of else gain(one[0], other[0], sequential=sequential)
        for gain in (paired_gain, papers_gain)
    )
    return {
        "metric": metric.name,
        **dict(zip(("difference", "low", "high"), difference, strict=True)),
        **dict(zip(PAPERS_GAIN_COLUMNS, papers, strict=True)),
        "trials": shared,
        **dict(zip(GAIN_COLUMNS, ours, strict=True)),
    }
