"""A user's own power-delay profile, from a CSV file."""

import csv
import math
import re
from pathlib import Path

from linksim.channel.models.taps import Taps
from linksim.errors import InputError
from linksim.formats.text import read_text
from linksim.limits import MAX_PATH_TABLE_BYTES, MAX_PATHS

_SECONDS_IN = {"delay_s": 1.0, "delay_us": 1e-6, "delay_ns": 1e-9}
_COLUMNS = (*_SECONDS_IN, "power_db", "fading", "doppler_hz", "name", "remarks")
_SUMMARIES = ("total", "totals", "grand_total", "sum", "mean", "average")
_IS_FIXED = {"": False, "rayleigh": False, "fixed": True, "los": True}


def load_path_table(path: str | Path) -> Taps:
    """Columns: one of delay_s, delay_us and delay_ns; power_db; and optionally fading (rayleigh
    or fixed), doppler_hz, name and remarks. Lines above the header are skipped.
    """
    lines = [
        (number, line)
        for number, line in enumerate(read_text(path, MAX_PATH_TABLE_BYTES).split("\n"), 1)
        if line.strip(' \t,;|"')
    ]
    start = next((i for i, (_, line) in enumerate(lines) if _is_header(line)), None)
    if start is None:
        raise InputError(
            f"{path}: no header with power_db. Start with a line like delay_ns,power_db."
        )
    if not 1 <= (count := len(lines) - start - 1) <= MAX_PATHS:
        raise InputError(f"{path}: it has {count} paths. Give 1 to {MAX_PATHS}, one on a line.")
    delimiter = max(",;\t|", key=lines[start][1].count)
    body = "\n".join(line for _, line in lines[start + 1 :])
    if delimiter != ",":
        _require_plain_decimals(body, delimiter, path)
    rows, header = [], None
    for number, line in lines[start:]:
        try:
            cells = [
                c.strip()
                for c in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
            ]
            if header is None:
                header = _header(cells)
            else:
                rows.append(_tap(header, cells, decimal_comma=delimiter != ","))
        except (ValueError, csv.Error) as error:
            raise InputError(f"{path}, line {number}: {error}.") from None
    return Taps.of(rows)


def _require_plain_decimals(body: str, delimiter: str, path: str | Path) -> None:
    cure = "Use one decimal mark, and no thousands separator."
    if re.search(r"\d,\d", body) and re.search(r"\d\.\d", body):
        raise InputError(f"{path}: its numbers hold both a point and a comma. {cure}")
    # Where spreadsheets write semicolons, a point groups thousands. Elsewhere a comma does.
    marked = re.findall(r"(?<!\d)\d+\.\d+" if delimiter == ";" else r"(?<!\d)\d+,\d+", body)
    if marked and all(re.fullmatch(r"[1-9]\d{0,2}.\d{3}", number) for number in marked):
        raise InputError(
            f"{path}: {marked[0]} may be a fraction or thousands. {cure} "
            "If it is a fraction, add a zero to its end."
        )


def _is_header(line: str) -> bool:
    return "power_db" in _plain(line) and not line.lstrip(' "').startswith("#")


def _plain(heading: str) -> str:
    """`Power (dB)` is power_db."""
    return re.sub(r"[^a-z0-9]+", "_", heading.lower().replace("µ", "u").replace("μ", "u")).strip(
        "_"
    )


def _header(cells: list[str]) -> list[str]:
    names = [_plain(cell) for cell in cells]
    for name in filter(None, names):
        if name not in _COLUMNS or names.count(name) > 1:
            raise ValueError(
                f"the column {name!r} is unknown or repeated. Choose from {', '.join(_COLUMNS)}"
            )
    if len(_SECONDS_IN.keys() & names) != 1:
        raise ValueError(f"give one column of delays, named one of {', '.join(_SECONDS_IN)}")
    return names


def _tap(
    header: list[str], cells: list[str], decimal_comma: bool
) -> tuple[float, float, bool, float]:
    named = max(index for index, name in enumerate(header) if name) + 1
    if any(cells[named:]) or len(cells) < named:
        raise ValueError(
            f"{len(cells)} values for {named} columns. Give one each, with no comma or line "
            "break inside it"
        )
    row = dict(zip(header, cells, strict=False))
    if any(_plain(row.get(label, "")) in _SUMMARIES for label in ("name", "remarks", "")):
        raise ValueError("this row sums up the others. Delete it or, if it is a path, rename it")

    def number(name: str, limit: float) -> float:
        text = row[name].replace("\N{MINUS SIGN}", "-")
        try:
            value = float(text.replace(",", ".") if decimal_comma else text)
        except ValueError:
            value = math.nan
        if not abs(value) <= limit:
            raise ValueError(f"{name} is {row[name]!r}. Give a number within ±{limit:g}")
        return value

    (unit,) = _SECONDS_IN.keys() & row
    delay_s = number(unit, 1 / _SECONDS_IN[unit]) * _SECONDS_IN[unit]
    if delay_s < 0:
        raise ValueError(f"{unit} is negative. Count delays from the first path")
    if (fading := row.get("fading", "").lower()) not in _IS_FIXED:
        raise ValueError(f"fading is {fading!r}. Write rayleigh or fixed")
    doppler_hz = number("doppler_hz", 1e7) if row.get("doppler_hz") else 0.0
    return delay_s, number("power_db", 300), _IS_FIXED[fading], doppler_hz
