"""Sites on the ground, and how a satellite looks from them.

Vectors are Earth-fixed: x to latitude 0, longitude 0, and z to the north pole.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real

SPEED_OF_LIGHT_KM_S = 299_792.458
EQUATORIAL_RADIUS_KM = 6378.137
_FLATTENING = 1 / 298.257223563
POLAR_RADIUS_KM = EQUATORIAL_RADIUS_KM * (1 - _FLATTENING)
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_AXIS_SCALES = np.array([1, 1, 1 - _ECCENTRICITY_SQUARED])


@dataclass(frozen=True)
class Site:
    """A user's place in WGS84 geodetic coordinates, at rest or setting out from there.

    Attributes:
        latitude_deg: North is positive.
        longitude_deg: East is positive, from −180 to 360.
        altitude_m: The height above the ellipsoid.
        speed_m_s: The speed along a great circle, at a constant altitude.
        heading_deg: The direction on setting out, clockwise from north.
    """

    latitude_deg: float
    longitude_deg: float
    altitude_m: float = 0.0
    speed_m_s: float = 0.0
    heading_deg: float = 0.0

    def __post_init__(self) -> None:
        require_within("latitude_deg", self.latitude_deg, -90, 90)
        require_within("longitude_deg", self.longitude_deg, -180, 360)
        require_within("altitude_m", self.altitude_m, -1000, 50_000)
        require_within("speed_m_s", self.speed_m_s, 0, 1000)
        require_within("heading_deg", self.heading_deg, -360, 360)

    @classmethod
    def centre_of(cls, sites: Iterable["Site"]) -> Self:
        """The site whose vertical is the mean of the sites' verticals, at their mean altitude.

        >>> round(Site.centre_of([Site(0, 179), Site(0, -177)]).longitude_deg, 6)
        -179.0
        """
        sites = tuple(sites)
        x, y, z = sum((site.east_north_up[2] for site in sites), np.zeros(3))
        if math.hypot(x, y, z) < 1e-9:
            raise InputError("The sites have no centre. Give one or more, on one side of Earth.")
        return cls(
            latitude_deg=math.degrees(math.atan2(z, math.hypot(x, y))),
            longitude_deg=math.degrees(math.atan2(y, x)),
            altitude_m=sum(site.altitude_m for site in sites) / len(sites),
        )

    @cached_property
    def east_north_up(self) -> Real:
        """(3, 3): the local unit vectors as rows. Up is normal to the ellipsoid."""
        latitude, longitude = math.radians(self.latitude_deg), math.radians(self.longitude_deg)
        east = np.array([-math.sin(longitude), math.cos(longitude), 0.0])
        outward = np.array([math.cos(longitude), math.sin(longitude), 0.0])
        up = math.cos(latitude) * outward + [0.0, 0.0, math.sin(latitude)]
        return np.array([east, np.cross(up, east), up])

    @cached_property
    def position_km(self) -> Real:
        """(3,): the Earth-fixed position."""
        up = self.east_north_up[2]
        normal_km = EQUATORIAL_RADIUS_KM / math.sqrt(1 - _ECCENTRICITY_SQUARED * up[2] ** 2)
        on_ellipsoid_km = normal_km * up * _AXIS_SCALES
        return np.asarray(on_ellipsoid_km + self.altitude_m / 1000 * up)

    def state(self, elapsed_s: Real | float) -> tuple[Real, Real, Real]:
        """The site's position_km, velocity_km_s and unit vertical, `elapsed_s` after setting out.

        Each is Earth-fixed, and (..., 3) for times (...). The vertical turns at a steady rate in
        one plane, which holds across the poles too.
        """
        rate_rad_s, ahead = self._turn
        start = self.east_north_up[2]
        angle = rate_rad_s * np.asarray(elapsed_s)[..., None]
        cos, sin = np.cos(angle), np.sin(angle)
        up, up_rate = cos * start + sin * ahead, rate_rad_s * (cos * ahead - sin * start)

        sine, sine_rate = up[..., 2:], up_rate[..., 2:]
        squeeze = 1 - _ECCENTRICITY_SQUARED * sine * sine
        normal_km = EQUATORIAL_RADIUS_KM / np.sqrt(squeeze) * _AXIS_SCALES
        normal_rate_km_s = normal_km * (_ECCENTRICITY_SQUARED * sine * sine_rate / squeeze)
        radii_km = normal_km + self.altitude_m / 1000
        return radii_km * up, radii_km * up_rate + normal_rate_km_s * up, up

    @cached_property
    def _turn(self) -> tuple[float, Real]:
        """The vertical's rate in rad/s, and the unit vector towards which it starts to turn."""
        east, north, up = self.east_north_up
        heading, altitude_km = math.radians(self.heading_deg), self.altitude_m / 1000
        # The ellipsoid curves more along the meridian than across it.
        squeeze = 1 - _ECCENTRICITY_SQUARED * up[2] ** 2
        across_km = EQUATORIAL_RADIUS_KM / math.sqrt(squeeze)
        meridian_km = across_km * (1 - _ECCENTRICITY_SQUARED) / squeeze
        turn_rad_km = math.sin(heading) / (across_km + altitude_km) * east
        turn_rad_km += math.cos(heading) / (meridian_km + altitude_km) * north
        size_rad_km = math.hypot(*turn_rad_km)
        return self.speed_m_s / 1000 * size_rad_km, turn_rad_km / size_rad_km


