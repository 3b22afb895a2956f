"""The shipped non-uniform constellations (NUCs): their names and their points.

"256nuc-0.55" has 256 points, placed for code rate 0.55. Recordings hold only that name, so a name's
points must not change.
"""

import re
from collections.abc import KeysView
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex
from linksim.phy.qam import MODULATIONS

Constellations = Literal["qam", "shaped"]

POINTS_FILE = "shaped_points.csv"
"""A row is a name, and then Re and Im of each point of the first quadrant, in whole steps."""
STEPS_IN_RMS = 10_000
SHAPED_NAME = re.compile(r"(?P<points>\d+)nuc(-(?P<rate>.*))?")


def shaped_name(points: int, code_rate: float) -> str:
    return f"{points}nuc-{code_rate:g}"


def shaped_names() -> KeysView[str]:
    return _rows().keys()


def design_rates(points: int) -> list[float]:
    """The code rates for which constellations of this many points are shipped."""
    parts = (name.partition("nuc-") for name in _rows())
    return [float(rate) for size, _, rate in parts if int(size) == points]


def shaped_points(name: str) -> Complex:
    """By label, whose first two bits are the signs of the two axes, as in QAM."""
    quadrant = np.array(_rows()[name].split(","), float).view(complex) / STEPS_IN_RMS
    return np.concatenate([quadrant, quadrant.conj(), -quadrant.conj(), -quadrant])


def shaped_modulation(modulation: str, code_rate: float | None) -> str:
    """What takes a QAM's place: as many points, placed for the nearest code rate.

    QPSK stays, as no four points do better. So does a constellation that is already shaped.

    >>> shaped_modulation("256qam", 0.56), shaped_modulation("qpsk", 0.5)
    ('256nuc-0.55', 'qpsk')
    """
    if code_rate is None:
        raise InputError(
            "Shaped constellations are placed for a code rate, and an uncoded link has none. Give "
            "a code rate, or set constellations = 'qam'."
        )
    if modulation == "qpsk" or modulation in _rows():
        return modulation
    if modulation not in MODULATIONS:
        raise InputError(
            f"Shaped constellations take the place of QAMs, and {modulation} has points of its "
            "own. Choose a QAM, or set constellations = 'qam', which leaves yours as it is."
        )
    points = 2 ** MODULATIONS[modulation]
    # Rounded, so that a rate halfway between two always takes the lower.
    nearest = min(design_rates(points), key=lambda rate: (round(abs(rate - code_rate), 9), rate))
    return shaped_name(points, nearest)


@cache
def _rows() -> dict[str, str]:
    lines = files("linksim.phy").joinpath(POINTS_FILE).read_text().splitlines()
    return {name: numbers for name, _, numbers in (line.partition(",") for line in lines)}
