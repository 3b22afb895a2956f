"""Shared pilots and their estimator, against dense matrices and the Cramér-Rao bound."""

from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    ChannelSamples,
    EffectiveChannel,
    FrameFormat,
    InputError,
    Paths,
    Plan,
    ReceiverModel,
    SharedPilots,
    estimate_channel,
)
from linksim.channel.operator import ChannelOperator
from linksim.numerics.arrays import power_of
from linksim.phy.modems.modulation import demodulate, modulate
from linksim.phy.pilots.accuracy import as_estimated, least_overhead, with_best_overhead
from linksim.phy.pilots.observation import observation_of
from linksim.phy.pilots.path_fit import PathFitter, PathModel
from tests.parts import Afdm
from tests.support import assert_mean, gaussian, random_precoders

WAVEFORMS = ["otfs", "cp_otfs", "zp_otfs", "afdm", "ofdm", "dfts_ofdm"]


def pilots_for(waveform, overhead=0.25, max_doppler_bins=0.6, **more):
    frame = FrameFormat(
        32,
        8,
        prefix_samples=6,
        waveform=waveform,
        edges="continuous",
        roll_off=0.4,
        window_advance_samples=0 if waveform == "zp_otfs" else 2,
        max_doppler_bins=1,
    )
    return SharedPilots(frame, overhead, max_doppler_bins=max_doppler_bins, **more)


def paths_of(snr_db, amplitudes, delays, dopplers, steering=None):
    gains = 10 ** (snr_db / 20) * np.array(amplitudes)
    steering = np.ones((len(gains), 1)) if steering is None else steering
    return Paths(gains, steering, delays, dopplers)


def arrive(paths, frame, bins):
    channel = ChannelOperator(paths, frame, len(bins))
    return demodulate(channel.apply(modulate(bins, frame), paths.steering), frame)


def burst(rng, pilots, paths, precoders, frames=1):
    """The estimate, the power of its error on a data bin, and that of all it leaves there."""
    frame = pilots.frame
    on = pilots.data_bins & frame.data_bins
    streams = gaussian(rng, frames, len(precoders), frame.bins) * on
    received = arrive(paths, frame, pilots.embed(precoders.T @ streams, precoders))
    estimate = estimate_channel(received + gaussian(rng, frames, frame.bins), pilots, precoders)
    modelled = arrive(estimate.paths, frame, streams)
    error = modelled - arrive(paths, frame, precoders.T @ streams) * pilots.power_scale**0.5
    return estimate, power_of(error)[:, on].mean(), power_of(estimate.bins - modelled)[:, on].mean()


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("boost_db", [-3.0, 0.0, 6.0])
def test_pilots_are_orthogonal_on_their_own_bins_and_within_the_power(rng, waveform, boost_db):
    pilots = pilots_for(waveform, boost_db=boost_db)
    sequences, on = pilots.sequences(4), pilots.data_bins & pilots.frame.data_bins
    np.testing.assert_allclose(sequences[:, pilots.data_bins], 0, atol=1e-12)
    gram = 64 * 10 ** (boost_db / 10) * np.eye(4)
    np.testing.assert_allclose(sequences @ sequences.conj().T, gram, atol=1e-9)
    sent = pilots.embed(np.zeros((1, 2, 256)), random_precoders(rng, 4))
    energy = power_of(sent).sum() + pilots.power_scale * on.sum()
    limit = pilots.frame.data_bins.sum()
    assert energy == pytest.approx(limit) if boost_db >= 0 else energy < limit


def test_dmrs_has_every_second_subcarrier_of_its_symbols_at_twice_the_power():
    pilots = SharedPilots(FrameFormat(300, 14, waveform="ofdm"), 2 / 14)
    expected = np.zeros((2, 14, 300))
    expected[0, [2, 11], ::2] = expected[1, [2, 11], 1::2] = 2
    np.testing.assert_allclose(power_of(pilots.sequences(2)).reshape(2, 14, 300), expected)


