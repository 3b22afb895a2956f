"""A study's tables as CSV and MATLAB files, and back into pandas."""

import io
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from scipy.io import savemat

from linksim.errors import InputError
from linksim.experiments.folder import CellIndex, StudyFolder
from linksim.experiments.progress import CellProgress
from linksim.experiments.tables import study_tables
from linksim.formats.output import as_csv, map_text, write_whole
from linksim.formats.text import read_text

TableName = Literal["results", "differences", "trials"]

_NAME_COLUMNS = ("curve", "baseline", "study")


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
    from linksim.report.study_page import write_report  # Matplotlib is slow to import

    compared = (folder.path / "differences.csv").exists()
    differences = _read(folder, "differences") if compared else None
    write_report(folder, _read(folder, "results"), differences)


def load_results(folder: str | Path, table: TableName = "results") -> pd.DataFrame:
    """One of a study's tables. Its `attrs` hold the study, the scenario and the versions."""
    return _read(StudyFolder.open(folder), table)


def _read(folder: StudyFolder, name: str) -> pd.DataFrame:
    file = folder.path / f"{name}.csv"
    text = read_text(file)
    try:
        table = pd.read_csv(
            io.StringIO(text),
            dtype=dict.fromkeys(_NAME_COLUMNS, "str") | {"errors": "Int64", "out_of": "Int64"},
            keep_default_na=False,
            na_values=[""],
        )
    except (ValueError, TypeError, OverflowError) as error:
        raise InputError(
            f"{file} is damaged ({error}). Run the sweep again to rewrite it."
        ) from None
    if missing := {*folder.study.sweep, "curve"} - set(table):
        raise InputError(
            f"{file} has no column {missing.pop()}. Run the sweep again to rewrite it."
        )
    table = map_text(table, lambda value: value.removeprefix("'"))
    table.attrs = dict(folder.record.items())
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
