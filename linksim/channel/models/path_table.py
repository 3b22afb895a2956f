"""A user's own power-delay profile, from a CSV file."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from decimal import Decimal
from math import nan
from pathlib import Path

from linksim.channel.models.taps import Taps
from linksim.errors import InputError, LinksimWarning
from linksim.limits import MAX_PATHS
from linksim.spreadsheets import Row, read_sheet, require_plain_decimals

_SECONDS_IN = {"delay_s": 1.0, "delay_ms": 1e-3, "delay_us": 1e-6, "delay_ns": 1e-9}
_NUMBERS = (*_SECONDS_IN, "power_db", "doppler_hz")
_COLUMNS = (*_NUMBERS, "fading", "name", "remarks")
_SUMMARIES = ("total", "totals", "grand_total", "sum", "mean", "average")
_IS_FIXED = {"": False, "rayleigh": False, "fixed": True, "los": True}
# The micro sign of other code pages, as it looks when they are read as Windows-1252.
_MICRO = re.compile(
    "|".join(
        re.escape(sign.encode(page, "ignore").decode("cp1252") or sign) + "(?=s)"
        for page in ("utf-8", "cp850", "cp932", "gbk", "big5", "cp949", "cp1253", "ascii")
        for sign in "\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}"
    )
)


def load_path_table(path: str | Path) -> Taps:
    """Columns: one of delay_s, delay_ms, delay_us and delay_ns; power_db; and optionally fading
    (rayleigh or fixed), doppler_hz, name and remarks. Lines above the header are skipped.

    Delays may have any origin. The taps count them from the first arrival.
    """
    sheet = read_sheet(path, lambda line: "power_db" in _plain(line))
    if sheet is None:
        raise InputError(
            f"{path}: no header with power_db. Start with a line like delay_ns,power_db."
        )
    if not 1 <= (count := len(sheet.rows)) <= MAX_PATHS:
        raise InputError(f"{path}: it has {count} paths. Give 1 to {MAX_PATHS}, one on a line.")
    with _blaming(path, sheet.header):
        header = _header(sheet.header.cells)
    named = (pair for row in sheet.rows for pair in zip(header, row.cells, strict=False))
    require_plain_decimals((c for name, c in named if name in _NUMBERS), sheet.delimiter, path)
    (unit,), taps = _SECONDS_IN.keys() & header, []
    for row in sheet.rows:
        with _blaming(path, row):
            taps.append(_tap(header, row.cells, unit))
    delays = [tap[0] for tap in taps]
    if (first := min(delays)) and count > 1 and first == max(delays):
        warnings.warn(
            f"{path}: every path has the delay {first:g}, so the channel is flat. If a spreadsheet "
            "has rounded them, save the file with all their figures.",
            LinksimWarning,
            stacklevel=1,
        )
    # In decimals, so that the origin leaves no trace in the rounding.
    excess = (float(Decimal(repr(delay)) - Decimal(repr(first))) for delay in delays)
    return Taps.of([(d * _SECONDS_IN[unit], *tap[1:]) for d, tap in zip(excess, taps, strict=True)])


@contextmanager
def _blaming(path: str | Path, row: Row) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise InputError(f"{path}, line {row.line}: {error}.") from None


def _plain(heading: str) -> str:
    """`Power (dB)` is power_db."""
    return re.sub(r"[^a-z0-9]+", "_", _MICRO.sub("u", heading).lower()).strip("_")


def _header(cells: list[str]) -> list[str]:
    names = [_plain(cell) for cell in cells]
    for name, cell in zip(names, cells, strict=True):
        if name and (name not in _COLUMNS or names.count(name) > 1):
            raise ValueError(
                f"the column {name!r} is unknown or repeated. Choose from {', '.join(_COLUMNS)}"
            )
        if name == "delay_s" and re.search(r"(\?|[^ -~])s", cell):  # it has lost a prefix
            raise ValueError(f"the unit of {cell!r} cannot be read. For microseconds, write us")
    if len(_SECONDS_IN.keys() & names) != 1:
        raise ValueError(f"give one column of delays, named one of {', '.join(_SECONDS_IN)}")
    return names


def _tap(header: list[str], cells: list[str], unit: str) -> tuple[float, float, bool, float]:
    named = max(index for index, name in enumerate(header) if name) + 1
    if any(cells[named:]) or len(cells) < named:
        raise ValueError(
            f"{len(cells)} values for {named} columns. Give one each, and put quotes around any "
            "with a comma inside"
        )
    row = dict(zip(header, cells, strict=False))
    if any(_plain(row.get(label, "")) in _SUMMARIES for label in ("name", "remarks", "")):
        raise ValueError("this row sums up the others. Delete it or, if it is a path, rename it")

    def number(name: str, limit: float) -> float:
        try:
            value = float(row[name].replace(",", "."))
        except ValueError:
            value = nan
        if not abs(value) <= limit:
            raise ValueError(
                f"{name} is {row[name]!r}. Give a number within ±{limit:g}, with no unit or "
                "thousands separator"
            )
        return value

    delay = number(unit, 1 / _SECONDS_IN[unit])
    if (fading := row.get("fading", "").lower()) not in _IS_FIXED:
        raise ValueError(f"fading is {fading!r}. Write rayleigh or fixed")
    doppler_hz = number("doppler_hz", 1e7) if row.get("doppler_hz") else 0.0
    return delay, number("power_db", 300), _IS_FIXED[fading], doppler_hz
