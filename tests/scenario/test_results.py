"""Short passes of every kind, each to its report."""

import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from linksim import LinksimWarning, SolverError, optimize, run_pass
from linksim.scenario.notices import notices
from linksim.scenario.results import Partial
from tests.support import short_scenario

pytestmark = [
    pytest.mark.usefixtures("undrawn"),
    pytest.mark.filterwarnings(
        "error::linksim.LinksimWarning",
        "ignore:.*would cost more than it gains",
        "ignore:.*(says little of rate splitting|the sum rate favours the strong)",
    ),
]

ALL = 'schemes=["rsma","sdma","noma","oma"]'
SMALL = "frame.delay_bins=16 frame.doppler_bins=6 timing.frames_per_burst=3"


def users_at(*longitudes):
    return f"users=[{','.join(f'{{latitude_deg=35,longitude_deg={x}}}' for x in longitudes)}]"


@pytest.fixture
def run(tmp_path):
    """Run to the report, check what holds of any pass, and return what was written."""

    def run(settings, *more):
        report = run_pass(short_scenario(*settings.split(), *more)).write(tmp_path, force=True)
        text = (tmp_path / "summary.json").read_text()
        totals = json.loads(text, parse_constant=pytest.fail)["schemes"]
        table, streams = (pd.read_csv(tmp_path / f"{n}.csv") for n in ("timeseries", "streams"))
        page = report.read_text("utf-8")
        for name, total in totals.items():
            assert f"<strong>{total['goodput_bit_s_hz']:.3f}</strong>" in page
            assert 0 <= total["goodput_bit_s_hz"] <= total["bound_bit_s_hz"]
            assert total["block_errors"] <= total["blocks"]
            rows = table[table["scheme"] == name]
            assert rows["bits"].sum() == total["bits"] >= 8 * sum(total["source_bytes_received"])
            weighted = (rows["goodput_bit_s_hz"] * rows["frames"]).sum()
            assert weighted == pytest.approx(total["goodput_bit_s_hz"] * total["frames"])
        return totals, table, streams, page

    return run


@pytest.mark.parametrize(
    "settings",
    [
        f"{users_at(0)} {ALL}",
        f"array.antennas=1 {ALL}",
        "frame.waveform=ofdm",
        "frame.waveform=ofdm receiver.equaliser=matrix_free frame.delay_bins=16",
        "channel.frame_edges=isolated",
        "csit.model=delayed csit.snr_error_db=1",
        "frame.prefix_samples=64 channel.scattering=local",
        "csit.model=additive optimizer.design_on=estimate",
        "receiver.decoder=sionna optimizer.design_on=ideal timing.bursts_per_interval=2",
        "frame.delay_bins=1 frame.doppler_bins=1 csit.period_s=1e6",
        "frame.delay_bins=4 frame.doppler_bins=4 optimizer.method=ao optimizer.samples=4 "
        "optimizer.starts=1 optimizer.tolerance=0.2",
    ],
)
def test_a_pass_delivers_data(run, settings):
    totals, *_ = run(settings)
    assert all(total["goodput_bit_s_hz"] > 0 for total in totals.values())


def test_three_noma_users_decode_one_two_and_three_streams(run):
    totals, _, streams, _ = run(
        f"{users_at(-2, 0, 3)} optimizer.objective=maxmin csit.rho=1 schemes=['noma'] "
        "scheduler.time_sharing=false"
    )
    assert sorted(streams.groupby("user").size()) == [1, 2, 3]
    assert min(totals["noma"]["user_goodputs_bit_s_hz"]) > 0


def bounds(table):
    return table.pivot_table("bound_bit_s_hz", "scheme", "user").to_numpy()


# With a known line of sight alone, the bound is the rate that the optimiser worked on.
KNOWN = f"{ALL} channel.scattered_paths=0 {users_at(-1, 2)} timing.duration_s=0.1"


def test_maxmin_gives_users_rates_in_the_ratio_of_their_weights(run):
    rates = bounds(run(f"{KNOWN} optimizer.objective=maxmin users.1.weight=2")[1])
    np.testing.assert_allclose(rates[:, 0], 2 * rates[:, 1], rtol=0.01)


def test_a_minimum_rate_holds_against_a_heavy_weight(run):
    assert bounds(run(f"{KNOWN} users.1.weight=20")[1])[:, 1].max() < 2.5
    totals, table, *_ = run(f"{KNOWN} users.1.weight=20 users.2.min_rate=3")
    np.testing.assert_allclose(bounds(table)[:, 1], 3, rtol=0.01)
    assert not any(total["min_rates_missed"] for total in totals.values())


def test_a_minimum_rate_out_of_reach_is_reported(run):
    with pytest.warns(LinksimWarning, match="(could not be met|below its minimum rate) in 1 of 1"):
        totals, _, _, page = run("users.2.min_rate=20")
    assert totals["rsma"]["min_rates_missed"] == 1
    assert "could not be met in 1 of 1" in page


