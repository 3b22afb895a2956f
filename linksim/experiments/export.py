"""A study's tables as CSV and MATLAB files, and back into pandas."""

import io
import json
import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.io import savemat

from linksim.errors import InputError
from linksim.experiments.experiment import CellIndex
from linksim.experiments.folder import StudyFolder
from linksim.experiments.progress import CellProgress
from linksim.experiments.tables import has_ties, is_finished, study_tables, with_gains
from linksim.experiments.versions import mixture_notices
from linksim.formats.output import as_csv, map_text, write_whole
from linksim.formats.text import read_text
from linksim.spreadsheets import delimiter_of

TableName = Literal["results", "differences", "gains", "trials"]

_NAME_COLUMNS = ("curve", "baseline", "study")
_COMPARISONS = {"differences": "two or more curves", "gains": "passes under two or more schemes"}


def write_outputs(folder: StudyFolder, cells: Mapping[CellIndex, CellProgress]) -> None:
    tables = study_tables(folder, cells)
    for name, table in reversed(tables.items()):  # results last, as they mark the study finished
        write_whole(folder.path / f"{name}.csv", as_csv(table))
    matlab: Any = io.BytesIO()
    structs: dict[str, Any] = {name: _as_struct(table) for name, table in tables.items()}
    savemat(
        matlab,
        structs | {"provenance": json.dumps(folder.record)},
        oned_as="column",
        long_field_names=True,
    )
    write_whole(folder.path / "results.mat", matlab.getvalue())
    redraw(folder)


def redraw(folder: StudyFolder) -> None:
    """The figures and the report, from the tables on disk."""
    from linksim.report.study_page import StudyView, write_report  # Matplotlib is slow to import

    experiment, read = folder.experiment, partial(read_table, folder.path, folder.record)
    results, notices = read("results"), mixture_notices(folder.record)
    if not is_finished(experiment, results):
        notices.append("This study is unfinished. Run the same sweep again to complete it.")
    if folder.outdated_cells:
        notices.append(
            f"These results are of model revision {folder.revision}, which has since been "
            "corrected: see the manual's page on upgrading. Use a new folder to run them again."
        )
    if "widening" not in results and results["errors"].isna().any():
        notices.append(
            "These tables have Student's plain intervals, which are too narrow for few trials. "
            "Run the same sweep again to work them out anew from its checkpoints."
        )
    differences, gains = (
        read(name) if (folder.path / f"{name}.csv").exists() else None
        for name in ("differences", "gains")
    )
    if gains is not None and has_ties(gains):
        notices.append(
            "Some schemes delivered the same in every pass, so their gain's interval has no width. "
            "It cannot allow for rarer passes in which they differ."
        )
    view = StudyView(
        name=experiment.name,
        axes=list(experiment.grid),
        curves=experiment.curves,
        metrics=experiment.metrics,
        shown=experiment.shown_metrics(),
        trial_noun=experiment.trial_noun,
        notices=notices + experiment.notices(results),
        record=folder.record,
    )
    write_report(folder.path, view, results, differences, gains)


def read_table(folder: Path, record: dict[str, Any], name: str) -> pd.DataFrame:
    file = folder / f"{name}.csv"
    if name in _COMPARISONS and not file.exists() and (folder / "results.csv").exists():
        raise InputError(
            f"{folder} has no table of {name}. Only a study of {_COMPARISONS[name]} writes one. "
            "If this is such a study, run the sweep again."
        )
    # A spreadsheet may have saved it again, in its own way.
    text = re.sub(r'\A"?sep=.*\n', "", read_text(file))
    delimiter = delimiter_of(text.partition("\n")[0])
    has_commas = delimiter != "," and re.search(rf"\d,\d+(E.\d+)?[{delimiter}]", text)
    try:
        table = pd.read_csv(
            io.StringIO(re.sub(r"(?m)^[,;\t]+$", "", text)),
            sep=delimiter,
            decimal="," if has_commas else ".",
            usecols=lambda column: not column.startswith("Unnamed: "),
            dtype=dict.fromkeys(_NAME_COLUMNS, "str") | {"errors": "Int64", "out_of": "Int64"},
            keep_default_na=False,
            na_values=[""],
        )
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{file} is damaged ({error}). Run the sweep again to rewrite it."
        ) from None
    if missing := {*record["study"].get("sweep", ()), "curve"} - set(table):
        raise InputError(
            f"{file} has no column {missing.pop()}. Run the sweep again to rewrite it."
        )
    table = map_text(table, lambda value: value.removeprefix("'"))
    if name == "differences":
        table = with_gains(table)
    table.attrs = dict(record.items())
    return table


def _as_struct(table: pd.DataFrame) -> dict[str, np.ndarray]:
    """Columns of numbers, and cell arrays of text: `struct2table` makes a table of it."""
    return {
        re.sub(r"\W", "_", str(name)): (
            column.to_numpy(float, na_value=np.nan)
            if pd.api.types.is_numeric_dtype(column)
            else column.astype(str).to_numpy(object)
        )
        for name, column in table.items()
    }
