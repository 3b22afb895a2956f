"""OTFS and OFDM, at one sample a bin. Both are unitary on the last axis, prefixes aside."""

from functools import lru_cache

import numpy as np
from scipy import fft

from linksim.channel.operator import margins, path_matrices
from linksim.channel.paths import Paths
from linksim.numerics.arrays import Complex, Indices, Mask, Real
from linksim.phy.frame import FrameFormat


def modulate(bins: Complex, frame: FrameFormat) -> Complex:
    """(..., MN) bins → (..., samples): F_Nᴴ ⊗ I_M for OTFS, I_N ⊗ F_Mᴴ for OFDM, then prefixes."""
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


def sample_powers(arrangement: Mask, frame: FrameFormat) -> Real:
    """The mean power of each sample, for unit symbols on these bins: (..., samples)."""
    grid = arrangement.reshape(*arrangement.shape[:-1], frame.doppler_bins, frame.delay_bins)
    spread = np.broadcast_to(grid.mean(_transformed_axis(frame), keepdims=True), grid.shape)
    return add_prefix(spread.reshape(arrangement.shape), frame).real


def bins_to_time(bins: Complex, frame: FrameFormat) -> Complex:
    grid = _rows(bins, frame.delay_bins)
    return fft.ifft(grid, axis=_transformed_axis(frame), norm="ortho").reshape(bins.shape)


def time_to_bins(samples: Complex, frame: FrameFormat) -> Complex:
    grid = _rows(samples, frame.delay_bins)
    return fft.fft(grid, axis=_transformed_axis(frame), norm="ortho").reshape(samples.shape)


def add_prefix(samples: Complex, frame: FrameFormat) -> Complex:
    if not frame.prefix_samples:
        return samples
    rows = _rows(samples, frame.guarded_samples)
    guarded = np.concatenate([rows[..., -frame.prefix_samples :], rows], axis=-1)
    return guarded.reshape(*samples.shape[:-1], frame.samples)


def drop_prefix(samples: Complex, frame: FrameFormat) -> Complex:
    return samples.take(window_samples(frame), axis=-1) if frame.prefix_samples else samples


@lru_cache(maxsize=16)
def window_samples(frame: FrameFormat) -> Indices:
    """Those of a frame that the receiver keeps: (MN,).

    An early window has a block's last samples from their copies in the prefix.
    """
    length, advance = frame.guarded_samples, frame.window_advance_samples
    starts = np.arange(0, frame.samples, frame.prefix_samples + length) + frame.prefix_samples
    return (starts[:, None] + (np.arange(length) + advance) % length - advance).ravel()


def _rows(values: Complex, length: int) -> Complex:
    return values.reshape(*values.shape[:-1], values.shape[-1] // length, length)


def _transformed_axis(frame: FrameFormat) -> int:
    return -2 if frame.waveform == "otfs" else -1
