"""Pick one satellite's elements out of a file in any of the published formats."""

import difflib
import re
from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice
from pathlib import Path

from linksim.errors import InputError
from linksim.formats.text import read_text
from linksim.limits import MAX_ELEMENT_SETS
from linksim.orbit.element_set import Elements, Entry, require_few_sets
from linksim.orbit.formats.omm_csv import holds_csv, read_csv
from linksim.orbit.formats.omm_syntax import holds_kvn, read_json, read_kvn, read_xml
from linksim.orbit.formats.tle import holds_tle, parse_catalogue_number, read_tle
from linksim.orbit.utc import as_utc

_MAX_LISTED = 10
_WEB_PAGE = re.compile(r"<(!doctype\s+html|html|head|title|h1)\b", re.IGNORECASE)
_JSON = re.compile(r'\s*(\{|\[\s*([\[\]{"\d]|$))')


def load_elements(
    path: str | Path, satellite: str | int | None = None, near: datetime | None = None
) -> Elements:
    """Read one satellite's element set from a TLE or OMM file, whose content tells its format.

    Args:
        path: A TLE file, or OMM as CSV, JSON, XML or KVN.
        satellite: Its name or catalogue number. It may be None if the file holds only one.
        near: Of several epochs, the one nearest to this is taken. By default the newest.
    """
    text = read_text(path)
    entries = list(islice(_reader_of(text, str(path))(text, str(path)), MAX_ELEMENT_SETS + 1))
    require_few_sets(len(entries), str(path))
    if not entries:
        raise InputError(f"{path}: holds no element sets. Check the query, and download it again.")
    number = _choose(entries, satellite, str(path))
    # Reversed, so that of two sets with one epoch the later in the file, a correction, wins.
    sets = [entry.read() for entry in reversed(entries) if entry.catalogue_number == number]
    if near is None:
        return max(sets, key=lambda elements: elements.epoch)
    return min(sets, key=lambda elements: abs(elements.epoch - as_utc(near)))


def _reader_of(text: str, path: str) -> Callable[[str, str], Iterator[Entry]]:
    start = text.lstrip()[:2000]
    if not start:
        raise InputError(f"{path}: the file is empty. Download it again.")
    line = 1 + text.count("\n", 0, text.index(start))
    if start.startswith("<"):
        if _WEB_PAGE.search(start):
            raise InputError(
                f"{path}, line {line}: this is an HTML page, probably a server's error or login "
                "page, not elements. Open it in a browser to see why, and download the data again."
            )
        return read_xml
    if _JSON.match(start):
        return read_json
    for holds, reader in ((holds_kvn, read_kvn), (holds_csv, read_csv), (holds_tle, read_tle)):
        if holds(text):
            return reader
    raise InputError(
        f"{path}, line {line}: {start.splitlines()[0][:60]!r} starts no known element format. "
        "Give a TLE file, or OMM as CSV, JSON, XML or KVN, as from CelesTrak or Space-Track."
    )


def _choose(entries: list[Entry], satellite: str | int | None, path: str) -> int:
    """The catalogue number of the one satellite that is meant."""
    names = {entry.catalogue_number: entry.name for entry in entries}
    if satellite is None:
        if len(names) > 1:
            raise InputError(
                f"{path}: holds {len(names)} satellites: {_listed(names)}. "
                "Choose one by name or number."
            )
        return entries[0].catalogue_number

    wanted = _plain(str(satellite))
    number = parse_catalogue_number(wanted.upper())
    if number is not None and number in names:
        return number
    fits = {e.catalogue_number: e.name for e in entries if _plain(e.name) == wanted}
    fits = fits or {e.catalogue_number: e.name for e in entries if wanted in _aliases(e.name)}
    if len(fits) == 1:
        return next(iter(fits))
    if fits:
        raise InputError(
            f"{path}: {satellite!r} fits {len(fits)} satellites: {_listed(fits)}. "
            "Choose one by its number."
        )
    similar = {} if isinstance(satellite, int) or wanted.isdigit() else _similar(wanted, names)
    hint = f"Did you mean {_listed(similar)}?" if similar else f"It holds {_listed(names)}."
    raise InputError(f"{path}: has no satellite {satellite!r}. {hint} Give a full name or number.")


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _aliases(name: str) -> list[str]:
    """The name before brackets and the one within: "ISS (ZARYA)" is also "iss" and "zarya".

    No looser match is safe: part of one satellite's name is often the whole of another's.
    """
    match = re.fullmatch(r"([^(\[]+) [(\[]([^)\]]+)[)\]]", _plain(name))
    return list(match.groups()) if match else []


def _similar(wanted: str, names: dict[int, str]) -> dict[int, str]:
    if containing := {number: name for number, name in names.items() if wanted in _plain(name)}:
        return containing
    numbers = {_plain(name): number for number, name in names.items()}
    close = difflib.get_close_matches(wanted, numbers, n=5)
    return {numbers[plain]: names[numbers[plain]] for plain in close}


def _listed(names: dict[int, str]) -> str:
    shown = [
        name if name == str(number) else f"{name} (number {number})"
        for number, name in list(names.items())[:_MAX_LISTED]
    ]
    rest = len(names) - len(shown)
    return ", ".join(shown) + (f" and {rest} more" if rest else "")
