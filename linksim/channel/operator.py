"""The time-varying channel on samples, as dense matrices and as a fast operator.

Path q acts on the stream of samples as U_q[s, s'] = exp(j2π k_q (s − d_q) / MN) · p(s − s' − d_q),
a linear convolution with the pulse p. s = 0 is the first sample after a burst's first prefix.
Isolated frames cut the convolution at their edges.
"""

from functools import lru_cache

import numpy as np

from linksim.channel.operator_kernel import (
    Tables,
    fill_ramps,
    propagate,
    propagate_back,
    spectra_of,
)
from linksim.channel.paths import Paths, require_one_receive_antenna
from linksim.channel.pulse import delay_taps, memory_samples, pulse
from linksim.channel.sampling import Sampling
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real
from linksim.numerics.fft_kernel import FftPlan, plan_for

Neighbours = tuple[Complex, Complex]
"""The samples just before a burst and just after it: each (inputs, any number)."""


def path_matrices(paths: Paths, frame: Sampling, offset: int = 0) -> Complex:
    """The reference: every U_q written out, (Q, samples, samples).

    It leads into a burst's first frame from the frame `offset` places later.
    """
    s = np.arange(frame.samples) - frame.prefix_samples
    d = paths.delays_samples[:, None, None]
    k = paths.dopplers_bins[:, None, None]
    doppler = np.exp(2j * np.pi * k * (s[:, None] - d) / frame.bins)
    lags = s[:, None] - (s + offset * frame.samples)
    return np.asarray(doppler * pulse(lags - d, frame), complex)


def margins(delays_samples: Real, frame: Sampling) -> tuple[int, int]:
    """How many samples before a frame, and how many after it, spill into it."""
    return memory_samples(delays_samples, frame) if frame.is_continuous else (0, 0)


def frame_phases(paths: Paths, frame: Sampling, frames: int) -> Complex:
    """How far Doppler has turned each path at the start of each frame of a burst: (frames, Q)."""
    starts: Real = np.arange(frames, dtype=float) * frame.samples
    return np.exp(2j * np.pi * np.outer(starts, paths.dopplers_bins) / frame.bins)


class ChannelOperator:
    """y = Σ_q g_q U_q (Σ_t w_qt x_t) and its adjoint, by FFT, for a burst of frames.

    The weights w (Q, inputs) are the steering vectors when the inputs are antennas, and
    a_qᵀ p_j when they are streams. A segment is a frame between its `margins`: all that
    reaches that frame.

    Its members may change between releases.
    """

    def __init__(
        self, paths: Paths, frame: Sampling, frames: int = 1, dtype: type = complex
    ) -> None:
        require_one_receive_antenna(paths)
        self._frames, self._samples = frames, frame.samples
        delays = np.array(paths.delays_samples, float)
        self.margins, filters, plan = _delay_filters(delays.tobytes(), frame, dtype)
        self._segment = frame.samples + sum(self.margins)
        radians = np.asarray(paths.dopplers_bins, float) * (2 * np.pi / frame.bins)
        gains = paths.gains * frame_phases(paths, frame, frames)
        gains *= np.exp(-1j * radians * (delays + frame.prefix_samples))
        ramps: Complex = np.empty((len(delays), frame.samples), dtype)
        fill_ramps(ramps, radians)
        self._tables = Tables(gains, filters, ramps, plan)

    def apply(
        self, inputs: Complex, weights: Complex, neighbours: Neighbours | None = None
    ) -> Complex:
        """(..., frames or 1, inputs, samples) → (..., frames, samples)

        Beyond the burst and its `neighbours` there is silence.
        """
        paths = len(self._checked(weights))
        if inputs.shape[-2:-1] == weights.shape[-1:] and weights.shape[-1] > 2 * paths:
            # A large array: one FFT for each path, and not for each antenna.
            neighbours = neighbours and (weights @ neighbours[0], weights @ neighbours[1])
            inputs, weights = weights @ inputs, np.eye(paths, dtype=complex)
        if inputs.shape[-3:-2] == (1,) and self._frames > 1:
            inputs = inputs.repeat(self._frames, axis=-3)
        if any(self.margins):
            bursts = self._bursts(inputs, self._frames, weights.shape[-1], self._samples)
            inputs = self._segments(bursts, neighbours).reshape(*inputs.shape[:-1], -1)
        return self.apply_to_segments(inputs, weights)

    def apply_to_segments(self, segments: Complex, weights: Complex) -> Complex:
        """(..., frames, inputs, segment) → (..., frames, samples)"""
        bursts = self._bursts(segments, self._frames, weights.shape[-1], self._segment)
        output = propagate(bursts, self._checked(weights), self._tables)
        return output.reshape(segments.shape[:-3] + output.shape[1:])

    def adjoint(self, output: Complex, weights: Complex) -> Complex:
        """Of `apply_to_segments`: (..., frames, samples) → (..., frames, inputs, segment)"""
        bursts = self._bursts(output, self._frames, self._samples)
        inputs = propagate_back(bursts, self._checked(weights), self._tables, self._segment)
        return inputs.reshape(output.shape[:-2] + inputs.shape[1:])

    def _segments(self, bursts: Complex, neighbours: Neighbours | None) -> Complex:
        (before, after), (count, _, inputs, _) = self.margins, bursts.shape
        end = before + self._frames * self._samples
        stream = np.zeros((count, inputs, end + after), bursts.dtype)
        stream[..., before:end] = bursts.swapaxes(1, 2).reshape(count, inputs, -1)
        if neighbours:
            earlier, later = neighbours[0][:, ::-1][:, :before], neighbours[1][:, :after]
            stream[..., before - earlier.shape[1] : before] = earlier[:, ::-1]
            stream[..., end : end + later.shape[1]] = later
        starts = range(0, end - before, self._samples)
        return np.stack([stream[..., start : start + self._segment] for start in starts], axis=1)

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


@lru_cache(maxsize=8)  # scatterers outlast many bursts
def _delay_filters(
    delays_samples: bytes, frame: Sampling, dtype: type
) -> tuple[tuple[int, int], Complex, FftPlan]:
    """The margins, and the spectra that take a segment to its frame, for an FFT that holds it."""
    delays = np.frombuffer(delays_samples)
    before, after = margins(delays, frame)
    latest, earliest = (before, after) if frame.is_continuous else (frame.samples - 1,) * 2
    plan = plan_for(frame.samples + latest + after, dtype)
    lags, taps = delay_taps(delays, frame)
    path, tap = np.nonzero((-earliest <= lags) & (lags <= latest))
    filters: Complex = np.zeros((len(delays), plan.twists.shape[1]), dtype)
    filters[path, lags[path, tap] - before] = taps[path, tap] / filters.shape[1]
    return (before, after), spectra_of(filters, plan), plan
