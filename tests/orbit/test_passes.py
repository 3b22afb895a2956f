from dataclasses import astuple, replace
from datetime import timedelta

import numpy as np
import pytest

from linksim.errors import InputError
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.geometry import Site, look
from linksim.orbit.passes import find_passes
from linksim.orbit.satellite_pass import SatellitePass
from linksim.orbit.sgp4_orbit import Sgp4Orbit
from tests.orbit.samples import DEMO, EPOCH

SITE, NORTH = Site(48, 11), Site(52, 11)
CIRCLE = CircularOrbit.over(SITE, 600, 60)
ORBIT = Sgp4Orbit(DEMO, EPOCH)
DAY_S = 86_400


@pytest.mark.parametrize(
    ("changes", "site"),
    [
        ({}, SITE),
        ({"inclination_deg": 88}, Site(90, 0)),
        ({"inclination_deg": 98}, Site(-90, 0)),
        ({"mean_motion_rev_day": 12, "eccentricity": 0.1}, Site(0, 180)),
        ({"mean_motion_rev_day": 2.006, "eccentricity": 0.72}, Site(-60, 30)),
    ],
)
def test_passes_match_a_dense_scan(changes, site):
    orbit, times_s = Sgp4Orbit(replace(DEMO, **changes), EPOCH), np.arange(DAY_S + 1.0)
    seen = look(orbit, site, times_s)
    covered = np.zeros(len(times_s), bool)
    for p in find_passes(orbit, site, 0, DAY_S):
        during = (p.rise_s <= times_s) & (times_s <= p.set_s)
        covered |= during
        assert 0 <= p.max_elevation_deg - seen.elevation_deg[during].max() + 1e-9 < 0.1
        assert p.min_range_km == pytest.approx(seen.range_km[during].min(), rel=2e-4)
        assert p.max_doppler_hz(2e9) == pytest.approx(
            abs(seen.doppler_hz(2e9)[during]).max(), rel=0.02
        )
    assert covered.any()
    assert np.array_equal(covered, seen.elevation_deg > 10)


@pytest.mark.parametrize(
    ("window_s", "culmination_s", "cuts"),
    [
        ((-1000, 1000), 0, (False, False)),
        ((-1, 1000), 0, (True, False)),
        ((50, 1000), 50, (True, False)),
        ((-1000, -50), -50, (False, True)),
        ((-3, 1), 0, (True, True)),
    ],
)
def test_window_clips_a_pass(window_s, culmination_s, cuts):
    (p,) = find_passes(CIRCLE, SITE, *window_s)
    assert (p.cut_at_start, p.cut_at_end) == cuts
    assert p.culmination_s == pytest.approx(culmination_s, abs=1e-3)
    for edge_s, bound_s, cut in zip((p.rise_s, p.set_s), window_s, cuts, strict=True):
        assert (
            edge_s == bound_s
            if cut
            else look(CIRCLE, SITE, edge_s).elevation_deg == pytest.approx(10)
        )


@pytest.mark.parametrize("window_s", [(-1013, 1000), (-7, 1000), (-1000, 7)])
def test_grazing_pass_between_samples_is_found(window_s):
    (p,) = find_passes(CircularOrbit.over(SITE, 600, 10.001), SITE, *window_s)
    assert p.rise_s < 0 < p.set_s < p.rise_s + 6
    assert find_passes(CircularOrbit.over(SITE, 600, 9.999), SITE, *window_s) == []


def test_geostationary_satellite_is_always_or_never_visible():
    still = replace(DEMO, mean_motion_rev_day=1.0027, inclination_deg=0.01, eccentricity=1e-4)
    orbit = Sgp4Orbit(still, EPOCH)
    x, y, _ = orbit.state(np.zeros(1))[0][0]
    below_deg = np.degrees(np.arctan2(y, x))
    (p,) = find_passes(orbit, Site(30, below_deg), 0, DAY_S)
    assert (p.rise_s, p.set_s, p.cut_at_start, p.cut_at_end) == (0, DAY_S, True, True)
    assert find_passes(orbit, Site(30, below_deg + 180), 0, DAY_S) == []


@pytest.mark.parametrize("arguments", [(5, 5), (5, 0), (0, np.inf), (np.nan, 1), (0, 1, 95)])
def test_impossible_search_is_refused(arguments):
    with pytest.raises(InputError, match=r"window|min_elevation_deg"):
        find_passes(CIRCLE, SITE, *arguments)


def test_first_pass_spans_every_sites_visibility():
    half_s = CIRCLE.period_s / 2
    (south,), (north,) = (find_passes(CIRCLE, site, -half_s, half_s) for site in (SITE, NORTH))
    both = SatellitePass.first(CIRCLE, [NORTH, SITE], 10, -half_s, half_s, min_peak_deg=60)
    assert (both.start_s, both.start_s + both.duration_s) == pytest.approx(
        (south.rise_s, north.set_s)
    )
    assert both.min_range_km == pytest.approx(min(south.min_range_km, north.min_range_km))
    assert both.start is None


def test_first_skips_cut_and_low_passes():
    passes = find_passes(ORBIT, SITE, 0, DAY_S)
    after_cut = SatellitePass.first(ORBIT, [SITE], 10, passes[0].culmination_s, DAY_S)
    assert after_cut.start_s == pytest.approx(passes[1].rise_s)
    best = max(passes, key=lambda p: p.max_elevation_deg)
    high = SatellitePass.first(ORBIT, [SITE], 10, 0, DAY_S, best.max_elevation_deg - 0.01)
    assert best is not passes[0]
    assert high.start == EPOCH + timedelta(seconds=best.rise_s)


@pytest.mark.parametrize(
    ("sites", "start_s", "peak_deg", "cure"),
    [
        ([SITE], -2000, 70, r"peaks at 60\.0°"),
        ([SITE], 0, None, "Widen the window"),
        ([SITE, Site(0, 5)], -2000, None, "closer together"),
        ([SITE, Site(0, 100)], -2000, None, "0°, 100° never sees it"),
        ([], -2000, None, "no sites"),
    ],
)
def test_no_suitable_pass_says_why(sites, start_s, peak_deg, cure):
    with pytest.raises(InputError, match=cure):
        SatellitePass.first(CIRCLE, sites, 10, start_s, 2000, peak_deg)


def test_interpolated_look_matches_direct_propagation(rng):
    chosen = SatellitePass.first(ORBIT, [SITE, NORTH], 10, 0, DAY_S, min_peak_deg=40)
    within_s = rng.uniform(-30, chosen.duration_s + 30, 200)
    for time_s in (within_s, 12.3, -500.0, np.array([0, 5000.0])):
        direct = look(ORBIT, NORTH, chosen.start_s + time_s)
        for fast, exact in zip(astuple(chosen.look(1, time_s)), astuple(direct), strict=True):
            assert fast.shape == np.shape(time_s)
            assert fast == pytest.approx(exact, abs=1e-6)


def test_the_closest_approach_is_found_when_it_lies_halfway_between_two_samples():
    """Over the equator a pass is so symmetrical that the samples on either side tie."""
    site = Site(0, 0)
    for altitude_km in range(400, 1300, 50):
        orbit = CircularOrbit.over(site, altitude_km, 60)
        over = SatellitePass.first(orbit, [site], 10, -orbit.period_s / 2, orbit.period_s / 2)
        assert over.min_range_km == pytest.approx(look(orbit, site, 0.0).range_km)
