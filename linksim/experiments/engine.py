"""Running any experiment: hand out batches until every cell has stopped."""

import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cache, partial
from pathlib import Path
from statistics import fmean
from typing import Any, Protocol

import pandas as pd

from linksim.errors import InputError, LinksimError, LinksimWarning
from linksim.experiments.experiment import CellIndex, Experiment
from linksim.experiments.export import read_table, write_outputs
from linksim.experiments.folder import StudyFolder
from linksim.experiments.held_files import HeldFiles
from linksim.experiments.job import Job
from linksim.experiments.progress import CellProgress
from linksim.experiments.workers import InProcess, Workers
from linksim.input_source import reading_from
from linksim.metrics.metric import Trials
from linksim.scenario.registry import refresh_registrations

Cells = dict[CellIndex, CellProgress]
OnProgress = Callable[[float], None]


def run_experiment(
    experiment: Experiment,
    path: str | Path,
    workers: int | None,
    scheduler: str | None,
    on_progress: OnProgress | None,
) -> pd.DataFrame:
    """Run or resume it in a folder, and write its tables and report. No workers means here."""
    if workers is not None and (scheduler is not None or workers < 0):
        raise InputError("Give either a number of workers, 1 or more, or a scheduler's address.")
    refresh_registrations()
    files = HeldFiles()
    for name in experiment.input_digests():
        files.digest(name)
    with reading_from(files):
        folder = _run(experiment, path, files, partial(_connect, workers, scheduler), on_progress)
    for name in files.changed():
        warnings.warn(
            f"{name} changed during the sweep. Every trial used it as it was first read.",
            LinksimWarning,
            stacklevel=3,
        )
    return read_table(folder.path, folder.record, "results")


def _run(
    experiment: Experiment,
    path: str | Path,
    files: HeldFiles,
    connect: Callable[[], AbstractContextManager[Workers]],
    on_progress: OnProgress | None,
) -> StudyFolder:
    folder = StudyFolder.claim(path, experiment)
    cells, missing = resume(folder)
    if any(cell.stop_reason is None for cell in cells.values()):
        if folder.outdated_cells:  # a curve must not mix trials from both sides of a correction
            folder = folder.renewed(experiment)
            cells, missing = resume(folder)
        job = Job(folder, files, experiment.own_code())
        with connect() as connected:
            connected.begin(job)
            run_cells(experiment, cells, connected, on_progress, folder, missing)
    write_outputs(folder, cells)
    return folder


def resume(folder: StudyFolder) -> tuple[Cells, dict[CellIndex, range]]:
    """Each cell as far as its checkpoints go, and the batch that it lacks next."""
    cells, missing = {}, {}
    for index in folder.experiment.cells():
        cells[index] = progress = CellProgress(folder.experiment, index)
        while progress.has_work:
            batch = progress.claim()
            if (trials := folder.load(index, batch)) is None:
                missing[index] = batch
                break
            progress.add(batch, trials)
    return cells, missing


class Checkpoints(Protocol):
    def load(self, cell: CellIndex, batch: range) -> Trials | None: ...

    def save(self, cell: CellIndex, batch: range, trials: Trials) -> None: ...


def run_cells(
    experiment: Experiment,
    cells: Cells,
    workers: Workers,
    on_progress: OnProgress | None,
    checkpoints: Checkpoints,
    missing: dict[CellIndex, range],
) -> None:
    running: dict[Any, tuple[CellIndex, range]] = {}
    task_of, tell = cache(experiment.task), on_progress or (lambda _: None)
    while any(cell.stop_reason is None for cell in cells.values()):
        tell(fmean(cell.share_done for cell in cells.values()))
        room = workers.room()
        while len(running) < room and (index := _neediest(cells, missing, running)):
            batch = missing.pop(index, None) or cells[index].claim()
            if (trials := checkpoints.load(index, batch)) is not None:
                cells[index].add(batch, trials)
            else:
                running[workers.submit(task_of(index), batch)] = index, batch
        for future in workers.finished(list(running)):
            index, batch = running.pop(future)
            try:
                trials = future.result()
            except LinksimError as error:
                point, curve = experiment.points[index[0]], experiment.curves[index[1]]
                where = f"Curve {curve!r} at {point}, trials {batch.start} to {batch.stop - 1}"
                raise type(error)(f"{where}: {error}") from error.__cause__
            checkpoints.save(index, batch, trials)
            cells[index].add(batch, trials)
    tell(1.0)


def _connect(workers: int | None, scheduler: str | None) -> Any:
    if workers == 0:
        return nullcontext(InProcess())
    from linksim.experiments.cluster import connect  # Dask is slow to import

    return connect(workers, scheduler)


def _neediest(
    cells: Cells, missing: dict[CellIndex, range], running: dict[Any, tuple[CellIndex, range]]
) -> CellIndex | None:
    """The cell with the fewest batches under way, which is the least likely to waste another."""
    under_way = Counter(index for index, _ in running.values())
    wanting = (index for index, cell in cells.items() if cell.has_work or index in missing)
    return min(wanting, key=under_way.__getitem__, default=None)
