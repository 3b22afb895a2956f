"""The pulse from a sent sample to a received one: both root-raised-cosine filters together.

    p(t) = sinc(t) · cos(πβt) / (1 − (2βt)²),    t in samples, β the roll-off.

It is zero at every other whole sample, so only a fractional delay spreads a sample out.
"""

import math

import numpy as np

from linksim.channel.sampling import Sampling
from linksim.numerics.arrays import Complex, Indices, Real

LEAST_HALF_LENGTH, MOST_HALF_LENGTH = 4, 64


def half_length(frame: Sampling) -> float:
    """Samples to either side. At 1.5/β the tails that are cut hold under −40 dB of the energy.

    The paper's sinc on isolated frames is not cut at all.
    """
    if not (frame.roll_off or frame.is_continuous):
        return math.inf
    wanted = math.ceil(1.5 / max(frame.roll_off, 1e-3))
    return min(max(wanted, LEAST_HALF_LENGTH), MOST_HALF_LENGTH)


def pulse(lags: Real, frame: Sampling) -> Real:
    shape = np.sinc(lags)
    if frame.roll_off:  # the same taper, written without its removable pole
        scaled = frame.roll_off * lags
        shape *= np.pi / 4 * (np.sinc(scaled + 0.5) + np.sinc(scaled - 0.5))
    return shape * (np.abs(lags) < half_length(frame))


def pulse_slope(lags: Real, frame: Sampling) -> Real:
    step = 1e-5
    return (pulse(lags + step, frame) - pulse(lags - step, frame)) / (2 * step)


def pulse_overlap(times: Real, frame: Sampling) -> Real:
    """Σ p(a − m) p(b − m) over all whole m, for each a and b among the times."""
    if math.isinf(reach := half_length(frame)):
        return np.sinc(times[:, None] - times)
    whole = np.arange(math.floor(times.min() - reach), math.ceil(times.max() + reach))
    pulses = pulse(times[:, None] - whole, frame)
    return pulses @ pulses.T


def delay_taps(delays_samples: Real, frame: Sampling) -> tuple[Indices, Real]:
    """Each delay as a filter: its whole lags, rising, and its taps. Both are (Q, taps)."""
    if math.isinf(reach := half_length(frame)):
        lags = np.tile(np.arange(1 - frame.samples, frame.samples), (len(delays_samples), 1))
    else:
        lags = np.floor(delays_samples).astype(np.intp)[:, None] + 1
        lags = lags + np.arange(-int(reach), int(reach))
    return lags, pulse(lags - delays_samples[:, None], frame)


def memory_samples(delays_samples: Real, frame: Sampling) -> tuple[int, int]:
    """How many earlier samples, and how many later ones, reach a received sample."""
    if math.isinf(reach := half_length(frame)):
        return frame.samples, frame.samples
    tails = np.where(delays_samples % 1 == 0, 0, reach - 1)
    earlier, later = np.ceil(delays_samples) + tails, tails - np.floor(delays_samples)
    return max(int(earlier.max()), 0), max(int(later.max()), 0)


def aliasing(delays_samples: Real, frequencies: Real, frame: Sampling) -> Complex:
    """A delay's frequency response over exp(−j2π d f), for f in ±½: (frequencies, Q).

    It is 1 but in the roll-off, where sampling folds the other edge of the band on top.
    """
    depth = np.clip((np.abs(frequencies) - 0.5) / frame.roll_off + 0.5, 0, None)
    folded = np.sin(np.pi / 2 * depth)[:, None] ** 2
    turns = np.exp(2j * np.pi * delays_samples)
    return 1 - folded + folded * np.where(frequencies[:, None] > 0, turns, turns.conj())
