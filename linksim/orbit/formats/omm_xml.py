"""Element sets in XML: each <omm>, and any other element with an OMM's fields or TLE lines."""

import re
from xml.parsers import expat

from linksim.errors import InputError
from linksim.limits import MAX_NESTING
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Damage, Entry, require_few_sets
from linksim.orbit.formats.omm import Message
from linksim.orbit.formats.record import Record, hand_down

_ROOT = re.compile(r"(?:<\?[^>]*>|<!--(?:(?!-->).)*+-->|\s)*+<([\w:.-]+)", re.DOTALL)


def read_xml(text: str, start: int, path: str, line: int) -> tuple[list[Entry | Damage], int]:
    """The sets of the document that starts here, on this line, and where the document ends."""
    root = _ROOT.match(text, start)
    closing = root and re.compile(rf"</{re.escape(root[1])}\s*>").search(text, start)
    end = closing.end() if closing else len(text)
    records = _XmlReader(path, line).read(text[start:end])
    return [found for record in records for found in record.sets()], end


class _XmlReader:
    """Works on expat's events, which have line numbers and come before any entity is declared."""

    def __init__(self, path: str, first_line: int) -> None:
        self._path, self._first_line = path, first_line
        self._open: list[tuple[Record, list[Record]]] = [(Record(Message(path)), [])]
        """Each open element's fields and the sets within it. The parts of an <omm> have none."""
        self._depth = self._omm_depth = self._count = 0
        self._pieces: list[str] = []
        self._attributes: dict[str, str] | None = None
        """Of the open element, so long as it has no child."""
        self._parser = expat.ParserCreate()
        self._parser.buffer_text = True
        self._parser.StartDoctypeDeclHandler = self._refuse_doctype
        self._parser.StartElementHandler = self._start
        self._parser.CharacterDataHandler = self._pieces.append
        self._parser.EndElementHandler = self._end

    def read(self, text: str) -> list[Record]:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            raise InputError(
                f"{self._place()}: not valid XML ({cause}). {DOWNLOAD_AGAIN}"
            ) from None
        return hand_down(*self._open[0])

    def _place(self) -> str:
        return f"{self._path}, line {self._first_line + self._parser.CurrentLineNumber - 1}"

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
        self._attributes = attributes
        if not self._omm_depth:
            self._open.append((Record(Message(self._place())), []))
            if tag.rpartition(":")[2].lower() == "omm":
                self._omm_depth = self._depth

    def _end(self, tag: str) -> None:
        attributes, self._attributes = self._attributes, None
        is_omm = self._depth == self._omm_depth
        self._depth -= 1
        if is_omm or not self._omm_depth:
            self._omm_depth = 0
            own, inner = self._open.pop()
            sets = [own] if is_omm else hand_down(own, inner)
            self._open[-1][1].extend(sets)
            self._count += own in sets[-1:]
            require_few_sets(self._count, self._path)
        if attributes is not None and not is_omm:
            name, value = tag.rpartition(":")[2], "".join(self._pieces).strip()
            if name.upper() == "USER_DEFINED":
                name += "_" + attributes.get("parameter", "")
            if value and attributes.get("units"):
                value += f" [{attributes['units']}]"
            self._open[-1][0].add(name, value, self._place())
