import warnings
from contextlib import nullcontext
from dataclasses import replace

import numpy as np
import pytest

import linksim as ls
from linksim.experiments.rate_trials import run_designs
from linksim.phy.rf.impairments import DistortionForecast
from linksim.runtime.wiring import flatten
from tests.support import (
    ONE_USER,
    SEED,
    assert_mean,
    flat_paths,
    gaussian,
    given_fading,
    make_allocation,
    make_design,
    short_scenario,
    through,
)

CLEAR = "channel.scattering=local", "channel.scattered_paths=0", "radio.peak_snr_db=30"
LONG = "timing.bursts_per_interval=24", "link.olla_max_offset_db=0"
FIXED = "link.modulation=qpsk", "link.code_rate=0.5"
TUBE = "amplifier.model=saleh"


def totals(*settings):
    return next(iter(ls.run_pass(short_scenario(*settings)).summary()["schemes"].values()))


def test_an_amplifier_far_from_saturation_changes_no_count():
    linear, plain = totals("amplifier.model=clipper", "amplifier.input_backoff_db=40"), totals()
    assert linear["delivered_bits"] == plain["delivered_bits"]
    assert linear["amplifier"]["output_backoff_db"] == pytest.approx(40)
    assert plain["amplifier"] is None


def test_a_backoff_from_saturation_is_a_loss_of_snr():
    def sinr_db(*settings):
        scenario = short_scenario(ONE_USER, "schemes=['sdma']", *FIXED, *settings)
        return ls.run_pass(scenario).streams()["predicted_sinr_db"].item()

    clipper = "amplifier.model=clipper", "amplifier.input_backoff_db=15"
    backed_off = sinr_db(*CLEAR, *clipper, "amplifier.reference=saturation")
    assert backed_off == pytest.approx(sinr_db(*CLEAR) - 15, abs=0.01)


@pytest.mark.parametrize(
    "impairment",
    [
        [TUBE],
        [TUBE, "amplifier.reference=saturation", "frame.waveform=dfts_ofdm"],
        ["oscillators.timing_offset_samples=0.08"],
        ["oscillators.clock_drift_ppm=150"],
        ["oscillators.frequency_offset_hz=2500"],
        ["oscillators.doppler_rate_hz_s=1e8"],
        ["oscillators.phase_noise=mask", "oscillators.mask=[[1e6, -90]]"],
    ],
)
def test_the_receiver_and_link_adaptation_allow_for_each_impairment(impairment):
    """With the outer loop off, only the forecast can know. A clean link would carry 8 bits."""
    single = ONE_USER, "schemes=['sdma']", "scheduler.extra_layer=false"
    steady = ("radio.doppler_compensation=user",)
    results = ls.run_pass(short_scenario(*single, *steady, *CLEAR, *LONG, *impairment))
    [row] = results.streams().to_dict("records")
    assert 10 < row["measured_sinr_db"] < 22
    assert row["predicted_sinr_db"] == pytest.approx(row["measured_sinr_db"], abs=0.3)
    assert row["failures"] <= row["attempts"] / 2
    assert row["efficiency"] > 0.7 * np.log2(1 + 10 ** (row["measured_sinr_db"] / 10))


