import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

from linksim import FrameFormat, InputError, Scenario
from linksim.channel.models.environment import Environment
from linksim.channel.models.multipath import ChannelContext, LineOfSight
from linksim.channel.models.processes import IN_BURST_ERROR, rayleigh_tap, slow_normals
from linksim.channel.models.taps import NTN_TDL
from linksim.channel.models.tdl import TappedDelayLine
from tests.support import SIGMAS, assert_mean

FRAME = FrameFormat(64, 16)
SEEDS = range(400)


def moment(seed, time_s=0.0, elevation_deg=50.0):
    direct = LineOfSight((0.1, 0.2), 0.25, 40e3, 50e3, 0.002, elevation_deg)
    return ChannelContext(seed, 0, time_s, direct, FRAME)


def line(name, max_doppler_hz=10.0, **options):
    return TappedDelayLine(
        taps=NTN_TDL[name], max_dopplers_hz=[max_doppler_hz], burst_s=FRAME.duration_s, **options
    )


def spread_s(powers, rays):
    return np.sqrt(np.cov(rays.delays_samples / FRAME.sample_rate_hz, aweights=powers, ddof=0))


def test_the_profiles_are_those_of_the_report(shared):
    for name, model in json.loads((shared / "reference" / "ntn_tdl.json").read_text())[
        "models"
    ].items():
        taps, rows = NTN_TDL[name.lower().removeprefix("ntn-")], model["rows"]
        levels_db = 10 * np.log10(taps.powers) + model["computed_here"]["total_power_db"]
        assert levels_db == pytest.approx([row["power_db"] for row in rows], abs=1e-3)
        assert taps.delays_s.tolist() == [row["normalized_delay"] for row in rows]
        assert taps.is_fixed.tolist() == [row["fading"] != "Rayleigh" for row in rows]


def test_the_environments_are_those_of_the_report(shared):
    tables = json.loads((shared / "reference" / "tr38811_elevation.json").read_text())
    _, factor, spread, shadow = slow_normals(0, 0, 0.0)
    for name, bands in tables["environments"].items():
        for band, carrier_hz, state in [
            (b, hz, s) for b, hz in (("S", 2e9), ("Ka", 20e9)) for s in ("los", "nlos")
        ]:
            for index, elevation_deg in enumerate(tables["elevation_deg"]):
                row = {key: values[index] for key, values in bands[band][state].items()}
                drawn = Environment(name, carrier_hz).at(
                    moment(0, 0, elevation_deg - 4), state == "los"
                )
                assert np.log10(drawn.delay_spread_s) == pytest.approx(
                    row["lg_ds_mean"] + spread * row["lg_ds_std"]
                )
                assert drawn.shadowing_db == pytest.approx(
                    row.get("clutter_loss_db", 0) + shadow * row["shadow_std_db"]
                )
                if state == "los":
                    assert drawn.rician_factor_db == pytest.approx(
                        row["k_mean_db"] + factor * row["k_std_db"]
                    )


@pytest.mark.parametrize(
    ("name", "asked_db", "factor_db"),
    [
        ("tdl-a", None, -np.inf),
        ("tdl-b", None, -np.inf),
        ("tdl-c", None, 10),
        ("tdl-d", None, 7),
        ("tdl-c", 3, 3),
    ],
)
def test_power_rician_factor_and_delay_spread(name, asked_db, factor_db):
    channel = line(name, rician_factor_db=asked_db, delay_spread_s=80e-9)
    drawn = [channel.draw(moment(seed)) for seed in SEEDS]
    gains, factor = np.array([rays.gains for rays in drawn]), 10 ** (factor_db / 10)
    report = channel.report(moment(0), (0, 1e9))
    powers = np.abs(report.gains) ** 2 + report.variances
    assert_mean(np.abs(gains) ** 2, powers)
    assert_mean((np.abs(gains) ** 2).sum(axis=1), 1)
    assert_mean(np.abs(gains[:, int(factor > 0) :].sum(axis=1)) ** 2, 1 / (factor + 1))
    assert spread_s(powers, drawn[0]) == pytest.approx(80e-9)
    last = np.abs(gains[:, -1]) ** 2
    assert stats.kstest(last / last.mean(), "expon").pvalue > 2 * stats.norm.sf(SIGMAS)


def test_a_tap_has_jakess_autocorrelation_and_is_continuous():
    lags_s = np.array([0, 1e-4, 0.02, 0.0383, 0.06, 0.11])
    gains = np.array(
        [[rayleigh_tap(seed, 0, 1, 10, 5 + lag, 1e-5)[0][0] for lag in lags_s] for seed in SEEDS]
    )
    assert_mean(gains[:, 1:] * gains[:, :1].conj(), special.j0(2 * np.pi * 10 * lags_s[1:]))
    assert np.abs(gains[:, 1] - gains[:, 0]).max() < 2 * np.pi * 10 * 1e-4 * 8


