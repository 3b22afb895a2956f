"""What an OFDM receiver sees of each path: a tap on each bin, and leakage from the rest."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft

from linksim.channel.operator import ChannelOperator
from linksim.channel.paths import Paths
from linksim.channel.pulse import memory_samples, pulse
from linksim.numerics.arrays import Complex, Mask, Real
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import demodulate, modulate, window_samples

SUBCARRIERS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class OneTapResponse:
    """With H_q path q's matrix from bins to bins, and c_q a stream's gain on that path:

    the tap on bin s is Σ_q c_q taps[s, q], and all the power that the stream's frame puts there,
    interference between carriers and symbols included, is Σ_qr c_q c_r* grams[s, q, r].
    """

    taps: Complex
    """(MN, Q): H_q[s, s]"""
    grams: Complex
    """(MN, Q, Q): Σ_s' H_q[s, s'] H_r[s, s']*"""
    spill_grams: Complex
    """(2, MN, Q, Q): the same from earlier frames and from later ones, or (0, …) if isolated."""


def one_tap_response(
    paths: Paths, frame: FrameFormat, sent_symbols: Mask | None = None
) -> OneTapResponse:
    """Exact, without the dense matrices. It does not depend on the gains or the steering.

    `sent_symbols` (N,) is false for those that are empty in every frame, and so leak nothing.
    """
    empty = () if sent_symbols is None else tuple(np.flatnonzero(~sent_symbols).tolist())
    return _response(tuple(paths.delays_samples), tuple(paths.dopplers_bins), frame, empty)


def symbol_lags(delays_samples: Real, frame: FrameFormat) -> range:
    """Each n − n' by which symbol n' reaches the window of symbol n."""
    earlier, later = memory_samples(delays_samples, frame)
    advance, length = frame.window_advance_samples, frame.samples // frame.doppler_bins
    latest = max(-(-(earlier - frame.prefix_samples + advance) // length), 0)
    earliest = max(-(-(later - advance) // length), 0)
    if not frame.is_continuous:
        latest, earliest = (min(lag, frame.doppler_bins - 1) for lag in (latest, earliest))
    return range(-earliest, latest + 1)


def symbol_phases(dopplers_bins: Real, frame: FrameFormat, symbols: np.ndarray) -> Complex:
    """How far Doppler has turned each path at these symbols of a burst: (..., Q)."""
    turns_a_symbol = dopplers_bins * frame.samples / frame.doppler_bins / frame.bins
    return np.exp(2j * np.pi * symbols[..., None] * turns_a_symbol)


def symbol_responses(paths: Paths, frame: FrameFormat, lags: range) -> Complex:
    """From the subcarriers of symbol −lag to the samples of symbol 0's window: (Q, lags, M, M)."""
    carriers, prefix = frame.delay_bins, frame.prefix_samples
    window, length = window_samples(frame)[:carriers], carriers + prefix
    delays, dopplers = paths.delays_samples[:, None], paths.dopplers_bins[:, None]
    gaps = window[:, None] - np.arange(length) + length * np.array(lags)[:, None, None]
    taps = pulse(np.arange(gaps.min(), gaps.max() + 1) - delays, frame)[:, gaps - gaps.min()]
    taps[..., length - prefix :] += taps[..., :prefix]
    ramps = np.exp(2j * np.pi * dopplers * (window - prefix - delays) / frame.bins)
    return ramps[:, None, :, None] * fft.ifft(taps[..., prefix:], norm="ortho")


@lru_cache(maxsize=32)  # the optimiser, the meter and the receiver ask for the same one
def _response(
    delays_samples: tuple[float, ...],
    dopplers_bins: tuple[float, ...],
    frame: FrameFormat,
    empty_symbols: tuple[int, ...],
) -> OneTapResponse:
    """Between symbols n' and n, H_q is φ_q^n' B_q[n − n'], φ_q being a symbol's Doppler phase."""
    delays, dopplers, symbols = (
        np.array(delays_samples),
        np.array(dopplers_bins),
        frame.doppler_bins,
    )
    lags = symbol_lags(delays, frame)
    probed = replace(frame, doppler_bins=max(-lags[0], lags[-1]) + 1, waveform="ofdm")
    first_taps, lag_grams = _by_lag(delays, dopplers * probed.doppler_bins / symbols, probed)

    count, sides = len(delays), 3 if frame.is_continuous else 1
    grams = np.zeros((sides, symbols, frame.delay_bins, count, count), complex)
    is_sent = np.ones(symbols, bool)
    is_sent[list(empty_symbols)] = False
    for lag in lags:
        sources = np.arange(symbols) - lag
        side = (sources < 0) + 2 * (sources >= symbols)
        heard = np.flatnonzero((side < sides) & is_sent[sources % symbols])
        phases = symbol_phases(dopplers, frame, sources[heard])
        turned = (phases[:, :, None] * phases[:, None].conj())[:, None]
        grams[side[heard], heard] += turned * lag_grams[lag + probed.doppler_bins - 1]
    taps = symbol_phases(dopplers, frame, np.arange(symbols))[:, None] * first_taps
    by_bin = grams.reshape(sides, frame.bins, count, count)
    return OneTapResponse(taps.reshape(-1, count), by_bin[0], by_bin[1:])


def _by_lag(delays: Real, dopplers: Real, frame: FrameFormat) -> tuple[Complex, Complex]:
    """The diagonal of B_q[0], and the grams of every B_q[lag], from −(N − 1) to N − 1.

    The responses to a frame's first and last symbols hold all of them.
    """
    carriers, symbols, count = frame.delay_bins, frame.doppler_bins, len(delays)
    one = np.ones((1, 1), complex)
    channels = [
        ChannelOperator(Paths(one[0], one, np.array([delay]), np.array([doppler])), frame)
        for delay, doppler in zip(delays, dopplers, strict=True)
    ]
    last_phases = symbol_phases(dopplers, frame, np.array(symbols - 1))
    first_taps = np.empty((carriers, count), complex)
    lag_grams = np.zeros((2 * symbols - 1, carriers, count, count), complex)
    for start in range(0, carriers, SUBCARRIERS_AT_ONCE):
        probed = np.arange(start, min(start + SUBCARRIERS_AT_ONCE, carriers))
        probes = (
            np.arange(frame.bins) == np.stack([probed, probed + frame.bins - carriers])[..., None]
        )
        sent = modulate(probes.astype(complex), frame)[..., None, None, :]
        arrived = demodulate(np.concatenate([c.apply(sent, one) for c in channels], -2), frame)
        first, last = arrived.reshape(2, len(probed), count, symbols, carriers)
        first_taps[probed] = first[np.arange(len(probed)), :, 0, probed]
        by_lag = np.concatenate([last[:, :, :-1] / last_phases[:, None, None], first], axis=2)
        by_bin = by_lag.transpose(2, 3, 1, 0)
        lag_grams += by_bin @ by_bin.conj().swapaxes(-1, -2)
    return first_taps, lag_grams