def test_the_forecast_is_the_distortion_that_each_user_gets(rng):
    """Distortion is beamformed in part, so it is no fixed share of a user's signal."""
    frame = ls.FrameFormat(32, 16, prefix_samples=2, roll_off=0.1)
    amplifier = ls.Amplifier(ls.Saleh(), 4, reference="saturation", rated_power=0.3)
    precoders = np.array([[0, 0, 0, 0], [1, 1j, -1, -1j], [1, 1, 1, 0.2]]) / 7.04**0.5
    design = make_design(frame, precoders, "sdma")
    forecast = DistortionForecast.of(
        ls.Impairments(amplifier), frame, 2, precoders, design.arrangement
    )
    for steering in ([1, -1j, -1, 1j], [1, -1, 1, -1]):
        paths = ls.Paths([20, 8j], [steering] * 2, [0, 0], [0, 0])
        waves = [
            ls.Waveform(
                make_allocation(frame, design, frames=2, time_s=float(index)),
                precoders.T @ gaussian(rng, 2, 3, frame.samples),
            )
            for index in range(12)
        ]
        channel = ls.FadingChannel(given_fading(frame, lambda _, paths=paths: paths), 0)
        arrivals = [w.arrival for w in through(waves, ls.PowerAmplifier(amplifier), channel).items]
        [gain], [variance] = forecast.at_user(ls.ChannelSamples.known(paths), 0, 0.0)
        assert np.mean([a.distortion_variance for a in arrivals]) == pytest.approx(
            variance, rel=0.2
        )
        assert np.mean([a.paths.gains[0] for a in arrivals]) == pytest.approx(20 * gain, rel=0.03)


def test_a_received_burst_is_its_paths_plus_noise_and_the_stated_distortion(rng):
    frame, paths = ls.FrameFormat(32, 16, roll_off=0.1), ls.Paths([30j], [[1, -1]], [0], [0])
    design = make_design(frame, [[0, 0], [0.8, -0.6]], "sdma")
    errors = ls.Oscillators(frequency_offset_hz=4e3, timing_offset_samples=0.05)
    waves = [
        ls.Waveform(
            make_allocation(frame, design, time_s=float(index)),
            design.precoders.T @ gaussian(rng, 1, 2, frame.samples),
        )
        for index in range(20)
    ]
    channel = ls.FadingChannel(
        given_fading(frame, lambda _: paths), 0, seed=SEED, oscillators=errors
    )
    received = through(waves, ls.PowerAmplifier(ls.Amplifier(ls.Saleh())), channel).items
    rests = [
        np.var(y.samples - y.arrival.paths.gains * (paths.steering @ x.samples[0]))
        - y.arrival.distortion_variance
        for x, y in zip(waves, received, strict=True)
    ]
    assert_mean(rests, 1)
    assert received[0].arrival.distortion_variance > 50


def test_pilots_take_constant_offsets_for_a_part_of_the_channel():
    link = ONE_USER, "schemes=['sdma']", *FIXED, "radio.doppler_compensation=user"
    offsets = "oscillators.frequency_offset_hz=2e4", "oscillators.timing_offset_samples=0.3"
    pilots = "receiver.channel_knowledge=pilots", "pilots.layout=shared", "pilots.overhead=0.2"
    guard = "frame.prefix_samples=16", "frame.window_advance_samples=8"
    on_pilots, unaware = (
        ls.run_pass(short_scenario(*link, *CLEAR, *offsets, *guard, *more)).streams()
        for more in (pilots, ())
    )
    assert on_pilots["measured_sinr_db"].item() > 25
    assert unaware["predicted_sinr_db"].item() < 0


def test_the_orbits_doppler_rate_and_drift_are_those_of_tr_38_821():
    """At 600 km: 581 Hz/s at the zenith at 2 GHz, and 45.4 kHz, or 22.7 ppm, at 10°."""
    following = "oscillators.doppler_rate_hz_s=orbit", "oscillators.clock_drift_ppm=orbit"
    scenario = short_scenario(ONE_USER, "orbit.altitude_km=600", "radio.carrier_hz=2e9", *following)
    at, duration_s = scenario.impairments().oscillators, scenario.satellite_pass().duration_s
    assert at(0, duration_s / 2).doppler_rate_hz_s == pytest.approx(-581, rel=0.01)
    assert at(0, 0.0).clock_drift_ppm == pytest.approx(-22.7, rel=0.01)


