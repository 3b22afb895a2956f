"""The terminal's antenna, and where it points."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from linksim.channel.patterns import Pattern, direction_at
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import to_db


@dataclass(frozen=True)
class TerminalAntenna:
    """A terminal's pattern and its pointing. It gives the loss from the peak, at which G/T holds.

    Attributes:
        pattern: Such as an `Aperture` for a dish.
        pointing: `tracking` follows the satellite. `zenith` is fixed and faces up, and so loses
            gain as the satellite sinks.
        pointing_error_deg: How far the boresight is from the satellite, or from the zenith.
        pointing_error_azimuth_deg: Which way: from the pattern's x towards its y when tracking, or
            clockwise from north. A fixed antenna's x points that way too.

    >>> from linksim import Aperture
    >>> dish = Aperture.from_diameter(0.6, carrier_hz=20e9)
    >>> round(TerminalAntenna(dish, pointing_error_deg=dish.beamwidth_deg / 2).loss_db(30), 2)
    3.01
    """

    pattern: Pattern
    pointing: Literal["tracking", "zenith"] = "tracking"
    pointing_error_deg: float = 0.0
    pointing_error_azimuth_deg: float = 0.0

    def __post_init__(self) -> None:
        if self.pointing not in ("tracking", "zenith"):
            raise InputError(f"The pointing is 'tracking' or 'zenith', not {self.pointing!r}.")
        require_within("pointing_error_deg", self.pointing_error_deg, 0, 90)
        require_within("pointing_error_azimuth_deg", self.pointing_error_azimuth_deg, -360, 360)

    def loss_db(self, elevation_deg: float, azimuth_deg: float = 0.0) -> float:
        """−20 log₁₀ |field| towards a satellite at this elevation and azimuth."""
        if self.pointing == "tracking":
            towards = direction_at(-self.pointing_error_deg, self.pointing_error_azimuth_deg)
        else:
            bearing_deg = self.pointing_error_azimuth_deg - azimuth_deg
            x, y, z = direction_at(90 - elevation_deg, bearing_deg)
            lean = math.radians(self.pointing_error_deg)
            cos, sin = math.cos(lean), math.sin(lean)
            towards = np.array([cos * x - sin * z, y, sin * x + cos * z])
        return 0.0 - float(to_db(self.pattern.field(towards) ** 2))
