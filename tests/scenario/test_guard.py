"""The `auto` prefix and window, and the notice of a prefix that is too short."""

from dataclasses import replace

import numpy as np
import pytest

from linksim import FrameFormat, LinksimWarning, Study, run_pass
from linksim.experiments.ber_link import ber_frame
from linksim.experiments.in_process import error_rates
from linksim.phy.modems.ofdm_response import one_tap_response
from linksim.phy.modems.prefix import TypicalChannels
from linksim.scenario.notices import notices
from tests.support import ONE_USER, flat_paths, short_scenario

OFDM = ["frame.waveform=ofdm", "radio.doppler_compensation=user"]


def notices_of(*settings):
    return notices(short_scenario(*settings), {"schemes": {}})


@pytest.fixture
def echo(tmp_path):
    """A path table with one echo, 10 samples and a quarter late."""
    (tmp_path / "echo.csv").write_text("delay_ns,power_db,fading\n0,0,fixed\n333.66,-6,fixed\n")
    return [ONE_USER, "channel.scattering=table", f"channel.path_table={tmp_path / 'echo.csv'}"]


@pytest.mark.parametrize("waveform", [[], OFDM])
def test_an_auto_prefix_covers_the_delays_where_that_pays(echo, waveform):
    def prefix(snr_db):
        scenario = short_scenario(*echo, *waveform, f"radio.peak_snr_db={snr_db}")
        return scenario.frame_format().prefix_samples

    assert 10 <= prefix(25) < prefix(50) <= 25
    assert prefix(-25) == 0


def test_the_window_starts_inside_the_prefix_where_a_pulse_has_early_tails():
    near = [ONE_USER, *OFDM, "channel.scattering=tdl-a", "channel.delay_spread_s=20e-9"]
    near += ["radio.peak_snr_db=40", "frame.prefix_samples=16"]
    assert 4 <= short_scenario(*near).frame_format().window_advance_samples <= 8
    inside, at_its_end = (
        run_pass(short_scenario(*near, f"frame.window_advance_samples={advance}")).summary()
        for advance in ("auto", 0)
    )
    bounds = [summary["schemes"]["rsma"]["bound_bit_s_hz"] for summary in (inside, at_its_end)]
    assert bounds[0] > bounds[1] + 0.1


def test_the_prefix_depends_on_no_seed_scheme_or_report():
    others = ["seed=77", "schemes=['oma']", "csit.period_s=0.1", "csit.rho=0.2"]
    assert short_scenario(*others).frame_format() == short_scenario().frame_format()


def test_zero_padding_needs_no_prefix():
    small = ["frame.delay_bins=32", "channel.scattering=local", "radio.peak_snr_db=30"]
    padding = [s for s in range(512) if s % 32 >= 12]
    assert short_scenario(*small).frame_format().prefix_samples > 5
    padded = short_scenario(*small, f"arrangement.reserved_bins={padding}").frame_format()
    assert padded.prefix_samples == padded.window_advance_samples


@pytest.mark.parametrize(("prefix", "advance"), [(0, 0), (4, 0), (9, 3), (14, 1)])
def test_the_estimate_of_ofdms_interference_is_the_exact_one(prefix, advance):
    frame = FrameFormat(64, 4, 1e5, prefix, "ofdm", edges="continuous", roll_off=0.1)
    frame = replace(frame, window_advance_samples=advance)
    paths = replace(flat_paths(100.0), delays_samples=np.array([8.3]))
    response = one_tap_response(paths, frame)
    total = (response.grams + response.spill_grams.sum(axis=0))[:, 0, 0].real
    exact_db = 10 * np.log10(1 + 1e4 * (total - np.abs(response.taps[:, 0]) ** 2).mean())
    assert TypicalChannels([paths], one_tap=True).spill_db(frame) == pytest.approx(
        exact_db, abs=0.5
    )


def test_a_prefix_that_is_too_short_brings_a_notice_that_names_a_better_one():
    [notice] = notices_of("frame.prefix_samples=2")
    best = short_scenario().frame_format().prefix_samples
    assert "prefix of 2 samples is too short" in notice
    assert f"Lengthen frame.prefix_samples to {best}" in notice
    assert "would cost more than it gains" in notices_of("frame.waveform=ofdm")[0]
    for harmless in ("seed=1", "frame.prefix_samples=80", "channel.frame_edges=isolated"):
        assert notices_of(harmless) == []


def test_reports_out_of_step_with_the_scatterers_bring_a_notice():
    assert "does not divide" in notices_of("csit.period_s=1.5")[0]
    assert notices_of("csit.period_s=0.1") == []


def ber_study(**settings):
    link = {"ber.channel": "otfs", "ber.modulation": "256qam", "ber.k": 8192, "ber.n": 8192}
    points = {"ber.ebno_db": [0, 40]}
    return Study(kind="ber", set=link | settings, sweep=points, stop={"max_trials": 16})


def test_a_ber_study_pays_for_a_short_prefix_and_says_so():
    with pytest.warns(LinksimWarning, match="OTFS: The prefix of 0 samples is too short"):
        short = error_rates(ber_study(**{"frame.prefix_samples": 0}), lambda _: None)
    covered = error_rates(study := ber_study(), lambda _: None)
    assert short[1]["bit_errors"] > 20 + 5 * covered[1]["bit_errors"]
    low, high = (ber_frame(study.cell(point, study.named_curves[0])) for point in study.points)
    assert low == high
    assert covered[1]["esno_db"] == pytest.approx(40 + 10 * np.log10(8 * 1024 / high.samples))


def test_rate_studies_have_the_papers_frames_unless_they_ask(tmp_path):
    def edges(scenario, study=""):
        (tmp_path / "s.toml").write_text(scenario)
        (tmp_path / "study.toml").write_text(f'kind = "rate"\nscenario = "s.toml"\n{study}')
        loaded = Study.load(tmp_path / "study.toml")
        stored = Study.model_validate(loaded.resolved())
        [found] = {
            s.cell({}, s.named_curves[0]).scenario.channel.frame_edges for s in (loaded, stored)
        }
        return found

    assert edges("seed = 1") == "isolated"
    assert edges('channel.frame_edges = "continuous"') == "continuous"
    assert edges("seed = 1", 'set.channel.frame_edges = "continuous"') == "continuous"
