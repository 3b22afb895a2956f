import numpy as np
import pytest
from scipy import special, stats

from linksim import Study, run_pass
from linksim.experiments import rate_trials
from linksim.experiments.ber_link import snrs_db
from linksim.experiments.ber_trials import run_blocks
from linksim.experiments.draws import ChannelDraws
from linksim.experiments.kinds import KINDS
from linksim.experiments.progress import CellProgress
from linksim.experiments.rate_trials import run_designs
from linksim.experiments.study_experiment import StudyExperiment
from linksim.numerics.seeding import named_rng

FLAT = {"frame.delay_bins": 1, "frame.doppler_bins": 1, "radio.carrier_hz": 1e7}
SMALL = {"frame.delay_bins": 4, "frame.doppler_bins": 2}


def cell_of(kind, settings):
    study = Study(kind=kind, set=settings)
    return study.cell({}, study.named_curves[0])


def assert_mean_is(values, expected):
    assert stats.ttest_1samp(values, expected).pvalue > 1e-3


def test_eb_n0_charges_the_code_the_prefix_and_the_pilots():
    link = {"ber.esno_db": 10, "ber.modulation": "16qam", "ber.k": 256}
    assert snrs_db(cell_of("ber", link))["ebno_db"] == pytest.approx(10)
    link["frame.delay_bins"] = 16
    otfs = {
        "ber.channel": "otfs",
        "frame.prefix_samples": 44,
        "arrangement.reserved_bins": [*range(106)],
    }
    assert snrs_db(cell_of("ber", link | otfs))["ebno_db"] == pytest.approx(10 + 10 * np.log10(2))
    ofdm = {
        "ber.channel": "ofdm",
        "frame.prefix_samples": 4,
        "ber.esno_db": None,
        "ber.ebno_db": 10,
    }
    assert snrs_db(cell_of("ber", link | ofdm))["esno_db"] == pytest.approx(
        10 - 10 * np.log10(1.25)
    )


def test_uncoded_qpsk_on_awgn_meets_its_closed_form():
    trials = run_blocks(cell_of("ber", {"ber.k": 1024, "ber.ebno_db": 4}), range(400))
    assert_mean_is(trials["bit_errors"] / 1024, special.erfc(10**0.2) / 2)


@pytest.mark.parametrize("channel", ["otfs", "ofdm"])
def test_uncoded_qpsk_on_a_rayleigh_link_meets_its_closed_form(channel):
    """One scattered path with no delay and, at so low a carrier, no Doppler to speak of."""
    rayleigh = {"channel.rician_factor_db": -100, "channel.scattered_paths": 1}
    link = {
        "ber.channel": channel,
        "ber.k": 64,
        "ber.n": 64,
        "ber.ebno_db": 5,
        "frame.prefix_samples": 0,
    }
    trials = run_blocks(
        cell_of("ber", FLAT | rayleigh | link | {"frame.doppler_bins": 8}), range(800)
    )
    assert_mean_is(trials["bit_errors"] / 64, (1 - np.sqrt(10**0.5 / (1 + 10**0.5))) / 2)


def test_a_block_is_the_same_however_the_work_is_divided():
    cell = cell_of("ber", {"ber.ebno_db": 1})
    whole = run_blocks(cell, range(48))["bit_errors"]
    parts = [run_blocks(cell, part)["bit_errors"] for part in (range(16), range(16, 41))]
    assert whole.any()
    assert np.array_equal(np.concatenate(parts), whole[:41])


def test_the_papers_channels_have_the_stated_laws():
    scenario = cell_of("rate", {"csit.model": "additive"}).scenario
    frame = scenario.frame_format()
    drawn = [ChannelDraws(scenario, frame).estimate(named_rng(0, trial)) for trial in range(500)]
    delays = np.array([d.paths.delays_samples for d in drawn])
    swings = np.array([d.paths.dopplers_bins for d in drawn]).ravel() * 30e3 / 192.17e3
    angles = np.arcsin(-np.angle([d.paths.steering[:, 1] for d in drawn]).ravel() / np.pi)
    for uniform in (
        2 * delays[:, 0],
        delays[:, 1] / 63,
        np.arccos(swings) / np.pi,
        angles / np.pi + 0.5,
    ):
        assert stats.kstest(uniform, "uniform").pvalue > 1e-3
    assert_mean_is([abs(d.paths.gains[1]) ** 2 for d in drawn], 1 / 11)
    assert drawn[0].error_variances == pytest.approx(0.49e-3 + 0.255)


