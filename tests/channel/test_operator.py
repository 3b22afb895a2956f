import numpy as np
import pytest
from scipy.signal import fftconvolve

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


@pytest.mark.parametrize(("dtype", "tolerance"), [(complex, 1e-12), (np.complex64, 2e-5)])
@pytest.mark.parametrize("samples", [1, 2, 7, 8, 9, 33, 130, 1024, 1056, 2048, 16384])
def test_long_and_awkward_frames_are_convolved_exactly(rng, samples, dtype, tolerance):
    delays, dopplers = np.array([-0.3, 2.0, 0.7 * samples]), np.array([5.8, 0.0, -2.5])
    paths = Paths(gaussian(rng, 3), gaussian(rng, 3, 1), delays, dopplers)
    sent, s = gaussian(rng, samples), np.arange(samples)
    expected = sum(
        gain
        * np.exp(2j * np.pi * doppler * (s - delay) / samples)
        * fftconvolve(np.sinc(np.arange(1 - samples, samples) - delay), sent, "valid")
        for gain, delay, doppler in zip(paths.gains, delays, dopplers, strict=True)
    )
    operator, weights = ChannelOperator(paths, FrameFormat(samples, 1), 1, dtype), np.ones((3, 1))
    arrived = operator.apply(sent[None, None], weights)
    np.testing.assert_allclose(arrived[0], expected, rtol=0, atol=tolerance)
    returned = operator.adjoint(arrived, weights)
    assert np.vdot(sent, returned) == pytest.approx(np.vdot(expected, expected), rel=tolerance)


def test_the_operator_refuses_arrays_that_do_not_fit(rng):
    operator = ChannelOperator(random_paths(rng, FRAMES[0]), FRAMES[0], frames=2)
    for inputs in [(2, 1, 14), (3, 1, 15), (2, 2, 15), (15,)]:
        with pytest.raises(InputError, match=r"shape \(2, 1, 15\)"):
            operator.apply(np.ones(inputs), np.ones((3, 1)))
    with pytest.raises(InputError, match=r"weights of shape \(3, inputs\)"):
        operator.adjoint(np.ones((2, 15)), np.ones((2, 1)))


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
