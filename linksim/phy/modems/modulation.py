"""Between bins and samples, by a frame's modem and guard, at one sample a bin."""

from functools import lru_cache
from typing import Any

import numpy as np

from linksim.channel.operator import margins, path_matrices
from linksim.channel.paths import Paths
from linksim.numerics.arrays import Complex, Indices, Mask, Real, in_rows, power_of
from linksim.phy.frame import FrameFormat

VALUES_AT_ONCE = 2**20


def modulate(bins: Complex, frame: FrameFormat) -> Complex:
    """(..., MN) bins → (..., samples), with prefixes."""
    return add_prefix(bins_to_time(bins, frame), frame)


def demodulate(samples: Complex, frame: FrameFormat) -> Complex:
    """(..., samples) → (..., MN) bins."""
    return time_to_bins(drop_prefix(samples, frame), frame)


def bin_responses(paths: Paths, frame: FrameFormat, offset: int = 0) -> Complex:
    """Each path's dense matrix from sent bins to received bins, without its gain: (Q, MN, MN).

    The bins are sent in the frame `offset` places after the one received.
    """
    sent = modulate(np.eye(frame.bins, dtype=complex), frame)
    arrived = sent @ path_matrices(paths, frame, offset).swapaxes(-1, -2)
    return np.ascontiguousarray(demodulate(arrived, frame).swapaxes(-1, -2))


def interfering_frames(paths: Paths, frame: FrameFormat) -> list[int]:
    """The offsets of the other frames that reach a frame's window."""
    (before, after), advance = margins(paths.delays_samples, frame), frame.window_advance_samples
    earlier = -(-(before - frame.prefix_samples + advance) // frame.samples)
    later = -(-(after - advance) // frame.samples)
    return [*range(-earlier, 0), *range(1, later + 1)]


def has_separate_symbols(frame: FrameFormat) -> bool:
    """Whether each of the N blocks has its own guard and its own data, as under OFDM."""
    return frame.is_ofdm or (frame.guard.per_symbol and not frame.modem.spreads_symbols)


def sample_powers(arrangement: Mask, frame: FrameFormat) -> Real:
    """The mean power of each sample, for unit symbols on these bins: (..., samples)."""
    rows = arrangement.reshape(-1, frame.bins)
    powers = [_sample_powers(row.tobytes(), frame) for row in rows]
    return np.reshape(powers, (*arrangement.shape[:-1], frame.samples))


@lru_cache(maxsize=64)
def _sample_powers(arrangement: bytes, frame: FrameFormat) -> Real:
    on = np.frombuffer(arrangement, bool)
    spread: Any = np.ones(frame.bins)
    if frame.is_delay_doppler:
        spread = np.tile(on.reshape(-1, frame.delay_bins).mean(axis=0), frame.doppler_bins)
    elif frame.is_single_carrier:
        spread = on.astype(float)
    elif len(off := np.flatnonzero(~on)):
        for bins in np.array_split(off, -(-len(off) * frame.bins // VALUES_AT_ONCE)):
            units = (bins[:, None] == np.arange(frame.bins)).astype(complex)
            spread -= power_of(bins_to_time(units, frame)).sum(axis=0)
        spread[spread < 1e-9] = 0
    return np.abs(add_prefix(spread, frame))


def bins_to_time(bins: Complex, frame: FrameFormat) -> Complex:
    return frame.modem.to_time(bins, frame)


def time_to_bins(samples: Complex, frame: FrameFormat) -> Complex:
    return frame.modem.from_time(samples, frame)


def add_prefix(samples: Complex, frame: FrameFormat) -> Complex:
    if not frame.prefix_samples:
        return samples
    rows, weights = in_rows(samples, frame.guarded_samples), _prefix_weights(frame)
    tails = rows[..., -frame.prefix_samples :]
    guarded = np.concatenate([tails if weights is None else tails * weights, rows], axis=-1)
    return guarded.reshape(*samples.shape[:-1], frame.samples)


def add_prefix_adjoint(samples: Complex, frame: FrameFormat) -> Complex:
    """(..., samples) → (..., MN). It spoils its argument."""
    prefix, weights = frame.prefix_samples, _prefix_weights(frame)
    rows = in_rows(samples, prefix + frame.guarded_samples)
    heads = rows[..., :prefix]
    rows[..., frame.guarded_samples :] += heads if weights is None else heads * weights.conj()
    return rows[..., prefix:].reshape(*samples.shape[:-1], frame.bins)


def drop_prefix(samples: Complex, frame: FrameFormat) -> Complex:
    if not frame.prefix_samples:
        return samples
    kept, weights = samples.take(window_samples(frame), axis=-1), _window_weights(frame)
    return kept if weights is None else kept * weights.conj()


def drop_prefix_adjoint(kept: Complex, frame: FrameFormat) -> Complex:
    """(..., MN) → (..., samples)"""
    if not frame.prefix_samples:
        return kept
    samples, weights = (
        np.zeros((*kept.shape[:-1], frame.samples), kept.dtype),
        _window_weights(frame),
    )
    samples[..., window_samples(frame)] = kept if weights is None else kept * weights
    return samples


@lru_cache(maxsize=16)
def window_samples(frame: FrameFormat) -> Indices:
    """Those of a frame that the receiver keeps: (MN,).

    An early window has a block's last samples from their copies in the prefix.
    """
    length, advance = frame.guarded_samples, frame.window_advance_samples
    starts = np.arange(0, frame.samples, frame.prefix_samples + length) + frame.prefix_samples
    return (starts[:, None] + (np.arange(length) + advance) % length - advance).ravel()


@lru_cache(maxsize=16)
def _prefix_weights(frame: FrameFormat) -> Complex | None:
    return frame.guard.weights(frame.prefix_samples, frame.guarded_samples)


@lru_cache(maxsize=16)
def _window_weights(frame: FrameFormat) -> Complex | None:
    """What the guard has done to each sample of the window."""
    if _prefix_weights(frame) is None or not frame.window_advance_samples:
        return None
    return add_prefix(np.ones(frame.bins, complex), frame)[window_samples(frame)]
