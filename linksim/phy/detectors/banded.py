"""LMMSE in time, where the covariance is a band matrix."""

from collections.abc import Iterator

import numpy as np
from scipy import fft, linalg

from linksim.limits import require_dense_memory
from linksim.numerics.arrays import Complex, Indices, Real, power_of
from linksim.numerics.band_kernel import LANES, solve
from linksim.phy.detectors import banded_kernel
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.equalisers import Equaliser
from linksim.phy.detectors.window_channel import WindowChannel
from linksim.phy.detectors.window_layout import gaps_in
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import bins_to_time, time_to_bins

Factors = tuple[Complex, Real]
"""L and 1/D of the covariance."""


class BandedLmmse(Equaliser):
    """The LMMSE estimate with each symbol's own μ, on any waveform, by Cholesky's method.

    For L lags it costs about MN L². Waveforms that are neither OTFS nor single carrier add
    (MN)² L for the gains.
    """

    def __init__(self, channel: EffectiveChannel) -> None:
        super().__init__(channel)
        self._window = WindowChannel.of(channel)
        self._gaps = gaps_in(channel.arrangement, channel.frame)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        window, shape = self._window, (self._frames, self._frame.bins)
        samples, shrunk, gains = window.in_time(received), np.empty(shape, complex), np.empty(shape)
        for index in range(self._frames):
            taps, levels = window.taps(index), window.column_powers(index, powers)
            factors = banded_kernel.factored_covariance(taps, levels, window.layout)
            shrunk[index] = self._matched(taps[stream], factors, samples[[index]])[0]
            gains[index] = self._gains(taps[stream], factors)
            if self._gaps is not None and self._gaps[powers > 0].any():
                more = self._without_gaps(index, stream, powers, factors, samples[index])
                shrunk[index] += more[0]
                gains[index] += more[1]
        return shrunk, gains

    def _matched(self, taps: Complex, factors: Factors, samples: Complex) -> Complex:
        """Gᴴ T⁻¹ y for each row y."""
        samples = np.ascontiguousarray(samples, complex)
        found = banded_kernel.filtered(taps, *factors, self._window.layout, samples)
        return time_to_bins(found, self._frame)

    def _gains(self, taps: Complex, factors: Factors) -> Real:
        frame, setting = self._frame, (taps, *factors, self._window.layout)
        if frame.is_single_carrier or frame.is_delay_doppler:
            blocks = 1 if frame.is_single_carrier else frame.doppler_bins
            return gains_from_lags(banded_kernel.gains_by_lag(*setting, blocks))
        gains = [banded_kernel.gains_of(*setting, signals) for signals in _all_symbols(frame)]
        return np.concatenate(gains)[: frame.bins]

    def _without_gaps(
        self, index: int, stream: int, powers: Real, factors: Factors, samples: Complex
    ) -> tuple[Complex, Real]:
        """What is added when the bins that T took to be filled, and are not, are taken out of it.

        With E their columns, (T − E Eᴴ)⁻¹ = T⁻¹ + T⁻¹ E (I − Eᴴ T⁻¹ E)⁻¹ Eᴴ T⁻¹.
        """
        assert self._gaps is not None
        frame, window = self._frame, self._window
        gaps = self._gaps & (powers > 0)[:, None]
        matrices = 6 * window.antennas * -(-int(gaps.sum()) // frame.bins)
        if gaps.sum() > LANES**2:
            require_dense_memory(frame.bins, matrices, "use the matrix-free equaliser")
        empty = np.vstack(
            [
                _symbols(np.flatnonzero(gaps[other]), frame)
                @ (powers[other] ** 0.5 * window.matrix(index, other)[:, : frame.bins].T)
                for other in np.flatnonzero(gaps.any(axis=1)).tolist()
            ]
        )
        solved = np.ascontiguousarray(empty[:, np.argsort(window.rows)])
        for row in solved:
            solve(factors[0], window.layout.lengths, factors[1], row)
        solved = solved[:, window.rows]
        root = linalg.cholesky(np.eye(len(empty)) - empty.conj() @ solved.T, lower=True)
        across = self._matched(window.taps(index)[stream], factors, empty).conj()
        across = linalg.solve_triangular(root, across, lower=True)
        heard = linalg.solve_triangular(root, solved.conj() @ samples, lower=True)
        return heard @ across.conj(), power_of(across).sum(axis=0)


def gains_from_lags(sums: Complex) -> Real:
    """μ (…, MN) of symbols that are a DFT across the blocks, from `gains_by_lag` (…, blocks, M)."""
    alike = sums[..., :1, :].real
    if sums[..., 1:, :].any():
        gains = 2 * fft.fft(sums, axis=-2).real - alike
    else:  # a guard keeps the blocks apart
        gains = alike.repeat(sums.shape[-2], axis=-2)
    return gains.reshape(*sums.shape[:-2], -1) / sums.shape[-2]


def _symbols(bins: Indices, frame: FrameFormat) -> Complex:
    """A lone symbol on each of these bins, in time: (bins, MN)."""
    return bins_to_time((bins[:, None] == np.arange(frame.bins)).astype(complex), frame)


def _all_symbols(frame: FrameFormat) -> Iterator[Complex]:
    for first in range(0, frame.bins, LANES):
        yield np.ascontiguousarray(_symbols(np.arange(first, first + LANES), frame).T, complex)
