"""The two lines of a two-line element set (TLE).

Read here because sgp4's own parser turns damaged lines into wrong orbits without a word.
"""

import re
import warnings
from calendar import isleap
from datetime import UTC, datetime, timedelta
from functools import partial

from linksim.errors import InputError, LinksimWarning
from linksim.orbit.element_set import Damage, Elements, Entry
from linksim.orbit.formats.lines import Line

_ALPHA5_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"
_CATALOGUE_NUMBER = rf"[{_ALPHA5_LETTERS}]\d{{4}}| *\d+"
_ANGLE = r" *\d*\.\d{4}"
# With the blank before it: an exponent of two figures pushes the rest a column to the left.
_EXPONENTIAL = r" [ +-]\d{5}[ +-]\d|[ +-]\d{5}-[1-9]\d| +"
_CHECKSUM_COLUMN = 69
OTHER_TYPES = {"2": " (its mean motion is Brouwer's, not Kozai's)", "4": " (it is SGP4-XP)"}
"""Why ephemeris types that sound like SGP4 would give wrong positions."""

# For each line: field name → first column, last column (from 1, as published) and pattern.
_LAYOUTS = {
    "1": {
        "catalogue number": (3, 7, _CATALOGUE_NUMBER),
        "classification": (8, 8, r"[A-Z ]"),
        "designator": (10, 17, r".*"),
        "epoch": (19, 32, r"\d\d *\d+\.\d{8}"),
        "first derivative": (34, 43, r"[ +\-\d]\.\d{8}"),
        "second derivative": (44, 52, _EXPONENTIAL),
        "drag term": (53, 61, _EXPONENTIAL),
        "ephemeris type": (63, 63, r"[\d ]"),
        "set number": (65, 68, r" *\d*"),
    },
    "2": {
        "catalogue number": (3, 7, _CATALOGUE_NUMBER),
        "inclination": (9, 16, _ANGLE),
        "ascending node": (18, 25, _ANGLE),
        "eccentricity": (27, 33, r" *\d+"),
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
_STATED_NUMBER = re.compile(r"[12]\s+([A-Z]?\d+)(?:[A-Z]?\s|[A-Z]$)", re.ASCII)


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


def stated_numbers(*lines: Line) -> tuple[int, ...]:
    """The catalogue numbers that lines seem to have, even if they are damaged."""
    matches = (_STATED_NUMBER.match(line.text) for line in lines)
    numbers = (parse_catalogue_number(match[1]) for match in matches if match)
    return tuple(dict.fromkeys(number for number in numbers if number is not None))


def paired(names: tuple[str, ...], first: Line, second: Line) -> Entry | Damage:
    """The set of a line 1 and a line 2."""
    try:
        number = _checked_number(first)
        if (other := _checked_number(second)) != number:
            raise second.error(
                f"the two lines are of different satellites, {number} and {other}",
                "Pair each line 1 with its own line 2.",
            )
    except InputError as error:
        numbers = stated_numbers(first, second)
        is_sure = bool(numbers) and stated_numbers(first) == stated_numbers(second)
        return Damage(str(error), names, numbers, is_sure)
    name = names[0] if names and names[0] else str(number)
    return Entry(name, number, partial(_elements, name, number, first, second), names[1:])


def _field(line: Line, name: str) -> str:
    first, last, _ = _LAYOUTS[line.text[0]][name]
    return line.text[first - 1 : last]


def _checked_number(line: Line) -> int:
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
    number = parse_catalogue_number(_field(line, "catalogue number"))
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


def _elements(name: str, number: int, first: Line, second: Line) -> Elements:
    if (kind := _field(first, "ephemeris type")) not in "0 ":
        cause = f"ephemeris type {kind} is not plain SGP4{OTHER_TYPES.get(kind, '')}"
        raise first.error(cause, "Use elements of type 0.")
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
        mean_motion_rev_day=float(_field(second, "mean motion")),
        eccentricity=float("." + _field(second, "eccentricity").replace(" ", "0")),
        inclination_deg=float(_field(second, "inclination")),
        ascending_node_deg=float(_field(second, "ascending node")),
        argument_of_perigee_deg=float(_field(second, "argument of perigee")),
        mean_anomaly_deg=float(_field(second, "mean anomaly")),
        bstar_per_earth_radius=_exponential(_field(first, "drag term")),
        source=first.place,
    )


def _epoch(line: Line) -> datetime:
    text = _field(line, "epoch")
    year, day = 1957 + (int(text[:2]) - 57) % 100, float(text[2:])
    if not 1 <= day < 366 + isleap(year):
        raise line.error(f"{year} has no day {int(day)}")
    return datetime(year, 1, 1, tzinfo=UTC) + timedelta(days=day - 1)


def _exponential(text: str) -> float:
    """The format's own notation, in which a blank field is 0.

    >>> _exponential(" -12345-3"), _exponential(" 42000-10")
    (-0.00012345, 4.2e-11)
    """
    match = re.fullmatch(r" *([+-]?)(\d{5}) ?([+-]?\d+)", text)
    return float(f"{match[1]}.{match[2]}e{match[3]}") if match else 0.0
