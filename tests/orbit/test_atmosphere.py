import sys

import numpy as np
import pytest

from linksim import run_pass
from linksim.errors import InputError
from linksim.orbit.atmosphere import Atmosphere
from linksim.orbit.geometry import Site
from tests.support import ONE_USER, short_scenario

TOULOUSE, SINGAPORE = Site(43.6, 1.44, 150), Site(1.3, 103.8, 20)


@pytest.fixture
def itur():
    with np.errstate():
        return pytest.importorskip("itur")


@pytest.mark.parametrize(
    ("site", "ghz", "percent"),
    [(TOULOUSE, 20, 1.0), (SINGAPORE, 30, 0.1), (Site(39.7, -105, 1600), 12, 3.0)],
)
@pytest.mark.parametrize("elevation_deg", [5.04, 27.33, 89.57])
def test_the_table_agrees_with_iturs_parts(itur, site, ghz, percent, elevation_deg):
    at_5_percent, direct = (
        itur.atmospheric_attenuation_slant_path(
            *(site.latitude_deg, site.longitude_deg, ghz, elevation_deg, each, 1.2),
            hs=site.altitude_m / 1000,
            return_contributions=True,
        )
        for each in (5, percent)
    )
    gas, cloud, rain, scintillation = (part.value for part in (*at_5_percent[:2], *direct[2:4]))
    total = gas + np.hypot(rain + cloud, scintillation)
    losses = Atmosphere(percent, dish_diameter_m=1.2).losses(site, ghz * 1e9, elevation_deg)
    assert [*losses, losses.total_db] == pytest.approx(
        [gas, cloud, rain, scintillation, total], rel=3e-4
    )


@pytest.mark.usefixtures("itur")
def test_gas_and_cloud_are_held_at_five_per_cent_and_fall_above_it():
    assert Atmosphere(1).losses(TOULOUSE, 20e9, 10).total_db == pytest.approx(7.24, abs=0.01)
    rare, at_5, usual = (Atmosphere(p, False).losses(TOULOUSE, 20e9, 10) for p in (0.1, 5, 20))
    assert rare.gas_db == at_5.gas_db > usual.gas_db


@pytest.mark.usefixtures("itur")
@pytest.mark.parametrize(
    ("site", "elevation_deg", "percent", "total_db"),
    [
        (Site(51.5, -0.14, 31.4), 31.077, 1, 2.230),
        (Site(51.5, -0.14, 31.4), 31.077, 0.1, 5.554),
        (Site(41.9, 12.49, 46.1), 40.232, 1, 2.232),
        (Site(33.94, 18.43, 0), 46.360, 1, 1.640),
        (Site(25.78, -80.22, 8.6), 52.679, 1, 4.173),
    ],
)
def test_the_total_is_near_the_itus_examples_at_20_ghz(site, elevation_deg, percent, total_db):
    # ITU-R Study Group 3's validation examples for P.618-14: a dish of 1 m, 65 % efficient.
    atmosphere = Atmosphere(percent, dish_diameter_m=np.sqrt(0.65 / 0.5))
    found_db = atmosphere.losses(site, 20e9, elevation_deg).total_db
    assert found_db == pytest.approx(total_db, rel=0.08)


@pytest.mark.usefixtures("itur")
def test_scintillation_is_near_3gpps_for_toulouse():
    # TR 38.811, Table 6.6.6.2.1-1: 20 GHz, 99 % of the time, from 10° to 90°.
    table_db = [1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12]
    losses = [Atmosphere().losses(TOULOUSE, 20e9, degrees) for degrees in range(10, 91, 10)]
    excess_db = np.array([loss.scintillation_db for loss in losses]) - table_db
    assert np.all(np.abs(excess_db) < [0.2, 0.1, *[0.05] * 7])


@pytest.mark.usefixtures("itur")
def test_rain_in_london_matches_the_method_written_out():
    london = Site(51.5, -0.14, 31.383)
    rain_db = Atmosphere(0.01).losses(london, 14.25e9, 31.077).rain_db
    # P.618's steps for 26.5 mm/h up to 2.45 km, with P.838's k and α for circular polarisation.
    specific_db_km, sine = 0.0413 * 26.48**1.097, np.sin(np.radians(31.077))
    slant_km = (2.453 - 0.031) / sine
    ground_km = slant_km * np.sqrt(1 - sine**2)
    slant_km /= (
        1 + 0.78 * np.sqrt(ground_km * specific_db_km / 14.25) - 0.38 * (1 - np.exp(-2 * ground_km))
    )
    vertical = 31 * np.sqrt(slant_km * specific_db_km) / 14.25**2 - 0.45
    expected_db = specific_db_km * slant_km / (1 + np.sqrt(sine) * vertical)
    assert rain_db == pytest.approx(expected_db, rel=0.02)


@pytest.mark.usefixtures("itur")
def test_losses_hold_below_five_degrees_and_reach_the_zenith():
    at_5, *lower, zenith = (Atmosphere().losses(TOULOUSE, 20e9, e) for e in (5, 2, 0, -90, 90))
    assert lower == [at_5] * 3
    assert zenith.gas_db == pytest.approx(at_5.gas_db * np.sin(np.radians(5)))


@pytest.mark.usefixtures("itur")
@pytest.mark.parametrize("altitude_m", [11_000, 50_000])
def test_an_aircraft_is_above_the_weather(altitude_m):
    gas_db, *weather_db = Atmosphere(0.01).losses(Site(1.3, 103.8, altitude_m), 20e9, 30)
    assert 0 < gas_db < 0.1
    assert weather_db == [0, 0, 0]


@pytest.mark.usefixtures("itur")
def test_a_hole_in_the_maps_is_an_error():
    with pytest.raises(InputError, match="no atmosphere at 87°"):
        Atmosphere().losses(Site(87, 100), 20e9, 30)


def test_without_itur_the_error_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "itur", None)
    with pytest.raises(InputError, match="pip install itur"):
        Atmosphere().losses(Site(12, 34), 20e9, 30)


@pytest.mark.parametrize(
    "settings", [{"exceeded_percent": 0}, {"exceeded_percent": 10}, {"dish_diameter_m": -1}]
)
def test_settings_outside_the_models_are_refused(settings):
    with pytest.raises(InputError, match=next(iter(settings))):
        Atmosphere(**settings)


@pytest.mark.usefixtures("undrawn")
def test_results_name_the_editions_and_iturs_version(itur):
    budget = ["budget.satellite=set1", "budget.terminal=vsat", "budget.atmosphere=rain"]
    link = ["radio.carrier_hz=20e9", "orbit.altitude_km=600"]
    results = run_pass(short_scenario(ONE_USER, *link, *budget))
    summary = results.summary()
    assert {"P.618-14", f"P.840-{itur.models.itu840.get_version()}"} < {*summary["itu_r_editions"]}
    assert summary["versions"]["itur"] == itur.__version__
    assert "follows ITU-R P.618-14" in results.files(figures=False)["report.html"]
