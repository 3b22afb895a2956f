"""The channel of each frame as a sparse matrix in time, for the detectors that need its entries."""

from functools import lru_cache

import numpy as np
from scipy import sparse

from linksim.channel.pulse import memory_samples, pulse
from linksim.limits import MAX_DENSE_BYTES, require_memory
from linksim.numerics.arrays import Complex, Indices, Real, in_rows
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.window_kernel import window_taps
from linksim.phy.detectors.window_layout import window_layout
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import bins_to_time

NEGLIGIBLE_POWER = 1e-4
"""Relative to the noise's: the outermost lags are left out while together they bring less."""
FEW_LAGS = 4


class WindowChannel:
    """From each stream's sent samples, those of the neighbouring frames too, to a frame's window.

    With u = `bins_to_time` of a stream's bins, the frame's own columns give H u = `bins_to_time` of
    what the stream adds to the received bins.
    """

    def __init__(self, channel: EffectiveChannel, *, prunes: bool = True) -> None:
        self._paths, self._frame, self._frames = channel.paths, channel.frame, channel.frames
        self._weights = np.ascontiguousarray(channel.receive_weights)
        self.antennas = len(self._weights)
        lags, self.pulses = _heard_lags(channel, prunes)
        on = np.asarray(channel.arrangement, bool).tobytes()
        self.layout, self._sources = window_layout(self._frame, lags, on, self.antennas)
        self._taps: dict[int, Complex] = {}
        values = self._frames * len(channel.precoders) * len(self.layout.starts)
        values = (values + len(self.layout.lengths)) * int(self.layout.lengths.max())
        what = f"A channel of {len(lags)} lags in frames of {self._frame.bins} bins"
        require_memory(16 * values, what, "use the matrix-free equaliser", MAX_DENSE_BYTES)

    @classmethod
    def of(cls, channel: EffectiveChannel) -> "WindowChannel":
        if cls not in channel.cache:
            channel.cache[cls] = cls(channel)
        return channel.cache[cls]

    def taps(self, index: int) -> Complex:
        """Of one frame of the burst, as `window_taps` stores them."""
        if index not in self._taps:
            frame, paths = self._frame, self._paths
            radians = paths.dopplers_bins * (2 * np.pi / frame.bins)
            start = index * frame.samples - frame.prefix_samples
            gains = paths.gains * np.exp(1j * radians * (start - paths.delays_samples))
            self._taps[index] = window_taps(gains, self._weights, radians, self.pulses, self.layout)
        return self._taps[index]

    def matrix(self, index: int, stream: int) -> sparse.csc_array:
        """The same of one stream, (R · MN, C), with its rows in the order of `in_time`."""
        taps = self.taps(index)[stream]
        columns, below = np.nonzero(taps)
        rows = np.argsort(self.rows)[self.layout.starts[columns] + below]
        ends = np.searchsorted(columns, np.arange(len(taps) + 1))
        return sparse.csc_array((taps[columns, below], rows, ends), (len(self.rows), len(taps)))

    @property
    def rows(self) -> Indices:
        """(R · MN,): where the layout puts each sample of `in_time`."""
        return (self.antennas * self.layout.places + np.arange(self.antennas)[:, None]).ravel()

    def in_time(self, received: Complex) -> Complex:
        """(…, R · MN) bins → the window's samples, antenna by antenna."""
        bins = in_rows(received, self._frame.bins)
        return bins_to_time(bins, self._frame).reshape(received.shape)

    def column_powers(self, index: int, powers: Real) -> Real:
        """(streams, C), if these are the streams' powers (streams,) within the burst.

        The bursts on either side are sent as this one is, and are not cancelled.
        """
        sources = index + self._sources.offsets
        in_burst = (sources >= 0) & (sources < self._frames)
        return np.where(in_burst, powers[:, None], 1.0) * self._sources.powers


def lag_count(channel: EffectiveChannel) -> int:
    """How many the delays and the pulse span, however weak."""
    return len(_pulses(channel.paths.delays_samples.tobytes(), channel.frame)[0])


def _heard_lags(channel: EffectiveChannel, prunes: bool) -> tuple[range, Real]:
    """The lags that matter, and each path's pulse on them: (Q, lags)."""
    lags, pulses = _pulses(channel.paths.delays_samples.tobytes(), channel.frame)
    if len(lags) <= FEW_LAGS or not prunes:
        return lags, pulses
    strengths = np.abs(channel.paths.gains) * np.linalg.norm(channel.receive_weights, axis=(0, 2))
    powers = (strengths @ np.abs(pulses)) ** 2
    early, late = (np.sum(p.cumsum() < NEGLIGIBLE_POWER / 2) for p in (powers, powers[::-1]))
    kept = slice(early, len(lags) - late) if early + late < len(lags) else slice(1)
    return lags[kept], np.ascontiguousarray(pulses[:, kept])


@lru_cache(maxsize=8)
def _pulses(delays_samples: bytes, frame: FrameFormat) -> tuple[range, Real]:
    delays = np.frombuffer(delays_samples)
    earlier, later = memory_samples(delays, frame)
    gaps = np.arange(-later, earlier + 1) - delays[:, None]
    # On whole samples the pulse is zero, and `sinc` only nearly so.
    pulses = np.where((gaps % 1 == 0) & (gaps != 0), 0.0, pulse(gaps, frame))
    used = np.flatnonzero(pulses.any(axis=0))
    first, stop = (int(used[0]), int(used[-1]) + 1) if len(used) else (0, 1)
    return range(first - later, stop - later), np.ascontiguousarray(pulses[:, first:stop])