class Orbit(Protocol):
    """Anything that gives a satellite's Earth-fixed state as a function of time.

    `CircularOrbit` and `Sgp4Orbit` are two, and so is any object with `name`, `epoch` and `state`.
    The x axis points to latitude 0, longitude 0, and the z axis to the north pole.
    """

    @property
    def name(self) -> str:
        """What reports and messages call the satellite."""

    @property
    def epoch(self) -> datetime | None:
        """The UTC instant of time_s = 0, or None for an orbit tied to no date."""

    def state(self, time_s: Real) -> tuple[Real, Real]:
        """position_km (T, 3) and velocity_km_s (T, 3) at times (T,)."""


@dataclass(frozen=True, eq=False)
class LookAngles:
    """A satellite seen from a site. Every field has the shape of the times asked for.

    Attributes:
        elevation_deg: Above the geometric horizon, without refraction.
        azimuth_deg: Clockwise from north, 0 to 360.
        range_km: The slant range.
        range_rate_km_s: Negative as the satellite approaches. A site's own motion is in it.
        speed_km_s: The satellite's speed in the Earth-fixed frame.
        along_track: The direction cosine of the site from the satellite; positive ahead of it.
        cross_track: That across the track; positive to the right of the motion.
    """

    elevation_deg: Real
    azimuth_deg: Real
    range_km: Real
    range_rate_km_s: Real
    speed_km_s: Real
    along_track: Real
    cross_track: Real

    @classmethod
    def from_state(
        cls, site: Site, position_km: Real, velocity_km_s: Real, elapsed_s: Real | float = 0.0
    ) -> Self:
        """The look at a satellite's Earth-fixed state (..., 3), elapsed_s after the site left."""
        # Written out by component: for a single time, np.cross alone costs more than all of this.
        x, y, z = _components(position_km)
        vx, vy, vz = _components(velocity_km_s)
        if site.speed_m_s:
            site_km, site_km_s, vertical = site.state(elapsed_s)
            sight_km = position_km - site_km
            east, north, up = _east_north_up(sight_km, vertical)
            ux, uy, uz = _components(velocity_km_s - site_km_s)
        else:
            sight_km = position_km - site.position_km
            east, north, up = _components(sight_km @ site.east_north_up.T)
            ux, uy, uz = vx, vy, vz
        dx, dy, dz = _components(sight_km)
        range_km = np.sqrt(dx * dx + dy * dy + dz * dz)

        # The orbit's normal r × v points to the left of the motion, and (r × v) × r ahead.
        lx, ly, lz = y * vz - z * vy, z * vx - x * vz, x * vy - y * vx
        ax, ay, az = ly * z - lz * y, lz * x - lx * z, lx * y - ly * x
        left = (dx * lx + dy * ly + dz * lz) / np.sqrt(lx * lx + ly * ly + lz * lz)
        ahead = (dx * ax + dy * ay + dz * az) / np.sqrt(ax * ax + ay * ay + az * az)
        return cls(
            elevation_deg=np.asarray(np.degrees(np.arctan2(up, np.hypot(east, north)))),
            azimuth_deg=np.asarray(np.degrees(np.arctan2(east, north)) % 360),
            range_km=np.asarray(range_km),
            range_rate_km_s=np.asarray((dx * ux + dy * uy + dz * uz) / range_km),
            speed_km_s=np.asarray(np.sqrt(vx * vx + vy * vy + vz * vz)),
            # A satellite ahead and to the left of the site has it behind and to the right.
            along_track=np.asarray(-ahead / range_km),
            cross_track=np.asarray(left / range_km),
        )

    @property
    def delay_s(self) -> Real:
        """The one-way propagation delay."""
        return np.asarray(self.range_km / SPEED_OF_LIGHT_KM_S)

    def doppler_hz(self, carrier_hz: float) -> Real:
        """The Doppler shift of this carrier, −f ṙ / c: positive as the satellite approaches."""
        return np.asarray(-carrier_hz * self.range_rate_km_s / SPEED_OF_LIGHT_KM_S)


def look(orbit: Orbit, site: Site, time_s: Real | float, departure_s: float = 0.0) -> LookAngles:
    """How the satellite looks from the site, at one time or an array of times.

    A moving site is at its coordinates at departure_s.
    """
    times_s = np.asarray(time_s, dtype=float)
    if not np.isfinite(times_s).all():
        raise InputError("time_s holds NaN or infinity. Give finite times in seconds.")
    position_km, velocity_km_s = orbit.state(times_s.ravel())
    shape = (*times_s.shape, 3)
    return LookAngles.from_state(
        site, position_km.reshape(shape), velocity_km_s.reshape(shape), times_s - departure_s
    )


def _east_north_up(vectors: Real, vertical: Real) -> tuple[Real, Real, Real]:
    """The vectors' components at the places that have these verticals."""
    x, y, z = _components(vectors)
    nx, ny, nz = _components(vertical)
    longitude, level = np.arctan2(ny, nx), np.hypot(nx, ny)
    cos, sin = np.cos(longitude), np.sin(longitude)
    outward = cos * x + sin * y
    return cos * y - sin * x, level * z - nz * outward, level * outward + nz * z


def _components(vectors: Real) -> tuple[Real, Real, Real]:
    # Indexing the transpose turns a single vector into scalars, far quicker than 0-d arrays.
    rows = vectors.transpose(-1, *range(vectors.ndim - 1))
    return rows[0], rows[1], rows[2]
