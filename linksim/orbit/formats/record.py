"""One satellite's fields in JSON, CSV, XML or KVN: an OMM, the lines of a TLE, or both."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

from linksim.errors import InputError, LinksimWarning
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Damage, Elements, Entry, display_name
from linksim.orbit.formats.lines import Line
from linksim.orbit.formats.omm import Message, number_in
from linksim.orbit.formats.omm_keywords import (
    CONVENTIONS,
    OTHER_NAME,
    OTHER_NUMBER,
    REQUIRED,
    TLE_LINE,
    Key,
    key_of,
)
from linksim.orbit.formats.tle import stated_numbers
from linksim.orbit.formats.tle_text import element_lines, read_tle

# What databases and pandas write where JSON has null.
_NO_VALUE = ("", "NULL", "NONE", "NAN", "NAT", "NA", "N/A")
_SHORTEST_LINE = 60


class Record:
    """Gathers fields under any of their spellings. A fault in one spoils this record alone."""

    def __init__(self, message: Message) -> None:
        self.message = message
        self.names: list[str] = []
        self.numbers: list[int] = []
        """Every number that it mentions, to tell whose it is if it is damaged."""
        self.lines: list[Line] = []
        self.has_place_for_lines = False
        self._is_exact: dict[str, bool] = {}
        self._fault = ""
        self._is_number_sure = True

    @property
    def is_whole_omm(self) -> bool:
        return all(map(self.message.values.get, REQUIRED))

    @property
    def satellites(self) -> set[int]:
        return set(stated_numbers(*self.lines) or self.numbers[:1])

    def add(self, name: str, value: str, place: str) -> None:
        """Keep a field, if it is one that is read. TLE lines are known under any name."""
        key, value = key_of(name), value.strip()
        keyword = key.keyword if key else ""
        if keyword == TLE_LINE or len(value) >= _SHORTEST_LINE:
            self.has_place_for_lines |= keyword == TLE_LINE
            if self.add_lines(value.splitlines(), place):
                return
        if keyword == OTHER_NAME:
            self.names.append(value.removeprefix("0 "))
        elif keyword == "OBJECT_NAME":
            self.names.insert(0, value)
        elif keyword in ("NORAD_CAT_ID", OTHER_NUMBER) and (number := number_in(value)) is not None:
            self.numbers.insert(0 if keyword == "NORAD_CAT_ID" else len(self.numbers), number)
        if key and keyword not in (OTHER_NAME, OTHER_NUMBER, TLE_LINE):
            self._keep(key, value, place)

    def add_lines(self, texts: list[str], place: str) -> bool:
        """Keep these, if any is a line of a TLE."""
        lines = [Line(place, text) for text in texts]
        are_elements = any(map(element_lines, lines))
        self.lines += lines if are_elements else []
        return are_elements

    def spoil(self, fault: InputError, *, is_number_sure: bool = True) -> None:
        self._fault = self._fault or str(fault)
        self._is_number_sure &= is_number_sure

    def inherit(self, outer: "Record", keywords: Iterable[str]) -> None:
        """Take what it lacks of these from the record around it."""
        for keyword in keywords:
            if outer.message.values.get(keyword) and not self.message.values.get(keyword):
                self.message.values[keyword] = outer.message.values[keyword]
                self.message.places[keyword] = outer.message.places[keyword]
            if keyword == "OBJECT_NAME":
                self.names = self.names if any(self.names) else list(outer.names)
            elif keyword == "NORAD_CAT_ID":
                self.numbers = self.numbers or list(outer.numbers)

    def sets(self) -> Iterator[Entry | Damage]:
        """The OMM if it is whole, as it has more figures. Otherwise the TLE, if there is one."""
        message, names = self.message, tuple(filter(None, map(display_name, self.names)))
        numbers = (*self.numbers, *stated_numbers(*self.lines))
        if self._fault:
            yield Damage(self._fault, names, numbers, self._is_number_sure and bool(numbers))
        elif self.lines and not self.is_whole_omm:
            yield from (self._with_own_fields(found, names) for found in self._two_line_sets())
        elif self.has_place_for_lines and "MEAN_MOTION" not in message.values:
            fault = f"{message.place}: its TLE lines are empty, or are no TLE. {DOWNLOAD_AGAIN}"
            yield Damage(fault, names, numbers, bool(numbers))
        else:
            try:
                number = message.catalogue_number()
            except InputError as error:
                yield Damage(str(error), names, numbers)
            else:
                name = names[0] if names else str(number)
                yield Entry(name, number, partial(message.elements, name), names[1:])

    def _keep(self, key: Key, value: str, place: str) -> None:
        keyword, message = key.keyword, self.message
        if keyword not in REQUIRED and value.upper() in _NO_VALUE:
            value = ""
        if value and key.unit and not value.endswith("]"):
            value += f" [{key.unit}]"
        if earlier := message.values.get(keyword):
            if not value or value == earlier or self._is_exact.get(keyword, False) > key.is_exact:
                return
            if self._is_exact.get(keyword, False) == key.is_exact:
                fault = f"{place}: {keyword} comes twice in one element set. {DOWNLOAD_AGAIN}"
                self.spoil(InputError(fault))
        message.values[keyword], message.places[keyword] = value, place
        self._is_exact[keyword] = key.is_exact

    def _two_line_sets(self) -> Iterator[Entry | Damage]:
        is_reversed = [line.text.lstrip()[:2] for line in self.lines] == ["2 ", "1 "]
        return read_tle(self.lines[::-1] if is_reversed else self.lines, "the end of the record")

    def _with_own_fields(self, found: Entry | Damage, names: tuple[str, ...]) -> Entry | Damage:
        # A field may hold a whole file of sets, and the record's name is then none of theirs.
        is_own = len(self.satellites) <= 1
        if isinstance(found, Damage):
            if not is_own and len(self.lines) > 2:
                return found
            numbers = (*found.numbers, *self.numbers)
            return found._replace(names=(*names, *found.names), numbers=numbers)
        if found.name != str(found.catalogue_number):
            names = (found.name, *found.other_names, *(names if is_own else ()))
        name, *others = names if names and (is_own or names[0] == found.name) else (found.name,)
        read = partial(self._two_line_elements, found.read, name, is_own)
        return Entry(name, found.catalogue_number, read, tuple(others))

    def _two_line_elements(self, read: Callable[[], Elements], name: str, is_own: bool) -> Elements:
        self.message.require_sgp4()
        elements = replace(read(), name=name)
        if not is_own:
            return elements
        if self.numbers and elements.catalogue_number not in self.numbers:
            warnings.warn(
                f"{self.message.place}: the record is of satellite {self.numbers[0]}, but its TLE "
                f"lines are of {elements.catalogue_number}. Check that they are the same one.",
                LinksimWarning,
                stacklevel=2,
            )
        return replace(elements, decay_date=self.message.decay_date())


def hand_down(outer: Record, inner: list[Record]) -> list[Record]:
    """The sets that a record is or wraps. These get whatever it says of them all."""
    keywords = [*CONVENTIONS]
    if len(set().union(*(record.satellites for record in inner))) <= 1:
        keywords += ["OBJECT_NAME", "NORAD_CAT_ID", "DECAY_DATE"]
    if len(inner) == 1:
        keywords += ["BSTAR", "BTERM", "AGOM"]
    for record in inner:
        record.inherit(outer, keywords)
    is_meant_as_set = outer.has_place_for_lines or "MEAN_MOTION" in outer.message.values
    # The outer one comes last, so that at the same epoch it is taken.
    is_set = outer.lines or outer.is_whole_omm or (is_meant_as_set and not inner)
    return [*inner, outer] if is_set else inner
