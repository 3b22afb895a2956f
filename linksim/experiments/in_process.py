"""A quick curve of error rates, with no workers and no folder. A sweep gives the same counts."""

import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pandas as pd

from linksim.errors import LinksimWarning
from linksim.experiments.engine import run_cells
from linksim.experiments.experiment import CellIndex
from linksim.experiments.progress import CellProgress
from linksim.experiments.study import Study
from linksim.experiments.study_experiment import StudyExperiment
from linksim.experiments.workers import InProcess
from linksim.metrics.metric import Trials


class _DecoderClock:
    """In place of checkpoints: it keeps only each cell's time in the decoder."""

    def __init__(self) -> None:
        self.seconds: dict[CellIndex, float] = defaultdict(float)

    def load(self, cell: CellIndex, batch: range) -> None:
        return None

    def save(self, cell: CellIndex, batch: range, trials: Trials) -> None:
        self.seconds[cell] += float(trials["decode_seconds"].sum())


def error_rates(study: Study, on_progress: Callable[[float], None]) -> list[dict[str, Any]]:
    """The first curve of a `ber` study, point by point."""
    experiment, clock = StudyExperiment(study), _DecoderClock()
    experiment.check()
    cells = {cell: CellProgress(experiment, cell) for cell in experiment.cells() if not cell[1]}
    run_cells(experiment, cells, InProcess(), on_progress, clock, {})
    rows = []
    for cell, progress in cells.items():
        row = experiment.about(cell, {}) | {"decode_seconds": clock.seconds[cell]}
        for metric in experiment.metrics:
            if (sums := progress.sums[metric.name]).w:
                value, *interval = metric.interval(sums)
                row |= dict(zip(metric.columns, (int(sums.x), int(sums.w)), strict=True))
                row |= {metric.name: value, f"{metric.name}_interval": interval}
        rows.append(row)
    happened = pd.DataFrame(
        {"metric": "streams_unsent", "value": [r.get("streams_unsent", 0) for r in rows]}
    )
    for notice in experiment.notices(happened):
        warnings.warn(notice, LinksimWarning, stacklevel=2)
    return rows
