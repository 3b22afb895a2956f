"""The linear equalisers on every waveform and on several antennas, against dense matrices."""

from dataclasses import replace

import numpy as np
import pytest

from linksim import EffectiveChannel, FrameFormat, InputError, Paths, Prior, lookup_detector
from linksim.phy.detectors import window_channel
from linksim.phy.detectors.banded import BandedLmmse
from linksim.phy.detectors.block_one_tap import BlockOneTap
from linksim.phy.detectors.equalisers import DenseLmmse
from linksim.phy.detectors.matrix_free import MatrixFreeLmmse
from linksim.phy.detectors.one_tap import OneTap
from linksim.phy.modems.modulation import bins_to_time
from tests.support import QPSK, dft, flat_paths, gaussian, random_paths, random_precoders

WAVEFORMS = ["otfs", "cp_otfs", "zp_otfs", "afdm", "ofdm", "dfts_ofdm"]
MODEM = {"edges": "continuous", "roll_off": 0.4}
POWERS = [1, 0.4, 1]


def frame_of(waveform, prefix=4, **options):
    advance = int(prefix > 0 and waveform != "zp_otfs")
    return FrameFormat(18, 3, 1e5, prefix, waveform, window_advance_samples=advance, **options)


def channel_on(rng, frame, antennas=1, on=None, frames=2, snr_db=25):
    paths = random_paths(rng, frame, snr_db)
    receive = gaussian(rng, 3, antennas) if antennas > 1 else None
    paths = replace(paths, delays_samples=paths.delays_samples / 3, receive=receive)
    on = np.tile(frame.data_bins, (3, 1)) if on is None else on & frame.data_bins
    channel = EffectiveChannel(paths, frame, random_precoders(rng), on, frames)
    return channel, 10 * gaussian(rng, frames, antennas * frame.bins)


def equalised(kind, channel, received):
    """Stream 1, softly cancelled, with stream 0 gone and stream 2 untouched."""
    return kind(channel).with_powers(POWERS).equalise(received, 1, [1, 2])


def assert_same(found, expected):
    np.testing.assert_allclose(found.noise_variances, expected.noise_variances, rtol=2e-4)
    np.testing.assert_allclose(found.symbols, expected.symbols, rtol=2e-4)


@pytest.fixture
def unpruned(monkeypatch):
    monkeypatch.setattr(window_channel, "NEGLIGIBLE_POWER", 0.0)


@pytest.mark.parametrize(
    ("prefix", "options", "antennas"), [(4, MODEM, 1), (0, MODEM, 2), (4, {}, 2), (0, {}, 1)]
)
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_banded_is_dense_with_each_symbols_own_variance(
    rng, unpruned, waveform, prefix, options, antennas
):
    burst = channel_on(rng, frame_of(waveform, prefix, **options), antennas)
    assert_same(equalised(BandedLmmse, *burst), equalised(DenseLmmse, *burst))


@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_banded_is_dense_on_any_arrangement(rng, unpruned, waveform):
    frame = frame_of(waveform, roll_off=0.4)
    burst = channel_on(rng, frame, 2, rng.random((3, frame.bins)) < 0.7)
    assert_same(equalised(BandedLmmse, *burst), equalised(DenseLmmse, *burst))


@pytest.mark.parametrize("snr_db", [0, 25, 50])
def test_a_static_echo_gives_each_doppler_bin_the_variance_of_its_own_frequencies(rng, snr_db):
    """With a prefix the channel is circulant, and Doppler bin k has frequencies k, k + N, …"""
    frame, gains = FrameFormat(40, 8, prefix_samples=1), 10 ** (snr_db / 20) * np.array([1, 0.97j])
    paths = Paths(gains, [[1], [1]], [0, 1], [0, 0])
    channel = EffectiveChannel(paths, frame, np.ones((1, 1)), np.ones((1, 320), bool))
    found = BandedLmmse(channel).equalise(gaussian(rng, 1, 320), 0, [0])
    errors = (1 / (1 + np.abs(np.fft.fft(gains, 320)) ** 2)).reshape(40, 8).mean(axis=0)
    np.testing.assert_allclose(found.noise_variances, (errors / (1 - errors)).repeat(40), rtol=1e-3)


