"""A quick curve of error rates, with no workers and no folder. A sweep gives the same counts."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import pandas as pd
from numba.core import event

from linksim.errors import LinksimWarning
from linksim.experiments.engine import run_cells
from linksim.experiments.experiment import CellIndex
from linksim.experiments.progress import CellProgress
from linksim.experiments.study import Study
from linksim.experiments.study_experiment import StudyExperiment
from linksim.experiments.workers import InProcess
from linksim.metrics.metric import Trials


class _Clock:
    """In place of checkpoints: a batch is looked for just before it runs, and saved just after."""

    def __init__(self) -> None:
        self.seconds: dict[CellIndex, float] = defaultdict(float)
        self.decode_seconds: dict[CellIndex, float] = defaultdict(float)
        self.compiling = event.TimingListener()
        self._started_s = 0.0

    def load(self, cell: CellIndex, batch: range) -> None:
        self._started_s = self._now_s()

    def save(self, cell: CellIndex, batch: range, trials: Trials) -> None:
        self.seconds[cell] += self._now_s() - self._started_s
        self.decode_seconds[cell] += float(trials["decode_seconds"].sum())

    def _now_s(self) -> float:
        """It stands still while kernels are compiled or loaded."""
        return time.perf_counter() - (self.compiling.duration if self.compiling.done else 0.0)


def error_rates(study: Study, on_progress: Callable[[float], None]) -> list[dict[str, Any]]:
    """The first curve of a `ber` study, point by point."""
    experiment, clock = StudyExperiment(study), _Clock()
    experiment.check()
    cells = {cell: CellProgress(experiment, cell) for cell in experiment.cells() if not cell[1]}
    workers = InProcess()
    workers.submit(experiment.task((0, 0)), range(1))  # for its imports; a fault will come again
    with event.install_listener("numba:compiler_lock", clock.compiling):
        run_cells(experiment, cells, workers, on_progress, clock, {})
    rows = []
    for cell, progress in cells.items():
        row = experiment.about(cell, {}) | {"seconds": clock.seconds[cell]}
        row["decode_seconds"] = clock.decode_seconds[cell]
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
