"""The keywords of OMM that are read, and the spellings that mean them."""

import re
from functools import lru_cache
from typing import NamedTuple

NUMBERS = {
    "MEAN_MOTION": ("mean_motion_rev_day", ("rev/day", "revs/day", "rev/d")),
    "ECCENTRICITY": ("eccentricity", ("", "n/a", "-", "1")),
    "INCLINATION": ("inclination_deg", ("deg", "degrees", "°")),
    "RA_OF_ASC_NODE": ("ascending_node_deg", ("deg", "degrees", "°")),
    "ARG_OF_PERICENTER": ("argument_of_perigee_deg", ("deg", "degrees", "°")),
    "MEAN_ANOMALY": ("mean_anomaly_deg", ("deg", "degrees", "°")),
    "BSTAR": ("bstar_per_earth_radius", ("1/ER", "1/[Earth radii]", "1/Earth radii")),
}
"""Keyword → the field of Elements, and the spellings of the only unit that the standard allows."""
CONVENTIONS = {
    "CENTER_NAME": ("EARTH",),
    "REF_FRAME": ("TEME", "TEME OF DATE"),
    "TIME_SYSTEM": ("UTC",),
    "MEAN_ELEMENT_THEORY": ("SGP4", "SGP/SGP4", "SGP4/SDP4", "SDP4", "TLE"),
    "EPHEMERIS_TYPE": ("0", "0.0", "SGP4", "SGP/SGP4"),
}
"""Optional keywords which, with any other value, mean that the numbers are not for SGP4."""
OF_SGP4_XP = ("BTERM", "AGOM")
REQUIRED = ("NORAD_CAT_ID", "EPOCH", *NUMBERS)
KEYWORDS = frozenset(
    {"OBJECT_NAME", "EPOCH_MICROSECONDS", "DECAY_DATE", "SEMI_MAJOR_AXIS"}
    | {*REQUIRED, *CONVENTIONS, *OF_SGP4_XP}
)
"""The standard's, and two of Space-Track's. All others are ignored."""

OTHER_NAME, OTHER_NUMBER, TLE_LINE = "other name", "other number", "TLE line"
"""What the services that send TLE lines put around them."""
_AROUND_LINES = {
    OTHER_NAME: r"(TLE)?(LINE|L)0|TLE0|HEADER|(SAT|SATELLITE|TLE)?NAME|SATELLITE",
    OTHER_NUMBER: r"(NORAD|SAT|SATELLITE|CAT|CATALOG|CATALOGUE)(ID|NO|NUM|NUMBER)|NORAD",
    TLE_LINE: r"TLE|(TLE|LINE|TLELINE)[12]",
}
_WITH_UNIT = re.compile(r"([^\[(]*)[\[(](.*)[\])]")
_PREFIX = "USERDEFINED"


class Key(NamedTuple):
    """What the name of a field or a column means."""

    keyword: str
    unit: str = ""
    is_exact: bool = False
    """It is spelled as the standard does, and so outranks any other spelling beside it."""


def squeezed(text: str) -> str:
    """Its letters and figures alone, in capitals: meanMotion and MEAN_MOTION are the same."""
    return re.sub(r"[\W_]", "", text.upper())


_BY_LETTERS = {squeezed(keyword): keyword for keyword in KEYWORDS}


@lru_cache(maxsize=1024)
def key_of(name: str) -> Key | None:
    """None if it is not read."""
    name, unit = name.strip(), ""
    if name.upper() in KEYWORDS:
        return Key(name.upper(), is_exact=True)
    if match := _WITH_UNIT.fullmatch(name[:100]):
        name, unit = match[1], match[2].strip()
    letters = squeezed(name)
    # The standard has no place for these, so in KVN and XML Space-Track calls them user-defined.
    if letters.startswith((f"{_PREFIX}DECAYDATE", f"{_PREFIX}TLE")):
        letters = letters.removeprefix(_PREFIX)
    if keyword := _BY_LETTERS.get(letters):
        if keyword in ("EPOCH", "DECAY_DATE") and unit.upper() == "UTC":
            unit = ""
        return Key(keyword, unit, is_exact=keyword == "DECAY_DATE")
    return next(
        (Key(k) for k, names in _AROUND_LINES.items() if re.fullmatch(names, letters)), None
    )