@pytest.mark.parametrize("fades", [0.01, 0.2, 2.5])
def test_a_few_paths_follow_a_fast_tap_through_a_burst(fades):
    max_doppler_hz, burst_s, errors, powers = fades / 1e-3, 1e-3, [], []
    for seed in range(200):
        gains, dopplers_hz = rayleigh_tap(seed, 0, 0, max_doppler_hz, 7.0, burst_s)
        powers.append(np.abs(gains) ** 2)
        for into_s in (0, 0.3 * burst_s, burst_s):
            instant = rayleigh_tap(seed, 0, 0, max_doppler_hz, 7.0 + into_s, 0.0)[0][0]
            errors.append(gains @ np.exp(2j * np.pi * dopplers_hz * into_s) - instant)
    assert np.sqrt(np.mean(np.abs(errors) ** 2)) < IN_BURST_ERROR
    assert_mean(powers, 1 / len(gains))


@pytest.mark.parametrize("noise_variance", [0, 0.1])
def test_a_report_is_right_about_the_channel_while_it_is_in_use(rng, noise_variance):
    channel, errors = line("tdl-a", 2.0, report_noise_variance=noise_variance), []
    for seed in range(1000):
        report = channel.report(moment(seed), (0.022, 0.122))
        later = moment(seed, rng.uniform(0.022, 0.122))
        truth, law = channel.draw(later).gains, channel.conditional(later, 0.0)
        errors.append([(truth - known.gains) / np.sqrt(known.variances) for known in (report, law)])
    assert report.variances.sum() < 0.6
    assert_mean(np.abs(errors) ** 2, 1)


def test_slow_processes_are_normal_independent_and_exponentially_correlated():
    lags = np.array([0, 0.1, 1, 3])
    values = np.array([[slow_normals(seed, 0, 4 + lag) for lag in lags] for seed in range(1000)])
    assert stats.kstest(values[:, 0].ravel(), "norm").pvalue > 2 * stats.norm.sf(SIGMAS)
    assert_mean(values * values[:, :1], np.exp(-lags)[:, None])
    assert_mean(values[:, 0, 1:] * values[:, 0, :-1], 0)


def test_the_environment_blocks_the_line_of_sight_and_sets_the_profile():
    """Dense urban at 30° in S band: 39.8 % in sight, else a loss of 29 ± 12.4 dB."""
    environment = Environment("dense_urban", 2e9)
    channel = line("tdl-d", environment=environment, blocked_taps=NTN_TDL["tdl-b"])
    moments = [moment(seed, 1.0, 30) for seed in range(1000)]
    states = [environment.at(each) for each in moments]
    assert_mean([state.line_of_sight for state in states], 0.398)
    blocked_db = np.array([state.shadowing_db for state in states if not state.line_of_sight])
    assert_mean(blocked_db, 29.0)
    assert_mean((blocked_db - 29.0) ** 2, 12.4**2)
    soon = [environment.at(replace(each, time_s=1.2)).line_of_sight for each in moments]
    assert np.mean([s.line_of_sight == then for s, then in zip(states, soon, strict=True)]) > 0.9

    for each, state in list(zip(moments, states, strict=True))[:20]:
        report = replace(channel, max_dopplers_hz=[100.0]).report(each, (1e6, 2e6))
        powers = np.abs(report.gains) ** 2 + report.variances
        assert -10 * np.log10(powers.sum()) == pytest.approx(state.shadowing_db)
        assert spread_s(powers, report) == pytest.approx(state.delay_spread_s)
        assert (report.variances[0] == 0) == state.line_of_sight
        if state.line_of_sight:
            assert 10 * np.log10(powers[0] / powers[1:].sum()) == pytest.approx(
                state.rician_factor_db
            )


def test_a_scenarios_taps_fade_at_each_users_speed():
    scenario = Scenario.load(settings=["channel.scattering=tdl-c", "users.2.speed_m_s=250"])
    assert scenario.fading().multipath.max_dopplers_hz == pytest.approx([21.1, 6338], rel=1e-3)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (["channel.environment=urban"], "no effect on scattering"),
        (["channel.scattering=tdl-a", "channel.rician_factor_db=3"], "no effect on scattering"),
        (["channel.scattering=tdl-c", "csit.rho=0.9"], "csit.rho has no effect"),
        (["channel.scattering=tdl-c", "channel.line_of_sight=random"], "without an environment"),
        (["channel.scattering=tdl-c", "channel.environment=urban"], "not for 7.6 GHz"),
        (["channel.scattering=tdl-c", "channel.delay_spread_s=1e-5"], "comes after the frame"),
        (["channel.scattering=table"], "path_table together"),
        (
            [
                "channel.scattering=tdl-b",
                "users.1.speed_m_s=1000",
                "frame.subcarrier_spacing_hz=15e3",
            ],
            "within a burst",
        ),
    ],
)
def test_settings_that_would_mislead_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        Scenario.load(settings=settings)


def test_a_run_that_begins_within_an_interval_ages_its_first_report_from_there():
    slow = ["channel.scattering=tdl-a", "channel.min_speed_m_s=0.01", "csit.period_s=1"]
    fading = Scenario.load(settings=[*slow, "timing.start_s=200.5"]).fading()
    law = fading.statistics(0, 200.5)
    assert not law.error_variances.any()
    np.testing.assert_allclose(law.paths.gains, fading.paths(0, 200.5).gains)
    assert fading.statistics(0, 201.5).error_variances.all()
