"""Two-line element sets, with or without name lines.

Read here because sgp4's own parser turns damaged lines into wrong orbits without a word.
"""

import re
import warnings
from calendar import isleap
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from typing import NamedTuple

from linksim.errors import InputError, LinksimWarning
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Elements, Entry, display_name

_ALPHA5_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_CATALOGUE_NUMBER = rf"[{_ALPHA5_LETTERS}]\d{{4}}| *\d+"
_ANGLE = r" *\d*\.\d{4}"
_EXPONENTIAL = r"[ +-]\d{5}[ +-]\d"
_CHECKSUM_COLUMN = 69

# For each line: field name → first column, last column (from 1, as published) and pattern.
_LAYOUTS = {
    "1": {
        "catalogue number": (3, 7, _CATALOGUE_NUMBER),
        "classification": (8, 8, r"[A-Z ]"),
        "designator": (10, 17, r".*"),
        "epoch": (19, 32, r"\d\d *\d+\.\d{8}"),
        "first derivative": (34, 43, r"[ +\-0]\.\d{8}"),
        "second derivative": (45, 52, _EXPONENTIAL + "| +"),
        "drag term": (54, 61, _EXPONENTIAL),
        "ephemeris type": (63, 63, r"[\d ]"),
        "set number": (65, 68, r" *\d*"),
    },
    "2": {
        "catalogue number": (3, 7, _CATALOGUE_NUMBER),
        "inclination": (9, 16, _ANGLE),
        "ascending node": (18, 25, _ANGLE),
        "eccentricity": (27, 33, r"\d{7}"),
        "argument of perigee": (35, 42, _ANGLE),
        "mean anomaly": (44, 51, _ANGLE),
        "mean motion": (53, 63, r" *\d+\.\d{8}"),
        "revolution number": (64, 68, r" *\d*"),
    },
}
_PATTERNS = {
    pattern: re.compile(pattern, re.ASCII)
    for layout in _LAYOUTS.values()
    for _, _, pattern in layout.values()
}
# A name may start with "1 " too, but holds no such run of figures.
_ELEMENT_LINE = re.compile(r"^[^\S\n]*[12][^\S\n](?:[^\d\n]*\d){16}", re.MULTILINE)


class _Line(NamedTuple):
    place: str
    text: str

    def field(self, name: str) -> str:
        first, last, _ = _LAYOUTS[self.text[0]][name]
        return self.text[first - 1 : last]

    def error(self, cause: str, cure: str = DOWNLOAD_AGAIN) -> InputError:
        return InputError(f"{self.place}: {cause}. {cure}")


def holds_tle(text: str) -> bool:
    """Whether any line looks like one of a two-line element set."""
    return _ELEMENT_LINE.search(text) is not None


def parse_catalogue_number(text: str) -> int | None:
    """A number in figures or in Alpha-5, or None for any other text.

    >>> parse_catalogue_number("T0004"), parse_catalogue_number("00005")
    (270004, 5)
    """
    if len(text) > 18 or not _PATTERNS[_CATALOGUE_NUMBER].fullmatch(text):
        return None
    if text[0] in _ALPHA5_LETTERS:
        return (10 + _ALPHA5_LETTERS.index(text[0])) * 10_000 + int(text[1:])
    return int(text)


def read_tle(text: str, path: str) -> Iterator[Entry]:
    """Every element set of the text. A damaged line anywhere is an error, never skipped."""
    lines = (
        _Line(f"{path}, line {number}", content)
        for number, content in enumerate(map(str.strip, text.split("\n")), start=1)
        if content and not content.startswith("#")
    )
    for line in lines:
        name = ""
        if not holds_tle(line.text):
            name = line.text.removeprefix("0 ")
            line = _following(line, "1", lines)
        elif line.text[0] == "2":
            raise line.error("line 2 of an element set has no line 1 before it")
        number = _checked_number(line)
        second = _following(line, "2", lines)
        if (other := _checked_number(second)) != number:
            raise second.error(
                f"the two lines are of different satellites, {number} and {other}",
                "Pair each line 1 with its own line 2.",
            )
        name = display_name(name, number)
        yield Entry(name, number, partial(_elements, name, number, line, second))


def _following(previous: _Line, kind: str, lines: Iterator[_Line]) -> _Line:
    line = next(lines, None)
    if line is None or line.text[0] != kind or not holds_tle(line.text):
        found = "the end of the file" if line is None else repr(line.text[:24])
        raise (line or previous).error(
            f"line {kind} of an element set should follow {previous.text[:24]!r}, not {found}",
            "Restore the missing line, or delete the stray one.",
        )
    return line


def _checked_number(line: _Line) -> int:
    """The line's catalogue number, once its columns and checksum have proved sound."""
    if fault := _layout_fault(line.text):
        raise line.error(
            f"{fault}, so the columns are shifted or damaged",
            "Copy the line again with every space kept, or download the file again.",
        )
    body, stated = line.text[: _CHECKSUM_COLUMN - 1], line.text[_CHECKSUM_COLUMN - 1 :]
    checksum = (sum(digit * body.count(str(digit)) for digit in range(10)) + body.count("-")) % 10
    if stated not in ("", str(checksum)):
        raise line.error(f"the checksum is {stated} but the line sums to {checksum}")
    number = parse_catalogue_number(line.field("catalogue number"))
    assert number is not None  # the layout has the same pattern
    return number


def _layout_fault(text: str) -> str:
    if len(text) not in (_CHECKSUM_COLUMN - 1, _CHECKSUM_COLUMN):
        return f"the line has {len(text)} characters instead of {_CHECKSUM_COLUMN}"
    end = 1
    for name, (first, last, pattern) in _LAYOUTS[text[0]].items():
        if text[end : first - 1].strip(" "):
            return f"column {first - 1} is not blank"
        if not _PATTERNS[pattern].fullmatch(text, first - 1, last):
            return f"columns {first} to {last} hold {text[first - 1 : last]!r}, not the {name}"
        end = last
    return ""


def _elements(name: str, number: int, first: _Line, second: _Line) -> Elements:
    if (kind := first.field("ephemeris type")) not in "0 ":
        raise first.error(f"ephemeris type {kind} is not plain SGP4", "Use elements of type 0.")
    for line in (first, second):
        if len(line.text) < _CHECKSUM_COLUMN:
            warnings.warn(
                f"{line.place}: no checksum digit, so a lost or mistyped figure cannot be "
                "detected. Compare the line with its source.",
                LinksimWarning,
                stacklevel=2,
            )
    return Elements(
        name=name,
        catalogue_number=number,
        epoch=_epoch(first),
        mean_motion_rev_day=float(second.field("mean motion")),
        eccentricity=float("." + second.field("eccentricity")),
        inclination_deg=float(second.field("inclination")),
        ascending_node_deg=float(second.field("ascending node")),
        argument_of_perigee_deg=float(second.field("argument of perigee")),
        mean_anomaly_deg=float(second.field("mean anomaly")),
        bstar_per_earth_radius=_exponential(first.field("drag term")),
        source=first.place,
    )


def _epoch(line: _Line) -> datetime:
    text = line.field("epoch")
    year, day = 1957 + (int(text[:2]) - 57) % 100, float(text[2:])
    if not 1 <= day < 366 + isleap(year):
        raise line.error(f"{year} has no day {int(day)}")
    return datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1)


def _exponential(text: str) -> float:
    """The format's own notation: "-12345-3" is −0.12345e-3."""
    return float(f"{text[0].strip()}.{text[1:6]}e{text[6:].strip()}")
