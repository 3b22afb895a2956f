import numpy as np
import pytest

from linksim import FrameFormat, InputError, Paths, steering_vectors
from linksim.channel.operator import ChannelOperator, path_matrices
from tests.support import gaussian, random_paths, time_channel

FRAMES = [
    FrameFormat(5, 3),
    FrameFormat(4, 12, prefix_samples=3),
    FrameFormat(8, 3, 1e5, 2, "ofdm"),
]


@pytest.mark.parametrize("frame", FRAMES)
def test_the_fast_operator_and_its_adjoint_equal_the_dense_channel(rng, frame):
    paths = random_paths(rng, frame, antennas=3)
    sent, heard = gaussian(rng, 4, 3, frame.samples), gaussian(rng, 4, frame.samples)
    operator = ChannelOperator(paths, frame, frames=4)
    forward, backward = (
        operator.apply(sent, paths.steering),
        operator.adjoint(heard, paths.steering),
    )
    for index in range(4):
        dense = time_channel(paths, frame, index)
        np.testing.assert_allclose(forward[index], dense @ sent[index].ravel(), atol=1e-11)
        np.testing.assert_allclose(
            backward[index].ravel(), dense.conj().T @ heard[index], atol=1e-11
        )


@pytest.mark.parametrize("frame", FRAMES)
def test_the_path_matrices_add_up_to_the_dense_channel(rng, frame):
    paths = random_paths(rng, frame, antennas=1)
    summed = np.tensordot(paths.gains, path_matrices(paths, frame), 1)
    np.testing.assert_allclose(summed, time_channel(paths, frame), atol=1e-12)


def test_a_whole_delay_shifts_later_and_a_positive_doppler_raises_the_frequency():
    frame, one = FrameFormat(8, 4), np.ones((1, 1), complex)

    def passed(samples, delay, doppler):
        paths = Paths(one[0], one, np.array([delay]), np.array([doppler]))
        return ChannelOperator(paths, frame).apply(samples[None, None], one)[0]

    ramp = np.arange(1.0, 33.0)
    np.testing.assert_allclose(passed(ramp, 3.0, 0.0), [0, 0, 0, *ramp[:-3]], atol=1e-12)
    strongest = np.argmax(np.abs(np.fft.fft(passed(np.ones(32), 0.0, 1.0))))
    assert np.fft.fftfreq(32, 1 / frame.sample_rate_hz)[strongest] == pytest.approx(480e3 / 4)


def test_steering_lags_along_the_array():
    np.testing.assert_allclose(steering_vectors(np.array([0.5]), 3), [[1, -1j, -1]], atol=1e-15)


def test_a_frame_charges_its_prefixes():
    assert FrameFormat(64, 16).duration_s == pytest.approx(16 / 480e3)
    assert FrameFormat(8, 4, prefix_samples=2).samples == 34
    assert FrameFormat(8, 4, prefix_samples=2, waveform="ofdm").samples == 40
    with pytest.raises(InputError, match="give 0 to 8"):
        FrameFormat(8, 4, prefix_samples=9, waveform="ofdm")
