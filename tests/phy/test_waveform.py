import numpy as np
import pytest

from linksim import FrameFormat
from linksim.phy.modems.modulation import bin_responses, demodulate, modulate
from linksim.phy.modems.ofdm_response import one_tap_response
from tests.support import gaussian, modems, random_paths, stream_matrices

OTFS = [FrameFormat(5, 3), FrameFormat(3, 5, prefix_samples=4)]
OFDM = [
    FrameFormat(m, n, 480e3, prefix, "ofdm") for m, n, prefix in [(5, 3, 0), (20, 4, 2), (4, 1, 1)]
]


@pytest.mark.parametrize("frame", OTFS + OFDM)
def test_the_transforms_equal_their_kronecker_products(rng, frame):
    modulator, demodulator = modems(frame)
    bins, samples = gaussian(rng, 2, frame.bins), gaussian(rng, 2, frame.samples)
    np.testing.assert_allclose(modulate(bins, frame), bins @ modulator.T, atol=1e-12)
    np.testing.assert_allclose(demodulate(samples, frame), samples @ demodulator.T, atol=1e-12)


def dense_paths(paths, frame):
    """Each path's matrix from bins to bins, without its gain."""
    one, on = np.ones((1, 1)), np.ones((1, frame.bins))
    alone = (
        type(paths)(one[0], one, np.array([d]), np.array([k]))
        for d, k in zip(paths.delays_samples, paths.dopplers_bins, strict=True)
    )
    return np.array([stream_matrices(path, frame, one, on)[0] for path in alone])


@pytest.mark.parametrize("frame", OTFS + OFDM)
def test_bin_responses_equal_the_dense_relation(rng, frame):
    paths = random_paths(rng, frame)
    np.testing.assert_allclose(bin_responses(paths, frame), dense_paths(paths, frame), atol=1e-12)


@pytest.mark.parametrize("frame", OFDM)
def test_the_one_tap_response_equals_the_dense_relation(rng, frame):
    paths = random_paths(rng, frame)
    dense, response = dense_paths(paths, frame), one_tap_response(paths, frame)
    np.testing.assert_allclose(response.taps, np.einsum("qss->sq", dense), atol=1e-12)
    grams = np.einsum("qst,rst->sqr", dense, dense.conj())
    np.testing.assert_allclose(response.grams, grams, atol=1e-12)
