"""OTFS and OFDM with rectangular pulses. Both are unitary on the last axis, prefixes aside."""

import numpy as np
from scipy import fft

from linksim.arrays import Complex
from linksim.channel.frame import FrameFormat
from linksim.channel.operator import path_matrices
from linksim.channel.paths import Paths


def modulate(bins: Complex, frame: FrameFormat) -> Complex:
    """(..., MN) bins → (..., samples): F_Nᴴ ⊗ I_M for OTFS, I_N ⊗ F_Mᴴ for OFDM, then prefixes."""
    return add_prefix(bins_to_time(bins, frame), frame)


def demodulate(samples: Complex, frame: FrameFormat) -> Complex:
    """(..., samples) → (..., MN) bins."""
    return time_to_bins(drop_prefix(samples, frame), frame)


def bin_responses(paths: Paths, frame: FrameFormat) -> Complex:
    """Each path's dense matrix from sent bins to received bins, without its gain: (Q, MN, MN)."""
    sent = modulate(np.eye(frame.bins, dtype=complex), frame)
    arrived = sent @ path_matrices(paths, frame).swapaxes(-1, -2)
    return np.ascontiguousarray(demodulate(arrived, frame).swapaxes(-1, -2))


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
    rows = _rows(samples, frame.prefix_samples + frame.guarded_samples)
    return rows[..., frame.prefix_samples :].reshape(*samples.shape[:-1], frame.bins)


def _rows(values: Complex, length: int) -> Complex:
    return values.reshape(*values.shape[:-1], values.shape[-1] // length, length)


def _transformed_axis(frame: FrameFormat) -> int:
    return -2 if frame.waveform == "otfs" else -1
