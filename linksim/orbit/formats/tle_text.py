"""Two-line element sets among other text: their names, or a bulletin, an e-mail or a program."""

import re
from collections.abc import Iterable, Iterator

from linksim.orbit.element_set import Damage, Entry, display_name
from linksim.orbit.formats.lines import Line, Piece
from linksim.orbit.formats.tle import paired, stated_numbers

_NUMBER = r"[A-Z \d][ \d]{3}\d"
_WHOLE = re.compile(
    rf"(?<![\d.])(?:1 {_NUMBER}[A-Z ] .{{8}} \d\d[ \d]{{3}}\.\d{{8}} [ +\-.\d]{{35}}"
    rf"|2 {_NUMBER} [ \d]{{3}}\.\d{{4}} [ .\d]{{51}})\d(?!\d)",
    re.ASCII,
)
# What must not pass for text. A name, a sentence or a bulletin's key may start with "1 " too.
_REMNANT = re.compile(
    r"^[12]\s(?=(?:\D*+\d){16})(?!.*[a-z]{3}).*\d[.,]\d{4}.*"
    rf"|^1 {_NUMBER}[UCS]\b.*|^2 {_NUMBER}(?: +\d+\.\d.*|[ \d.]*$)|^1 [A-Z]?\d{{2,5}}$"
    r"|(?<![\d.])1\s{1,5}[A-Z]?\d{1,9}[UCS]\s.{0,12}\d{5}\.\d{4}[\s\d.+-]*"
    r"|(?<![\d.])2\s{1,5}[A-Z]?\d{1,9}(?:\s{1,5}\d{1,3}\.\d{4}){2}[\s\d.]*",
    re.ASCII,
)
_COMMENT = re.compile(r"[%;!]|//|-- |COMMENT\b")
_LABEL = re.compile(
    r"""["']?(?:name|satellite|object|(?:tle)?[ _]?(?:line|l)?[ _]?[0-2]?)["']?\s*[:=]\s*""",
    re.IGNORECASE,
)
_SENTENCE = re.compile(r"\S+ \S+ .*[a-z].*[.:!?,]$|.* [a-z]+[.:!?,]$")
_STRAY_FIELD = re.compile(r"\b(MEAN_MOTION|DECAY_DATE)\W{1,6}\d")
_MEND = "Restore the missing line, or delete the stray one."


def element_lines(line: Line) -> list[Line]:
    """The lines of element sets that a text holds, whether whole or damaged."""
    return [part for part, is_elements in _parts(line) if is_elements]


def read_tle(pieces: Iterable[Piece], end: str = "the end of the file") -> Iterator[Entry | Damage]:
    """A set for each pair of lines, named by the text just before it. Other text is passed over."""
    above: list[tuple[str, ...]] = []
    first: Line | None = None
    for piece in pieces:
        if not isinstance(piece, Line):
            above = above if first else []
            yield piece
            continue
        if stray := _stray_field(piece):
            yield stray
        for line, is_elements in _parts(piece):
            is_second = is_elements and line.text[0] == "2"
            if first:
                names = above[-1] if above else ()
                yield paired(names, first, line) if is_second else _unpaired(names, first, line)
                above = []
            elif is_second:
                # Its line 1 may have been taken for text, below the name.
                error = line.error("line 2 of an element set has no line 1 before it", _MEND)
                yield Damage(str(error), sum(above, ()), stated_numbers(line))
                above = []
            first = line if is_elements and not is_second else None
            if not is_elements:
                above = [*above[-1:], _names_in(line.text)]
    if first:
        yield _unpaired(above[-1] if above else (), first, end)


def _unpaired(names: tuple[str, ...], first: Line, following: Line | str) -> Damage:
    at, found = (
        (first, following) if isinstance(following, str) else (following, repr(following.text[:24]))
    )
    cause = f"line 2 of an element set should follow {first.text[:24]!r}, not {found}"
    return Damage(str(at.error(cause, _MEND)), names, stated_numbers(first))


def _stray_field(line: Line) -> Damage | None:
    field = _STRAY_FIELD.search(line.text)
    if field is None or line.text.lstrip().startswith("#") or _COMMENT.match(line.text.lstrip()):
        return None
    cause = f"{field[1]} stands outside any OMM, so it is not read"
    return Damage(str(line.error(cause, "Give OMM as CSV, JSON, XML or KVN.")))


def _parts(line: Line) -> Iterator[tuple[Line, bool]]:
    """Each line of elements within a line, and any text that could be a name."""
    text = line.text.strip()
    if text.startswith("#") or not any(map(str.isalnum, text)):
        return
    if _WHOLE.fullmatch(text):  # most lines of a large file
        yield Line(line.place, text), True
        return
    spans, at = [], 0
    for whole in (*_WHOLE.finditer(text), None):
        gap = text[at : whole.start() if whole else None]
        spans += [(at + m.start(), at + m.end()) for m in _REMNANT.finditer(gap)]
        if whole:
            spans.append(whole.span())
            at = whole.end()
    if not spans:
        yield Line(line.place, text), False
    elif not _COMMENT.match(text):  # a set that was put out of use
        at = 0
        for start, end in spans:
            if text[start] == "1" and (name := _name_before(text[at:start])):
                yield Line(line.place, name), False
            yield Line(line.place, text[start:end].rstrip()), True
            at = end


def _name_before(text: str) -> str:
    """The name on a set's own line, as in a table with no header. "line1 =" is none."""
    text = text.rstrip(" \t\"'([").removesuffix("\\n")
    if text.endswith(("=", ">")) or _LABEL.fullmatch(text.lstrip(" \t-")):
        return ""
    cells = (cell.strip(" \"':[]") for cell in re.split(r"[,;\t|]", text))
    names = [cell for cell in cells if any(map(str.isalnum, cell))]
    return "\n".join(sorted(names, key=lambda name: name[0].isdigit()))


def _names_in(text: str) -> tuple[str, ...]:
    """The name to show, which for a sentence is none, and others to which the set answers."""
    written = display_name(text.removeprefix("0 "))
    if _SENTENCE.match(text[-200:]):
        return "", written
    if label := _LABEL.match(text):
        text = text[label.end() :].strip("\"',;")
    names = (display_name(name.removeprefix("0 ").removesuffix(":")) for name in text.split("\n"))
    return tuple(dict.fromkeys([*filter(None, names), written]))
