"""The time-varying channel on samples, as dense matrices and as a fast operator.

Path q acts on a frame as U_q[s, s'] = exp(j2π k_q (s − d_q) / MN) · sinc(s − s' − d_q):
a linear convolution cut to the frame. s = 0 is the first sample after the prefix.
"""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft

from linksim.arrays import Complex, Indices, Real
from linksim.channel.frame import FrameFormat
from linksim.channel.paths import Paths


def path_matrices(paths: Paths, frame: FrameFormat) -> Complex:
    """The reference: every U_q written out, (Q, samples, samples)."""
    s = np.arange(frame.samples) - frame.prefix_samples
    d = paths.delays_samples[:, None, None]
    k = paths.dopplers_bins[:, None, None]
    doppler = np.exp(2j * np.pi * k * (s[:, None] - d) / frame.bins)
    return doppler * np.sinc(s[:, None] - s - d)


def frame_phases(paths: Paths, frame: FrameFormat, frames: int) -> Complex:
    """How far Doppler has turned each path at the start of each frame of a burst: (frames, Q)."""
    starts: Real = np.arange(frames, dtype=float) * frame.samples
    return np.exp(2j * np.pi * np.outer(starts, paths.dopplers_bins) / frame.bins)


class ChannelOperator:
    """y = Σ_q g_q U_q (Σ_t w_qt x_t) and its adjoint, by FFT, for a burst of frames.

    The weights w (Q, inputs) are the steering vectors when the inputs are antennas, and
    a_qᵀ p_j when they are streams.
    """

    def __init__(
        self, paths: Paths, frame: FrameFormat, frames: int = 1, dtype: DTypeLike = complex
    ) -> None:
        self._length = length = frame.samples
        self._fft_size = size = fft.next_fast_len(2 * length - 1)
        lags = np.arange(size)
        lags[length:] -= size
        self._filters = fft.fft(_shifted_sincs(lags, paths.delays_samples).astype(dtype))
        radians = 2 * np.pi * paths.dopplers_bins / frame.bins
        doppler = _phasors(radians, length)
        gains = paths.gains * frame_phases(paths, frame, frames)
        gains *= np.exp(-1j * radians * (paths.delays_samples + frame.prefix_samples))
        self._ramps = (gains[..., None] * doppler).astype(dtype)
        self._conjugates = self._filters.conj(), self._ramps.conj()

    def each_path(self, inputs: Complex, weights: Complex) -> Complex:
        """(..., frames, inputs, samples) → (..., frames, Q, samples)"""
        spectra = weights @ fft.fft(inputs, self._fft_size)
        spectra *= self._filters
        return fft.ifft(spectra, overwrite_x=True)[..., : self._length] * self._ramps

    def apply(self, inputs: Complex, weights: Complex) -> Complex:
        """(..., frames, inputs, samples) → (..., frames, samples)"""
        return self.each_path(inputs, weights).sum(axis=-2)

    def adjoint(self, output: Complex, weights: Complex) -> Complex:
        """(..., frames, samples) → (..., frames, inputs, samples)"""
        filters, ramps = self._conjugates
        spectra = fft.fft(output[..., None, :] * ramps, self._fft_size)
        spectra *= filters
        return fft.ifft(weights.conj().T @ spectra, overwrite_x=True)[..., : self._length]


def _shifted_sincs(lags: Indices, delays: Real) -> Real:
    """sinc(lag − d) with one sine for each path: sin π(lag − d) only alternates in sign."""
    whole = np.round(delays)[:, None]
    fraction, offsets = delays[:, None] - whole, lags - whole.astype(np.intp)
    centre = offsets == 0
    tails = (2 * (offsets & 1) - 1) * np.sin(np.pi * fraction) / np.pi
    return np.where(centre, np.sinc(fraction), tails / (offsets - fraction + centre))


def _phasors(radians: Real, length: int) -> Complex:
    """exp(jωs) for each ω, as a product of coarse and fine steps: far fewer exponentials."""
    fine = np.exp(1j * np.outer(radians, np.arange(32)))
    coarse = np.exp(1j * np.outer(radians, np.arange(0, length, 32)))
    return (coarse[:, :, None] * fine[:, None]).reshape(len(radians), -1)[:, :length]
