"""The time-varying channel on samples, as dense matrices and as a fast operator.

Path q acts on a frame as U_q[s, s'] = exp(j2π k_q (s − d_q) / MN) · sinc(s − s' − d_q):
a linear convolution cut to the frame. s = 0 is the first sample after the prefix.
"""

import numpy as np

from linksim.arrays import Complex, Real
from linksim.channel.fft_kernel import plan_for
from linksim.channel.frame import FrameFormat
from linksim.channel.operator_kernel import (
    Tables,
    delay_filters,
    fill_ramps,
    propagate,
    propagate_back,
)
from linksim.channel.paths import Paths
from linksim.errors import InputError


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
        self, paths: Paths, frame: FrameFormat, frames: int = 1, dtype: type = complex
    ) -> None:
        self._frames, self._samples = frames, frame.samples
        delays = np.array(paths.delays_samples, float)
        radians = np.asarray(paths.dopplers_bins, float) * (2 * np.pi / frame.bins)
        gains = paths.gains * frame_phases(paths, frame, frames)
        gains *= np.exp(-1j * radians * (delays + frame.prefix_samples))
        plan = plan_for(2 * frame.samples - 1, dtype)
        ramps: Complex = np.empty((len(delays), frame.samples), dtype)
        fill_ramps(ramps, radians)
        self._tables = Tables(gains, delay_filters(delays, plan), ramps, plan)

    def apply(self, inputs: Complex, weights: Complex) -> Complex:
        """(..., frames or 1, inputs, samples) → (..., frames, samples)"""
        if inputs.shape[-3:-2] == (1,) and self._frames > 1:
            inputs = inputs.repeat(self._frames, axis=-3)
        bursts = self._bursts(inputs, self._frames, weights.shape[-1], self._samples)
        output = propagate(bursts, self._checked(weights), self._tables)
        return output.reshape(inputs.shape[:-3] + output.shape[1:])

    def adjoint(self, output: Complex, weights: Complex) -> Complex:
        """(..., frames, samples) → (..., frames, inputs, samples)"""
        bursts = self._bursts(output, self._frames, self._samples)
        inputs = propagate_back(bursts, self._checked(weights), self._tables)
        return inputs.reshape(output.shape[:-2] + inputs.shape[1:])

    def _bursts(self, values: Complex, *shape: int) -> Complex:
        """Kernels check no shapes, and would compile again for each new kind of array."""
        if values.shape[-len(shape) :] != shape:
            raise InputError(f"This channel takes bursts of shape {shape}, not {values.shape}.")
        dtype = self._tables.ramps.dtype
        return values.astype(dtype, "C", copy=not values.flags.writeable).reshape(-1, *shape)

    def _checked(self, weights: Complex) -> Complex:
        paths = len(self._tables.ramps)
        if weights.shape[:-1] != (paths,) or not weights.size:
            raise InputError(f"Give weights of shape ({paths}, inputs), not {weights.shape}.")
        return weights.astype(complex, "C")
