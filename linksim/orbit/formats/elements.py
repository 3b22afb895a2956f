"""Pick one satellite's elements out of a file in any of the published formats."""

import re
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path

from linksim.errors import InputError
from linksim.formats.text import read_text, require_few_values
from linksim.limits import MAX_ELEMENT_SETS
from linksim.orbit.element_set import Damage, Elements, Entry, require_few_sets
from linksim.orbit.formats.choice import sets_of
from linksim.orbit.formats.lines import Piece, lines_of
from linksim.orbit.formats.omm_csv import read_csv
from linksim.orbit.formats.omm_json import read_json
from linksim.orbit.formats.omm_kvn import holds_kvn, read_kvn
from linksim.orbit.formats.omm_xml import read_xml
from linksim.orbit.formats.tle_text import read_tle
from linksim.orbit.utc import as_utc

# Where a document of JSON or XML starts: at once, or on a later line, where more proof is needed.
_DOCUMENT = re.compile(r'\s*+(?=\{|\[\s*([\[\]{"]|\d+\s*[,\]]|$)|<[?!]|<[\w:.-]+[\s/>])')
_LATER_DOCUMENT = re.compile(
    r'^[ \t]*+(?=\{\s*+"|\[\s*+(\[\s*+)?[{"]|<\?xml|<(\w+:)?(ndm|omm)[\s>])', re.MULTILINE
)
_AMSAT_LONG_FORM = re.compile(r"^[> \t]*Epoch time: ", re.MULTILINE | re.IGNORECASE)


def load_elements(
    path: str | Path, satellite: str | int | None = None, near: datetime | None = None
) -> Elements:
    """Read one satellite's element set from a TLE or OMM file, whose content tells its format.

    A damaged set of this satellite is an `InputError`, and one of another a `LinksimWarning`.

    Args:
        path: OMM or TLE lines as CSV, JSON, XML or KVN, or TLEs as text, as in a bulletin.
        satellite: Its name or catalogue number. It may be None if the file holds only one.
        near: Of several epochs, the one nearest to this is taken. By default the newest.
    """
    text = read_text(path)
    pieces = _pieces(text, str(path))
    pieces = read_kvn(pieces) if holds_kvn(text) else pieces
    found = list(islice(read_tle(read_csv(pieces)), MAX_ELEMENT_SETS + 1))
    require_few_sets(len(found), str(path))
    if not found:
        raise _no_sets(text, str(path))
    entries = [each for each in found if isinstance(each, Entry)]
    damaged = [each for each in found if isinstance(each, Damage)]
    # Reversed, so that of two sets with one epoch the later in the file, a correction, wins.
    sets = [entry.read() for entry in reversed(sets_of(satellite, entries, damaged, str(path)))]
    if near is None:
        chosen = max(sets, key=lambda elements: elements.epoch)
    else:
        chosen = min(sets, key=lambda elements: abs(elements.epoch - as_utc(near)))
    # A set that was downloaded before the decay does not know of it.
    decays = (elements.decay_date for elements in sets if elements.decay_date)
    return replace(chosen, decay_date=chosen.decay_date or min(decays, default=None))


def _pieces(text: str, path: str) -> Iterator[Piece]:
    """The sets of each document of JSON or XML, and the lines around them."""
    at, line, is_counted = 0, 1, False
    while opening := _DOCUMENT.match(text, at) or _LATER_DOCUMENT.search(text, at):
        start = opening.end()
        yield from lines_of(text[at:start], path, line)
        line += text.count("\n", at, start)
        reader = read_xml if text[start] == "<" else read_json
        if reader is read_json and not is_counted:
            require_few_values(text, path)
            is_counted = True
        sets, at = reader(text, start, path, line)
        yield from sets
        line += text.count("\n", start, at)
    yield from lines_of(text[at:], path, line)


def _no_sets(text: str, path: str) -> InputError:
    start = text.lstrip()[:2000]
    if not start:
        return InputError(f"{path}: the file is empty. Download it again.")
    if _AMSAT_LONG_FORM.search(text):
        return InputError(
            f"{path}: these are elements in AMSAT's long form, which lacks SGP4's drag term. "
            "Get the same bulletin in its two-line (NASA) form."
        )
    cure = "Give a TLE file, or OMM as CSV, JSON, XML or KVN, as from CelesTrak or Space-Track."
    if _DOCUMENT.match(text) or re.search("MEAN_MOTION|TLE_LINE", start, re.IGNORECASE):
        return InputError(f"{path}: holds no element sets. Check the query. {cure}")
    line = 1 + text.count("\n", 0, text.index(start))
    return InputError(
        f"{path}, line {line}: {start.splitlines()[0][:60]!r} starts no known element format, "
        f"and no set follows it. {cure}"
    )
