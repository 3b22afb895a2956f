"""The pass that a scenario's orbit and users describe."""

from collections.abc import Sequence
from functools import lru_cache

from linksim.formats.text import digest_of
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.formats.elements import load_elements
from linksim.orbit.geometry import Site
from linksim.orbit.satellite_pass import SatellitePass
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from linksim.scenario.sections import OrbitSection, UserSection


def find_pass(orbit: OrbitSection, users: Sequence[UserSection]) -> SatellitePass:
    """Searched for once, until a setting that it depends on or the element file changes."""
    sites = tuple(
        Site(u.latitude_deg, u.longitude_deg, u.altitude_m, u.speed_m_s, u.heading_deg)
        for u in users
    )
    return _search(orbit, sites, digest_of(orbit.elements) if orbit.elements else None)


@lru_cache(maxsize=32)
def _search(orbit: OrbitSection, sites: tuple[Site, ...], _digest: str | None) -> SatellitePass:
    mask_deg = orbit.min_elevation_deg
    if orbit.elements is None:
        circle = CircularOrbit.over(
            Site.centre_of(sites), orbit.altitude_km, orbit.max_elevation_deg, orbit.heading_deg
        )
        half_s = circle.period_s / 2
        return SatellitePass.first(circle, sites, mask_deg, -half_s, half_s)
    elements = load_elements(orbit.elements, orbit.satellite, orbit.start)
    real = Sgp4Orbit(elements, orbit.start or elements.epoch)
    end_s = 3600 * orbit.search_hours
    return SatellitePass.first(real, sites, mask_deg, 0.0, end_s, orbit.min_peak_deg)
