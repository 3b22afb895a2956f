"""The keywords of a CCSDS Orbit Mean-Elements Message (OMM), whatever syntax carried them."""

import re
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from linksim.errors import InputError
from linksim.orbit.element_set import DOWNLOAD_AGAIN, Elements, Entry, display_name
from linksim.orbit.formats.tle import parse_catalogue_number
from linksim.orbit.utc import parse_utc

# Keyword → the field of Elements, and the only unit that the standard allows.
_NUMBERS = {
    "MEAN_MOTION": ("mean_motion_rev_day", "rev/day"),
    "ECCENTRICITY": ("eccentricity", ""),
    "INCLINATION": ("inclination_deg", "deg"),
    "RA_OF_ASC_NODE": ("ascending_node_deg", "deg"),
    "ARG_OF_PERICENTER": ("argument_of_perigee_deg", "deg"),
    "MEAN_ANOMALY": ("mean_anomaly_deg", "deg"),
    "BSTAR": ("bstar_per_earth_radius", "1/ER"),
}
# Optional keywords which, with any other value, mean that the numbers are not for SGP4.
_CONVENTIONS = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME",),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4"),
    "EPHEMERIS_TYPE": ("0", "0.0", "SGP4"),
}
KEYWORDS = frozenset(
    {"OBJECT_NAME", "NORAD_CAT_ID", "EPOCH", "DECAY_DATE", *_NUMBERS, *_CONVENTIONS}
)
"""The keywords that are read. All others are ignored."""

# No element reaches 1000, so a comma can only be a decimal one.
_QUANTITY = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eE][+-]?\d+)?)\s*(?:\[(.*)\])?", re.ASCII
)
_DAY_OF_YEAR = re.compile(r"(\d{4})-(\d{3})(T.*)", re.ASCII)


@dataclass
class Message:
    """One OMM as text, with the place in the file of the whole and of each value."""

    place: str
    values: dict[str, str] = field(default_factory=dict)
    places: dict[str, str] = field(default_factory=dict)

    def add(self, keyword: str, value: str, place: str) -> None:
        """Keep a value, if its keyword is one that is read."""
        if keyword not in KEYWORDS:
            return
        if keyword in self.values:
            raise InputError(f"{place}: {keyword} comes twice in one element set. {DOWNLOAD_AGAIN}")
        self.values[keyword], self.places[keyword] = value.strip(), place

    def entry(self) -> Entry:
        """The message's name and number, and a way to its elements."""
        return Entry(self._name(), self._catalogue_number(), self.elements)

    def elements(self) -> Elements:
        """The checked elements."""
        for keyword, allowed in _CONVENTIONS.items():
            if self.values.get(keyword, "").upper() not in ("", *allowed):
                raise self.error(keyword, f"is not {allowed[0]}", "Use elements made for SGP4.")
        return Elements(
            name=self._name(),
            catalogue_number=self._catalogue_number(),
            epoch=self._epoch(),
            decay_date=self._time("DECAY_DATE") if self.values.get("DECAY_DATE") else None,
            source=self.place,
            **{name: self._number(key, unit) for key, (name, unit) in _NUMBERS.items()},
        )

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

    def _name(self) -> str:
        return display_name(self.values.get("OBJECT_NAME", ""), self._catalogue_number())

    def _catalogue_number(self) -> int:
        number = parse_catalogue_number(self.text("NORAD_CAT_ID").removesuffix(".0"))
        if number is None:
            raise self.error("NORAD_CAT_ID", "is not a whole number in plain figures")
        return number

    def _number(self, keyword: str, unit: str) -> float:
        match = _QUANTITY.fullmatch(self.text(keyword))
        if match is None:
            raise self.error(keyword, "is not a number")
        if match[2] and match[2].strip().lower() != unit.lower():
            raise self.error(keyword, "has the wrong unit", f"Give it in {unit or 'no unit'}.")
        return float(match[1].replace(",", "."))

    def _epoch(self) -> datetime:
        epoch = self._time("EPOCH")
        if not re.search(r"[Tt ]\d\d:\d\d:\d\d", self.text("EPOCH")):
            raise self.error("EPOCH", "has no seconds, and the satellite moves 7 km in each")
        return epoch

    def _time(self, keyword: str) -> datetime:
        text = self.text(keyword)
        try:
            if match := _DAY_OF_YEAR.fullmatch(text):
                year, day, clock = match.groups()
                instant = parse_utc(f"{year}-01-01{clock}") + timedelta(days=int(day) - 1)
                if instant.year != int(year):
                    raise ValueError("no such day")
            else:
                instant = parse_utc(text)
        except (ValueError, OverflowError):
            raise self.error(keyword, "is not an ISO 8601 time") from None
        if not 1957 <= instant.year < 2200:
            raise self.error(keyword, "is not in the years 1957 to 2199")
        return instant
