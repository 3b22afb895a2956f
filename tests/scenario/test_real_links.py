"""Passes with link budgets, delay lines and large arrays, over short windows."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest

from linksim import InputError, Scenario, run_pass
from linksim.report.page import render_report
from linksim.scenario.notices import notices
from tests.support import short_scenario

ROOT = Path(__file__).parents[2]
WINDOW = ["timing.start_s=130", "timing.duration_s=2", "timing.bursts_per_interval=10"]
S_BAND = ["radio.carrier_hz=2e9", "orbit.altitude_km=600", "budget.terminal=handheld"]


def assert_delivers(results):
    for totals in results.summary()["schemes"].values():
        assert totals["block_errors"] < totals["blocks"] / 2
        assert (
            0.25 * totals["bound_bit_s_hz"] < totals["goodput_bit_s_hz"] < totals["bound_bit_s_hz"]
        )


@pytest.mark.parametrize("name", ["s_band_handheld", "ka_band_vsat_rain", "paper_whole_band"])
def test_a_shipped_scenario_delivers(name):
    assert_delivers(run_pass(Scenario.load(ROOT / "flowgraphs" / f"{name}.toml", WINDOW)))


def test_the_manuals_scenario_runs_from_a_downloaded_file(shared, tmp_path):
    manual = (ROOT / "docs" / "real_satellites.md").read_text("utf-8")
    (tmp_path / "s.toml").write_text(re.search(r"```toml\n(.*?)```", manual, re.DOTALL)[1])
    shutil.copy(shared / "elements" / "celestrak_starlink.csv", tmp_path / "starlink.csv")
    assert_delivers(run_pass(Scenario.load(tmp_path / "s.toml", [*WINDOW, 'schemes=["sdma"]'])))


@pytest.mark.parametrize("source", ["satellite=set1", "eirp_density_dbw_mhz=34", "eirp_dbw=48.874"])
def test_a_full_beam_has_the_carrier_to_noise_ratio_of_tr_38821(source):
    """Case SC9 at 30°: 6.6 dB, with 5.3 dB of gases, shadowing and scintillation."""
    site = ["users=[{latitude_deg=35, longitude_deg=0}]", "orbit.max_elevation_deg=30"]
    link = [
        f"budget.{source}",
        "budget.other_loss_db=5.3",
        "array.antennas=16",
        "channel.scattered_paths=0",
    ]
    fading = Scenario.load(settings=[*S_BAND, *site, *link]).fading()
    paths = fading.paths(0, fading.satellite_pass.duration_s / 2)
    matched = np.linalg.norm(paths.gains[0] * paths.steering[0]) ** 2
    assert 10 * np.log10(matched) == pytest.approx(6.6, abs=0.2)


def test_the_report_shows_the_budget_line_by_line():
    results = run_pass(short_scenario(*S_BAND, "budget.satellite=set1", 'schemes=["sdma"]'))
    summary = results.summary()
    budget, page = summary["link_budget"][0], render_report(results, summary, figures=False)
    assert results.timeseries()["snr_db"][0] == pytest.approx(budget["cnr_db"] - 10 * np.log10(2))
    for _, value, _ in budget["lines"]:
        assert f"<td>{value:.2f}</td>" in page


def test_sixty_four_antennas_serve_eight_users_one_of_them_an_aircraft():
    users = ", ".join(
        f"{{latitude_deg={33 + 4 * (u % 2)}, longitude_deg={2 * (u // 2) - 3}}}" for u in range(8)
    )
    array = ["array.antennas=64", "array.rows=8", "radio.peak_snr_db=5", "channel.scattering=tdl-d"]
    results = run_pass(
        short_scenario(
            f"users=[{users}]",
            "users.8.speed_m_s=250",
            "csit.period_s=0.5",
            "timing.duration_s=0.5",
            *array,
        )
    )
    assert_delivers(results)
    assert min(results.summary()["schemes"]["rsma"]["user_goodputs_bit_s_hz"]) > 0


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["budget.terminal=vsat"], "give one of satellite"),
        ([*S_BAND, "budget.satellite=set1", "radio.peak_snr_db=3"], "the budget sets the SNR"),
        (["budget.satellite=set1", "budget.g_over_t_db_k=3"], "budget: .* not at 7.6 GHz"),
        (["array.antennas=6", "array.rows=4"], "do not fill 4 equal rows"),
    ],
)
def test_a_budget_or_an_array_that_cannot_be_is_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.load(settings=settings).fading()


@pytest.mark.parametrize(("latest_s", "told"), [(100e-9, False), (500e-9, True)])
def test_paths_beyond_the_pilots_guard_bring_a_notice(latest_s, told):
    local = ["channel.scattering=local", f"channel.max_excess_delay_s={latest_s}"]
    scenario = short_scenario("receiver.channel_knowledge=pilots", "pilots.layout=impulse", *local)
    assert bool(notices(scenario, {"schemes": {}})) == told


@pytest.mark.parametrize(("spread_s", "told"), [(100e-9, True), (5e-9, False)])
def test_taps_beyond_the_pilots_guard_bring_a_notice(spread_s, told):
    line = ["channel.scattering=tdl-d", f"channel.delay_spread_s={spread_s}"]
    scenario = short_scenario("receiver.channel_knowledge=pilots", "pilots.layout=impulse", *line)
    assert bool(notices(scenario, {"schemes": {}})) == told
