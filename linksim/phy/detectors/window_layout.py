"""Which sent samples reach which samples of a frame's receive window, in a narrow band.

It depends on the frame, the bins in use and the range of lags, and on no gain or Doppler shift.
"""

from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.numerics.arrays import Complex, Indices, Mask, Real
from linksim.phy.detectors.window_kernel import Layout, extents
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import add_prefix, drop_prefix, sample_powers, window_samples


class Sources(NamedTuple):
    """What each of the C columns carries. The first MN are the frame's own samples."""

    offsets: Indices
    """(C,): the column's frame, counted from this one."""
    powers: Real
    """(streams, C): its mean power. The frame's own are 1 on the `hull`, and 0 off it."""


def hull(arrangement: Mask, frame: FrameFormat) -> Mask:
    """The fewest bins that hold these and fill whole samples, which have the same indices.

    Only symbols on all of them leave the samples uncorrelated.
    """
    return over_symbols(arrangement, frame) > 0


def over_symbols(values: NDArray[Any], frame: FrameFormat) -> NDArray[Any]:
    """Values on samples (…, MN) → their mean over the samples that each bin's symbol covers."""
    if frame.is_single_carrier:
        return values
    grids = values.reshape(-1, frame.doppler_bins, frame.delay_bins)
    axes = 1 if frame.is_delay_doppler else 2 if frame.is_ofdm else (1, 2)
    return np.broadcast_to(grids.mean(axes, keepdims=True), grids.shape).reshape(values.shape)


def gaps_in(arrangement: Mask, frame: FrameFormat) -> Mask | None:
    """The bins of the `hull` that are empty, if any are."""
    return _gaps(np.asarray(arrangement, bool).tobytes(), frame)


@lru_cache(maxsize=32)
def _gaps(arrangement: bytes, frame: FrameFormat) -> Mask | None:
    on = np.frombuffer(arrangement, bool).reshape(-1, frame.bins)
    return gaps if (gaps := hull(on, frame) & ~on).any() else None


@lru_cache(maxsize=32)
def window_layout(
    frame: FrameFormat, lags: range, arrangement: bytes, antennas: int
) -> tuple[Layout, Sources]:
    on = np.frombuffer(arrangement, bool).reshape(-1, frame.bins)
    filled = hull(on, frame)
    offsets, within = np.divmod(np.arange(-lags[-1], frame.samples - lags[0]), frame.samples)
    block, inside = np.divmod(within, frame.prefix_samples + frame.guarded_samples)
    samples = (
        block * frame.guarded_samples + (inside - frame.prefix_samples) % frame.guarded_samples
    )
    weights: Complex = add_prefix(np.ones(frame.bins, complex), frame)[within]
    is_heard = (weights != 0) & filled.any(axis=0)[samples] & ((offsets == 0) | frame.is_continuous)

    columns, spills = np.where(is_heard, samples, -1), np.flatnonzero(is_heard & (offsets != 0))
    names = offsets[spills] * frame.bins + samples[spills]
    _, firsts, numbers = np.unique(names, return_index=True, return_inverse=True)
    columns[spills] = frame.bins + numbers
    sources = Sources(
        np.concatenate([np.zeros(frame.bins, np.intp), offsets[spills[firsts]]]),
        np.hstack([filled, sample_powers(on, frame)[:, within[spills[firsts]]]]),
    )

    window, count = window_samples(frame), len(sources.offsets)
    window_weights = drop_prefix(np.ones(frame.samples, complex), frame)
    layouts = []
    for places in _orders(frame):
        bounds = extents(window, columns, places, len(lags), count, antennas)
        layouts.append(Layout(window, window_weights, columns, weights, places, *bounds))
    return min(layouts, key=lambda layout: int((layout.lengths**2).sum())), sources


def _orders(frame: FrameFormat) -> list[Indices]:
    """Places for the window's samples: as they come, and with each guarded block folded in two.

    A cyclic prefix ties a block's start to its end, and the fold puts them side by side.
    """
    natural, length = np.arange(frame.bins), frame.guarded_samples
    if not frame.prefix_samples:
        return [natural]
    inside = natural % length
    in_time = (inside + frame.window_advance_samples) % length
    folded = np.minimum(2 * in_time, 2 * (length - in_time) - 1)
    return [natural - inside + in_time, natural - inside + folded]
