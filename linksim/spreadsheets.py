"""Small tables as spreadsheets save them: any delimiter, a title above, and empty cells around."""

import csv
import math
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from linksim.errors import InputError
from linksim.formats.text import read_text
from linksim.limits import MAX_PATH_TABLE_BYTES

_EXCEL_BLOCK_ROWS = 16
"""After its first block of rows, Excel leaves out last columns that are empty all through one."""
_MINUS = str.maketrans("\N{MINUS SIGN}\N{EN DASH}", "--")


class Row(NamedTuple):
    line: int
    cells: list[str]


class Sheet(NamedTuple):
    header: Row
    rows: list[Row]
    delimiter: str


def read_sheet(path: str | Path, is_header: Callable[[str], bool]) -> Sheet | None:
    """The rows from the first line that is a header, without empty ones. None if no line is."""
    lines = read_text(path, MAX_PATH_TABLE_BYTES).translate(_MINUS).split("\n")
    headers = (i for i, line in enumerate(lines) if is_header(line))
    start = next((i for i in headers if not lines[i].lstrip(' "').startswith("#")), None)
    if start is None:
        return None
    delimiter = delimiter_of(lines[start])
    # Strict, or a quote that is never closed would swallow the rows below it.
    body = (re.sub(rf'" +(?=[{delimiter}]|$)', '"', line) + "\n" for line in lines[start:])
    reader = csv.reader(body, delimiter=delimiter, skipinitialspace=True, strict=True)
    rows: list[Row] = []
    line = start + 1
    try:
        for parsed in reader:
            if any(cells := [cell.strip() for cell in parsed]):
                if rows and line > _EXCEL_BLOCK_ROWS:
                    cells += [""] * (min(len(rows[0].cells), 256) - len(cells))
                rows.append(Row(line, cells))
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: not valid CSV ({error}). Close each quote at its cell's end."
        ) from None
    return Sheet(rows[0], rows[1:], delimiter)


def delimiter_of(header: str) -> str:
    return max(",;\t|", key=header.count)


def require_plain_decimals(numbers: Iterable[str], delimiter: str, path: str | Path) -> None:
    """Refuse a table's numbers unless each point or comma in them is a decimal mark."""
    text, cure = " ".join(numbers), "Use one decimal mark, and no thousands separator."
    if re.search(r"\d,\d", text) and re.search(r"\d\.\d", text):
        raise InputError(f"{path}: its numbers hold both a point and a comma. {cure}")
    # Where spreadsheets write semicolons, a point groups thousands. Elsewhere a comma does.
    mark = r"\." if delimiter == ";" else ","
    marked = re.findall(rf"(?<!\d)\d+{mark}\d+(?:[eE])?", text)
    if marked and all(re.fullmatch(r"[1-9]\d{0,2}.\d{3}", number) for number in marked):
        raise InputError(
            f"{path}: {marked[0]} may be a fraction or thousands. {cure} "
            "If it is a fraction, add a zero to its end."
        )


class Column(NamedTuple):
    headings: str
    """A pattern for them, in lower case and with underscores between the words."""
    limit: float
    default: float | None = None
    """If there is one, the column may be left out."""


def read_numbers(path: str | Path, columns: Mapping[str, Column]) -> dict[int, list[float]]:
    """These columns' numbers, by line. A table may also have `remarks`, and a `format` of 1."""
    *_, key = needed = [name for name, column in columns.items() if column.default is None]
    sheet = read_sheet(path, lambda line: bool(re.search(columns[key].headings, _plain(line))))
    if sheet is None:
        raise InputError(f"{path}: no header with {key}. Start with the line {','.join(columns)}.")
    known = {**columns, "format": Column("format", 1e9, 1)}
    names = [
        next((name for name, c in known.items() if re.fullmatch(c.headings, heading)), heading)
        for heading in map(_plain, sheet.header.cells)
    ]
    given = [name for name in names if name not in ("", "remarks")]
    if len(set(given)) < len(given) or not set(needed) <= set(given) <= known.keys():
        raise InputError(
            f"{path}, line {sheet.header.line}: the columns are "
            f"{', '.join(map(repr, filter(None, sheet.header.cells))):.200}. Give "
            f"{' and '.join(needed)} once each, and nothing else but "
            f"{' or '.join([*(name for name in columns if name not in needed), 'remarks'])}."
        )
    if not sheet.rows:
        raise InputError(f"{path}: it has no rows. Give {' and '.join(needed)} on each line.")
    cells = (pair for row in sheet.rows for pair in zip(names, row.cells, strict=False))
    require_plain_decimals((cell for name, cell in cells if name in columns), sheet.delimiter, path)
    return {row.line: _numbers(f"{path}, line {row.line}", names, row, known) for row in sheet.rows}


def _plain(heading: str) -> str:
    """`Gain (dBi)` is gain_dbi."""
    return re.sub(r"[^a-z0-9]+", "_", heading.lower().replace("°", " deg")).strip("_")


def _numbers(place: str, names: list[str], row: Row, known: Mapping[str, Column]) -> list[float]:
    named = max(index for index, name in enumerate(names) if name) + 1
    if any(row.cells[named:]) or len(row.cells) < named:
        raise InputError(
            f"{place}: {len(row.cells)} values for {named} columns. Give one each, and put quotes "
            "around any with a comma inside."
        )
    cells, numbers = dict(zip(names, row.cells, strict=False)), []
    if re.fullmatch(r"(grand_)?totals?|sum|mean|average", _plain(cells.get("remarks", ""))):
        raise InputError(f"{place}: this row sums up the others. Delete it.")
    for name, column in known.items():
        try:
            numbers.append(float(cells.get(name, str(column.default)).replace(",", ".")))
        except ValueError:
            numbers.append(math.nan)
        if not abs(numbers[-1]) <= column.limit:
            raise InputError(
                f"{place}: {name} is {cells[name]!r:.60}. Give a number within ±{column.limit:g}, "
                "with no unit or thousands separator."
            )
    if (version := numbers.pop()) > 1:
        raise InputError(f"{place}: its format is {version:g}, not 1. Upgrade linksim.")
    return numbers
