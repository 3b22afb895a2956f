"""Three ways to see a channel as scalar points: spectral, ideal and one-tap."""

from dataclasses import replace

import numpy as np

from linksim.access.models.scalar import Points
from linksim.arrays import Complex, Indices, Real
from linksim.channel.frame import FrameFormat
from linksim.channel.paths import ChannelSamples, Paths
from linksim.channel.quasirandom import sobol_points
from linksim.phy.ofdm import one_tap_response


def spectral_points(channel: ChannelSamples, frame: FrameFormat, count: int) -> Points:
    """h(t, f) = Σ_q g_q a_q exp(j2π(ν_q (t − τ_q) − τ_q f)), over the frame's time and band.

    As the frame grows, log det / MN tends to the mean scalar rate of this channel.
    """
    time, frequency = sobol_points(count, 2).T
    return _at(channel, channel.estimate, frame, time * frame.bins - 0.5, frequency - 0.5)


def ideal_points(channel: ChannelSamples, frame: FrameFormat, count: int) -> Points:
    """The eigenvalues of `ideal_responses`: h(t, f) on the time-frequency lattice."""
    symbol, carrier = np.divmod(_spread_bins(frame, count), frame.delay_bins)
    whole = _rounded(channel.estimate)
    return _at(channel, whole, frame, 1.0 * symbol * frame.delay_bins, carrier / frame.delay_bins)


def ideal_responses(paths: Paths, frame: FrameFormat) -> Complex:
    """Whole-number delay and Doppler with bi-orthogonal pulses: each path is a cyclic 2-D shift."""
    whole = _rounded(paths)
    return np.array(
        [
            np.exp(-2j * np.pi * doppler * delay / frame.bins)
            * np.kron(
                np.roll(np.eye(frame.doppler_bins), int(doppler), axis=0),
                np.roll(np.eye(frame.delay_bins), int(delay), axis=0),
            )
            for delay, doppler in zip(whole.delays_samples, whole.dopplers_bins, strict=True)
        ]
    )


def one_tap_points(channel: ChannelSamples, frame: FrameFormat, count: int) -> Points:
    """OFDM's bins, with their leakage. Exact where each sample has a multiple of MN points."""
    response = one_tap_response(channel.estimate, frame)
    bins, gains = _spread_bins(frame, count), _spread_gains(channel, count)
    if count % (len(channel.gains) * frame.bins) == 0:
        bins = np.arange(count) % frame.bins
    grams = response.grams[bins] * gains[:, :, None] * gains[:, None].conj()
    return Points(gains * response.taps[bins], grams, channel.estimate.steering)


def _at(
    channel: ChannelSamples, paths: Paths, frame: FrameFormat, sample: Real, frequency: Real
) -> Points:
    doppler, delay = paths.dopplers_bins / frame.bins, paths.delays_samples
    turns = doppler * (sample[:, None] - delay) - delay * frequency[:, None]
    # Single-precision sines vectorise, and within one turn they err by only 1e-7.
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    phasors = np.empty(turns.shape, complex)
    phasors.real, phasors.imag = np.cos(radians), np.sin(radians)
    return Points.without_leakage(_spread_gains(channel, len(sample)) * phasors, paths.steering)


def _spread_gains(channel: ChannelSamples, count: int) -> Complex:
    """Each sample takes a run of neighbouring points, which Sobol's sequence spreads evenly.

    With too few points, the first samples: every n-th of a quasi-random set may be lopsided.
    """
    return channel.gains[np.arange(count) * min(len(channel.gains), count) // count]


def _spread_bins(frame: FrameFormat, count: int) -> Indices:
    symbol, carrier = (sobol_points(count, 2) * [frame.doppler_bins, frame.delay_bins]).T
    return carrier.astype(np.intp) + frame.delay_bins * symbol.astype(np.intp)


def _rounded(paths: Paths) -> Paths:
    return replace(
        paths,
        delays_samples=np.round(paths.delays_samples),
        dopplers_bins=np.round(paths.dopplers_bins),
    )
