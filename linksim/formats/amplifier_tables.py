"""An amplifier's measured AM/AM and AM/PM curves, from a CSV file."""

import math
import re
import warnings
from pathlib import Path

from linksim.errors import InputError, LinksimWarning
from linksim.phy.rf.amplifier_models import AmplifierTable
from linksim.spreadsheets import Row, read_sheet, require_plain_decimals

FORMAT = 1
SATURATED_SLOPE = 0.25
"""In dB for each dB."""
_COLUMNS = {
    "input_db": r"(input|p_?in)(_power)?_db[mw]?",
    "output_db": r"(output|p_?out)(_power)?_db[mw]?",
    "phase_deg": r"(output_)?phase(_shift)?_deg(rees)?",
    "format": "format",
    "remarks": "remarks",
}


def load_amplifier_table(path: str | Path) -> AmplifierTable:
    """Read a CSV file with the columns input_db, output_db and, optionally, phase_deg.

    The powers may have any reference, so headings such as `Pin (dBm)` serve too. Rows may come in
    any order, and lines above the header are skipped.
    """
    sheet = read_sheet(path, lambda line: bool(re.search(_COLUMNS["output_db"], _plain(line))))
    if sheet is None:
        raise InputError(f"{path}: no header. Start with the line input_db,output_db,phase_deg.")
    names = _names(path, sheet.header)
    cells = (pair for row in sheet.rows for pair in zip(names, row.cells, strict=False))
    require_plain_decimals((c for name, c in cells if "_" in name), sheet.delimiter, path)
    points = sorted(_point(path, names, row) for row in sheet.rows)
    try:
        table = AmplifierTable(*([point[column] for point in points] for column in range(3)))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if table.last_slope > SATURATED_SLOPE:
        warnings.warn(
            f"{path}: the output still rises by {table.last_slope:.2g} dB for each dB at the last "
            "row, which is taken for saturation. Add rows up to the true one.",
            LinksimWarning,
            stacklevel=1,
        )
    return table


def _plain(heading: str) -> str:
    return re.sub(r"[^a-z0-9]+", "_", heading.lower().replace("°", " deg")).strip("_")


def _names(path: str | Path, header: Row) -> list[str]:
    names: list[str] = []
    for heading in map(_plain, header.cells):
        name = next((n for n, form in _COLUMNS.items() if re.fullmatch(form, heading)), "")
        if heading and (not name or name in names):
            raise InputError(
                f"{path}, line {header.line}: the column {heading!r} is unknown or repeated. "
                f"Choose from {', '.join(_COLUMNS)}."
            )
        names.append(name)
    if not {"input_db", "output_db"} <= set(names):
        raise InputError(f"{path}, line {header.line}: give the columns input_db and output_db.")
    return names


def _point(path: str | Path, names: list[str], row: Row) -> tuple[float, float, float]:
    place, named = f"{path}, line {row.line}", max(i for i, n in enumerate(names) if n) + 1
    if any(row.cells[named:]):
        raise InputError(f"{place}: {len(row.cells)} values for {named} columns. Give one each.")
    cells = dict(zip(names, row.cells + [""] * len(names), strict=False))

    def number(name: str, text: str) -> float:
        try:
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        if not abs(value) <= 1000:
            raise InputError(f"{place}: {name} is {text!r}. Give a number, with no unit.")
        return value

    if number("format", cells.get("format") or "1") > FORMAT:
        raise InputError(
            f"{place}: its format is {cells['format']}, not {FORMAT}. Upgrade linksim."
        )
    input_db, output_db = (number(name, cells[name]) for name in ("input_db", "output_db"))
    return input_db, output_db, number("phase_deg", cells.get("phase_deg", "0"))
