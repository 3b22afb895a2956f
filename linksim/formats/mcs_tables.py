"""An MCS table's measured curves as a CSV file."""

import csv
import io
import math
import re
from pathlib import Path

from linksim.catalogue import Unregistered
from linksim.errors import InputError
from linksim.formats.output import write_whole
from linksim.phy.coding.families import CODES
from linksim.phy.mcs import NR_LDPC, Mcs
from linksim.phy.mcs_table import McsTable, Waterfall
from linksim.spreadsheets import read_sheet

FORMAT = 1
_NEEDED = ("modulation", "code_rate", "symbols", "midpoint_db", "spread_db")
_COLUMNS = (*_NEEDED, "blocks", "errors", "code", "format")


def save_mcs_table(table: McsTable, path: str | Path) -> None:
    """Write the table as CSV, for `load_mcs_table` or the scenario key `link.mcs_curves`.

    Its codes and constellations must be registered, as the file holds only their names.
    """
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_COLUMNS)
    for curve in table.waterfalls:
        mcs, numbers = curve.mcs, curve[1:]
        for name in (mcs.modulation, mcs.code):
            if isinstance(name, Unregistered):
                raise InputError(f"A file cannot name the {name}. Register it, and use that name.")
        writer.writerow([mcs.modulation, mcs.code_rate, *numbers, mcs.code, FORMAT])
    write_whole(Path(path), text.getvalue())


def load_mcs_table(path: str | Path) -> McsTable:
    """Read a CSV file with a row for each MCS and length, as `save_mcs_table` writes it.

    The columns are modulation, code_rate, symbols, midpoint_db and spread_db, and optionally
    code, blocks, errors and format. Lines above the header are skipped.
    """
    sheet = read_sheet(path, lambda line: "midpoint" in line.lower())
    if sheet is None:
        raise InputError(f"{path}: no header. Start with the line {','.join(_NEEDED)}.")
    header, waterfalls = None, []
    for number, typed in (sheet.header, *sheet.rows):
        cells = [cell.lower() for cell in typed]
        try:
            if header is None:
                header = _header(cells)
            else:
                waterfalls.append(_waterfall(header, cells))
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {str(error).rstrip('.')}.") from None
    try:
        return McsTable(waterfalls)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _header(cells: list[str]) -> list[str]:
    names = [cell.replace(" ", "_") for cell in cells]
    for name in filter(None, names):
        if name not in _COLUMNS or names.count(name) > 1:
            raise ValueError(
                f"the column {name!r} is unknown or repeated. Use {', '.join(_COLUMNS)}"
            )
    if missing := [name for name in _NEEDED if name not in names]:
        raise ValueError(f"the column {missing[0]} is missing")
    return names


def _waterfall(header: list[str], cells: list[str]) -> Waterfall:
    if any(cells[max(i for i, name in enumerate(header) if name) + 1 :]):
        raise ValueError(f"{len(cells)} values for {len(header)} columns")
    row = dict(zip(header, cells, strict=False))

    def number(name: str, default: str = "", *, whole: bool = False) -> float:
        text = row.get(name) or default
        try:
            # A count of 1.024 or 1,024 is no whole number, so neither is misread.
            value = float(text.replace(",", "."))
        except ValueError:
            value = math.nan
        is_grouped = whole and re.fullmatch(r"[1-9]\d{0,2}[.,]000", text)
        if not math.isfinite(value) or (whole and value % 1) or is_grouped:
            kind = "a whole number with no separator" if whole else "a number"
            raise ValueError(f"{name} is {text!r}. Give {kind}")
        return value

    if number("format", "1") > FORMAT:
        raise ValueError(f"its format is {row['format']}, not {FORMAT}. Upgrade linksim")
    code = CODES.require(row.get("code") or NR_LDPC)
    return Waterfall(
        Mcs(row.get("modulation", ""), number("code_rate"), code),
        int(number("symbols", whole=True)),
        number("midpoint_db"),
        number("spread_db"),
        *(int(number(count, "0", whole=True)) for count in ("blocks", "errors")),
    )