def test_the_lags_that_are_left_out_are_far_under_the_noise(rng):
    burst = channel_on(rng, frame_of("otfs", edges="continuous", roll_off=0.1), snr_db=0)
    found, exact = equalised(BandedLmmse, *burst), equalised(DenseLmmse, *burst)
    lags = window_channel.WindowChannel.of(burst[0]).pulses.shape[1]
    assert lags < window_channel.lag_count(burst[0])
    np.testing.assert_allclose(found.noise_variances, exact.noise_variances, rtol=0.01)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_several_antennas_are_their_own_channels_stacked(rng, waveform):
    channel, received = channel_on(rng, frame_of(waveform, **MODEM), 3)
    alone = [replace(channel, paths=channel.paths.at_antenna(r)) for r in range(3)]
    symbols, by_antenna = gaussian(rng, channel.symbols(1)), np.hsplit(received, 3)
    for found, expected in [
        (channel.matrix(1, 1, -1), np.vstack([each.matrix(1, 1, -1) for each in alone])),
        (channel.apply(1, symbols), np.hstack([each.apply(1, symbols) for each in alone])),
        (channel.adjoint(1, received), sum(map(lambda c, y: c.adjoint(1, y), alone, by_antenna))),
    ]:
        np.testing.assert_allclose(found, expected, atol=1e-9)
    priors = dict.fromkeys([1, 2], Prior.unknown(QPSK.constellation, channel.symbols(1)))
    own = channel.matrix(1)
    filters = np.linalg.solve(channel.covariance(priors), own).conj().T
    dense = lookup_detector("dense")(received, channel, 1, priors)
    expected = filters @ received[0] / np.diag(filters @ own)
    np.testing.assert_allclose(dense.symbols[: len(own.T)], expected, atol=1e-8)


def test_the_matrix_free_equaliser_combines_antennas(rng, monkeypatch):
    monkeypatch.setattr(MatrixFreeLmmse, "residual_power", 1e-9)
    burst = channel_on(rng, frame_of("otfs", **MODEM), 2)
    found, exact = (equalised(kind, *burst) for kind in (MatrixFreeLmmse, DenseLmmse))
    shrunk = [each.symbols / (1 + each.noise_variances) for each in (found, exact)]
    np.testing.assert_allclose(*shrunk, atol=2e-3)


@pytest.mark.parametrize("antennas", [1, 2])
@pytest.mark.parametrize("waveform", WAVEFORMS)
def test_one_tap_is_a_wiener_filter_on_each_frequency_of_each_block(
    rng, unpruned, waveform, antennas
):
    frame = frame_of(waveform, **MODEM)
    channel, received = channel_on(rng, frame, antennas, frames=1)
    count, on = channel.symbols(1), channel.arrangement[1]
    to_spectra = np.kron(np.eye(3), dft(18)) @ bins_to_time(np.eye(54, dtype=complex), frame).T
    at_each = np.kron(np.eye(antennas), to_spectra)
    priors = {
        s: Prior(QPSK.constellation, np.zeros(count), np.full(count, POWERS[s])) for s in (1, 2)
    }
    covariance, own = channel.covariance(priors), POWERS[1] ** 0.5 * channel.matrix(1)
    totals, taps = (
        at_each @ covariance @ at_each.conj().T,
        at_each @ own @ to_spectra[:, on].conj().T,
    )
    wiener = np.zeros((54, antennas * 54), complex)
    for f in range(54):
        wiener[f, f::54] = np.linalg.solve(totals[f::54, f::54], taps[f::54, f]).conj()
    filters = to_spectra[:, on].conj().T @ wiener @ at_each
    gains, powers = np.diag(filters @ own), np.diag(filters @ covariance @ filters.conj().T).real
    sharers = {"ofdm": 1, "dfts_ofdm": 18}.get(waveform, count)
    gains, powers = (x.reshape(-1, sharers).mean(axis=1).repeat(sharers) for x in (gains, powers))

    found = equalised(OneTap if waveform == "ofdm" else BlockOneTap, channel, received)
    np.testing.assert_allclose(found.symbols, filters @ received[0] / gains, rtol=1e-7)
    np.testing.assert_allclose(found.noise_variances, powers / np.abs(gains) ** 2 - 1, rtol=1e-7)


def test_one_tap_on_a_users_waveform_that_does_not_spread_gives_each_bin_its_own_gain(
    rng, unpruned
):
    channel, received = channel_on(rng, frame_of("ofdm", **MODEM))
    assert_same(equalised(BlockOneTap, channel, received), equalised(OneTap, channel, received))


@pytest.mark.parametrize(
    ("waveform", "delay", "kind"),
    [
        ("otfs", 3, BandedLmmse),
        ("otfs", 3.5, MatrixFreeLmmse),
        ("zp_otfs", 20, BandedLmmse),
        ("afdm", 3, MatrixFreeLmmse),
        ("dfts_ofdm", 3.5, BandedLmmse),
        ("ofdm", 3, OneTap),
    ],
)
def test_auto_is_banded_on_few_lags_and_where_symbols_are_not_spread(waveform, delay, kind):
    frame = FrameFormat(64, 4, 1e5, 4, waveform, edges="continuous", roll_off=0.1)
    paths = Paths([1, 1], [[1], [1]], [0, delay], [0, 0.3])
    channel = EffectiveChannel(paths, frame, np.ones((1, 1)), frame.data_bins[None])
    assert lookup_detector("auto").equaliser_for(channel) is kind


def test_a_band_that_would_not_fit_is_refused():
    frame, paths = FrameFormat(256, 64), replace(flat_paths(100), delays_samples=[0.5])
    with pytest.raises(InputError, match=r"lags.*GiB.*matrix-free"):
        BandedLmmse(EffectiveChannel(paths, frame, np.ones((1, 1)), frame.data_bins[None]))
