from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from linksim import ChannelSamples, FrameFormat, InputError, Mcs, McsTable, Problem, transport_code
from linksim.mac.adaptation import AdaptationSettings, LinkAdaptation
from tests.support import (
    SIGMAS,
    TABLE,
    flat_paths,
    make_design,
    random_paths,
    random_precoders,
    stream_matrices,
)

FRAME = FrameFormat(64, 16)
OWN = np.array([[1.0], [1.0]])


def forecast_on_awgn(snr_db, powers=(0, 1), adaptation=None, frame=FRAME):
    problem = Problem(frame, [ChannelSamples.known(flat_paths(10 ** (snr_db / 20)))])
    design = make_design(frame, np.sqrt(powers)[:, None])
    return (adaptation or LinkAdaptation(1)).forecast(problem, design)


@pytest.mark.parametrize("snr_db", [-12, -8, -2, 5, 14, 22, 28, 40])
def test_a_lone_stream_gets_the_mcs_of_most_goodput(snr_db):
    def goodput(mcs):
        return transport_code(mcs, 1024).payload_bits * (1 - TABLE.bler(mcs, 1024, snr_db))

    best = max(TABLE.mcs, key=goodput)
    mcs, error_rates = LinkAdaptation(1).choose(forecast_on_awgn(snr_db), OWN)
    assert mcs == {1: best}
    assert best.efficiency < np.log2(1 + 10 ** (snr_db / 10))
    assert error_rates[0, 1] == pytest.approx(TABLE.bler(best, 1024, snr_db), abs=1e-9)


def test_the_forecast_is_the_sinr_after_the_lmmse_equaliser(rng):
    frame = FrameFormat(4, 64)
    paths, design = random_paths(rng, frame, 15), make_design(frame, random_precoders(rng, 2))
    # Where delay × Doppler is not small, one channel's forecast can be 2 dB out.
    paths = replace(paths, dopplers_bins=paths.dopplers_bins / 50)
    adaptation = LinkAdaptation(1, Mcs("qpsk", 0.5))
    forecast = adaptation.forecast(Problem(frame, [ChannelSamples.known(paths)]), design)
    matrices = stream_matrices(paths, frame, design.precoders, design.arrangement)
    for stream, own in enumerate(matrices):
        total = np.eye(256) + sum(g @ g.conj().T for g in matrices[stream:])
        gain = np.trace(own.conj().T @ np.linalg.solve(total, own)).real / 256
        # The spectral model leaves out the frame's edges, which so long a frame keeps small.
        expected = pytest.approx(10 * np.log10(gain / (1 - gain)), abs=0.25)
        assert np.mean(forecast.sinrs_db[0, stream]) == expected


def test_a_hopeless_stream_gives_its_power_to_the_rest():
    forecast = forecast_on_awgn(10, powers=(0.03, 0.97))
    assert forecast.symbols == {1: 1024}
    np.testing.assert_allclose(forecast.design.powers, [0, 1])
    np.testing.assert_allclose(forecast.sinrs_db[0, 1], 10)


