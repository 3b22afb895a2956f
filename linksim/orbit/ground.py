"""From the satellite to the ground: its own axes, and where a ray from it lands."""

import numpy as np

from linksim.numerics.arrays import Real
from linksim.orbit.geometry import EQUATORIAL_RADIUS_KM, POLAR_RADIUS_KM

_RADII_KM = np.array([EQUATORIAL_RADIUS_KM, EQUATORIAL_RADIUS_KM, POLAR_RADIUS_KM])


def satellite_axes(position_km: Real, velocity_km_s: Real) -> Real:
    """(3, 3): the Earth-fixed unit vectors ahead, to the right and to the nadir, as rows."""
    down = -position_km / np.sqrt(position_km @ position_km)
    ahead = velocity_km_s - (velocity_km_s @ down) * down
    (x, y, z), (a, b, c) = down, (ahead := ahead / np.sqrt(ahead @ ahead))
    return np.array([ahead, [y * c - z * b, z * a - x * c, x * b - y * a], down])


def on_ground(position_km: Real, rays: Real) -> Real:
    """(..., 3): where Earth-fixed rays (..., 3) meet the ellipsoid, or NaN if they miss it."""
    start, steps = position_km / _RADII_KM, rays / _RADII_KM
    along, square = (steps * start).sum(axis=-1), (steps**2).sum(axis=-1)
    margin = along**2 - square * ((start**2).sum(axis=-1) - 1)
    lengths_km = (-along - np.sqrt(np.where((margin >= 0) & (along < 0), margin, np.nan))) / square
    return np.asarray(position_km + lengths_km[..., None] * rays)


def verticals(points_km: Real) -> Real:
    """(..., 3): the unit normals at points (..., 3) on the ellipsoid."""
    normals = points_km / _RADII_KM**2
    return np.asarray(normals / np.linalg.norm(normals, axis=-1, keepdims=True))


def coordinates_deg(points_km: Real) -> tuple[Real, Real]:
    """The geodetic latitudes and the longitudes of points (..., 3) on the ellipsoid."""
    x, y, z = np.moveaxis(verticals(points_km), -1, 0)
    return np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x))