@pytest.mark.parametrize("waveform", [*WAVEFORMS[:4], Afdm()], ids=str)
def test_the_leak_is_that_of_the_dense_channel(rng, waveform):
    pilots = pilots_for(waveform)
    frame, steering = pilots.frame, gaussian(rng, 3, 2)
    paths = paths_of(0, [1, 1, 1], [0.3, 2.4, 7.5], [0.2, -0.4, 0.5], steering)
    on = np.tile(pilots.data_bins & frame.data_bins, (2, 1))
    channel = EffectiveChannel(paths, frame, np.eye(2), on)
    observation = observation_of(pilots, 2)
    # Where pilots are spread over the frame, those of its neighbours count as data.
    others = channel if frame.is_delay_doppler else replace(channel, arrangement=on | True)
    leaks = [
        (others if offset else channel).matrix(stream, 0, offset).T
        for stream in (0, 1)
        for offset in channel.frame_offsets
    ]
    leaks = observation.observed(np.vstack(leaks)).reshape(-1, observation.width)
    expected = leaks.T @ leaks.conj() * observation.width / pilots.bins
    radians = 2 * np.pi * paths.dopplers_bins / frame.bins
    gains = steering * np.exp(-1j * radians * paths.delays_samples)[:, None]
    found = observation.leak(paths.delays_samples, radians, gains @ gains.conj().T)
    # The model takes the samples that a prefix repeats for new ones.
    assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(expected)


@pytest.mark.parametrize("waveform", ["otfs", "afdm", "ofdm"])
def test_the_jacobian_is_the_derivative_of_the_model(rng, waveform):
    observation = observation_of(pilots_for(waveform), 3)
    fitter = PathFitter(observation, gaussian(rng, 2, 64))
    places = np.array([0.2, 1.3, 2.6, 3.1]), np.array([0.01, -0.004, 0.007])
    model = PathModel(np.array([2, 0, 2, 1]), gaussian(rng, 2, 3), gaussian(rng, 2), *places)
    fit, steps = fitter.evaluate(model), 1e-8 * np.eye(len(model.unknowns))
    moved = [fitter.evaluate(model.with_unknowns(model.unknowns + s)).residual for s in steps]
    errors = np.linalg.norm((fit.residual - moved) / 1e-8 - fit.jacobian, axis=1)
    assert (errors < 1e-3 * np.linalg.norm(fit.jacobian, axis=1)).all()


@pytest.mark.parametrize("waveform", WAVEFORMS)
@pytest.mark.parametrize("frames", [1, 3])
def test_fractional_paths_in_different_directions_are_found(rng, waveform, frames):
    pilots = pilots_for(waveform, 0.375)
    paths = paths_of(45, [1, 0.4j], [0.2, 2.6], [0.3, -0.25], np.array([[1, 1], [1, -1j]]))
    precoders = np.array([[0.6, 0.3], [0.2j, -0.7]])
    estimate, error, _ = burst(rng, pilots, paths, precoders, frames)
    strongest = np.argsort(-power_of(estimate.paths.steering).sum(axis=1))[:2]
    assert estimate.paths.delays_samples[strongest] == pytest.approx([0.2, 2.6], abs=0.02)
    assert estimate.paths.dopplers_bins[strongest] == pytest.approx([0.3, -0.25], abs=0.02)
    assert error < 10  # 35 dB under the signal


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
@pytest.mark.parametrize("streams", [1, 4])
def test_an_echo_in_the_same_direction_costs_no_more_with_more_streams(rng, waveform, streams):
    """Least squares leaves 1/P for each complex unknown. Untied, the echo would add streams + 1."""
    pilots, precoders = pilots_for(waveform, 0.5), np.full((streams, 1), streams**-0.5)
    paths = paths_of(10, [1, 0.3], [0, 2], [0.3, 0.3])
    errors = np.array([burst(rng, pilots, paths, precoders)[1] for _ in range(400)]) * pilots.bins
    unknowns = streams + 1 + 1.5
    assert 0.7 * unknowns < np.median(errors) < unknowns + 1.5


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_the_claimed_noise_is_what_is_left(rng, waveform):
    pilots, paths = pilots_for(waveform), paths_of(20, [1], [0], [0.1])
    found = [burst(rng, pilots, paths, np.ones((1, 1))) for _ in range(40)]
    assert_mean([left - estimate.noise_variance for estimate, _, left in found], 0)


