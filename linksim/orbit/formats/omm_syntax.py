"""OMM written as JSON, as XML, or as lines of KEYWORD = value (KVN)."""

import json
import re
from collections.abc import Iterator
from xml.parsers import expat

from linksim.errors import InputError
from linksim.formats.text import require_few_values
from linksim.limits import MAX_NESTING
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Entry, require_few_sets
from linksim.orbit.formats.omm import KEYWORDS, Message


def read_json(text: str, path: str) -> Iterator[Entry]:
    """An entry for one object, or for each object of a list."""
    require_few_values(text, path)
    try:
        # Numbers stay text, as Space-Track sends them. Objects stay pairs, so that repeats show.
        content = json.loads(text, parse_float=str, parse_int=str, object_pairs_hook=tuple)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            f"{DOWNLOAD_AGAIN}"
        ) from None
    except RecursionError:
        raise InputError(f"{path}: JSON nested too deeply for OMM. {DOWNLOAD_AGAIN}") from None
    for number, record in enumerate(content if isinstance(content, list) else [content], start=1):
        message = Message(f"{path}, record {number}")
        for keyword, value in record if isinstance(record, tuple) else ():
            if not isinstance(value, list | tuple):
                message.add(keyword.upper(), "" if value is None else str(value), message.place)
            elif keyword.upper() in KEYWORDS:
                raise InputError(f"{message.place}: {keyword} is not one value. {DOWNLOAD_AGAIN}")
        if not message.values:
            raise InputError(
                f"{message.place}: not an OMM element set; the file starts {text.strip()[:80]!r}. "
                "Check the query and the login, and download the file again."
            )
        yield message.entry()


def read_kvn(text: str, path: str) -> Iterator[Entry]:
    """An entry for each message. CCSDS_OMM_VERS opens a new one."""
    messages: list[Message] = []
    lines = text.split("\n")
    for number, line in enumerate(map(str.strip, lines), start=1):
        if not line or line.upper().startswith(("COMMENT", "#")):
            continue
        place = f"{path}, line {number}"
        keyword, equals, value = line.partition("=")
        keyword = keyword.strip().upper()
        if not equals:
            raise InputError(f"{place}: {line[:40]!r} is not KEYWORD = value. {DOWNLOAD_AGAIN}")
        # "0.1467E-3" cut short is still a number.
        if number == len(lines) and keyword in KEYWORDS:
            raise InputError(
                f"{place}: the file stops within this line, so {keyword} may be cut short. "
                "If the value is whole, end the line; otherwise download the file again."
            )
        if keyword == "CCSDS_OMM_VERS" or not messages:
            messages.append(Message(place))
            require_few_sets(len(messages), path)
        messages[-1].add(keyword, value, place)
    return (message.entry() for message in messages)


def holds_kvn(text: str) -> bool:
    """Whether a line near the top assigns to a keyword of OMM."""
    assignment = r"^[ \t]*(CCSDS_OMM_VERS|MEAN_MOTION)[ \t]*="
    return re.search(assignment, text[:10_000], re.MULTILINE | re.IGNORECASE) is not None


def read_xml(text: str, path: str) -> Iterator[Entry]:
    """An entry for each <omm> element, at any depth and in any namespace."""
    return (message.entry() for message in _XmlReader(path).read(text))


class _XmlReader:
    """Works on expat's events, which have line numbers and come before any entity is declared."""

    def __init__(self, path: str) -> None:
        self._path = path
        self._messages: list[Message] = []
        self._open: Message | None = None
        self._pieces: list[str] = []
        self._unit = ""
        self._skipped_lines = self._depth = 0
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.CharacterDataHandler = self._pieces.append
        self._parser.EndElementHandler = self._end

    def read(self, text: str) -> list[Message]:
        # XML allows nothing before its declaration, not even a blank line.
        self._skipped_lines = text.count("\n", 0, text.find("<"))
        try:
            self._parser.Parse(text.lstrip(), True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(
                f"{self._place()}: not valid XML ({cause}). {DOWNLOAD_AGAIN}"
            ) from None
        return self._messages

    def _place(self) -> str:
        return f"{self._path}, line {self._skipped_lines + self._parser.CurrentLineNumber}"

    def _refuse_doctype(self, *_: object) -> None:
        raise InputError(
            f"{self._place()}: a DOCTYPE can declare entities, which are never expanded. "
            "OMM needs none: delete it."
        )

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth > MAX_NESTING:
            raise InputError(f"{self._place()}: XML nested too deeply for OMM. {DOWNLOAD_AGAIN}")
        self._pieces.clear()
        self._unit = f" [{attributes['units']}]" if "units" in attributes else ""
        if tag.rpartition(":")[2] == "omm":
            self._open = Message(self._place())
            self._messages.append(self._open)
            require_few_sets(len(self._messages), self._path)

    def _end(self, tag: str) -> None:
        self._depth -= 1
        keyword = tag.rpartition(":")[2]
        if keyword == "omm":
            self._open = None
        elif self._open is not None and keyword in KEYWORDS:
            self._open.add(keyword, "".join(self._pieces) + self._unit, self._place())
