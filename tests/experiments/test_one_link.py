"""`ber` studies against the chain of a pass, on a channel of the test's own."""

import numpy as np
import pytest
from scipy import special

import linksim as ls
from linksim.experiments.ber_link import channel_draws, snrs_db
from linksim.experiments.study import cells_of
from linksim.experiments.study_experiment import StudyExperiment
from tests.examples import run_command, shrink
from tests.parts import Afdm
from tests.support import SEED, SIGMAS, assert_mean, flat_paths

FRAME = {
    "frame.delay_bins": 16,
    "frame.doppler_bins": 8,
    "frame.prefix_samples": 3,
    "frame.window_advance_samples": 1,
    "channel.model": "given",
}
BURSTS = 150


def study_of(ber, **settings):
    study = ls.Study(kind="ber", seed=SEED, set=FRAME | settings, ber=ber)
    experiment = StudyExperiment(study)
    return experiment.task((0, 0))(range(BURSTS)), experiment


def pass_of(**settings):
    timing = {
        "timing.duration_s": 2,
        "timing.bursts_per_interval": BURSTS,
        "timing.frames_per_burst": 1,
    }
    scenario = ls.Scenario.load(
        settings=[f"{k}={v}" for k, v in (FRAME | timing | {"seed": SEED} | settings).items()]
    )
    return ls.run_pass(scenario).streams()


def assert_same_rate(study_errors, pass_errors, pass_attempts, each):
    """Both chains' blocks scatter alike, so the study's give the standard error."""
    error = np.std(study_errors, ddof=1) * (1 / len(study_errors) + 1 / pass_attempts) ** 0.5
    assert 0.005 < np.mean(study_errors) / each < 0.9
    assert abs(np.mean(study_errors) - pass_errors / pass_attempts) < SIGMAS * error


@pytest.mark.parametrize("waveform", ["otfs", "ofdm", "chirps"])
@pytest.mark.parametrize(("rate", "snr_db"), [("uncoded", 9.0), (0.5, 3.0)])
@pytest.mark.slow
def test_one_user_errs_as_often_as_in_a_pass(waveform, rate, snr_db):
    paths = ls.Paths(10 ** (snr_db / 20) * np.array([0.8, 0.6j]), [[1], [1]], [0, 2.4], [0.3, -0.6])
    ls.register("channel", "given", ls.StaticChannel(paths))
    ls.register("waveform", "chirps", Afdm())
    trials, _ = study_of(
        {"waveform": waveform, "k": 256 if rate == "uncoded" else 128, "n": 256, "esno_db": snr_db}
    )
    [row] = pass_of(
        schemes=["sdma"],
        **{"frame.waveform": waveform, "link.modulation": "qpsk", "link.code_rate": rate},
    ).to_dict("records")
    if rate == "uncoded":
        assert_same_rate(trials["bit_errors"], row["coded_bit_errors"], row["attempts"], 256)
    else:
        assert_same_rate(trials["block_errors"], row["failures"], row["attempts"], 1)


@pytest.mark.slow
def test_each_stream_of_rsma_fails_as_often_as_in_a_pass():
    """On the edge are user 1's private stream, after cancellation, and user 2's common one."""
    precoders = np.array([[0.9, 0], [0.3, 0], [0, 0.1**0.5]])
    ls.register("designer", "fixed", lambda problem, plan, _: precoders * problem.power**0.5)
    ls.register("channel", "given", ls.StaticChannel([flat_paths(3.9, 0), flat_paths(1.9, 3.0)]))
    link = {"optimizer.method": "fixed", "frame.roll_off": 0}
    streams = pass_of(**link, **{"link.modulation": "qpsk", "link.code_rate": 0.5}).set_index(
        ["user", "stream"]
    )
    cell = ls.Study(kind="ber", set=FRAME, ber={"waveform": "otfs", "esno_db": 0})
    snr_db = 10 * np.log10(channel_draws(cell.cell({}, cell.named_curves[0])).mean_snr)
    ber = {"waveform": "otfs", "k": 128, "n": 256, "esno_db": snr_db, "multi_user": True}
    trials, experiment = study_of(ber, **link)
    for user, stream in ((1, 1), (2, 0)):
        row = streams.loc[user, stream]
        assert_same_rate(
            trials[f"block_errors_user{user}_stream{stream}"], row["failures"], row["attempts"], 1
        )
    assert trials["block_errors_user1_stream0"].sum() <= 1
    assert (trials["bits"] == 4 * 128).all()
    assert {"ber_user2_stream2", "bler_user1", "streams_unsent"} < {
        m.name for m in experiment.metrics
    }


