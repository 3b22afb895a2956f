"""One satellite's mean elements at one epoch, whichever format they came in."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

from linksim.errors import InputError
from linksim.limits import MAX_ELEMENT_SETS
from linksim.orbit.utc import as_utc

DOWNLOAD_AGAIN = "Download the file again, and use it unedited."

_RANGES = {
    "mean_motion_rev_day": (0.01, 20),
    "eccentricity": (0, 0.9999999),
    "inclination_deg": (0, 180),
    "ascending_node_deg": (0, 360),
    "argument_of_perigee_deg": (0, 360),
    "mean_anomaly_deg": (0, 360),
    "bstar_per_earth_radius": (-100, 100),
}


@dataclass(frozen=True)
class Elements:
    """One satellite's SGP4 mean elements in the TEME frame, as in a TLE or an OMM.

    `load_elements` reads them, and `Sgp4Orbit` propagates them. The model uses no derivative of the
    mean motion.

    Attributes:
        name: The satellite's name.
        catalogue_number: Its NORAD catalogue number.
        epoch: The instant at which the elements hold: UTC if naive.
        mean_motion_rev_day: The mean motion, in revolutions a day.
        eccentricity: From 0 to below 1.
        inclination_deg: From 0 to 180.
        ascending_node_deg: The right ascension of the ascending node, from 0 to 360.
        argument_of_perigee_deg: From 0 to 360.
        mean_anomaly_deg: From 0 to 360.
        bstar_per_earth_radius: The drag term B*.
        decay_date: When the satellite re-entered, if the file says so.
        source: The file and the place in it, for messages.
    """

    name: str
    catalogue_number: int
    epoch: datetime
    mean_motion_rev_day: float
    eccentricity: float
    inclination_deg: float
    ascending_node_deg: float
    argument_of_perigee_deg: float
    mean_anomaly_deg: float
    bstar_per_earth_radius: float = 0.0
    decay_date: datetime | None = None
    source: str = field(default="elements", compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "epoch", as_utc(self.epoch))
        for name, (low, high) in _RANGES.items():
            if not low <= (value := getattr(self, name)) <= high:
                raise InputError(
                    f"{self.source}: {name} is {value}, outside {low} to {high}. {DOWNLOAD_AGAIN}"
                )


def display_name(text: str) -> str:
    """A name without control characters or padding."""
    return "".join(filter(str.isprintable, " ".join(text.split())))


def require_few_sets(count: int, path: str) -> None:
    if count > MAX_ELEMENT_SETS:
        raise InputError(
            f"{path}: over the limit of {MAX_ELEMENT_SETS:,} element sets. "
            "Download fewer satellites, or fewer days."
        )


class Entry(NamedTuple):
    """An element set in a file. Only the chosen satellite's values are read and judged."""

    name: str
    catalogue_number: int
    read: Callable[[], Elements]
    other_names: tuple[str, ...] = ()


class Damage(NamedTuple):
    """What is left of an element set that cannot be read, and whatever tells whose it was."""

    message: str
    names: tuple[str, ...] = ()
    numbers: tuple[int, ...] = ()
    is_number_sure: bool = False
    """If not, it may also be a set of a satellite that has one of its names."""
