"""Lines of text, which each reader turns into element sets or hands on to the next."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from linksim.errors import InputError
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Damage, Entry

_QUOTED = re.compile(r"(?:> ?)+")


class Line(NamedTuple):
    place: str
    text: str
    is_unended: bool = False
    """The file stops here with no line end, as one that is cut short does."""

    def error(self, cause: str, cure: str = DOWNLOAD_AGAIN) -> InputError:
        return InputError(f"{self.place}: {cause}. {cure}")


Piece = Entry | Damage | Line


def lines_of(text: str, path: str, first_number: int) -> Iterator[Line]:
    """Without the marks by which a reply quotes an e-mail."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        start = quoted.end() if (quoted := _QUOTED.match(line)) else 0
        yield Line(f"{path}, line {first_number + index}", line[start:], index == len(lines) - 1)
