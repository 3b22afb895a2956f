"""Small tables as spreadsheets save them: any delimiter, a title above, and empty cells around."""

import csv
import re
from collections.abc import Callable, Iterable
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