def test_a_path_out_of_reach_is_claimed_as_noise_to_within_the_manuals_decibel(rng):
    pilots, paths = pilots_for("otfs"), paths_of(20, [1, 0.1**0.5], [0, 20], [0.1, 0.1])
    found = [burst(rng, pilots, paths, np.ones((1, 1))) for _ in range(100)]
    claimed, left = np.mean([(estimate.noise_variance, left) for estimate, _, left in found], 0)
    assert left > 5
    assert abs(10 * np.log10(left / claimed)) < 1


def test_two_dmrs_symbols_tell_a_large_doppler_shift_from_its_aliases(rng):
    frame = FrameFormat(64, 16, prefix_samples=9, waveform="dfts_ofdm", roll_off=0.4)
    pilots = SharedPilots(frame, 2 / 16)
    for _ in range(12):
        amplitudes, doppler = np.exp(2j * np.pi * rng.random(3)), rng.uniform(-5, 5)
        paths = paths_of(20, amplitudes, [0, 3, 8], [doppler] * 3)
        estimate, error, _ = burst(rng, pilots, paths, np.ones((1, 1)))
        assert estimate.paths.dopplers_bins[0] == pytest.approx(doppler, abs=0.1)
        assert error < 1


def test_the_estimate_does_not_use_the_precoders(rng):
    pilots, received = pilots_for("otfs"), gaussian(rng, 1, 256)
    received += 5 * pilots.sequences(2)[1]
    first, second = (
        estimate_channel(received, pilots, random_precoders(rng) * [[1], [0], [1]]) for _ in "ab"
    )
    np.testing.assert_array_equal(first.paths.steering, second.paths.steering)
    gains = first.paths.gains @ first.paths.steering
    assert np.abs(gains) == pytest.approx([0, 0, 5], abs=0.7)


def test_noise_alone_is_seldom_taken_for_a_path(rng):
    pilots = pilots_for("otfs")
    found = [estimate_channel(gaussian(rng, 1, 256), pilots, np.ones((1, 1))) for _ in range(100)]
    assert sum(each.paths.gains.any() for each in found) < 15


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_the_forecast_loss_is_the_one_that_is_met(rng, waveform):
    pilots, alone = pilots_for(waveform), np.ones((1, 1))
    paths = paths_of(15, [1, 0.4, 0.02], [0, 2, 5], [0.2, 0.2, 0.2])
    forecast = as_estimated(pilots, ChannelSamples.known(paths), alone, 1)
    assert not forecast.gains[0, 2]
    rise = power_of(paths.gains[0] / forecast.gains[0, 0])
    assert_mean([burst(rng, pilots, paths, alone)[2] for _ in range(20)], rise)


def test_more_pilots_are_sent_for_later_paths_and_for_weaker_links():
    frame = FrameFormat(64, 16, edges="continuous", roll_off=0.1)
    least = SharedPilots(frame, least_overhead(frame, 2))

    def rows(snr_db, delay):
        channel = paths_of(snr_db, [1, 0.5], [0, delay], [0, 0])
        return len(with_best_overhead(least, [channel], 1, 1).positions)

    assert rows(25, 0) < rows(-5, 0)
    assert rows(25, 0) < 9 < rows(25, 9) < 20


def test_a_design_pays_for_each_stream_that_a_user_must_cancel():
    pilots, plan = SharedPilots(FrameFormat(64, 16), 1 / 16), Plan.of("rsma", [1, 1])
    is_common = plan.link_streams == 0
    rates = np.array([np.where(is_common, common, 3.0) for common in (0.0, 1.0)])
    without, with_common = ReceiverModel(pilots=pilots).net_of_pilots(plan, rates)
    assert without == pytest.approx(rates[0] * 15 / 16)
    private = np.log2(1 + 7 / (1 + 1 / 64))
    assert with_common == pytest.approx(np.where(is_common, 1, private) * 15 / 16)


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ({"overhead": 0}, "between 0 and 1"),
        ({"overhead": 0.99}, "Lower their overhead"),
        ({"frame": FrameFormat(64, 1, waveform="ofdm")}, "larger frame"),
        ({"boost_db": float("nan")}, "boost"),
        ({"max_doppler_bins": -1}, "from 0 up"),
        ({"overhead": 0.01}, "2 streams apart, not 3. Raise their overhead"),
    ],
)
def test_pilots_that_cannot_work_say_why(change, cure):
    with pytest.raises(InputError, match=cure):
        replace(pilots_for("otfs"), **change).sequences(3)
