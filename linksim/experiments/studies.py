"""Running a study file, and opening any study's folder."""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from linksim.errors import InputError
from linksim.experiments.engine import resume, run_experiment
from linksim.experiments.export import TableName, read_table, redraw, write_outputs
from linksim.experiments.folder import RECORD, StudyFolder, read_record
from linksim.experiments.function_settings import FunctionSettings
from linksim.experiments.function_sweep import FunctionExperiment
from linksim.experiments.study import Study
from linksim.experiments.study_experiment import StudyExperiment
from linksim.experiments.tables import is_finished
from linksim.formats.schema import parse


def run_study(
    study: Study,
    folder: str | Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    on_progress: Callable[[float], None] | None = None,
) -> pd.DataFrame:
    """Run or resume a study, write its tables, figures and report, and return its results.

    Local workers are new processes, so a script must call this under `if __name__ == "__main__":`.
    They are sent the parts that this process has registered.

    Args:
        study: As `Study.load` reads it.
        folder: Run again with the same one to resume.
        workers: Local ones, by default one a core.
        scheduler: The address of a Dask cluster that you trust, in their place.
        on_progress: Told the share that is done, from 0 to 1.
    """
    if workers is not None and workers < 1:
        raise InputError("Give either a number of workers, 1 or more, or a scheduler's address.")
    experiment = StudyExperiment(study)
    experiment.check()  # before the folder is claimed
    return run_experiment(experiment, folder, workers, scheduler, on_progress)


def load_results(folder: str | Path, table: TableName = "results") -> pd.DataFrame:
    """One of a study's tables: "results", "differences", "gains" or "trials".

    Its `attrs` hold the study, the scenario, the user's own parts and the versions. Those parts
    need not be at hand.
    """
    return read_table(Path(folder), read_record(folder), table)


def open_folder(path: str | Path) -> StudyFolder:
    record, file = read_record(path), Path(path) / RECORD
    if record["study"].get("kind") == "function":
        return StudyFolder(
            Path(path), FunctionExperiment(parse(FunctionSettings, record["study"], file)), record
        )
    return StudyFolder(Path(path), StudyExperiment.from_record(record, file), record)


def redraw_study(path: str | Path) -> Path:
    """Draw the figures and the report from the tables, or if unfinished from the checkpoints."""
    folder = open_folder(path)
    if (folder.path / "results.csv").exists() and is_finished(
        folder.experiment, load_results(path)
    ):
        redraw(folder)
    else:
        write_outputs(folder, resume(folder)[0])
    return folder.path / "report.html"
