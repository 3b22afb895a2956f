"""What a one-tap OFDM receiver sees of each path: a tap on each bin, and leakage from the rest."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from linksim.arrays import Complex
from linksim.channel.frame import FrameFormat
from linksim.channel.operator import ChannelOperator
from linksim.channel.paths import Paths
from linksim.phy.waveform import demodulate, modulate

SUBCARRIERS_AT_ONCE = 16


@dataclass(frozen=True, eq=False)
class OneTapResponse:
    """With H_q path q's matrix from bins to bins, and c_q a stream's gain on that path:

    the tap on bin s is Σ_q c_q taps[s, q], and all the power that the stream puts there,
    interference between carriers and symbols included, is Σ_qr c_q c_r* grams[s, q, r].
    """

    taps: Complex
    """(MN, Q): H_q[s, s]"""
    grams: Complex
    """(MN, Q, Q): Σ_s' H_q[s, s'] H_r[s, s']*"""


def one_tap_response(paths: Paths, frame: FrameFormat) -> OneTapResponse:
    """Exact, without the dense matrices. It does not depend on the gains or the steering."""
    return _response(tuple(paths.delays_samples), tuple(paths.dopplers_bins), frame)


@lru_cache(maxsize=32)  # the optimiser, the meter and the receiver ask for the same one
def _response(
    delays_samples: tuple[float, ...], dopplers_bins: tuple[float, ...], frame: FrameFormat
) -> OneTapResponse:
    """Between symbols n' and n, H_q is φ_q^n' B_q[n − n'], φ_q being one symbol's Doppler phase.
    So the responses to the first and to the last symbol hold all of it.
    """
    carriers, symbols, count = frame.delay_bins, frame.doppler_bins, len(delays_samples)
    one = np.ones((1, 1), complex)
    channels = [
        ChannelOperator(Paths(one[0], one, np.array([delay]), np.array([doppler])), frame)
        for delay, doppler in zip(delays_samples, dopplers_bins, strict=True)
    ]
    turns = np.outer(np.arange(symbols), dopplers_bins) * frame.samples / symbols / frame.bins
    phases = np.exp(2j * np.pi * turns)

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
        by_lag = np.concatenate([last[:, :, :-1] / phases[-1, :, None, None], first], axis=2)
        by_bin = by_lag.transpose(2, 3, 1, 0)
        lag_grams += by_bin @ by_bin.conj().swapaxes(-1, -2)

    grams = np.zeros((symbols, carriers, count, count), complex)
    for source, phase in enumerate(phases):
        lags = slice(symbols - 1 - source, 2 * symbols - 1 - source)
        grams += np.outer(phase, phase.conj()) * lag_grams[lags]
    taps = phases[:, None] * first_taps
    return OneTapResponse(taps.reshape(-1, count), grams.reshape(-1, count, count))
