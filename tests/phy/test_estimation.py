from dataclasses import replace

import numpy as np
import pytest

from linksim import FrameFormat, InputError, Paths
from linksim.channel.operator import ChannelOperator
from linksim.channel.paths import ChannelSamples
from linksim.numerics.arrays import power_of
from linksim.phy.modems.modulation import demodulate, modulate
from linksim.phy.pilots.estimation import estimate_channel
from linksim.phy.pilots.impulse import PilotLayout
from tests.support import assert_mean, gaussian, random_precoders

FRAME = FrameFormat(32, 16)
ALONE = np.ones((1, 1), complex)


def one_path(snr, delay, doppler):
    return Paths(np.array([snr**0.5 + 0j]), ALONE, np.array([delay]), np.array([doppler]))


def arrive(paths, frame, bins):
    channel = ChannelOperator(paths, frame, len(bins))
    return demodulate(channel.apply(modulate(bins, frame), paths.steering), frame)


def burst(rng, layout, paths, precoders, frames=1):
    """The estimate, the power of its error on a data bin, and that of all it leaves there."""
    frame, on = layout.frame, layout.data_bins
    data = precoders.T @ (gaussian(rng, frames, len(precoders), frame.bins) * on)
    received = arrive(paths, frame, layout.embed(data, precoders))
    estimate = estimate_channel(received + gaussian(rng, frames, frame.bins), layout, precoders)
    modelled = arrive(estimate.paths, frame, data)
    error = modelled - arrive(paths, frame, data) * layout.power_scale**0.5
    left = power_of(estimate.bins - modelled)[:, on].mean()
    return estimate, power_of(error).sum() / (frames * on.sum()), left


@pytest.mark.parametrize("boost_db", [-3.0, 0.0, 6.0])
@pytest.mark.parametrize("antennas", [1, 2, 64])
def test_pilots_stay_in_the_guard_and_within_the_power(boost_db, antennas):
    layout = PilotLayout(FRAME, 3, antennas, 2, boost_db)
    precoders = random_precoders(np.random.default_rng(0), 3, antennas)
    pilots = layout.embed(np.zeros((1, antennas, FRAME.bins), complex), precoders)
    assert layout.pilots == min(3, antennas)
    assert not pilots[..., layout.data_bins].any()
    pilot_energy, data_energy = power_of(pilots).sum(), layout.power_scale * layout.data_bins.sum()
    per_bin = pilot_energy / (~layout.data_bins).sum() / layout.power_scale
    assert per_bin == pytest.approx(10 ** (boost_db / 10))
    mean_power = (pilot_energy + data_energy) / FRAME.bins
    assert mean_power == pytest.approx(1) if boost_db >= 0 else mean_power < 1


@pytest.mark.parametrize(
    ("change", "cure"),
    [
        ({"max_delay_samples": 9}, "lower max_delay_samples to 8"),
        ({"frame": FrameFormat(4, 4)}, "more than 17[.]"),
        ({"frame": FrameFormat(64, 1)}, "2 Doppler bins"),
        ({"frame": FrameFormat(64, 16, waveform="ofdm")}, "need OTFS"),
        ({"max_delay_samples": -1}, "from 0 up"),
        ({"boost_db": float("nan")}, "boost"),
    ],
)
def test_a_layout_that_cannot_work_says_why(change, cure):
    with pytest.raises(InputError, match=cure):
        replace(PilotLayout(FRAME, 3, 2), **change)


@pytest.mark.parametrize(("frames", "prefix"), [(1, 0), (3, 5)])
def test_delay_and_doppler_reach_the_cramer_rao_bound(frames, prefix):
    """At a whole delay no data leaks, so the noise is white and the bounds have closed forms."""
    rng, frame, snr = np.random.default_rng(1), replace(FRAME, prefix_samples=prefix), 30.0
    layout = PilotLayout(frame, 1, 1)
    energy = snr * layout.guard_rows * frame.doppler_bins * frames
    blocks = np.arange(frames)[:, None] * frame.samples + np.arange(0, frame.bins, frame.delay_bins)
    lags = np.arange(layout.max_delay_samples, layout.guard_rows) - layout.pilot_rows[0] - 2.0
    delay_bound = 1 / (2 * energy * np.sum(lags[lags != 0] ** -2))
    doppler_bound = 1 / (2 * energy * np.var(2 * np.pi * blocks / frame.bins))
    errors = []
    for doppler in rng.uniform(-0.45, 0.45, 200) * frame.doppler_bins:
        paths = burst(rng, layout, one_path(snr, 2.0, doppler), ALONE, frames)[0].paths
        if len(paths.gains) == 1:
            errors.append([paths.delays_samples[0] - 2, paths.dopplers_bins[0] - doppler])
    assert len(errors) > 150
    assert_mean(errors, 0)
    assert_mean(np.square(errors), [delay_bound, doppler_bound])


def test_fractional_paths_are_resolved_without_a_floor():
    rng, layout = np.random.default_rng(2), PilotLayout(FrameFormat(64, 16), 3, 2)
    delays, dopplers = np.array([-0.43, 1.5, 3.71]), np.array([6.37, -5.5, 0.21])
    steering = np.exp(2j * np.pi * rng.random((3, 2)))
    paths = Paths(300 * np.array([1, 0.5j, -0.3]), steering, delays, dopplers)
    estimate, error, _ = burst(rng, layout, paths, random_precoders(rng))
    nearest = np.abs(estimate.paths.dopplers_bins[:, None] - dopplers).argmin(axis=0)
    assert estimate.paths.delays_samples[nearest] == pytest.approx(delays, abs=3e-3)
    assert estimate.paths.dopplers_bins[nearest] == pytest.approx(dopplers, abs=3e-3)
    assert error < 1


@pytest.mark.parametrize("boost_db", [0.0, 6.0])
def test_the_error_is_one_noise_sample_for_each_unknown(boost_db):
    rng, layout = np.random.default_rng(3), PilotLayout(FRAME, 1, 1, 8, boost_db)
    energy = 10 ** (boost_db / 10) * layout.guard_rows * FRAME.doppler_bins
    bursts = [burst(rng, layout, one_path(1.0, 4.2, -3.3), ALONE) for _ in range(150)]
    errors = [error for estimate, error, _ in bursts if len(estimate.paths.gains) == 1]
    assert len(errors) > 110
    assert_mean(errors, 2 / energy)  # a complex gain, and two real numbers


def test_a_path_beyond_the_guard_is_measured_as_noise():
    rng, layout, ratios = np.random.default_rng(4), PilotLayout(FrameFormat(64, 16), 1, 1), []
    paths = Paths(np.array([10, 3j]), np.ones((2, 1)), np.array([0.3, 30.4]), np.array([2.2, -4.6]))
    for _ in range(40):
        estimate, _, left = burst(rng, layout, paths, ALONE)
        assert left > 5
        ratios.append(estimate.noise_variance / left)
    assert_mean(ratios, 1)
    forecast = layout.as_estimated(ChannelSamples.known(paths), ALONE, 1)
    assert power_of(forecast.gains[0]) == pytest.approx([100 / (1 + 9), 0], rel=0.02)


def test_noise_alone_seldom_gives_a_path():
    rng, layout = np.random.default_rng(5), PilotLayout(FRAME, 1, 1)
    found = [burst(rng, layout, one_path(0.0, 0, 0), ALONE)[0].paths.gains.any() for _ in range(99)]
    assert sum(found) < 25  # at one in ten, five standard errors
