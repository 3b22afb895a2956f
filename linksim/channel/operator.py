"""The time-varying channel on samples, as dense matrices and as a fast operator.

Path q acts on a frame as U_q[s, s'] = exp(j2π k_q (s − d_q) / MN) · sinc(s − s' − d_q):
a linear convolution cut to the frame. s = 0 is the first sample after the prefix.
"""

import numpy as np
from scipy import fft

from linksim.arrays import Complex, Real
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

    def __init__(self, paths: Paths, frame: FrameFormat, frames: int = 1) -> None:
        self._length = length = frame.samples
        self._fft_size = size = fft.next_fast_len(2 * length - 1)
        lags = np.arange(size)
        lags[length:] -= size
        delays = paths.delays_samples[:, None]
        self._filters = fft.fft(np.sinc(lags - delays))
        s = np.arange(length) - frame.prefix_samples
        doppler = np.exp(2j * np.pi * paths.dopplers_bins[:, None] * (s - delays) / frame.bins)
        self._ramps = (paths.gains * frame_phases(paths, frame, frames))[..., None] * doppler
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
