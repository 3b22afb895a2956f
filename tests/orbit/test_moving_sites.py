from dataclasses import astuple, replace

import numpy as np
import pytest

from linksim.errors import InputError
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.geometry import Site, look
from linksim.orbit.satellite_pass import SatellitePass
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from tests.orbit.samples import DEMO, EPOCH

TRAVELLERS = [
    Site(48, 11, 11_000, 250, 40),
    Site(-20, 179.9, 0, 15, 100),
    Site(89.5, 30, 10_000, 280, 0),
    Site(-90, 0, 10_000, 280, 135),
]


def place_after(site, elapsed_s):
    x, y, z = site.state(elapsed_s)[2]
    latitude_deg, longitude_deg = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)])
    return Site(latitude_deg, longitude_deg, site.altitude_m)


@pytest.mark.parametrize("site", TRAVELLERS)
def test_a_site_sets_out_as_told_and_keeps_its_speed(site):
    heading, times_s = np.radians(site.heading_deg), np.linspace(0, 900, 10)
    position_km, velocity_km_s, _ = site.state(times_s)
    assert position_km[0] == pytest.approx(site.position_km, abs=1e-9)
    assert 1000 * site.east_north_up @ velocity_km_s[0] == pytest.approx(
        site.speed_m_s * np.array([np.sin(heading), np.cos(heading), 0]), abs=1e-9
    )
    assert 1000 * np.linalg.norm(velocity_km_s, axis=1) == pytest.approx(site.speed_m_s, rel=5e-4)
    moved_km = site.state(times_s + 0.5)[0] - site.state(times_s - 0.5)[0]
    assert moved_km == pytest.approx(velocity_km_s, abs=1e-9)


def test_the_date_line_and_the_pole_are_crossed():
    east = place_after(Site(0, 179.5, 0, 250, 90), 1000)
    assert east.longitude_deg == pytest.approx(179.5 + np.degrees(250 / 6378.137) - 360)
    over = place_after(Site(89, 30, 0, 250, 0), 1000)
    assert over.latitude_deg == pytest.approx(91 - np.degrees(250 / 6399.594), abs=1e-4)
    assert over.longitude_deg == pytest.approx(-150)


@pytest.mark.parametrize("site", TRAVELLERS)
def test_a_look_is_from_where_the_site_has_got_to(site):
    orbit = CircularOrbit.over(site, 600, 70, 20)
    flight = SatellitePass(orbit, (site,), -200.0, 400.0, 10.0)
    for time_s in (0.0, 230.0, 700.0):  # the last is beyond the spline
        seen, there = flight.look(0, time_s), look(orbit, place_after(site, time_s), time_s - 200)
        same = replace(seen, range_rate_km_s=there.range_rate_km_s)
        assert np.array(astuple(same)) == pytest.approx(np.array(astuple(there)), abs=1e-5)
        before_km, after_km = flight.look(0, time_s + np.array([-0.05, 0.05])).range_km
        assert seen.range_rate_km_s == pytest.approx((after_km - before_km) / 0.1, abs=1e-6)


def test_flying_at_the_satellite_adds_doppler():
    still = Site(48, 11)
    orbit = CircularOrbit.over(still, 600, 30)
    rest = look(orbit, still, 0.0)
    flying = look(orbit, Site(48, 11, 0, 250, float(rest.azimuth_deg)), 0.0)
    assert flying.doppler_hz(20e9) - rest.doppler_hz(20e9) == pytest.approx(
        20e9 * 250 * np.cos(np.radians(30)) / 299_792_458
    )


@pytest.mark.parametrize(("heading_deg", "sign"), [(0, 1), (180, -1)])
def test_the_set_allows_for_the_motion(heading_deg, sign):
    site = Site(0, 0, 0, 250, heading_deg)
    orbit = CircularOrbit.over(site, 600, 90)
    rest, flight = (SatellitePass.first(orbit, [s], 10, -2000, 2000) for s in (Site(0, 0), site))
    assert flight.start_s == rest.start_s
    assert flight.look(0, np.array([0, flight.duration_s])).elevation_deg == pytest.approx(
        10, abs=1e-4
    )
    orbit_rad_s, site_rad_s = 2 * np.pi / orbit.period_s, sign * 0.25 / 6335.4
    assert flight.duration_s == pytest.approx(
        rest.duration_s * orbit_rad_s / (orbit_rad_s - site_rad_s), rel=1e-3
    )


def test_sites_wait_for_a_pass_that_is_hours_away():
    orbit, sites = Sgp4Orbit(DEMO, EPOCH), [TRAVELLERS[0], Site(49, 11)]
    flight = SatellitePass.first(orbit, sites, 10, 3600, 86_400, min_peak_deg=30)
    assert flight.start_s > 7200
    waiting = look(orbit, Site(48, 11, 11_000), flight.start_s)
    assert flight.look(0, 0.0).range_km == pytest.approx(waiting.range_km, abs=1e-5)
    last_deg = max(flight.look(user, flight.duration_s).elevation_deg for user in range(2))
    assert last_deg == pytest.approx(10, abs=1e-4)


def test_a_set_that_moves_out_of_the_window_is_an_error():
    site = Site(0, 0, 0, 250, 0)
    orbit = CircularOrbit.over(site, 600, 90)
    rest = SatellitePass.first(orbit, [Site(0, 0)], 10, -2000, 2000)
    with pytest.raises(InputError, match="motion"):
        SatellitePass.first(orbit, [site], 10, -2000, rest.start_s + rest.duration_s + 1)


@pytest.mark.parametrize("settings", [{"speed_m_s": -1}, {"heading_deg": np.nan}])
def test_impossible_motion_is_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Site(0, 0, **settings)
