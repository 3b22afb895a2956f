import math

import pytest

from linksim.errors import InputError
from linksim.orbit.atmosphere import Atmosphere
from linksim.orbit.budget import Budget, LinkBudget
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.geometry import Site, look
from linksim.orbit.presets import satellite_eirp_density, terminal

SITE = Site(43.6, 1.44, 150)


def look_at_30_deg(altitude_km):
    return look(CircularOrbit.over(SITE, altitude_km, 30), SITE, 0.0)


# TR 38.821, Table 6.1.3.3-1. "rest" is gases, shadowing and scintillation as tabulated.
@pytest.mark.parametrize(
    ("satellite", "receiver", "km", "ghz", "mhz", "eirp_dbm", "g_over_t", "fspl", "rest", "cnr"),
    [
        pytest.param("set1", "vsat", 600, 20, 400, 60.0, 15.9, 179.1, 0.8, 8.5, id="SC6"),
        pytest.param("set1", "handheld", 600, 2, 30, 78.8, -31.6, 159.1, 5.3, 6.6, id="SC9"),
        pytest.param("set1", "handheld", 600, 2, 10, 74.0, -31.6, 159.1, 5.3, 6.6, id="SC10"),
        pytest.param("set1", "handheld", 1200, 2, 30, 84.8, -31.6, 164.5, 5.3, 7.2, id="SC14"),
        pytest.param("set2", "handheld", 600, 2, 30, 72.8, -31.6, 159.1, 5.3, 0.6, id="SC24"),
        pytest.param("set2", "handheld", 1200, 2, 30, 78.8, -31.6, 164.5, 5.3, 1.2, id="SC29"),
    ],
)
def test_presets_give_3gpps_downlinks(
    satellite, receiver, km, ghz, mhz, eirp_dbm, g_over_t, fspl, rest, cnr
):
    density = satellite_eirp_density(satellite, ghz * 1e9, km)
    link = LinkBudget(
        ghz * 1e9, mhz * 1e6, density, terminal(receiver, ghz * 1e9).g_over_t_db_k, rest
    )
    budget = link.at(SITE, look_at_30_deg(km))
    assert (budget.eirp_dbw + 30, budget.g_over_t_db_k, budget.free_space_loss_db) == pytest.approx(
        (eirp_dbm, g_over_t, fspl), abs=0.06
    )
    assert budget.cnr_db == pytest.approx(cnr, abs=0.2)


@pytest.mark.parametrize(
    ("ghz", "mhz", "eirp_dbm", "g_over_t", "rest", "cnr"),
    [
        pytest.param(30, 400, 76.2, 13.0, 0.8, 18.4, id="SC6"),
        pytest.param(2, 0.36, 23.0, 1.1, 5.3, 2.8, id="SC9"),
    ],
)
def test_3gpps_uplinks(ghz, mhz, eirp_dbm, g_over_t, rest, cnr):
    link = LinkBudget(ghz * 1e9, mhz * 1e6, eirp_dbm - 30 - 10 * math.log10(mhz), g_over_t, rest)
    assert link.at(SITE, look_at_30_deg(600)).cnr_db == pytest.approx(cnr, abs=0.2)


def test_every_field_is_a_signed_line():
    budget = Budget(30, 170, 1, 2, 4, 8, 15, 1e6, cloud_loss_db=0.5, sky_noise_rise_db=0.25)
    assert budget.cnr_db == pytest.approx(30 - 170 - 15.75 + 15 + 228.6 - 60, abs=1e-3)
    assert ("Rain", -2, "dB") in budget.lines()
    clear = Budget(30, 170, 0.0, 0.0, 0.0, 0.0, 15, 1e6).lines()
    assert [line[0] for line in clear] == [line[0] for line in budget.lines()]
    assert "-0.0" not in str(clear)


def test_rain_absorbs_and_radiates():
    pytest.importorskip("itur")
    seen, weather = look_at_30_deg(600), Atmosphere(0.1)
    vacuum, cold, warm = (
        LinkBudget(20e9, 4e8, 4, 15.9, 0, *rest).at(SITE, seen)
        for rest in ([], [weather], [weather, 242.0])
    )
    assert vacuum.cnr_db - cold.cnr_db == pytest.approx(weather.losses(SITE, 20e9, 30).total_db)

    def sky_k(loss_db):
        return 275 * (1 - 10 ** (-loss_db / 10))

    wet_db = warm.gas_loss_db + warm.rain_loss_db + warm.cloud_loss_db
    system_k = 242 - sky_k(warm.gas_loss_db) + sky_k(wet_db)
    assert cold.cnr_db - warm.cnr_db == pytest.approx(10 * math.log10(system_k / 242))
    clear = LinkBudget(20e9, 4e8, 4, 15.9, 0, Atmosphere(rain=False), 242.0).at(SITE, seen)
    assert (clear.rain_loss_db, clear.cloud_loss_db, clear.sky_noise_rise_db) == (0, 0, 0)


def test_presets_follow_the_nearer_altitude_and_the_carrier():
    densities = [
        satellite_eirp_density(s, 19e9, km) for s in ("set1", "set2") for km in (780, 1000)
    ]
    assert densities == [4, 10, -4, 2]
    assert terminal("vsat", 18e9).gain_dbi == pytest.approx(39.7 - 0.915, abs=1e-3)


@pytest.mark.parametrize(
    ("call", "arguments", "message"),
    [
        (satellite_eirp_density, ("set3", 2e9, 600), "Choose 'set1'"),
        (satellite_eirp_density, ("set1", 7.6e9, 600), "not at 7.6 GHz"),
        (satellite_eirp_density, ("set1", 30e9, 600), "not at 30 GHz"),
        (satellite_eirp_density, ("set1", 2e9, 8000), "not at 8000 km"),
        (terminal, ("phone", 2e9), "Choose 'handheld'"),
        (terminal, ("handheld", 20e9), "receives in S band"),
        (terminal, ("vsat", 2e9), "receives in Ka band"),
        (LinkBudget, (2e9, 0, 34, -31), "bandwidth_hz"),
        (LinkBudget, (2e9, 1e6, math.nan, -31), "eirp_density"),
        (LinkBudget, (2e9, 1e6, 34, -31, -3), "other_loss_db"),
        (LinkBudget, (4e8, 1e6, 34, -31, 0, Atmosphere()), "from 1 to 55 GHz"),
    ],
)
def test_bad_settings_are_refused(call, arguments, message):
    with pytest.raises(InputError, match=message):
        call(*arguments)
