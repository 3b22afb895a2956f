"""Tracking the carrier's phase from a pilot tone, with a Wiener smoother over each burst."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft
from scipy.interpolate import make_interp_spline
from scipy.linalg import toeplitz

from linksim.channel.sampling import Sampling
from linksim.numerics.arrays import Complex, Real, power_of
from linksim.numerics.seeding import complex_normal
from linksim.phy.rf.oscillators import Oscillators
from linksim.phy.rf.phase_noise import PhaseNoise, components

LEAST_SEGMENT_SNR, MOST_SEGMENTS = 10.0, 512
"""The tone is averaged over segments, long enough for its phase to be unwrapped without slips."""
COMMON_PHASE_VARIANCE = 1e3


def impaired_and_tracked(
    samples: Complex, oscillators: Oscillators, frame: Sampling, rng: np.random.Generator
) -> Complex:
    """One burst before its noise, which has unit variance, and which no turn of phase changes."""
    samples, tone = oscillators.impair(samples, frame, rng)
    if not oscillators.tone_power_share:
        return samples
    return samples * np.exp(-1j * tracked_phases(tone, oscillators, frame.sample_rate_hz, 1.0, rng))


def tracked_phases(
    tone: Complex,
    oscillators: Oscillators,
    sample_rate_hz: float,
    noise_variance: float,
    rng: np.random.Generator,
) -> Real:
    """The receiver's estimate of the phase error (X,), from the tone (X,) in noise of its own.

    It knows the tone's power, the phase noise's spectrum and the offsets' sizes, but not their
    signs. The constant phase is left to the channel estimate.
    """
    count, snr = len(tone), float(power_of(tone).mean()) / noise_variance
    heard = tone + math.sqrt(noise_variance) * complex_normal(rng, count)
    most = min(snr * count / LEAST_SEGMENT_SNR, count, MOST_SEGMENTS)
    if most < 2:
        return np.zeros(count)
    segments = 2 ** int(math.log2(most))
    edges = np.arange(segments + 1) * count // segments
    centres, slope = (edges[:-1] + edges[1:] - 1) / 2, _slope(heard, oscillators, sample_rate_hz)
    levelled = np.add.reduceat(heard * np.exp(-1j * slope * np.arange(count)), edges[:-1])
    measured = np.unwrap(np.angle(levelled)) + slope * centres

    times_s = centres / sample_rate_hz
    shapes = [
        np.full(segments, math.sqrt(COMMON_PHASE_VARIANCE)),
        2 * np.pi * oscillators.frequency_offset_hz * times_s,
        np.pi * oscillators.doppler_rate_hz_s * times_s**2,
    ]
    prior = np.transpose(shapes) @ shapes
    if oscillators.phase_noise:
        prior += _covariance(oscillators.phase_noise, count, segments, sample_rate_hz)
    errors = 1 / (2 * snr * np.diff(edges)) + 1e-13 * prior.max()
    smoothed = prior @ np.linalg.solve(prior + np.diag(errors), measured)
    return make_interp_spline(centres, smoothed - smoothed.mean(), k=1)(np.arange(count))


def _slope(heard: Complex, oscillators: Oscillators, sample_rate_hz: float) -> float:
    """In radians a sample, at the tone's spectral peak. It would spoil a segment's mean."""
    size, burst_s = 4 * fft.next_fast_len(len(heard)), len(heard) / sample_rate_hz
    reach_hz = abs(oscillators.frequency_offset_hz) + abs(oscillators.doppler_rate_hz_s) * burst_s
    if (reach := round(reach_hz / sample_rate_hz * size)) == 0:
        return 0.0
    bins = np.arange(-reach, reach + 1)
    return 2 * np.pi * float(bins[np.abs(fft.fft(heard, size)[bins]).argmax()]) / size


@lru_cache(maxsize=16)
def _covariance(noise: PhaseNoise, count: int, segments: int, sample_rate_hz: float) -> Real:
    """Of the segments' mean phases."""
    parts, length_s = components(noise, count, sample_rate_hz), count / segments / sample_rate_hz
    turns = parts.frequencies_hz * length_s
    passed = parts.variances * np.sinc(turns) ** 2
    return toeplitz([passed @ np.cos(2 * np.pi * turns * lag) for lag in range(segments)])
