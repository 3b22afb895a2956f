"""OMM or TLE lines as a table, downloaded or saved again by a spreadsheet."""

import csv
import re
import warnings
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from linksim.errors import InputError, LinksimWarning
from linksim.formats.text import require_few_values
from linksim.orbit.element_set import Elements
from linksim.orbit.formats.lines import Line, Piece
from linksim.orbit.formats.omm import Message
from linksim.orbit.formats.omm_keywords import TLE_LINE, key_of
from linksim.orbit.formats.record import Record
from linksim.orbit.formats.tle_text import element_lines

_DELIMITERS = ",;\t|"
_HEADING = re.compile(r"mean.?motion|tle|line.?1", re.IGNORECASE)
_DECIMALS = re.compile(r"\d[.,]\d{4}")
_VALUE = re.compile(r"\s*[+-]?[.,]?\d")
_MAX_LINES_OF_A_ROW = 8
_NOT_THROUGH_A_SPREADSHEET = (
    "Use the file as downloaded, or import its columns as text. "
    "If the value is exact, pad it with zeros."
)


class _Row(Message):
    """A message that a spreadsheet may have rounded to what it showed on the screen."""

    def elements(self, name: str) -> Elements:
        self.require_sgp4()
        # These many decimals keep the position within 4 m, and its drift within 250 m a day.
        has_fraction = self.values.get("EPOCH_MICROSECONDS")
        if not has_fraction and not re.search(r":\d\d:\d\d[.,]\d{3}", self.text("EPOCH")):
            fault = "has lost its milliseconds, as happens in a spreadsheet"
            raise self.error("EPOCH", fault, _NOT_THROUGH_A_SPREADSHEET)
        elements = super().elements(name)
        if not re.search(r"[.,](\d{5,}(?![\dEe])|\d{6})", self.text("MEAN_MOTION")):
            fault = "has been rounded, as happens in a spreadsheet"
            raise self.error("MEAN_MOTION", fault, _NOT_THROUGH_A_SPREADSHEET)
        for keyword in ("ECCENTRICITY", "BSTAR"):
            if re.fullmatch(r"-?[1-9][.,]\d\dE-\d\d", self.text(keyword)):
                warnings.warn(
                    f"{self.place}: {keyword} {self.text(keyword)} looks rounded to three figures "
                    "by a spreadsheet, which moves the satellite a little. "
                    "Use the file as downloaded.",
                    LinksimWarning,
                    stacklevel=2,
                )
        return elements


class _Header(NamedTuple):
    names: list[str]
    delimiter: str


def read_csv(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """The set of each row below a header, and the lines that are no rows."""
    header: _Header | None = None
    rest, ahead = iter(pieces), deque[Piece]()
    while (piece := ahead.popleft() if ahead else next(rest, None)) is not None:
        if not isinstance(piece, Line):
            yield piece
        elif found := _header_in(piece):  # joined downloads repeat it
            header = found
        elif header is None:
            yield piece
        elif not piece.text.lstrip(' "').startswith("#"):
            cells = _cells(piece, header.delimiter)
            if _is_open(cells):
                ahead.extend(islice(rest, _MAX_LINES_OF_A_ROW - len(ahead)))
                cells = _continued(piece, ahead, header) or cells
            yield from _row(piece, cells, header) if _is_data(piece, cells) else [piece]


def _header_in(line: Line) -> _Header | None:
    if not _HEADING.search(line.text) or _DECIMALS.search(line.text):
        return None
    delimiter = max(_DELIMITERS, key=line.text.count)
    names = [cell.strip() for cell in _cells(line, delimiter)]
    keywords = [key.keyword for key in map(key_of, names) if key]
    is_header = len(keywords) >= 2 and ("MEAN_MOTION" in keywords or TLE_LINE in keywords)
    return _Header(names, delimiter) if is_header else None


def _cells(line: Line, delimiter: str) -> list[str]:
    """Each line is split alone, so that a stray quote cannot swallow the rows below it."""
    require_few_values(line.text, line.place, delimiter)
    try:
        return next(csv.reader([line.text + "\n"], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:  # a vast cell, or a line end outside quotes
        return [line.text]


def _is_open(cells: list[str]) -> bool:
    """Whether the line ends within quotes."""
    return bool(cells) and cells[-1].endswith("\n")


def _continued(first: Line, ahead: deque[Piece], header: _Header) -> list[str] | None:
    """The row's cells if one holds several lines, as of a TLE. Those are then used up."""
    text = first.text
    for count, line in enumerate(ahead, start=1):
        if not isinstance(line, Line):
            break
        text += "\n" + line.text
        cells = _cells(Line(first.place, text), header.delimiter)
        if not _is_open(cells):
            if len(cells) != len(header.names) or text.count('"') % 2:
                break
            for _ in range(count):
                ahead.popleft()
            return cells
    return None


def _is_data(line: Line, cells: list[str]) -> bool:
    """Otherwise it is a title, a footnote or a TLE, which the next reader tells apart."""
    filled = [cell for cell in cells if cell.strip()]
    if len(filled) > 1:
        return any(map(_VALUE.match, filled)) or bool(_DECIMALS.search(line.text))
    # A stray quote, or another delimiter, makes one cell of a row.
    return len(_DECIMALS.findall(line.text)) > 1 and not element_lines(line)


def _row(line: Line, cells: list[str], header: _Header) -> Iterator[Piece]:
    columns = len(header.names)
    is_whole = len(cells) >= columns and not any(map(str.strip, cells[columns:]))
    record = Record(_Row(line.place))
    try:
        if _is_open(cells):
            raise line.error("a quote is opened and never closed")
        if not is_whole:
            raise line.error(f"{len(cells)} cells under a header of {columns}")
    except InputError as error:
        record.spoil(error, is_number_sure=False)
        # Cells after the fault are in their columns if counted from the right.
        delimiter = max(header.delimiter + _DELIMITERS, key=line.text.count)
        loose = line.text.replace('"', "").split(delimiter)
        for step in (1, -1):
            for name, cell in zip(header.names[::step], loose[::step], strict=False):
                record.add(name, cell, line.place)
    for name, cell in zip(header.names, cells, strict=False):
        record.add(name, cell, line.place)
    yield from record.sets()
