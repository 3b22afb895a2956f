"""One tap in time and frequency, on any waveform."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import fft

from linksim.limits import require_dense_memory
from linksim.numerics.arrays import Complex, Indices, Mask, Real, in_rows, power_of
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.equalisers import Equaliser
from linksim.phy.detectors.one_tap import wiener_filters
from linksim.phy.detectors.window_channel import WindowChannel
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import bins_to_time, time_to_bins

VALUES_AT_ONCE = 2**18


class BlockOneTap(Equaliser):
    """A Wiener filter on each frequency of each block of M samples, and then the demodulator.

    All that leaks between frequencies and blocks is noise to it. The symbols of a frame, or of
    a single carrier's block, share one gain and one variance.
    """

    def __init__(self, channel: EffectiveChannel) -> None:
        super().__init__(channel)
        self._window = WindowChannel.of(channel)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        frame, window, shape = self._frame, self._window, (self._frames, self._frame.bins)
        blocks = window.in_time(received).reshape(self._frames, -1, *_grid(frame)).swapaxes(1, 2)
        spectra, groups = fft.fft(blocks, norm="ortho"), list(self._groups())
        shrunk, gains = np.empty(shape, complex), np.empty(shape)
        for index in range(self._frames):
            levels = window.column_powers(index, powers)
            parts = (self._on_blocks(index, stream, levels, *group) for group in groups)
            filters, shares, own, total = map(np.concatenate, zip(*parts, strict=True))
            samples = fft.ifft((filters * spectra[index]).sum(axis=1), norm="ortho")
            shrunk[index] = time_to_bins(samples.ravel(), frame)
            if frame.is_single_carrier or frame.is_delay_doppler or frame.modem.spreads_symbols:
                is_sent = levels[stream, : frame.bins].reshape(own.shape) > 0
                own, total = (_shared(each, is_sent, frame) for each in (own, total))
                scales = own.conj() / np.maximum(total.real, 1e-300)
                shrunk[index], gains[index] = scales * shrunk[index], (scales * own).real
            else:
                gains[index] = _coverage(frame) @ shares.ravel()
        return shrunk, gains

    def _groups(self) -> Iterator[tuple[Indices, Indices]]:
        """A few blocks at a time, with the columns that reach each, its own first: (blocks, K)."""
        layout, (count, length) = self._window.layout, _grid(self._frame)
        reach = len(layout.columns) - self._frame.samples
        reaching = []
        for block, window in enumerate(layout.window.reshape(count, length)):
            others = np.unique(layout.columns[window.min() : window.max() + reach + 1])
            others = others[(others >= 0) & (others // length != block)]
            reaching.append(np.concatenate([block * length + np.arange(length), others]))
        columns = np.full((count, max(map(len, reaching))), -1)
        for row, found in zip(columns, reaching, strict=True):
            row[: len(found)] = found
        values = columns.size * length * self._window.antennas
        for blocks in np.array_split(np.arange(count), min(-(-values // VALUES_AT_ONCE), count)):
            yield blocks, columns[blocks]

    def _on_blocks(
        self, index: int, stream: int, levels: Real, blocks: Indices, columns: Indices
    ) -> tuple[Complex, Real, Complex, Real]:
        """The filters (blocks, R, M) and their gains, and each filtered sample's gain and power."""
        window, length = self._window, self._frame.delay_bins
        heard = sorted({stream, *np.flatnonzero(levels.any(axis=1) & self._weights.any(axis=0))})
        taps, powers = window.taps(index), levels[heard][:, columns] * (columns >= 0)
        rows = window.rows.reshape(window.antennas, -1, length)[:, blocks].swapaxes(0, 1)
        below = rows[:, :, None] - window.layout.starts[columns][:, None, :, None]
        is_kept = (below >= 0) & (below < taps.shape[2])
        places = np.where(is_kept, columns[:, None, :, None] * taps.shape[2] + below, 0)
        # (streams, blocks, R, K, M): what each column puts on each frequency.
        spectra = fft.fft(taps.reshape(len(taps), -1)[heard][:, places] * is_kept, norm="ortho")

        weighted = spectra * powers[:, :, None, :, None]
        covariance = np.vecdot(spectra.mT[:, :, None], weighted.mT[:, :, :, None]).sum(axis=0)
        covariance += np.eye(window.antennas)[..., None]
        wanted, is_sent = heard.index(stream), levels[stream, columns[:, :length]] > 0
        own_spectra = spectra[wanted, :, :, :length] * is_sent[:, None, :, None]
        own_taps = (own_spectra * _inverse_dft(length)).sum(axis=2)
        filters = wiener_filters(covariance, own_taps)

        passed = fft.ifft((spectra * filters[:, :, None]).sum(axis=2), norm="ortho")
        total = np.einsum("jnk,jnkm->nm", powers, power_of(passed))
        total += power_of(filters).sum(axis=1).mean(axis=1, keepdims=True)
        own = passed[wanted, :, :length].diagonal(0, 1, 2)
        return filters, (filters * own_taps).sum(axis=1).real, own, total


def _shared(values: Complex, is_sent: Mask, frame: FrameFormat) -> Complex:
    """(N, M) on samples → (MN,): the mean over those sent in the frame, or a carrier's block."""
    axis = 1 if frame.is_single_carrier else None
    counts = np.maximum(is_sent.sum(axis, keepdims=True), 1)
    means = values.sum(axis, keepdims=True, where=is_sent) / counts
    return np.broadcast_to(means, values.shape).ravel()


def _grid(frame: FrameFormat) -> tuple[int, int]:
    return frame.doppler_bins, frame.delay_bins


@lru_cache(maxsize=4)
def _inverse_dft(length: int) -> Complex:
    return fft.ifft(np.eye(length), norm="ortho")


@lru_cache(maxsize=2)
def _coverage(frame: FrameFormat) -> Real:
    """The share of each symbol's energy on each frequency of each block: (MN, MN)."""
    require_dense_memory(frame.bins, 4, "use smaller frames, or a modem that spreads its symbols")
    blocks = in_rows(bins_to_time(np.eye(frame.bins, dtype=complex), frame), frame.delay_bins)
    return power_of(fft.fft(blocks, norm="ortho")).reshape(frame.bins, -1)
