"""What the pulse and the frame's edges do to each path at the spectral model's points."""

from functools import lru_cache

import numpy as np

from linksim.channel.paths import Paths
from linksim.channel.pulse import aliasing, delay_taps
from linksim.numerics.arrays import Complex, Mask, Real
from linksim.numerics.quasirandom import sobol_points
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import sample_powers, window_samples


def pulse_at_points(
    paths: Paths, frame: FrameFormat, used_bins: Mask, count: int, cells: int
) -> tuple[Complex, Real]:
    """The factor on each path's tap, and the share of its power that other frames sent.

    Both are (count, Q). Shares are means over `cells` equal parts of the frame's time: with as
    many cells as a mean has points, it cannot miss a short burst of interference by chance.
    """
    delays = paths.delays_samples.astype(float).tobytes()
    return _at_points(delays, frame, used_bins.tobytes(), count, cells)


@lru_cache(maxsize=64)  # scatterers outlast many bursts
def _at_points(
    delays: bytes, frame: FrameFormat, used_bins: bytes, count: int, cells: int
) -> tuple[Complex, Real]:
    time, frequency = sobol_points(count, 2).T
    factors = np.ones((count, len(np.frombuffer(delays))), complex)
    if frame.roll_off:
        factors = aliasing(np.frombuffer(delays), frequency - 0.5, frame)
    if not frame.is_continuous:
        return factors, np.zeros(factors.shape)
    ends, counts = np.linspace(0, frame.bins, cells + 1), np.arange(frame.bins + 1)
    at_ends = [np.interp(ends, counts, sums) for sums in _spill_so_far(delays, frame, used_bins)]
    shares = np.clip(np.diff(at_ends).T * cells / frame.bins, 0, 1)[(time * cells).astype(np.intp)]
    return factors * np.sqrt(1 - shares), shares


@lru_cache(maxsize=16)
def _spill_so_far(delays: bytes, frame: FrameFormat, used_bins: bytes) -> Real:
    """The energy from other frames in the window's first n samples: (Q, MN + 1)."""
    lags, taps = delay_taps(np.frombuffer(delays), frame)
    energies, window = np.where(np.abs(taps) < 1e-12, 0, taps**2), np.sort(window_samples(frame))
    at_edges = np.flatnonzero((window < lags.max()) | (window >= frame.samples + lags.min()))
    offsets, places = np.divmod(window[at_edges, None, None] - lags, frame.samples)
    powers = sample_powers(np.frombuffer(used_bins, bool), frame)[places] * (offsets != 0)
    spill = np.zeros((len(lags), frame.bins + 1))
    spill[:, at_edges + 1] = (powers * energies).sum(axis=-1).T
    return spill.cumsum(axis=1)
