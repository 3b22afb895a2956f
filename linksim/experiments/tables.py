"""A study's tidy tables: results, paired differences, and single trials."""

import json
from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from linksim.errors import InputError
from linksim.experiments.ber_trials import snrs_db
from linksim.experiments.folder import CellIndex, StudyFolder
from linksim.experiments.kinds import KINDS, Metric, Trials
from linksim.experiments.progress import CellProgress
from linksim.experiments.study import Study
from linksim.metrics.intervals import (
    UNKNOWN,
    Sums,
    paired_difference,
    relative_gain,
    residual_correlation,
)

Row = dict[str, Any]


def study_tables(
    folder: StudyFolder, cells: Mapping[CellIndex, CellProgress]
) -> dict[str, pd.DataFrame]:
    """By file name. A study with one curve has no differences, and blocks are not listed."""
    study, curves = folder.study, folder.study.named_curves
    metrics = KINDS[study.kind].metrics
    rows: dict[str, list[Row]] = {"results": [], "differences": [], "trials": []}
    for point_index, point in enumerate(study.points):
        place = {key: _axis_value(value) for key, value in point.items()}
        trials = {}
        for curve_index, curve in enumerate(curves):
            cell = cells[point_index, curve_index]
            if not cell.trials:
                continue
            trials[curve.name] = columns = _load(folder, (point_index, curve_index), cell)
            where = {**place, "curve": curve.name}
            rows["results"] += [where | row for row in _results(folder, cell, columns)]
            if study.kind != "ber":
                each: Any = pd.DataFrame(columns).drop(
                    columns=["exact", "designs"], errors="ignore"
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
                for m in metrics
                if m.drawn
            ]
    if not rows["results"]:
        raise InputError(f"{folder.path} holds no finished work yet. Run the sweep again.")
    tables = {name: pd.DataFrame(table) for name, table in rows.items() if table}
    tables["results"] = tables["results"].astype({"errors": "Int64", "out_of": "Int64"})
    return tables


def is_finished(study: Study, results: pd.DataFrame) -> bool:
    expected = len(study.points) * len(study.named_curves) * len(KINDS[study.kind].metrics)
    return bool((results["stop_reason"] != "unfinished").sum() == expected)


def _axis_value(value: Any) -> Any:
    """A swept value as one cell of a table."""
    return json.dumps(value) if isinstance(value, list | dict) else value


def _load(folder: StudyFolder, index: CellIndex, cell: CellProgress) -> Trials:
    batches = [trials for batch in cell.batches if (trials := folder.load(index, batch))]
    if len(batches) < len(cell.batches):
        raise InputError(f"{folder.path}: checkpoints have gone during the run. Run it again.")
    return {name: np.concatenate([batch[name] for batch in batches]) for name in batches[0]}


def _results(folder: StudyFolder, progress: CellProgress, trials: Trials) -> Iterator[Row]:
    cell = progress.cell
    about: Row = dict(snrs_db(cell)) if cell.kind == "ber" else {"scheme": cell.scenario.schemes[0]}
    if cell.kind == "rate":
        names = {"exact" if exact else "spectral" for exact in trials["exact"]}
        about["rate_model"] = "+".join(sorted(names))
    for metric in progress.kind.metrics:
        sums, counts_errors = progress.sums[metric.name], metric.errors_out_of is not None
        yield {
            **about,
            "metric": metric.name,
            **metric.interval(sums)._asdict(),
            "upper_bound": counts_errors and sums.x == 0,
            "errors": int(sums.x) if counts_errors else None,
            "out_of": int(sums.w) if counts_errors else None,
            "trials": sums.trials,
            "stop_reason": progress.stop_reason or "unfinished",
            "study": folder.study.name,
            "seed": cell.scenario.seed,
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
