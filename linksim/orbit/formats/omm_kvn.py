"""OMM as lines of KEYWORD = value (KVN)."""

import re
from collections.abc import Iterable, Iterator

from linksim.orbit.formats.lines import Line, Piece
from linksim.orbit.formats.omm import Message
from linksim.orbit.formats.omm_keywords import KEYWORDS, key_of
from linksim.orbit.formats.record import Record

_OPENING = re.compile(r"^[> \t]*(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*=", re.MULTILINE | re.IGNORECASE)
_ASSIGNMENT = re.compile(r"(\w+(?:\s*\[[^=]*\])?)\s*=(.*)")
_VERSION = re.compile(r"CCSDS_(\w+)_VERS", re.IGNORECASE)
_REST_OF_A_VALUE = re.compile(r"(?=.*\d)[\d.:+\-EeTZ]+\s*(\[.*\])?")


def holds_kvn(text: str) -> bool:
    """Whether any line assigns to a keyword of OMM."""
    return _OPENING.search(text) is not None


def read_kvn(pieces: Iterable[Piece]) -> Iterator[Piece]:
    """Each message's set, and the lines of none. CCSDS_OMM_VERS opens a new message."""
    record: Record | None = None
    is_other_message = is_after_value = False
    for piece in pieces:
        if not isinstance(piece, Line):
            yield piece
            continue
        text = piece.text.strip()
        if text.upper().startswith(("COMMENT", "#")):
            continue
        assignment = _ASSIGNMENT.fullmatch(text)
        if assignment is None:
            if record and _is_broken_assignment(text, is_after_value):
                record.spoil(piece.error(f"{text[:40]!r} is not KEYWORD = value"))
            else:
                yield piece
        elif version := _VERSION.fullmatch(assignment[1]):
            yield from record.sets() if record else ()
            is_other_message = version[1].upper() != "OMM"
            record = None if is_other_message else Record(Message(piece.place))
        elif record or (not is_other_message and _keyword(assignment[1])):
            if record and _starts_again(record, assignment[1]):
                yield from record.sets()
                record = None
            record = record or Record(Message(piece.place))
            _add(record, assignment[1], assignment[2], piece)
        elif not is_other_message:
            yield piece
        is_after_value = assignment is not None
    yield from record.sets() if record else ()


def _keyword(name: str) -> str:
    key = key_of(name)
    return key.keyword if key and key.keyword in KEYWORDS else ""


def _starts_again(record: Record, name: str) -> bool:
    """Whether this opens a message that has lost its header, as the name opened the last."""
    keywords = record.message.values
    return name.upper() == "OBJECT_NAME" == next(iter(keywords), "") and "EPOCH" in keywords


def _is_broken_assignment(text: str, is_after_value: bool) -> bool:
    """It has lost its "=", or is the end of a value that a mail program has wrapped."""
    word = re.split(r"\W", text, maxsplit=1)[0]
    return bool(
        (word.isupper() and _keyword(word)) or (is_after_value and _REST_OF_A_VALUE.fullmatch(text))
    )


def _add(record: Record, name: str, value: str, line: Line) -> None:
    # "0.1467E-3" cut short is still a number, but a date cut short is no date.
    if line.is_unended and (keyword := _keyword(name)) not in ("", "DECAY_DATE"):
        record.spoil(
            line.error(
                f"the file stops within this line, so {keyword} may be cut short",
                "If the value is whole, end the line; otherwise download the file again.",
            ),
            is_number_sure=keyword != "NORAD_CAT_ID",
        )
    record.add(name, value, line.place)
