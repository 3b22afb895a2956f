from dataclasses import astuple

import numpy as np
import pytest
from skyfield.api import wgs84

from linksim.errors import InputError
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.geometry import LookAngles, Site, look
from linksim.orbit.passes import find_passes

SITES = [Site(0, 0), Site(48, 11, 500), Site(-33, -70), Site(10, 180), Site(90, 0), Site(-90, 40)]
# The ellipsoid's radius is 6371 km here, as on the sphere of the 3GPP figures.
MEAN_RADIUS = Site(35.4, 0)


@pytest.mark.parametrize("site", SITES)
def test_site_position_matches_skyfield(site):
    assert site.position_km == pytest.approx(wgs84.latlon(*astuple(site)[:3]).itrs_xyz.km, abs=1e-8)


@pytest.mark.parametrize("place", [(91, 0), (0, -181), (np.nan, 0), (0, 0, 600_000)])
def test_impossible_site_is_refused(place):
    with pytest.raises(InputError, match="Give a value from"):
        Site(*place)


def test_centre_across_the_date_line_and_the_pole():
    centre = Site.centre_of([Site(-5, 178, 100), Site(5, -176, 300)])
    assert astuple(centre)[:3] == pytest.approx((0, -179, 200))
    assert Site.centre_of([Site(80, 0), Site(80, 180)]).latitude_deg == pytest.approx(90)


@pytest.mark.parametrize("sites", [[], [Site(0, 0), Site(0, 180)]])
def test_sites_without_a_centre(sites):
    with pytest.raises(InputError, match="no centre"):
        Site.centre_of(sites)


def test_site_to_the_east_of_a_northbound_satellite_is_to_its_right():
    position_km, north_km_s = np.array([7000.0, 0, 0]), np.array([0, 0, 7.5])
    east = LookAngles.from_state(Site(0, 5), position_km, north_km_s)
    assert east.cross_track == pytest.approx(6378.137 * np.sin(np.radians(5)) / east.range_km)
    assert (east.along_track, east.azimuth_deg) == pytest.approx((0, 270))
    ahead = LookAngles.from_state(Site(5, 0), position_km, north_km_s)
    assert ahead.along_track == pytest.approx(Site(5, 0).position_km[2] / ahead.range_km)
    assert (ahead.cross_track, ahead.azimuth_deg) == pytest.approx((0, 180))


@pytest.mark.parametrize("shape", [(), (0,), (1,), (3,), (2, 3)])
def test_look_has_the_shape_of_the_times(shape, rng):
    orbit, times_s = CircularOrbit.over(SITES[1], 600, 50), rng.uniform(-200, 200, shape)
    seen, flat = look(orbit, SITES[1], times_s), look(orbit, SITES[1], np.ravel(times_s))
    for field, flat_field in zip(astuple(seen), astuple(flat), strict=True):
        assert field.shape == shape
        assert field.ravel() == pytest.approx(flat_field)


@pytest.mark.parametrize("site", SITES)
@pytest.mark.parametrize(("peak_deg", "heading_deg"), [(5, 0), (40, 75), (70, 200), (90, 315)])
def test_circular_orbit_culminates_as_asked(site, peak_deg, heading_deg):
    orbit = CircularOrbit.over(site, 600, peak_deg, heading_deg)
    seen = look(orbit, site, np.array([-0.01, 0, 0.01]))
    assert seen.elevation_deg[1] == pytest.approx(peak_deg)
    assert seen.elevation_deg.argmax() == 1
    east, north, _ = site.east_north_up @ orbit.state(np.zeros(1))[1][0]
    error_deg = (np.degrees(np.arctan2(east, north)) - heading_deg + 180) % 360 - 180
    assert abs(error_deg) < 0.5
    assert peak_deg == 90 or seen.cross_track[1] > 0


def test_overhead_pass_follows_the_law_of_cosines():
    site, earth_km, radius_km = Site(0, 0), 6378.137, 6978.137
    orbit, times_s = CircularOrbit.over(site, 600, 90, 90), np.linspace(-300, 300, 7)
    angle = np.sqrt(398600.4418 / radius_km**3) * times_s
    range_km = np.sqrt(earth_km**2 + radius_km**2 - 2 * earth_km * radius_km * np.cos(angle))
    seen = look(orbit, site, times_s)
    assert seen.range_km == pytest.approx(range_km)
    assert seen.along_track == pytest.approx(-earth_km * np.sin(angle) / range_km)


@pytest.mark.parametrize(("altitude_km", "range_km"), [(600, 1931.6), (1200, 3130.9)])
def test_slant_range_of_tr_38_821(altitude_km, range_km):
    orbit = CircularOrbit.over(MEAN_RADIUS, altitude_km, 90, 90)
    (overhead,) = find_passes(orbit, MEAN_RADIUS, -2000, 2000)
    at_rise = look(orbit, MEAN_RADIUS, overhead.rise_s)
    assert at_rise.range_km == pytest.approx(range_km, abs=0.2)
    assert at_rise.delay_s == pytest.approx(range_km / 299_792, rel=1e-4)


def test_doppler_at_600_km_and_2_ghz():
    orbit = CircularOrbit.over(MEAN_RADIUS, 600, 90, 90)
    for mask_deg, doppler_hz in [(0, 46.1e3), (10, 45.4e3)]:
        (overhead,) = find_passes(orbit, MEAN_RADIUS, -2000, 2000, mask_deg)
        assert overhead.max_doppler_hz(2e9) == pytest.approx(doppler_hz, abs=50)
    zenith = look(orbit, MEAN_RADIUS, np.array([-0.5, 0.5]))
    assert zenith.doppler_hz(2e9) == pytest.approx([581 / 2, -581 / 2], abs=0.5)
    assert zenith.speed_km_s == pytest.approx(7.5622, abs=1e-3)


@pytest.mark.parametrize("arguments", [(0, 45), (600e3, 45), (600, 91), (600, 45, np.nan)])
def test_impossible_circular_orbit_is_refused(arguments):
    with pytest.raises(InputError, match="Give a value from"):
        CircularOrbit.over(SITES[0], *arguments)
