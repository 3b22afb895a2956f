"""A comparison is fair only if it gives no gain where there can be none."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import special

from linksim import ChannelSamples, FrameFormat, Problem, Study, evaluate, run_pass
from linksim.experiments.ber_trials import run_blocks
from linksim.phy.detectors.equalisers import DenseLmmse
from linksim.phy.detectors.ofdm_lmmse import OfdmLmmse
from tests.scenario.test_wiring import tapped
from tests.support import (
    ONE_USER,
    SEED,
    TABLE,
    assert_above,
    assert_mean,
    assert_same_mean,
    equaliser_of,
    make_design,
    random_paths,
    random_precoders,
    short_scenario,
)

ALONE = [ONE_USER, "schemes=['sdma']", "radio.doppler_compensation=user"]
ONE_PATH = [*ALONE, "channel.scattered_paths=0"]
OFDM = ["frame.waveform=ofdm", "frame.prefix_samples=5", "frame.window_advance_samples=2"]
WAVEFORMS = [
    (["frame.waveform=otfs"], 1.1),
    (["frame.prefix_samples=64", "frame.roll_off=0.25"], 17 / 16 * 1.25),
    (OFDM, 69 / 64 * 1.1),
    ([*OFDM, "receiver.equaliser=matrix_free"], 69 / 64 * 1.1),
]
"""Settings, and the overhead that they state."""


def totals_of(*settings):
    [totals] = run_pass(short_scenario(*settings)).summary()["schemes"].values()
    return totals


@pytest.mark.parametrize("snr_db", [10, 20, 30, 40])
def test_on_one_compensated_path_waveforms_differ_by_their_overhead_alone(snr_db):
    """The MCS is the highest that never fails on AWGN, so any floor would lose its blocks."""
    fading = short_scenario(*ONE_PATH, f"radio.peak_snr_db={snr_db}").fading()
    beam_db = fading.snr_db(0, fading.look(0, 201.0)) + 10 * np.log10(2)
    mcs = TABLE.mcs[np.flatnonzero(TABLE.blers(1024, beam_db - 0.5) < 1e-6)[-1]]
    fixed = [f"link.modulation={mcs.modulation}", f"link.code_rate={mcs.code_rate}"]
    goodputs = []
    for settings, overhead in WAVEFORMS:
        totals = totals_of(*ONE_PATH, f"radio.peak_snr_db={snr_db}", *settings, *fixed)
        capacity = np.log2(1 + 10 ** (beam_db / 10))
        assert totals["bound_bit_s_hz"] * overhead == pytest.approx(capacity, abs=0.02)
        assert totals["block_errors"] == 0
        assert totals["bound_receiver"] == ("one_tap" if settings is OFDM else "joint")
        goodputs.append(totals["goodput_bit_s_hz"] * overhead)
    assert goodputs == pytest.approx([goodputs[0]] * 4)
    assert mcs.efficiency - 0.1 < goodputs[0] < mcs.efficiency


@pytest.mark.parametrize("snr_db", [10, 30])
def test_and_link_adaptation_gives_them_the_same_mcs(snr_db):
    chosen = []
    for settings, _ in WAVEFORMS:
        scenario = short_scenario(*ONE_PATH, f"radio.peak_snr_db={snr_db}", *settings)
        chosen.append(tapped(scenario, "sdma")[0].items[0].allocation.mcs)
    assert chosen == chosen[:1] * 4


@pytest.mark.parametrize("channel", ["otfs", "ofdm"])
def test_and_uncoded_16_qam_has_the_ber_of_awgn_with_no_floor(channel):
    def bers(esno_db, edges="continuous"):
        link = {"ber.channel": channel, "ber.modulation": "16qam", "ber.k": 4096, "ber.n": 4096}
        clean = {"channel.scattered_paths": 0, "radio.doppler_compensation": "user"}
        more = {"ber.esno_db": esno_db, "channel.frame_edges": edges, "frame.prefix_samples": 5}
        study = Study(kind="ber", seed=SEED, set=link | clean | more)
        return run_blocks(study.cell({}, study.named_curves[0]), range(32))["bit_errors"] / 4096

    tails = special.ndtr(-np.array([1, 3, 5]) * np.sqrt(10**1.2 / 5))
    assert_mean(bers(12), tails @ [3, 2, -1] / 4)
    assert not bers(40).any()
    if channel == "ofdm":  # as the paper's sinc at half a sample does not
        assert bers(40, "isolated").mean() > 1e-3


def test_under_one_joint_receiver_waveforms_differ_only_in_how_the_sinr_spreads(rng):
    otfs = FrameFormat(12, 6, edges="continuous", roll_off=0.1)
    ofdm, on = replace(otfs, waveform="ofdm"), np.ones((3, 72), bool)
    paths, precoders = random_paths(rng, otfs, 20.0), random_precoders(rng)
    paths = replace(paths, delays_samples=paths.delays_samples / 4, dopplers_bins=np.zeros(3))
    errors, rates = [], []
    for kind, frame in ((DenseLmmse, otfs), (OfdmLmmse, ofdm)):
        estimate = equaliser_of(kind, paths, frame, precoders, on, 1).equalise(
            np.zeros((1, 72)), 1, [1, 2]
        )
        errors.append(estimate.noise_variances / (1 + estimate.noise_variances))
        problem = Problem(frame, [ChannelSamples.known(paths)] * 2, equalisation="joint")
        rates.append(evaluate(problem, make_design(frame, precoders)).link_rates)
    assert errors[1].mean() == pytest.approx(errors[0].mean(), rel=1e-3)
    assert errors[1].std() > errors[0].std()
    np.testing.assert_allclose(*rates, atol=1e-9)


@pytest.mark.parametrize(
    "channel",
    [
        "channel.scattering=paper",
        "channel.scattering=local",
        "channel.scattering=local csit.model=delayed",
        "channel.scattering=paper csit.model=delayed",
        "channel.scattering=tdl-a",
    ],
)
def test_the_true_channel_is_the_same_for_any_reports_scheme_or_waveform(channel):
    observers = [
        "csit.period_s=2",
        "csit.period_s=0.01 csit.feedback_delay_s=0.1 csit.snr_error_db=3",
        "csit.period_s=7 timing.start_s=199.3 schemes=['noma']",
        "frame.waveform=ofdm frame.prefix_samples=9",
    ]
    if "delayed" in channel:
        observers.append("csit.pilot_snr_db=0")
    first, *others = (short_scenario(*channel.split(), *o.split()).fading() for o in observers)
    for other in others:
        for time_s in (200.004, 200.5, 203.3):
            for field, values in vars(first.paths(1, time_s)).items():
                np.testing.assert_array_equal(getattr(other.paths(1, time_s), field), values)


def test_faster_reports_of_the_same_scatterers_cost_nothing():
    """The bound is a mean over the fading, so it shows a stale design with little noise."""
    window = ["timing.duration_s=0.2", "frame.delay_bins=32", "optimizer.design_for=log_det"]
    fast = totals_of(*window, "csit.period_s=0.01", "timing.bursts_per_interval=1")
    slow = totals_of(*window, "timing.bursts_per_interval=20")
    assert fast["bound_bit_s_hz"] == pytest.approx(slow["bound_bit_s_hz"], rel=0.01)


SLOW_FADING = [
    *ALONE,
    "array.antennas=1",
    "frame.delay_bins=16",
    "frame.prefix_samples=0",
    "timing.frames_per_burst=1",
    "channel.scattering=local",
    "channel.max_excess_delay_s=0",
    "channel.scattered_paths=1",
    "channel.rician_factor_db=-100",
]


@pytest.fixture(scope="module")
def goodputs_with():
    """Each interval's, on flat Rayleigh fading at 1 Hz, with reports every 20 ms or so."""
    fresh = [*SLOW_FADING, "csit.model=delayed", "channel.doppler_spread_hz=1"]
    fresh += ["csit.period_s=0.04", "csit.feedback_delay_s=0", "optimizer.latency_s=0"]
    fresh += ["timing.duration_s=12", "timing.bursts_per_interval=1", "optimizer.starts=1"]
    fresh += ["optimizer.samples=32", "optimizer.design_for=log_det"]

    def goodputs(*worse):
        table = run_pass(short_scenario(*fresh, *worse)).timeseries()
        return table.groupby(table["time_s"] // 1)["goodput_bit_s_hz"].mean().to_numpy()

    return goodputs(), goodputs


@pytest.mark.parametrize(
    "worse",
    [
        "csit.period_s=1 timing.bursts_per_interval=25",
        "csit.feedback_delay_s=0.35",
        "csit.pilot_snr_db=-10",
        "csit.snr_error_db=8",
    ],
)
@pytest.mark.slow
def test_fresher_or_cleaner_reports_deliver_more(goodputs_with, worse):
    fresh, goodputs = goodputs_with
    assert_above(fresh - goodputs(*worse.split()), 0)


def test_a_design_on_the_predicted_geometry_beats_one_on_the_reported():
    moving = ["array.antennas=8", "array.axis_deg=45", "channel.scattered_paths=0"]
    moving += ["timing.start_s=192", "timing.duration_s=16", "timing.bursts_per_interval=8"]
    fresh, predicted, reported = (
        totals_of(*moving, *reports.split())["bound_bit_s_hz"]
        for reports in (
            "csit.period_s=1 timing.bursts_per_interval=1",
            "csit.period_s=16",
            "csit.period_s=16 csit.geometry=reported",
        )
    )
    assert fresh > predicted > 1.1 * reported


HARQ = [
    *SLOW_FADING,
    "csit.model=delayed",
    "channel.doppler_spread_hz=5",
    "frame.subcarrier_spacing_hz=4e3",
    "link.modulation=qpsk",
    "link.code_rate=0.5",
    "harq.max_transmissions=3",
    "optimizer.starts=1",
    "optimizer.samples=8",
    "csit.period_s=1",
    "timing.bursts_per_interval=5",
    "radio.peak_snr_db=0",
]


def test_in_a_sampled_pass_a_retransmission_leaves_one_round_trip_later():
    scenario = short_scenario(*HARQ, "timing.duration_s=10", "radio.peak_snr_db=3")
    bursts = [wave.allocation for wave in tapped(scenario, "sdma")[0].items]
    counted_s = {burst.time_s for burst in bursts if burst.is_counted}
    waits = [
        (burst.time_s - repair.block[0]) / (burst.update.report.round_trip_s + burst.duration_s)
        for burst in bursts
        for repair in burst.repairs
        if repair.block[0] in counted_s and repair.start == 0
    ]
    assert 1 <= min(waits) < 1.02
    assert max(waits) < 30  # a queue in a fade, where the next sample is 80 round trips away


@pytest.mark.slow
def test_sampled_bursts_give_the_goodput_errors_and_latency_of_bursts_back_to_back():
    def measured(seeds, *sampling):
        every = (totals_of(*HARQ, *sampling, f"seed={1000 * SEED + seed}") for seed in seeds)
        return [
            [t["goodput_bit_s_hz"], t["block_errors"] / t["blocks"], t["latency_mean_s"] or 0]
            for t in every
        ]

    sampled = measured(range(12), "timing.duration_s=12")
    assert_same_mean(sampled, measured(range(12, 20), "timing.bursts_per_interval=back_to_back"))
