"""The values of a CCSDS Orbit Mean-Elements Message (OMM), whatever syntax carried them."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from linksim.errors import InputError
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Elements
from linksim.orbit.formats.omm_keywords import CONVENTIONS, NUMBERS, OF_SGP4_XP, squeezed
from linksim.orbit.formats.tle import OTHER_TYPES, parse_catalogue_number
from linksim.orbit.utc import parse_utc

# No element reaches 1000, so a comma can only be a decimal one.
_QUANTITY = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(?:\[(.*)\])?", re.ASCII
)
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(?:Z|([T ].*))?", re.ASCII | re.IGNORECASE)
_FOR_SGP4 = "Use elements made for SGP4."


@dataclass
class Message:
    """One OMM as text, with the place in the file of the whole and of each value."""

    place: str
    values: dict[str, str] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)

    def elements(self, name: str) -> Elements:
        """The checked elements."""
        self.require_sgp4()
        if self.values.get("SEMI_MAJOR_AXIS") and not self.values.get("MEAN_MOTION"):
            fault = "stands in place of MEAN_MOTION, which SGP4 needs"
            raise self.error("SEMI_MAJOR_AXIS", fault, _FOR_SGP4)
        return Elements(
            name=name,
            catalogue_number=self.catalogue_number(),
            epoch=self._epoch(),
            decay_date=self.decay_date(),
            source=self.place,
            **{name: self._number(key, units) for key, (name, units) in NUMBERS.items()},
        )

    def require_sgp4(self) -> None:
        for keyword, allowed in CONVENTIONS.items():
            value = self.values.get(keyword, "")
            if value and squeezed(value) not in map(squeezed, allowed):
                fault = f"is not {allowed[0]}{OTHER_TYPES.get(value, '')}"
                raise self.error(keyword, fault, _FOR_SGP4)
        for keyword in OF_SGP4_XP:
            # A table of both kinds of set has zeros here for those of SGP4.
            if re.match(r"[+\-0.,]*[1-9]", self.values.get(keyword, "")):
                raise self.error(keyword, "belongs to SGP4-XP, which is not SGP4", _FOR_SGP4)

    def catalogue_number(self) -> int:
        if not self.values.get("NORAD_CAT_ID"):
            raise InputError(
                f"{self.place}: the element set has no NORAD_CAT_ID. Download the file again or, "
                "if the satellite has no number yet, add one of your own."
            )
        number = number_in(self.values["NORAD_CAT_ID"])
        if number is None:
            raise self.error("NORAD_CAT_ID", "is not a whole number in plain figures")
        return number

    def decay_date(self) -> datetime | None:
        return self._time("DECAY_DATE") if self.values.get("DECAY_DATE") else None

    def text(self, keyword: str) -> str:
        """A value that must be there."""
        if not self.values.get(keyword):
            place = self.places.get(keyword, self.place)
            raise InputError(f"{place}: the element set has no {keyword}. {DOWNLOAD_AGAIN}")
        return self.values[keyword]

    def error(self, keyword: str, fault: str, cure: str = DOWNLOAD_AGAIN) -> InputError:
        """The error for a value that is there but wrong."""
        value = self.values[keyword][:40]
        return InputError(f"{self.places[keyword]}: {keyword} {value!r} {fault}. {cure}")

    def _number(self, keyword: str, units: tuple[str, ...]) -> float:
        match = _QUANTITY.fullmatch(self.text(keyword).replace("\N{MINUS SIGN}", "-"))
        if match is None:
            raise self.error(keyword, "is not a number")
        if match[2] and match[2].strip().lower() not in map(str.lower, units):
            raise self.error(keyword, "has the wrong unit", f"Give it in {units[0] or 'no unit'}.")
        return float(match[1].replace(",", "."))

    def _epoch(self) -> datetime:
        epoch = self._time("EPOCH")
        if not re.search(r"[Tt ]\d\d:\d\d:\d\d", self.text("EPOCH")):
            raise self.error("EPOCH", "has no seconds, and the satellite moves 7 km in each")
        # Space-Track's older records keep the fraction of the second in a field of its own.
        if (fraction := self.values.get("EPOCH_MICROSECONDS")) and not epoch.microsecond:
            if not (match := re.fullmatch(r"(\d{1,6})(\.0)?", fraction, re.ASCII)):
                raise self.error("EPOCH_MICROSECONDS", "is not a whole number below a million")
            return epoch.replace(microsecond=int(match[1]))
        return epoch

    def _time(self, keyword: str) -> datetime:
        text = self.text(keyword)
        try:
            if match := _DAY_OF_YEAR.fullmatch(text):
                year, day, clock = match.groups("")
                date = datetime(int(year), 1, 1) + timedelta(days=int(day) - 1)
                if date.year != int(year):
                    raise ValueError("no such day")
                text = date.date().isoformat() + clock
            instant = parse_utc(text)
        except (ValueError, OverflowError):
            cure = "Write it like 2026-04-27T12:00:00.123456, or download the file again."
            raise self.error(keyword, "is not an ISO 8601 time", cure) from None
        if not 1957 <= instant.year < 2200:
            raise self.error(keyword, "is not in the years 1957 to 2199")
        return instant


def number_in(text: str) -> int | None:
    """A catalogue number, also as a program writes it that holds it as a float."""
    return parse_catalogue_number(text.strip().removeprefix("+").removesuffix(".0"))