def test_the_ergodic_rate_of_a_rayleigh_channel_meets_its_closed_form():
    rayleigh = {"channel.rician_factor_db": -100, "channel.scattered_paths": 1, "csit.rho": 0.5}
    link = {"users": 1, "array.antennas": 1, "schemes": ["sdma"], "optimizer.starts": 1}
    few = {"radio.peak_snr_db": 10, "optimizer.samples": 2, "rate.fresh_samples": 32}
    rates = run_designs(cell_of("rate", FLAT | rayleigh | link | few), range(60))["sum_rate"]
    assert_mean_is(rates, np.exp(0.1) * special.exp1(0.1) / np.log(2))


@pytest.mark.parametrize("geometry", ["paper", "orbit"])
def test_schemes_meet_the_same_channels_and_are_rated_on_fresh_samples(monkeypatch, geometry):
    seen, rated = [], []
    for name, problems in (("optimize", seen), ("evaluate", rated)):
        real = getattr(rate_trials, name)

        def spy(problem, *args, real=real, problems=problems, **options):
            problems.append(problem.channels[0])
            return real(problem, *args, **options)

        monkeypatch.setattr(rate_trials, name, spy)
    few = {
        "optimizer.samples": 4,
        "rate.fresh_samples": 4,
        "optimizer.starts": 1,
        "rate.geometry": geometry,
    }
    for scheme in ("sdma", "noma"):
        run_designs(cell_of("rate", SMALL | few | {"schemes": [scheme]}), range(2))
    assert np.array_equal(rated[0].gains, rated[2].gains)
    assert np.array_equal(seen[0].estimate.gains, rated[0].estimate.gains)
    assert not np.isin(rated[0].gains[:, 1:], seen[0].gains).any()
    assert not np.isin(rated[0].gains[:, 1:], rated[1].gains).any()


def test_a_trial_of_a_pass_study_is_the_run_with_that_seed():
    short = {
        "timing.start_s": 200,
        "timing.duration_s": 2,
        "frame.delay_bins": 16,
        "schemes": ["sdma"],
    }
    trials = KINDS["pass"].run(
        cell_of("pass", short | {"seed": 5}), KINDS["pass"].metrics([]), range(2, 3)
    )
    (seed,) = trials["seed"].tolist()
    alone = run_pass(cell_of("pass", short | {"seed": seed}).scenario).summary()["schemes"]["sdma"]
    assert alone["bits"] > 0
    for name in ("bits", "bit_errors", "goodput_bit_s_hz", "bound_bit_s_hz"):
        assert trials[name].tolist() == [alone[name]]


def feed(stop, order):
    """Blocks of which every fourth fails, in batches that arrive in the given order."""
    progress = CellProgress(
        StudyExperiment(Study(kind="ber", ber={"ebno_db": 0}, stop=stop)), (0, 0)
    )
    batches = []
    while progress.has_work:
        batches.append(progress.claim())
    for batch in order(batches):
        failed, ones = 1 * (np.array(batch) % 4 == 0), np.ones(len(batch))
        progress.add(
            batch, {"block_errors": failed, "blocks": ones, "bit_errors": failed, "bits": ones}
        )
    return progress


@pytest.mark.parametrize(
    ("stop", "reason", "fewest"),
    [
        ({"target_errors": 50}, "errors", 197),
        ({"relative_width": 0.3}, "width", 3 * (2 * 1.96 / 0.3) ** 2),
        ({"target_errors": 1, "min_trials": 100}, "errors", 100),
        ({"target_errors": 5000}, "budget", 2000),
    ],
)
def test_a_cell_stops_at_the_first_batch_that_meets_its_rule_in_any_order(stop, reason, fewest):
    forward, backward = (feed(stop | {"max_trials": 2000}, order) for order in (list, reversed))
    assert forward.stop_reason == reason
    assert forward.batches[-1].start < fewest <= forward.trials <= 2000
    assert (forward.batches, forward.sums) == (backward.batches, backward.sums)