def test_a_fixed_arrangement_sets_the_length_of_every_block(run):
    totals, _, streams, _ = run(
        f"{SMALL} {ALL} arrangement.split=delay arrangement.reserved_bins=[0,1,2,8] "
        "optimizer.objective=maxmin csit.rho=1 timing.bursts_per_interval=16"
    )
    symbols = streams["coded_bits"] / streams["attempts"] / streams["bits_per_symbol"]
    np.testing.assert_allclose(symbols, 3 * streams["stream"].map({0: 92, 1: 45, 2: 47}))
    assert all(t["bound_model"] == "exact" and t["goodput_bit_s_hz"] for t in totals.values())


def test_uncoded_blocks_carry_all_but_their_crc(run):
    totals, *_ = run(
        "link.modulation=16qam link.code_rate=uncoded channel.scattered_paths=0 "
        "radio.peak_snr_db=40 schemes=['sdma']"
    )
    assert totals["sdma"]["user_goodputs_bit_s_hz"] == pytest.approx([(4096 - 24) / 1024 / 1.1] * 2)


def test_back_to_back_frames_fill_the_window_once_a_design_is_in_force(run):
    totals, table, *_ = run(
        "timing.bursts_per_interval=back_to_back timing.duration_s=0.0025 "
        "csit.feedback_delay_s=0 optimizer.latency_s=0 frame.prefix_samples=64"
    )
    on_air_s = 0.0025 - table["range_km"].max() / 299_792.458
    assert totals["rsma"]["frames"] == pytest.approx(on_air_s * 480e3 / 17, abs=2)


def test_users_who_rise_at_different_times_are_served_in_their_turn(run):
    _, table, *_ = run(
        "users.1.latitude_deg=23 users.2.latitude_deg=44 timing.start_s=0 csit.period_s=220 "
        "timing.duration_s=until_set timing.bursts_per_interval=1 schemes=['rsma','noma']"
    )
    for _, rows in table.groupby("scheme"):
        sent = rows.pivot_table("bits", "user", "time_s").to_numpy() > 0
        assert sent[:, 0].tolist() == [True, False]
        assert sent[:, -1].tolist() == [False, True]
        in_view = rows.pivot_table("in_view", "user", "time_s").to_numpy()
        assert in_view[:, [0, -1]].tolist() == [[1, 0], [0, 1]]


def test_far_under_the_noise_every_block_is_lost(run):
    with pytest.warns(LinksimWarning, match="in 100 % of the bursts the link was too weak"):
        totals, *_ = run(f"{ALL} radio.peak_snr_db=-60")
    assert all(total["block_errors"] == total["blocks"] > 0 for total in totals.values())


def test_far_over_the_noise_rsma_carries_more_than_one_stream_could(run):
    totals, _, streams, _ = run("radio.peak_snr_db=80 csit.rho=1")
    assert {1, 2} <= set(streams["stream"])
    assert totals["rsma"]["goodput_bit_s_hz"] > 8


def test_with_feedback_slower_than_the_run_nothing_is_sent_and_the_report_says_so(run):
    with pytest.warns(LinksimWarning, match="nothing was sent"):
        totals, _, _, page = run("csit.feedback_delay_s=100")
    assert (totals["rsma"]["frames"], totals["rsma"]["bits"]) == (0, 0)
    assert "nothing was sent" in page


def test_a_solver_failure_is_counted_and_shown_and_the_link_goes_on(run, monkeypatch):
    def first_only(problem, *arguments, warm_start, **options):
        if warm_start is not None and not problem.receiver:
            raise SolverError("CLARABEL gave up.")
        return optimize(problem, *arguments, **options)

    monkeypatch.setattr("linksim.precoding.scheduling.interval_design.optimize", first_only)
    with pytest.warns(LinksimWarning, match="failed in 1 of 2 designs"):
        totals, table, _, page = run("timing.duration_s=4")
    assert (totals["rsma"]["solver_failures"], totals["rsma"]["frames"]) == (1, 6)
    assert table["solver_failures"].tolist() == [0, 0, 1, 1]
    assert "CLARABEL gave up." in page


def test_an_approximate_bound_gets_a_notice():
    scenario = short_scenario("frame.delay_bins=128", "arrangement.split=delay")
    [notice] = notices(scenario, run_pass(scenario).summary())
    assert "the bound is approximate" in notice


def test_a_starlink_pass_delivers_most_of_its_blocks(run, shared):
    totals, table, _, page = run(
        "orbit.satellite=STARLINK-1008 timing.start_s=0 timing.duration_s=until_set "
        "csit.period_s=40",
        f"orbit.elements={shared / 'elements' / 'celestrak_starlink.tle'}",
    )
    assert totals["rsma"]["block_errors"] < totals["rsma"]["blocks"] / 2
    assert table["doppler_hz"].iloc[0] > 100e3 > -100e3 > table["doppler_hz"].iloc[-1]
    assert "STARLINK-1008" in page


def test_the_manual_names_every_field_and_column():
    results = run_pass(short_scenario())
    manual = (Path(__file__).parents[2] / "docs" / "results.md").read_text("utf-8")
    summary = replace(results, partial=Partial(range(100, 101), "")).summary()
    names = {
        *summary,
        *summary["partial"],
        *summary["schemes"]["rsma"],
        *summary["starvation"]["rsma"],
        *results.timeseries(),
        *results.streams(),
    }
    assert names <= set(re.findall(r"`(\w+)`", manual))
