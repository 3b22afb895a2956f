"""OMM as a table, downloaded or saved again by a spreadsheet."""

import csv
import io
import re
import warnings
from collections.abc import Iterator

from linksim.errors import InputError, LinksimWarning
from linksim.formats.text import require_few_values
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Elements, Entry
from linksim.orbit.formats.omm import Message

# The column's neighbour in the header shows the delimiter.
_HEADER = re.compile(
    r'\bMEAN_MOTION[" ]*([,;\t|])|([,;\t|])[" ]*MEAN_MOTION[" ]*$', re.IGNORECASE | re.MULTILINE
)
_NOT_THROUGH_A_SPREADSHEET = (
    "Use the file as downloaded, or import its columns as text. "
    "If the value is exact, pad it with zeros."
)


class _Row(Message):
    """A message that a spreadsheet may have rounded to what it showed on the screen."""

    def elements(self) -> Elements:
        # These many decimals keep the position within 4 m, and its drift within 250 m a day.
        if not re.search(r":\d\d:\d\d[.,]\d{3}", self.text("EPOCH")):
            fault = "has lost its milliseconds, as happens in a spreadsheet"
            raise self.error("EPOCH", fault, _NOT_THROUGH_A_SPREADSHEET)
        elements = super().elements()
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


def holds_csv(text: str) -> bool:
    """Whether the header of an OMM table is near the top."""
    return _HEADER.search(text, 0, 10_000) is not None


def read_csv(text: str, path: str) -> Iterator[Entry]:
    """An entry for each row below the header. A title above the header is ignored."""
    header: list[str] = []
    for place, cells in _rows(text, path):
        # Joined downloads repeat the header.
        if "MEAN_MOTION" in (keywords := [cell.strip().upper() for cell in cells]):
            header = keywords
        elif header and any(keywords):
            if len(cells) < len(header) or any(keywords[len(header) :]):
                raise InputError(
                    f"{place}: {len(cells)} cells under a header of {len(header)}. {DOWNLOAD_AGAIN}"
                )
            row = _Row(place)
            for keyword, cell in zip(header, cells, strict=False):
                row.add(keyword, cell, place)
            yield row.entry()


def _rows(text: str, path: str) -> Iterator[tuple[str, list[str]]]:
    match = _HEADER.search(text)
    delimiter = (match[1] or match[2]) if match else ","
    require_few_values(text, path, delimiter)
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if cells and not cells[0].startswith("#"):
                yield f"{path}, line {reader.line_num}", cells
    except csv.Error as error:
        raise InputError(
            f"{path}, line {reader.line_num}: not valid CSV ({error}). {DOWNLOAD_AGAIN}"
        ) from None
