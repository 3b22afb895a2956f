"""A user's own antenna pattern, from a CSV file."""

import re
from math import nan
from pathlib import Path

from linksim.channel.patterns import TablePattern
from linksim.errors import InputError
from linksim.spreadsheets import Row, read_sheet, require_plain_decimals

_ANGLE = re.compile(r"(angle|theta|off_axis)(_deg|_degrees)?")
_GAIN, _REMARKS = "gain_dbi", "remarks"
_LIMITS = {"angle_deg": 180, _GAIN: 300}


def load_pattern(path: str | Path) -> TablePattern:
    """Read the columns angle_deg, from the boresight, and gain_dbi, and optionally remarks.

    Lines above the header are skipped, and the rows may be in any order. A cut through both sides
    of the boresight, with negative angles, must be the same on both.
    """
    sheet = read_sheet(path, lambda line: _GAIN in _plain(line))
    if sheet is None:
        raise InputError(
            f"{path}: no header with gain_dbi. Start with a line like angle_deg,gain_dbi."
        )
    header = ["angle_deg" if _ANGLE.fullmatch(n) else n for n in map(_plain, sheet.header.cells)]
    if sorted(name for name in header if name not in ("", _REMARKS)) != sorted(_LIMITS):
        raise InputError(
            f"{path}, line {sheet.header.line}: the columns are "
            f"{', '.join(map(repr, filter(None, sheet.header.cells))):.200}. Give angle_deg and "
            "gain_dbi once each, and nothing else but remarks."
        )
    named = (pair for row in sheet.rows for pair in zip(header, row.cells, strict=False))
    require_plain_decimals((c for name, c in named if name in _LIMITS), sheet.delimiter, path)
    gains_dbi: dict[float, float] = {}
    for row in sheet.rows:
        try:
            angle_deg, gain_dbi = _point(header, row)
            if gains_dbi.setdefault(abs(angle_deg), gain_dbi) != gain_dbi:
                raise ValueError(
                    f"{abs(angle_deg):g}° from the boresight has two gains. The pattern is the "
                    "same all around, so keep one side of one cut"
                )
        except ValueError as error:
            raise InputError(f"{path}, line {row.line}: {error}.") from None
    if not gains_dbi:
        raise InputError(f"{path}: it has no rows. Give an angle and a gain on each line.")
    try:
        return TablePattern(*zip(*sorted(gains_dbi.items()), strict=True))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _plain(heading: str) -> str:
    """`Gain (dBi)` is gain_dbi."""
    return re.sub(r"[^a-z0-9]+", "_", heading.lower()).strip("_")


def _point(header: list[str], row: Row) -> tuple[float, float]:
    named = max(index for index, name in enumerate(header) if name) + 1
    if any(row.cells[named:]) or len(row.cells) < named:
        raise ValueError(
            f"{len(row.cells)} values for {named} columns. Give one each, and put quotes around "
            "any with a comma inside"
        )
    cells = dict(zip(header, row.cells, strict=False))
    if re.fullmatch(r"(grand_)?totals?|sum|mean|average", _plain(cells.get(_REMARKS, ""))):
        raise ValueError("this row sums up the others. Delete it")

    def number(name: str) -> float:
        try:
            value = float(cells[name].replace(",", "."))
        except ValueError:
            value = nan
        if not abs(value) <= _LIMITS[name]:
            raise ValueError(
                f"{name} is {cells[name]!r:.60}. Give a number within ±{_LIMITS[name]}, with no "
                "unit or thousands separator"
            )
        return value

    return number("angle_deg"), number(_GAIN)
