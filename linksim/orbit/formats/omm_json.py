"""Element sets in JSON, as OMM or as TLE lines, however deeply a service wraps them."""

import json
import re
from collections.abc import Iterator
from typing import Any

from linksim.errors import InputError
from linksim.limits import MAX_NESTING
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Damage, Entry, require_few_sets
from linksim.orbit.formats.omm import Message
from linksim.orbit.formats.omm_keywords import KEYWORDS, key_of, squeezed
from linksim.orbit.formats.record import Record, hand_down

# Objects that describe the set beside them: the standard's blocks, and the services'.
_BLOCKS = re.compile(
    r"OMM|HEADER|BODY|SEGMENT|META(DATA)?|DATA|(TLE|USERDEFINED)PARAMETERS|USERDEFINED"
    r"|INFO|SAT(ELLITE|CAT)?|OBJECT|ATTRIBUTES|PROPERTIES"
)
_NO_NAME = re.compile(r"[a-z_].*|\d*|(?i:.*(tle|line|element)s?\d?|data|results?|satellites?)")
_MORE_JSON = re.compile(r'\s*[,:"\]}]')
_TOO_DEEP = f"JSON nested too deeply for element sets. {DOWNLOAD_AGAIN}"


class _Number(str):
    """Numbers stay text, as Space-Track sends them."""


# Objects stay pairs, so that repeats show.
_DECODER = json.JSONDecoder(parse_float=_Number, parse_int=_Number, object_pairs_hook=tuple)


def read_json(text: str, start: int, path: str, line: int) -> tuple[list[Entry | Damage], int]:
    """The sets of the value that starts here, on this line, and where the value ends."""
    try:
        content, end = _DECODER.raw_decode(text, start)
        if more := _MORE_JSON.match(text, end):
            raise json.JSONDecodeError("Extra data", text, more.end() - 1)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            f"{DOWNLOAD_AGAIN}"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    within = path if line == 1 else f"{path}, line {line}"
    records = _in_list(content if isinstance(content, list) else [content], within, "", 0)
    if content and not records:
        fault = (
            f"{within}, record 1: not an element set; it starts {text[start:end][:80]!r}. "
            "Check the query and the login, and download OMM or TLE lines again."
        )
        return [Damage(fault)], end
    return [found for record in records for found in record.sets()], end


def _in_list(items: list[Any], within: str, key: str, depth: int) -> list[Record]:
    """The sets among the items. Where there are any, every other object is a damaged one."""
    if depth > MAX_NESTING:
        raise InputError(f"{within}: {_TOO_DEEP}")
    records, others = [], []
    for number, item in enumerate(items, start=1):
        place = f"{within}, record {number}" + (f" of {key[:40]!r}" if key else "")
        if isinstance(item, list):
            records += _in_list(item, place, "", depth + 1)
        elif isinstance(item, tuple):
            own, sets = _in_object(item, place, depth + 1)
            records += sets
            if not sets:
                cause = "neither an OMM, as it has no MEAN_MOTION, nor the lines of a TLE"
                own.spoil(InputError(f"{place}: {cause}. {DOWNLOAD_AGAIN}"))
                others.append(own)
        require_few_sets(max(len(records), len(others)), within)
    listed = Record(Message(f"{within}, {key[:40]!r}" if key else within))
    texts = [line for item in items if type(item) is str for line in item.splitlines()]
    if listed.add_lines(texts, listed.message.place):
        records.append(listed)
    return records + others if records else []


def _in_object(pairs: Any, place: str, depth: int) -> tuple[Record, list[Record]]:
    """The object's own fields, and the sets that it is or holds."""
    if depth > MAX_NESTING:
        raise InputError(f"{place}: {_TOO_DEEP}")
    own, inner, blocks = Record(Message(place)), [], []
    keyed: list[tuple[str, Record]] = []
    for name, value in _fields(pairs):
        key = key_of(name)
        if not key and isinstance(value, str) and "\n" in value.strip():
            value = [value]  # it may be a whole set, under its name
        if not value or not isinstance(value, list | tuple):  # MATLAB writes null as []
            own.add(name, "" if value in (None, [], ()) else str(value), place)
        elif key and key.keyword in KEYWORDS:
            own.add(name, _quantity(value), place)
        else:
            where = place if _NO_NAME.fullmatch(name) else f"{place}, {name[:40]!r}"
            if isinstance(value, list):
                sets = _in_list(value, place, name, depth + 1)
            else:
                block, sets = _in_object(value, where, depth + 1)
                if not sets and _BLOCKS.fullmatch(squeezed(name)):
                    blocks.append(block)
            inner += sets
            keyed += [(name, record) for record in sets if where != place]
    for block in blocks:
        own.inherit(block, KEYWORDS)
    sets = hand_down(own, inner)
    for name, record in keyed:
        record.names = record.names if any(record.names) else [name]
    return own, sets


def _fields(pairs: Any) -> Iterator[tuple[str, Any]]:
    """With the user-defined parameters of JSON that was made from XML as fields of their own."""
    for name, value in pairs:
        items = value if isinstance(value, list) else [value]
        if name.upper() == "USER_DEFINED" and all(isinstance(item, tuple) for item in items):
            for parts in map(_parts, items):
                is_named = "PARAMETER" in parts
                named = {str(parts["PARAMETER"]): parts.get("VALUE")} if is_named else parts
                yield from ((f"USER_DEFINED_{key}", each) for key, each in named.items())
        else:
            yield name, value


def _parts(pairs: Any) -> dict[str, Any]:
    return {"VALUE" if key == "#text" else squeezed(key): value or "" for key, value in pairs}


def _quantity(value: Any) -> str:
    """A value that comes with its unit, as in KVN. Anything else fails when it is read."""
    parts = _parts(value) if isinstance(value, tuple) else {}
    if not isinstance(parts.get("VALUE"), str):
        return "(several values)"
    unit = parts.get("UNITS") or parts.get("UNIT")
    return f"{parts['VALUE']} [{unit}]" if unit else str(parts["VALUE"])
