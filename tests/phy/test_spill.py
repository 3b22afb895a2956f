"""The equalisers on continuous frames, against LMMSE written out on the whole stream."""

import numpy as np
import pytest

from linksim import FrameFormat, InputError, fixed_arrangement
from linksim.phy.detectors.equalisers import DenseLmmse
from linksim.phy.detectors.matrix_free import MatrixFreeLmmse
from linksim.phy.detectors.ofdm_lmmse import OfdmLmmse
from linksim.phy.detectors.one_tap import OneTap
from linksim.phy.neighbours import random_neighbours
from tests.support import (
    QPSK,
    equaliser_of,
    gaussian,
    random_paths,
    random_precoders,
    stream_matrices,
)

MODEM = {"edges": "continuous", "roll_off": 0.25}
OTFS = [
    FrameFormat(12, 4, **MODEM),
    FrameFormat(12, 4, prefix_samples=7, window_advance_samples=2, **MODEM),
]
OFDM = [
    FrameFormat(12, 5, waveform="ofdm", **MODEM),
    FrameFormat(20, 3, 1e5, 9, "ofdm", window_advance_samples=3, **MODEM),
]
TINY = FrameFormat(3, 2, 1e5, 1, "ofdm", edges="continuous", roll_off=0.1)
ISOLATED = FrameFormat(8, 3, 1e5, 2, "ofdm")
LEFT = np.array([0.0, 0.4, 1.0])
"""Of each stream within the burst: cancelled, softly cancelled, and untouched."""


def reference(paths, frame, precoders, on, received):
    """For each frame: stream 1's matrix, the covariance, and the received bins."""
    for index, bins in enumerate(received):
        covariance = np.eye(frame.bins, dtype=complex)
        for offset in range(-4, 5) if frame.edges == "continuous" else [0]:
            powers = LEFT if 0 <= index + offset < len(received) else np.ones(3)
            matrices = stream_matrices(paths, frame, precoders, on, index, offset)
            covariance += sum(p * g @ g.conj().T for p, g in zip(powers, matrices, strict=True))
        own = LEFT[1] ** 0.5 * stream_matrices(paths, frame, precoders, on, index)[1][:, on[1]]
        yield own, covariance, bins


def equalised(rng, kind, frame, frames, on=None):
    on = np.ones((3, frame.bins), bool) if on is None else on
    paths, precoders = random_paths(rng, frame, 20.0), random_precoders(rng)
    received = 10 * gaussian(rng, frames, frame.bins)
    equaliser = equaliser_of(kind, paths, frame, precoders, on, frames).with_powers([1, *LEFT[1:]])
    estimate = equaliser.equalise(received, 1, [1, 2])
    gains = 1 / (1 + estimate.noise_variances.reshape(frames, -1))
    shrunk = estimate.symbols.reshape(frames, -1) * gains
    return zip(shrunk, gains, reference(paths, frame, precoders, on, received), strict=True)


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize(
    ("kind", "frame"),
    [(DenseLmmse, f) for f in (*OTFS, *OFDM, TINY)]
    + [(OfdmLmmse, f) for f in (*OFDM, TINY, ISOLATED)],
)
def test_a_joint_equaliser_is_lmmse_with_the_neighbours_as_noise(rng, kind, frame, frames):
    for shrunk, gains, (own, covariance, bins) in equalised(rng, kind, frame, frames):
        filters = np.linalg.solve(covariance, own).conj().T
        # The banded one leaves out what is 40 dB under the noise.
        np.testing.assert_allclose(
            shrunk, filters @ bins, atol=1e-9 if kind is DenseLmmse else 0.02
        )
        np.testing.assert_allclose(gains, np.diag(filters @ own).real, atol=1e-4)


@pytest.mark.parametrize("split", ["none", "delay"])
@pytest.mark.parametrize("frame", OTFS)
def test_the_matrix_free_equaliser_is_too(rng, frame, split, monkeypatch):
    monkeypatch.setattr(MatrixFreeLmmse, "residual_power", 1e-9)
    on = fixed_arrangement(frame, 2, split=split)
    for shrunk, gains, (own, covariance, bins) in equalised(rng, MatrixFreeLmmse, frame, 3, on):
        filters = np.linalg.solve(covariance, own).conj().T
        np.testing.assert_allclose(shrunk, filters @ bins, atol=2e-3)
        assert gains[0] == pytest.approx(np.diag(filters @ own).real.mean(), abs=0.03)


@pytest.mark.parametrize("frames", [1, 3])
@pytest.mark.parametrize("frame", OFDM)
def test_one_tap_counts_the_neighbours_leakage(rng, frame, frames):
    for shrunk, gains, (own, covariance, bins) in equalised(rng, OneTap, frame, frames):
        taps, totals = np.diag(own), np.diag(covariance).real
        np.testing.assert_allclose(shrunk, taps.conj() * bins / totals, atol=1e-9)
        np.testing.assert_allclose(gains, np.abs(taps) ** 2 / totals, atol=1e-9)


@pytest.mark.parametrize("kind", [OneTap, OfdmLmmse])
@pytest.mark.parametrize("frame", [*OFDM, ISOLATED])
def test_empty_ofdm_symbols_add_no_interference(rng, frame, kind):
    sent = np.repeat(np.isin(np.arange(frame.doppler_bins), [1, 3]), frame.delay_bins)
    on = np.tile(sent, (3, 1))
    for shrunk, gains, (own, covariance, bins) in equalised(rng, kind, frame, 2, on):
        if kind is OneTap:
            filters = (own * np.eye(frame.bins)[:, sent]).conj().T / np.diag(covariance)
        else:
            filters = np.linalg.solve(covariance, own).conj().T
        np.testing.assert_allclose(shrunk, filters @ bins, atol=1e-9 if kind is OneTap else 0.02)
        np.testing.assert_allclose(gains, np.diag(filters @ own).real, atol=1e-4)
    on[2, frame.delay_bins] = False
    with pytest.raises(InputError, match="only whole symbols"):
        equalised(rng, kind, frame, 2, on)


def test_users_with_different_margins_meet_the_same_neighbours():
    frame, precoders = OTFS[1], np.array([[0.6, 0.8j]])
    near, far = (
        random_neighbours(
            np.random.default_rng(0),
            frame,
            margins,
            precoders,
            np.ones((1, 48), bool),
            {0: QPSK.constellation},
        )
        for margins in [(48, 5), (70, 3)]
    )
    np.testing.assert_array_equal(far[0][:, -48:], near[0])
    np.testing.assert_array_equal(far[1], near[1][:, :3])
    np.testing.assert_allclose((np.abs(near[0]) ** 2).mean(axis=1), [0.36, 0.64])