def test_a_table_runs_from_its_scenarios_folder_and_is_recorded(tmp_path):
    inputs_db = np.arange(-30, 12.0)
    curve = ls.Saleh()(10 ** (inputs_db / 20))
    rows = np.column_stack([inputs_db, 20 * np.log10(abs(curve)), np.angle(curve, deg=True)])
    np.savetxt(
        tmp_path / "tube.csv",
        rows,
        "%.4f",
        ";",
        header="Pin (dBm);Pout (dBW);Phase (°)",
        comments="",
        encoding="utf-8",
    )
    (tmp_path / "pass.toml").write_text("[amplifier]\nmodel = 'table'\ncurves = 'tube.csv'\n")
    scenario = ls.Scenario.load(tmp_path / "pass.toml")
    table = scenario.impairments().amplifier
    signal = gaussian(np.random.default_rng(SEED), 1, 2048)
    expected = replace(table, model=ls.Saleh()).amplify(signal)[1].summary()
    assert table.amplify(signal)[1].summary() == pytest.approx(expected, abs=0.05)
    assert scenario.input_files() == [tmp_path / "tube.csv"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("ibo_db,obo_db\n0,0\n3,1\n", "no header"),
        ("input_db,output_db,gain\n0,0,0\n", "'gain'. Give input_db and output_db"),
        ("input_db,output_db\n0,0\n1,x\n", "line 3: output_db is 'x'"),
        ("input_db,output_db,phase_deg\n0,0,1\n1,1\n", "line 3: 2 values"),
        ("input_db,output_db\n0,0\n1,0,5\n", "line 3: 3 values"),
        ("input_db,output_db\n0,0\n0,1\n", "none repeated"),
        ("input_db,output_db,format\n0,0,2\n", "Upgrade"),
    ],
)
def test_a_faulty_table_is_refused_with_its_place(tmp_path, text, words):
    (path := tmp_path / "curves.csv").write_text(text)
    with pytest.raises(ls.InputError, match=f"curves.csv.*{words}"):
        ls.load_amplifier_table(path)


def test_a_table_that_stops_short_of_saturation_is_noticed(tmp_path):
    (path := tmp_path / "curves.csv").write_text("input_db,output_db\n-20,0\n-10,9.8\n")
    with pytest.warns(ls.LinksimWarning, match="still rises"):
        ls.load_amplifier_table(path)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["amplifier.model=table"], "needs curves"),
        (["oscillators.timing_offset_samples=-2", "receiver.channel_knowledge=pilots"], "early"),
        (["oscillators.phase_noise=mask"], "one point or more"),
        (["oscillators.phase_noise=pole_zero"], "poles"),
        (["oscillators.frequency_offset_hz=1e7"], "oscillators: The frequency error"),
    ],
)
def test_faulty_settings_are_refused(settings, words):
    with pytest.raises(ls.InputError, match=words):
        short_scenario(*settings)


@pytest.mark.parametrize(
    "setting",
    [
        "amplifier.input_backoff_db=3",
        "oscillators.mask=[[1, -50]]",
        "oscillators.tone_power_share=0.1",
    ],
)
def test_a_key_of_an_impairment_that_is_off_is_noticed(setting):
    with pytest.warns(ls.LinksimWarning, match="has no effect"):
        short_scenario(setting)


def test_a_scenario_with_impairments_is_repeated_by_its_own_file(tmp_path):
    noise = "oscillators.phase_noise=pole_zero", "oscillators.poles=[[1e4, 2]]"
    scenario = short_scenario(TUBE, *noise, "oscillators.clock_drift_ppm=orbit")
    (path := tmp_path / "again.toml").write_text(scenario.to_toml())
    with warnings.catch_warnings(action="error"):
        assert ls.Scenario.load(path) == scenario


def test_a_design_takes_distortion_for_noise_that_grows_with_all_streams():
    frame, channel = ls.FrameFormat(32, 32), ls.ChannelSamples.known(flat_paths(30, 30j))
    layers = make_design(frame, np.outer([0.995, 0.1], [1, -1j]) / 2**0.5)

    def capacities(share):
        receiver = ls.ReceiverModel(distortion_share=share)
        model = ls.Problem(frame, [channel], receiver=receiver).decodable_model()
        return model.capacities(layers.plan, layers.precoders).ravel()

    strong, weak = 1800 * 0.995**2, 18.0
    noise = 1 + 0.03 * (strong + weak)
    expected = np.log2([1 + strong / (weak + noise), 1 + weak / noise])
    assert capacities(0.03) == pytest.approx(expected, rel=1e-3)
    assert capacities(0)[1] == pytest.approx(np.log2(1 + weak), rel=1e-3)


