"""Running a study: hand out batches until every cell has stopped."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path
from statistics import fmean
from typing import Any

import pandas as pd

from linksim.errors import InputError, LinksimError
from linksim.experiments.ber_trials import channel_draws
from linksim.experiments.export import load_results, redraw, write_outputs
from linksim.experiments.folder import CellIndex, StudyFolder
from linksim.experiments.progress import CellProgress
from linksim.experiments.rate_trials import channel_source
from linksim.experiments.study import Study, cells_of
from linksim.experiments.tables import is_finished
from linksim.formats.output import library_versions

TASKS_A_THREAD = 2
"""One running and one waiting, so that no worker idles while a result is saved."""

Cells = dict[CellIndex, CellProgress]


def run_study(
    study: Study,
    folder: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Run or resume a study, write its tables, figures and report, and return its results.

    Local workers, one for each core by default, are new processes: a script must call this under
    `if __name__ == "__main__":`.
    """
    if workers is not None and (scheduler is not None or workers < 1):
        raise InputError("Give either a number of workers, 1 or more, or a scheduler's address.")
    _check_cells(study)
    claimed = StudyFolder.claim(folder, study)
    cells, missing = _resume(claimed)
    if any(cell.stop_reason is None for cell in cells.values()):
        if claimed.outdated_cells:  # a curve must not mix trials from both sides of a correction
            claimed = claimed.renewed(study)
            cells, missing = _resume(claimed)
        from linksim.experiments.cluster import connect  # Dask is slow to import

        with connect(workers, scheduler) as client:
            _work(client, claimed, cells, missing, on_progress or (lambda _: None))
    write_outputs(claimed, cells)
    return load_results(folder)


def redraw_study(folder: str | Path) -> Path:
    """Draw the figures and the report from the tables, or if unfinished from the checkpoints."""
    opened = StudyFolder.open(folder)
    if (opened.path / "results.csv").exists() and is_finished(opened.study, load_results(folder)):
        redraw(opened)
    else:
        write_outputs(opened, _resume(opened)[0])
    return opened.path / "report.html"


def _check_cells(study: Study) -> None:
    """Faults that only building a cell's objects shows, found before the folder is claimed."""
    for _, cell in cells_of(study):
        if cell.kind == "ber":
            channel_draws(cell)
        elif cell.kind == "rate":
            channel_source(cell)
        else:
            cell.scenario.fading()
            cell.scenario.timetable()


def _resume(folder: StudyFolder) -> tuple[Cells, dict[CellIndex, range]]:
    """Each cell as far as its checkpoints go, and the batch that it lacks next."""
    cells, missing = {}, {}
    for index, cell in cells_of(folder.study):
        cells[index] = progress = CellProgress(cell, folder.study.stop)
        while progress.has_work:
            batch = progress.claim()
            if (trials := folder.load(index, batch)) is None:
                missing[index] = batch
                break
            progress.add(batch, trials)
    return cells, missing


def _work(
    client: Any,
    folder: StudyFolder,
    cells: Cells,
    missing: dict[CellIndex, range],
    on_progress: Callable[[float], None],
) -> None:
    from linksim.experiments.cluster import finished, run_batch

    running: dict[Any, tuple[CellIndex, range]] = {}
    ours = library_versions()["linksim"]
    while any(cell.stop_reason is None for cell in cells.values()):
        on_progress(fmean(cell.share_done for cell in cells.values()))
        room = TASKS_A_THREAD * max(sum(client.nthreads().values()), 1)
        while len(running) < room and (index := _neediest(cells, missing, running)):
            batch = missing.pop(index, None) or cells[index].claim()
            if (trials := folder.load(index, batch)) is not None:
                cells[index].add(batch, trials)
                continue
            settings = cells[index].cell.model_dump_json()
            future = client.submit(run_batch, settings, batch.start, batch.stop, ours, pure=False)
            running[future] = index, batch
        for future in finished(client, list(running)):
            index, batch = running.pop(future)
            try:
                trials = future.result()
            except LinksimError as error:
                point, curve = folder.study.points[index[0]], folder.study.named_curves[index[1]]
                where = f"Curve {curve.name!r} at {point}, trials {batch.start} to {batch.stop - 1}"
                raise type(error)(f"{where}: {error}") from None
            folder.save(index, batch, trials)
            cells[index].add(batch, trials)
    on_progress(1.0)


def _neediest(
    cells: Cells, missing: dict[CellIndex, range], running: dict[Any, tuple[CellIndex, range]]
) -> CellIndex | None:
    """The cell with the fewest batches under way, which is the least likely to waste another."""
    under_way = Counter(index for index, _ in running.values())
    wanting = (index for index, cell in cells.items() if cell.has_work or index in missing)
    return min(wanting, key=under_way.__getitem__, default=None)
