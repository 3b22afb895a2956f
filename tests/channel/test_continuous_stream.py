import numpy as np
import pytest

from linksim import FrameFormat, InputError, Paths
from linksim.channel.operator import ChannelOperator, path_matrices
from linksim.channel.pulse import aliasing, delay_taps, pulse
from tests.support import gaussian, raised_cosine, random_paths, time_channel

FRAMES = [
    FrameFormat(4, 4, edges="continuous"),
    FrameFormat(5, 2, prefix_samples=3, edges="continuous", roll_off=0.1),
    FrameFormat(16, 3, 1e5, 5, "ofdm", edges="continuous", roll_off=0.25),
    FrameFormat(64, 16, prefix_samples=50, edges="continuous", roll_off=0.1),
]


def convolved(stream, start, paths, frame):
    """The whole stream (antennas, samples) through each path in turn. The burst is at `start`."""
    clock, lags = np.arange(stream.shape[1]) - start - frame.prefix_samples, np.arange(-150, 151)
    return sum(
        gain
        * np.exp(2j * np.pi * doppler * (clock - delay) / frame.bins)
        * np.convolve(steering @ stream, raised_cosine(lags - delay, frame))[150:-150]
        for gain, steering, delay, doppler in zip(
            paths.gains, paths.steering, paths.delays_samples, paths.dopplers_bins, strict=True
        )
    )


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize("frame", FRAMES)
def test_a_burst_through_the_operator_is_a_plain_convolution_of_the_stream(rng, frame, frames):
    paths, end = random_paths(rng, frame), 200 + frames * frame.samples
    stream = gaussian(rng, 2, end + 200)
    burst = stream[:, 200:end].reshape(2, frames, -1).swapaxes(0, 1)
    operator, neighbours = ChannelOperator(paths, frame, frames), (stream[:, :200], stream[:, end:])
    arrived = operator.apply(burst, paths.steering, neighbours)
    np.testing.assert_allclose(
        arrived.ravel(), convolved(stream, 200, paths, frame)[200:end], atol=1e-11
    )
    stream[:, :200] = stream[:, end:] = 0
    np.testing.assert_allclose(
        operator.apply(burst, paths.steering).ravel(),
        convolved(stream, 200, paths, frame)[200:end],
        atol=1e-11,
    )


@pytest.mark.parametrize("frame", FRAMES)
def test_the_adjoint_reaches_into_the_neighbours(rng, frame):
    paths = random_paths(rng, frame)
    operator = ChannelOperator(paths, frame, 2)
    sent = gaussian(rng, 2, 2, frame.samples + sum(operator.margins))
    heard = gaussian(rng, 2, frame.samples)
    assert np.vdot(heard, operator.apply_to_segments(sent, paths.steering)) == pytest.approx(
        np.vdot(operator.adjoint(heard, paths.steering), sent)
    )


@pytest.mark.parametrize("offset", [-1, 0, 1])
def test_the_path_matrices_between_frames_are_the_dense_channel(rng, offset):
    paths = random_paths(rng, FRAMES[1], antennas=1)
    summed = np.tensordot(paths.gains, path_matrices(paths, FRAMES[1], offset), 1)
    np.testing.assert_allclose(summed, time_channel(paths, FRAMES[1], 0, offset), atol=1e-12)


def test_a_whole_delay_brings_in_the_end_of_the_frame_before():
    frame, one = FrameFormat(4, 1, edges="continuous", roll_off=0.1), np.ones((1, 1), complex)
    operator = ChannelOperator(Paths(one[0], one, np.array([2.0]), np.zeros(1)), frame, 2)
    neighbours = np.array([[-3.0, -2, -1]]), np.array([[8.0]])
    arrived = operator.apply(np.arange(8.0).reshape(2, 1, 4), one, neighbours)
    np.testing.assert_allclose(arrived.ravel(), np.arange(-2, 6), atol=1e-12)


@pytest.mark.parametrize("roll_off", [0.05, 0.1, 0.35, 1.0])
def test_the_pulse_has_the_raised_cosines_energy_and_spectrum(roll_off):
    frame, delays = FrameFormat(8, 8, roll_off=roll_off), np.array([0.0, 0.2, 3.5])
    lags, taps = delay_taps(delays, frame)
    energies = 1 - roll_off / 4 * (1 - np.cos(2 * np.pi * delays))
    np.testing.assert_allclose((taps**2).sum(axis=1), energies, atol=1e-4)
    frequencies = np.linspace(-0.5, 0.5, 201)
    spectra = (taps * np.exp(-2j * np.pi * frequencies[:, None, None] * lags)).sum(axis=-1)
    delayed = np.exp(-2j * np.pi * np.outer(frequencies, delays))
    np.testing.assert_allclose(spectra, delayed * aliasing(delays, frequencies, frame), atol=0.03)
    pole = np.array([0.5 / roll_off])
    assert pulse(pole, frame) == pytest.approx(np.pi / 4 * np.sinc(pole))


def test_the_roll_off_widens_the_band_and_is_charged():
    frame = FrameFormat(64, 16, prefix_samples=26, roll_off=0.2)
    assert frame.bandwidth_hz == pytest.approx(1.2 * 30.72e6)
    assert frame.time_bandwidth == pytest.approx(frame.duration_s * frame.bandwidth_hz)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"edges": "open"}, "'continuous' or 'isolated'"),
        ({"roll_off": 20}, "from 0 to 1"),
        ({"window_advance_samples": 3}, "inside the prefix of 2"),
    ],
)
def test_a_frame_that_no_modem_could_send_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        FrameFormat(8, 4, prefix_samples=2, **options)
