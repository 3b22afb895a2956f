"""LMMSE across the subcarriers and symbols of an OFDM frame."""

from functools import cached_property

import numpy as np

from linksim.limits import require_dense_memory
from linksim.numerics import block_tridiagonal
from linksim.numerics.arrays import Complex, Real, hermitian
from linksim.phy.detectors.equalisers import Equaliser
from linksim.phy.detectors.one_tap import sent_symbols
from linksim.phy.modems.modulation import (
    bins_to_time,
)
from linksim.phy.modems.ofdm_response import (
    symbol_lags,
    symbol_phases,
    symbol_responses,
)


class OfdmLmmse(Equaliser):
    """LMMSE for OFDM at one antenna, with each bin's own μ, at a cost that grows as N M³.

    A symbol reaches only a few neighbours' windows, so groups of that many make T tridiagonal.
    """

    negligible_power = 1e-4
    """Relative to the noise's: symbols that put less than this on a window are left out."""

    @cached_property
    def _responses(self) -> tuple[range, Complex]:
        frame, lags = self._frame, symbol_lags(self._paths.delays_samples, self._frame)
        matrices = len(lags) * (len(self._paths.gains) + 8 * (frame.doppler_bins + len(lags)))
        require_dense_memory(frame.delay_bins, matrices, "use the one-tap equaliser")
        responses = symbol_responses(self._paths, frame, lags)
        strengths = np.abs(self._paths.gains) * np.linalg.norm(self._weights, axis=1)
        powers = (strengths @ np.linalg.norm(responses, axis=(2, 3))) ** 2 / frame.delay_bins
        kept = np.flatnonzero((powers > self.negligible_power) | (np.array(lags) == 0))
        return lags[kept[0] : kept[-1] + 1], responses[:, kept[0] : kept[-1] + 1]

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        frame, (lags, _) = self._frame, self._responses
        symbols, carriers, size = frame.doppler_bins, frame.delay_bins, max(len(lags) - 1, 1)
        # Each group of symbols is placed by the first window that it reaches.
        first_windows = np.arange(-size, symbols + -symbols % size).reshape(-1, size)
        sources = first_windows.ravel() - lags[0]
        heard = self._heard_powers(powers, sources // symbols)
        heard = heard * sent_symbols(self._arrangement, self._weights, frame)[sources % symbols]
        heard = np.repeat(heard, carriers, axis=-1)
        own = np.repeat((sources >= 0) & (sources < symbols), carriers)
        rows = np.zeros((self._frames, len(own)), complex)
        rows[:, size * carriers :][:, : frame.bins] = bins_to_time(received, frame)

        shrunk, gains = np.empty(received.shape, complex), np.empty(received.shape)
        for index, amplitudes in enumerate(np.sqrt(heard)):
            wanted = self._columns(index, stream, first_windows)
            diagonal = np.tile(np.eye(size * carriers, dtype=complex), (len(first_windows), 1, 1))
            below = np.zeros_like(diagonal)
            for other in np.flatnonzero(
                amplitudes.any(axis=1) & self._weights.any(axis=0)
            ).tolist():
                columns = wanted if other == stream else self._columns(index, other, first_windows)
                upper, lower = columns * amplitudes[other].reshape(len(diagonal), 1, -1)
                diagonal += upper @ hermitian(upper)
                if len(lags) > 1:
                    diagonal[1:] += (lower @ hermitian(lower))[:-1]
                    below += lower @ hermitian(upper)
            found = block_tridiagonal.lmmse(
                diagonal, below, wanted[0], wanted[1], rows[index].reshape(len(diagonal), -1)
            )
            shrunk[index], gains[index] = (values.ravel()[own] for values in found)
        return shrunk, gains

    def _columns(self, index: int, stream: int, first_windows: np.ndarray) -> Complex:
        """A_k and B_k of one frame and stream: (2, groups, samples, subcarriers)."""
        (_, responses), (groups, size) = self._responses, first_windows.shape
        symbols, carriers = self._frame.doppler_bins, self._frame.delay_bins
        columns = np.zeros((2, groups, size, carriers, size, carriers), complex)
        for place, later in np.ndindex(size, responses.shape[1]):
            windows = first_windows[:, place] + later
            phases = symbol_phases(self._paths.dopplers_bins, self._frame, windows)
            gains = self._stream_gains[index, stream, 0] * phases
            gains *= ((windows >= 0) & (windows < symbols))[:, None]
            half, row = divmod(place + later, size)
            columns[half, :, row, :, place] = np.tensordot(gains, responses[:, later], 1)
        return columns.reshape(2, groups, size * carriers, size * carriers)