@pytest.mark.parametrize(
    ("name", "symbols", "lowest_db"),
    [("nr-ldpc", 1024, -12.5), ("nr-table1", 1024, -6.5), ("nr-ldpc", 80, -4.0)],
)
def test_a_forecast_says_when_even_its_last_stream_is_below_the_table(name, symbols, lowest_db):
    adaptation = LinkAdaptation(1, settings=AdaptationSettings(mcs_table=McsTable.shipped(name)))
    for step_db in (-0.5, 0.5):
        frame = FrameFormat(symbols // 16, 16)
        forecast = forecast_on_awgn(lowest_db + step_db, (0.5, 0.5), adaptation, frame)
        assert (len(forecast.symbols), forecast.is_below_table) == (1, step_db < 0)


@pytest.mark.parametrize("repairs", [0, 3])
@pytest.mark.parametrize("snr_db", [-60, -12, -6])
@pytest.mark.parametrize("symbols", [80, 160, 528, 1024])
def test_the_chosen_mcs_fits_its_block_even_after_the_most_repairs(symbols, snr_db, repairs):
    adaptation = LinkAdaptation(1)
    forecast = forecast_on_awgn(snr_db, frame=FrameFormat(symbols // 16, 16))
    mcs, _ = adaptation.choose(forecast, OWN, repairs)
    room = adaptation.host_streams(forecast, mcs)[1].room
    assert room >= (symbols / 4 if repairs and symbols > 80 else 0)
    assert transport_code(mcs[1], symbols - room).payload_bits >= 8


def test_a_table_of_which_nothing_fits_a_burst_is_refused():
    table = McsTable(curve for curve in TABLE.waterfalls if curve.mcs == TABLE.mcs[0])
    adaptation = LinkAdaptation(1, settings=AdaptationSettings(mcs_table=table))
    with pytest.raises(InputError, match="room for a byte in 256 symbols"):
        forecast_on_awgn(0, adaptation=adaptation, frame=FrameFormat(16, 16))


@pytest.mark.parametrize("fixed", [None, Mcs("qpsk", 0.5)])
def test_at_high_snr_a_stream_of_tiny_power_is_kept(fixed):
    forecast = forecast_on_awgn(80, (1 - 1e-6, 1e-6), LinkAdaptation(1, fixed))
    np.testing.assert_allclose(forecast.sinrs_db[0, 1], 20)


def test_a_fixed_mcs_is_used_however_weak_the_streams_unless_they_have_no_power():
    fixed = Mcs("64qam", None)
    adaptation = LinkAdaptation(1, fixed)
    for powers, expected in [((0.5, 0.5), {0: fixed, 1: fixed}), ((1e-9, 1), {1: fixed})]:
        forecast = forecast_on_awgn(-20, powers, adaptation)
        assert adaptation.choose(forecast, OWN) == (expected, {})


def test_the_common_stream_suits_its_weakest_user():
    channels = [ChannelSamples.known(flat_paths(gain)) for gain in (10, 6)]
    adaptation, shares = LinkAdaptation(1), np.array([[0.5, 0.5], [1, 0], [0, 1]])
    design = make_design(FRAME, [[1], [0], [0]])
    mcs, _ = adaptation.choose(adaptation.forecast(Problem(FRAME, channels), design), shares)
    assert mcs[0] == adaptation.choose(forecast_on_awgn(20 * np.log10(6)), OWN)[0][1]


def test_the_outer_loop_settles_with_hundreds_of_bursts_in_flight(rng):
    adaptation, forecast, in_flight, failures = LinkAdaptation(1), forecast_on_awgn(15), 200, []
    for _ in range(25):
        mcs, error_rates = adaptation.choose(forecast, OWN)
        failures.append(TABLE.bler(mcs[1], 1024, 12.0))
        for failed in rng.random(in_flight) < failures[-1]:
            adaptation.update_olla((0, 1), not failed, error_rates[0, 1], in_flight)
    assert max(failures[10:]) < 0.2
    assert adaptation.olla_offsets_db[0, 1] == pytest.approx(3, abs=0.7)  # a rung is 0.7 dB


@pytest.mark.parametrize("true_db", [11.0, 15.0])
def test_the_outer_loop_makes_blocks_fail_as_often_as_forecast(rng, true_db):
    adaptation, forecast, outcomes, efficiencies = LinkAdaptation(1), forecast_on_awgn(15), [], []
    for _ in range(500):
        mcs, error_rates = adaptation.choose(forecast, OWN)
        failed = rng.random() < TABLE.bler(mcs[1], 1024, true_db)
        adaptation.update_olla((0, 1), not failed, error_rates[0, 1])
        outcomes.append((failed, error_rates[0, 1]))
        efficiencies.append(mcs[1].efficiency)
    failures, expected = np.sum(outcomes[200:], axis=0)
    assert stats.binomtest(int(failures), 300, expected / 300).pvalue > 2 * stats.norm.sf(SIGMAS)
    ideal = LinkAdaptation(1).choose(forecast_on_awgn(true_db), OWN)[0][1]
    rung = TABLE.mcs.index(ideal)
    assert (
        TABLE.mcs[rung - 1].efficiency
        <= np.mean(efficiencies[200:])
        <= TABLE.mcs[rung + 1].efficiency
    )
