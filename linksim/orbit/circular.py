"""An ideal pass: a circular orbit over an Earth that does not turn."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from linksim.errors import require_within
from linksim.numerics.arrays import Real
from linksim.orbit.geometry import Site

EARTH_GM_KM3_S2 = 398_600.4418


@dataclass(frozen=True, eq=False)
class CircularOrbit:
    """An ideal circular `Orbit`, over an Earth that does not turn. Build it with `over`.

    Attributes:
        name: What reports and messages call the satellite.
        position_km: (3,): the satellite's Earth-fixed position at time_s = 0.
        direction: (3,): the unit vector of its motion then, perpendicular to the position.
    """

    name: str
    position_km: Real
    direction: Real

    @classmethod
    def over(
        cls, site: Site, altitude_km: float, max_elevation_deg: float, heading_deg: float = 0.0
    ) -> Self:
        """The orbit that culminates over the site at time_s = 0.

        Args:
            site: It lies to the right of the track, unless the pass is overhead.
            altitude_km: The orbit's height, from sea level at the site.
            max_elevation_deg: The elevation at culmination, from 0 to 90.
            heading_deg: The direction of motion then, clockwise from the site's north.

        >>> round(CircularOrbit.over(Site(45, 7), 600, 90).period_s / 60, 1)
        96.5
        """
        require_within("altitude_km", altitude_km, 100, 50_000)
        require_within("max_elevation_deg", max_elevation_deg, 0, 90)
        require_within("heading_deg", heading_deg, -360, 360)
        elevation, heading = math.radians(max_elevation_deg), math.radians(heading_deg)
        east, north, up = site.east_north_up
        left = math.sin(heading) * north - math.cos(heading) * east
        sight = math.cos(elevation) * left + math.sin(elevation) * up
        skyward = math.cos(elevation) * up - math.sin(elevation) * left

        # The line of sight meets the orbit's sphere where |site + range · sight| = radius.
        radius_km = math.hypot(*replace(site, altitude_m=0.0).position_km) + altitude_km
        along_km = site.position_km @ sight
        miss_km = math.hypot(*(site.position_km - along_km * sight))
        range_km = math.sqrt(radius_km**2 - miss_km**2) - along_km
        position_km = site.position_km + range_km * sight

        # Motion with no skyward part makes this the highest point, on the ellipsoid too.
        direction = np.cross(position_km, skyward)
        name = f"circular orbit at {altitude_km:g} km"
        return cls(name, position_km, direction / math.hypot(*direction))

    @property
    def epoch(self) -> None:
        """The orbit is tied to no date."""
        return None

    @property
    def radius_km(self) -> float:
        """The distance from the Earth's centre."""
        return math.hypot(*self.position_km)

    @property
    def period_s(self) -> float:
        """The time of one revolution, by Kepler's third law."""
        return math.tau * math.sqrt(self.radius_km**3 / EARTH_GM_KM3_S2)

    def state(self, time_s: Real) -> tuple[Real, Real]:
        """position_km (T, 3) and velocity_km_s (T, 3) at times (T,)."""
        rate_rad_s = math.tau / self.period_s
        angle = rate_rad_s * np.reshape(time_s, (-1, 1))
        cos, sin = np.cos(angle), np.sin(angle)
        now_km, quarter_later_km = self.position_km, self.radius_km * self.direction
        return (
            cos * now_km + sin * quarter_later_km,
            rate_rad_s * (cos * quarter_later_km - sin * now_km),
        )
