import pickle
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from skyfield.api import EarthSatellite, load, wgs84

from linksim.errors import InputError, LinksimWarning
from linksim.orbit.geometry import Site, look
from linksim.orbit.passes import find_passes
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from tests.orbit.samples import BSTAR, DEMO, EPOCH, tle

SITE = Site(48, 11, 500)
START = EPOCH + timedelta(hours=5)
ORBIT = Sgp4Orbit(replace(DEMO, bstar_per_earth_radius=BSTAR), START)
FALLING = replace(DEMO, mean_motion_rev_day=15.8, eccentricity=1e-4, bstar_per_earth_radius=0.01)
TIMESCALE = load.timescale(builtin=True)
SKYFIELD = EarthSatellite(*tle("").splitlines(), ts=TIMESCALE)


def skyfield_time(time_s):
    return TIMESCALE.from_datetime(START) + time_s / 86_400


def test_look_matches_skyfield(rng):
    times_s, place = rng.uniform(0, 86_400, 50), wgs84.latlon(48, 11, 500)
    sight = (SKYFIELD - place).at(skyfield_time(times_s))
    elevation, azimuth, distance, _, _, rate = sight.frame_latlon_and_rates(place)
    seen = look(ORBIT, SITE, times_s)
    assert seen.elevation_deg == pytest.approx(elevation.degrees, abs=1e-4)
    assert seen.azimuth_deg == pytest.approx(azimuth.degrees, abs=1e-4)
    assert seen.range_km == pytest.approx(distance.km, abs=1e-3)
    assert seen.range_rate_km_s == pytest.approx(rate.km_per_s, abs=1e-5)


@pytest.mark.parametrize("place", [(48, 11), (-20, 179.99), (-20, -179.99)])
def test_passes_match_skyfield(place):
    window = skyfield_time(0), skyfield_time(86_400)
    events, _ = SKYFIELD.find_events(wgs84.latlon(*place), *window, altitude_degrees=10)
    passes = find_passes(ORBIT, Site(*place), 0, 86_400)
    found_s = [t for p in passes for t in (p.rise_s, p.culmination_s, p.set_s)]
    assert len(passes) > 1
    assert found_s == pytest.approx((events - window[0]) * 86_400, abs=0.5)


def test_range_rate_is_the_slope_of_the_range(rng):
    times_s = rng.uniform(0, 86_400, 50)
    slope = look(ORBIT, SITE, times_s + 0.05).range_km - look(ORBIT, SITE, times_s - 0.05).range_km
    assert look(ORBIT, SITE, times_s).range_rate_km_s == pytest.approx(slope / 0.1, abs=5e-5)


def test_orbit_survives_pickling_a_naive_epoch_and_a_nine_digit_number():
    elements = replace(ORBIT.elements, catalogue_number=799_500_001)
    copy = pickle.loads(pickle.dumps(Sgp4Orbit(elements, START.replace(tzinfo=None))))
    assert look(copy, SITE, 100.0).range_km == look(ORBIT, SITE, 100.0).range_km


def test_old_elements_warn_once():
    orbit = Sgp4Orbit(DEMO, EPOCH - timedelta(days=20))
    with pytest.warns(LinksimWarning, match=r"20\.0 days") as caught:
        look(orbit, SITE, 0.0), look(orbit, SITE, 1.0)
    assert len(caught) == 1


def test_decay_is_refused_even_where_sgp4_reports_no_error():
    orbit = Sgp4Orbit(replace(FALLING, source="a, line 2"), EPOCH)
    resurrected = [d for d in range(20, 60, 5) if orbit._model.sgp4_tsince(d * 1440)[0] == 0]
    assert resurrected
    for days in [8, *resurrected]:
        with pytest.raises(InputError, match=r"a, line 2: .* after 2025-03.* decayed"):
            look(orbit, SITE, days * 86_400.0)


@pytest.mark.parametrize(
    ("changes", "days", "cause"),
    [
        ({"mean_motion_rev_day": 17.5}, 0, "own epoch: it has decayed"),
        ({"eccentricity": 0.2}, 0, "own epoch: it has decayed"),
        ({"decay_date": EPOCH + timedelta(days=1)}, 2, "DECAY_DATE"),
        ({"bstar_per_earth_radius": -0.05}, 400, "no position after"),
        ({}, -20_000, "no position before"),
    ],
)
def test_time_without_an_orbit_is_refused(changes, days, cause):
    with pytest.raises(InputError, match=cause):
        Sgp4Orbit(replace(DEMO, **changes), EPOCH + timedelta(days=days))


def test_nan_time_is_refused():
    with pytest.raises(InputError, match="NaN"):
        look(ORBIT, SITE, np.nan)
    with pytest.raises(InputError, match="NaN"):
        ORBIT.state(np.array([0, np.nan]))