def test_schemes_are_curves_and_each_has_only_its_own_streams(tmp_path, monkeypatch):
    shrink(monkeypatch)
    settings = {
        "schemes": ["sdma", "noma", "oma"],
        "optimizer.objective": "maxmin",
        "optimizer.samples": 8,
        "optimizer.method": "rzf",
    }
    settings |= {"frame.delay_bins": 8, "frame.doppler_bins": 4}
    ber = {"waveform": "otfs", "multi_user": True, "k": 64, "n": 64}
    study = ls.Study(
        kind="ber",
        seed=SEED,
        set=settings,
        ber=ber,
        sweep={"ber.esno_db": [10]},
        stop={"max_trials": 16},
    )
    blocks = ls.run_study(study, tmp_path).pivot(index="metric", columns="curve", values="out_of")
    assert blocks.loc["bler"].to_dict() == {"SDMA": 32, "NOMA": 32, "OMA": 16}
    crossed = blocks.loc[["bler_user1_stream2", "bler_user2_stream1"]].sum()
    assert crossed.to_dict() == {"SDMA": 0, "NOMA": 16, "OMA": 0}


def test_the_command_prints_each_users_streams(capsys):
    small = [
        "--set=frame.delay_bins=8",
        "--set=optimizer.objective=maxmin",
        "--set=optimizer.method=zf",
    ]
    run_command("ber", "--waveform=otfs", "--scheme=sdma", "--esno-db=5", *small)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[2:]]
    assert [(row[1], row[2], row[-1]) for row in rows] == [("1", "1", "4"), ("2", "2", "4")]


def test_the_waveforms_old_key_still_works_and_cannot_contradict_the_new():
    old = ls.Study(kind="ber", ber={"channel": "ofdm", "esno_db": 0})
    assert old == ls.Study(kind="ber", ber={"waveform": "ofdm", "esno_db": 0})
    with pytest.raises(ValueError, match="another name"):
        ls.Study(kind="ber", ber={"channel": "ofdm", "waveform": "otfs", "esno_db": 0})


def test_a_rate_study_runs_on_a_users_channel_at_its_own_snr(tmp_path, monkeypatch):
    shrink(monkeypatch)
    ls.register(
        "channel",
        "given",
        ls.StaticChannel([flat_paths(10, 0, 0), flat_paths(0, 10, 0), flat_paths(0, 0, 10)]),
    )
    settings = {"channel.model": "given", "frame.delay_bins": 2, "frame.doppler_bins": 2}
    results = ls.run_study(ls.Study(kind="rate", set=settings, stop={"max_trials": 1}), tmp_path)
    assert results["value"][0] == pytest.approx(3 * np.log2(1 + 100 / 3), rel=1e-4)


def test_a_channel_that_takes_a_seed_is_made_anew_for_each_trial(monkeypatch):
    def dropped(seed):
        return ls.StaticChannel([flat_paths(10 * (ls.named_rng(seed).normal(size=2) @ [1, 1j]))])

    monkeypatch.setattr("linksim.experiments.draws.SCALING_DRAWS", 64)
    ls.register("channel", "dropped", dropped)
    settings = {"channel.model": "dropped", "frame.delay_bins": 1, "frame.doppler_bins": 1}
    experiment = StudyExperiment(ls.Study(kind="rate", seed=SEED, set=settings))
    ergodic = np.exp(1 / 200) * special.exp1(1 / 200) / np.log(2)
    assert_mean(experiment.task((0, 0))(range(40))["sum_rate"], ergodic)


def test_a_guard_of_zeros_takes_no_energy():
    ls.register("waveform", "padded", Afdm(own_guard=ls.ZeroGuard()))
    frame = {"frame.delay_bins": 4, "frame.doppler_bins": 4, "frame.prefix_samples": 8}
    ber = {"waveform": "padded", "k": 32, "n": 32, "ebno_db": 10}
    [(_, cell)] = cells_of(ls.Study(kind="ber", set=frame, ber=ber))
    assert snrs_db(cell)["esno_db"] == pytest.approx(10 + 10 * np.log10(2))