@pytest.mark.parametrize("users", [[ONE_USER], []])
def test_rsma_is_not_below_sdma_through_an_amplifier(users):
    schemes = "schemes=['rsma', 'sdma']", "timing.start_s=60", "timing.bursts_per_interval=12"
    found = ls.run_pass(short_scenario(*users, *CLEAR, TUBE, *schemes)).summary()["schemes"]
    rsma, sdma = (each["goodput_bit_s_hz"] for each in found.values())
    assert rsma == sdma if users else rsma > 0.85 * sdma  # two blocks' luck in twelve


def test_a_limit_for_each_antenna_sizes_the_amplifiers():
    limited = short_scenario(TUBE, "array.antennas=4", "optimizer.antenna_power_limit_db=3")
    assert limited.impairments().amplifier.rated_power == pytest.approx(0.5, rel=0.01)


def test_the_report_and_the_console_show_the_transmitted_signal(undrawn):
    results = ls.run_pass(short_scenario(TUBE))
    page, sent = results.files()["report.html"], results.counters["rsma"].signal_quality
    assert all(words in page for words in ("ACLR", f"{sent.evm_percent:.1f} %", 'alt="Spectrum"'))
    assert f"ACLR {sent.aclr_db:.1f} dB" in str(results)


def test_feeds_phase_errors_are_shared_by_users_drift_and_stay_out_of_reports():
    errors = "array.antennas=64", "array.phase_error_deg=20", "array.phase_error_time_s=3"
    clean, fading = short_scenario(errors[0]).fading(), short_scenario(*errors).fading()

    def phases_deg(user, time_s):
        ratios = fading.paths(user, time_s).steering / clean.paths(user, time_s).steering
        assert ratios == pytest.approx(np.broadcast_to(ratios[0], ratios.shape))
        return np.angle(ratios[0], deg=True)

    assert phases_deg(0, 200.0) == pytest.approx(phases_deg(1, 200.0))
    pairs = np.array([[phases_deg(0, t), phases_deg(0, t + 3)] for t in np.arange(100.0, 300, 20)])
    assert_mean((pairs[:, 0] ** 2).mean(axis=0), 20**2)
    assert_mean(pairs.prod(axis=1).mean(axis=0), 20**2 / np.e)
    report = fading.forecast(0, 200.0, (200.0, 202.0))
    assert np.array_equal(
        report.paths.steering, clean.forecast(0, 200.0, (200.0, 202.0)).paths.steering
    )
    assert report.phase_error_deg == fading.statistics(0, 200.0).phase_error_deg == 20


@pytest.mark.parametrize("geometry", ["paper", "orbit"])
def test_a_rate_study_has_the_phase_errors_once(geometry):
    """At a low SNR the rate is the mean gain: exp(−σ²) of a beam's, and some of an antenna's."""

    def rate(error_deg):
        changes = {"array": {"antennas": 16, "phase_error_deg": error_deg}, "schemes": ["sdma"]}
        changes |= {"users": [{"latitude_deg": 35, "longitude_deg": 0}], "seed": SEED}
        changes |= {"channel": {"scattered_paths": 0}, "radio": {"peak_snr_db": -40}}
        study = ls.Study(kind="rate", set=changes, rate={"geometry": geometry, "model": "spectral"})
        cell = study.cell(study.points[0], study.named_curves[0])
        return run_designs(cell, range(2))["sum_rate"]

    kept = np.exp(-(np.radians(30) ** 2))
    assert rate(30) / rate(0) == pytest.approx(kept + (1 - kept) / 16, rel=0.01)


