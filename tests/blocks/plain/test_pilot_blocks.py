"""Pilots in plain graphs and `ber` studies, against closed forms."""

import numpy as np
import pytest
from scipy import special

import linksim as ls
from linksim.experiments.ber_link import ber_pilots, snrs_db
from linksim.experiments.study import cells_of
from linksim.experiments.study_experiment import StudyExperiment
from tests.support import SEED, assert_mean, gaussian, through

FRAME = ls.FrameFormat(32, 8, prefix_samples=2)
FLAT = {"channel.scattered_paths": 0, "radio.doppler_compensation": "user"}
PILOTS = {"receiver.channel_knowledge": "pilots", "frame.delay_bins": 32, "frame.doppler_bins": 8}


def qpsk_ber(snr):
    return special.ndtr(-np.sqrt(snr))


def study_of(settings, **ber):
    return ls.Study(kind="ber", seed=SEED, set=settings, ber={"k": 384, "n": 384} | ber)


@pytest.mark.parametrize("waveform", ["otfs", "cp_otfs", "afdm", "ofdm", "dfts_ofdm"])
def test_on_one_path_an_estimate_costs_what_least_squares_does(waveform):
    """A gain and a delay are 1.5 complex unknowns, and the Doppler shift is known to be 0."""
    settings = FLAT | PILOTS | {"pilots.overhead": 0.25, "frame.prefix_samples": 2}
    study = study_of(settings, waveform=waveform, esno_db=5)
    counts = StudyExperiment(study).task((0, 0))(range(32))
    assert_mean(counts["bit_errors"] / 384, qpsk_ber(10**0.5 / (1 + 1.5 / 64)))


def test_pilots_are_charged_to_eb_n0_and_can_be_impulses():
    settings = FLAT | PILOTS | {"pilots.max_delay_samples": 2}
    study = study_of(settings, waveform="otfs", ebno_db=12)
    [(_, cell)] = cells_of(study)
    assert ber_pilots(cell).guard_rows == 7
    assert snrs_db(cell)["esno_db"] == pytest.approx(12 + 10 * np.log10(2 * 25 / 32))
    assert StudyExperiment(study).task((0, 0))(range(4))["bit_errors"].sum() < 3


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_a_scheme_is_decoded_from_its_pilots(waveform):
    settings = FLAT | PILOTS | {"schemes": ["sdma"], "pilots.overhead": 0.25}
    study = study_of(settings, waveform=waveform, esno_db=30, k=128, multi_user=True)
    counts = StudyExperiment(study).task((0, 0))(range(4))
    assert counts["blocks"].sum() >= 4
    assert not counts["block_errors"].any()


def test_two_antennas_are_estimated_apart_and_combined():
    pilots, errors, graph = ls.SharedPilots(FRAME, 0.25), ls.ErrorRate(), ls.Flowgraph()
    paths = ls.Paths.of_antennas([ls.Paths([g], [[1]], [0], [0.4]) for g in (0.8, 0.6j)])
    graph.chain(
        ls.BitSource(384, 32, SEED),
        ls.Map("qpsk"),
        ls.Arrange(FRAME, pilots.data_bins),
        ls.InsertPilots(pilots),
        ls.Modulate(FRAME),
        ls.PathChannel(paths, FRAME),
        ls.Awgn(6, SEED),
        ls.Demodulate(FRAME),
        ls.EstimateChannel(),
        ls.Equalise(FRAME),
        ls.Demap("qpsk"),
        ls.Decode(),
        errors,
    )
    graph.run()
    assert_mean(errors.errors_by_block / 384, qpsk_ber(10**0.6 / (1 + 2 / 64)))


def test_blocks_out_of_place_say_what_is_missing(rng):
    bins = [gaussian(rng, 1, FRAME.bins)]
    with pytest.raises(ls.BlockError, match=r"Put Arrange\(frame, pilots.data_bins\) first"):
        through(bins, ls.InsertPilots(ls.SharedPilots(FRAME)))
    with pytest.raises(ls.BlockError, match="Put InsertPilots before Modulate"):
        through(bins, ls.Awgn(0), ls.EstimateChannel())