@pytest.mark.parametrize(
    ("fields", "key", "is_read"),
    [
        ({"kind": "rate", "set": {"amplifier": {"model": "rapp"}}}, "amplifier.smoothness", False),
        ({"kind": "ber", "set": {"amplifier": {"model": "rapp"}}}, "frame.roll_off", True),
        ({"kind": "ber"}, "frame.roll_off", False),
        ({"kind": "ber"}, "amplifier.input_backoff_db", False),
        ({"kind": "ber"}, "oscillators.timing_offset_samples", True),
        ({"kind": "pass"}, "oscillators.frequency_offset_hz", True),
    ],
)
def test_a_study_sweeps_an_impairments_keys_only_where_they_count(fields, key, is_read):
    ber = {"ber": {"esno_db": 3}} if fields["kind"] == "ber" else {}
    with nullcontext() if is_read else pytest.raises(ValueError, match="no effect"):
        ls.Study(**fields, **ber, sweep={key: [0.2, 0.5]})


def test_streams_on_half_the_bins_each_still_drive_the_amplifiers_as_stated():
    link = "schemes=['sdma']", "optimizer.method=rzf", "scheduler.extra_layer=false", *CLEAR, *FIXED
    whole, split = (
        totals(*link, "amplifier.model=clipper", "amplifier.input_backoff_db=1", more)["amplifier"]
        for more in ("arrangement.split=none", "arrangement.split=doppler")
    )
    assert split["output_backoff_db"] == pytest.approx(whole["output_backoff_db"], abs=0.3)


def test_with_pilots_the_forecast_charges_only_a_chirps_curvature():
    """Of the phase π r t², a straight line leaves the variance (π r T²)² / 180."""
    frame, channel = ls.FrameFormat(64, 64, 15e3), ls.ChannelSamples.known(flat_paths(100))
    errors = ls.Oscillators(doppler_rate_hz_s=1 / (np.pi * frame.duration_s**2))
    beam, on = np.ones((1, 1), complex), frame.data_bins[None]
    for pilots, share in ((ls.SharedPilots(frame), 1 / 180), (None, 4 / 45)):
        forecast = DistortionForecast.of(ls.Impairments(None, errors), frame, 1, beam, on, pilots)
        assert forecast.pooled({0: channel}, 0.0)[1] == pytest.approx(share, rel=0.15)


def test_a_received_recording_keeps_what_receivers_know_of_the_amplifier(tmp_path):
    scenario = short_scenario(ONE_USER, TUBE, "receiver.channel_knowledge=pilots")
    graph, _ = ls.build_pass(scenario)
    [channel] = [b for b in flatten(graph._connections)[0] if isinstance(b, ls.FadingChannel)]
    graph.connect(channel, live := ls.VectorSink())
    graph.run()
    recorder, replay = ls.Flowgraph(), ls.Flowgraph()
    recorder.connect(ls.VectorSource(live.items), ls.SigmfSink(tmp_path / "heard"))
    recorder.run()
    replay.connect(ls.SigmfSource(tmp_path / "heard"), again := ls.VectorSink())
    replay.run()
    first, second = live.items[0].arrival, again.items[0].arrival
    assert second.distortion_variance == first.distortion_variance > 0
    assert second.data_distortion == first.data_distortion is not None


def test_a_designer_is_told_the_amplifiers_gain_and_distortion():
    seen = []

    def spy(problem, plan, previous):
        seen.append((problem.covariances().trace(0, 1, 2).real.item(), problem.receiver))
        return ls.optimize(problem, plan).design

    def run(*settings):
        scenario = short_scenario(ONE_USER, *CLEAR, *settings).with_parts(designer=spy)
        return ls.run_pass(scenario).counters["rsma"].signal_quality

    run()
    (linear_gain, ideal), sent = seen[-1], run(TUBE, "amplifier.reference=saturation")
    gain, receiver = seen[-1]
    assert ideal.distortion_share == 0
    assert receiver.distortion_share == pytest.approx((sent.evm_percent / 100) ** 2, rel=0.3)
    assert 10 * np.log10(linear_gain / gain) == pytest.approx(sent.output_backoff_db, abs=0.4)
