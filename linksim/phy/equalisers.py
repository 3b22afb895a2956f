"""Linear estimates of one stream among several, which take the paths given for the truth.

A user receives y = Σ_j G_j s_j + n on the bins, with unit noise and unit-power symbols.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Literal, Self

import numpy as np

from linksim.arrays import Complex, Mask, Real, hermitian, power_of
from linksim.channel.frame import FrameFormat
from linksim.channel.operator import ChannelOperator, frame_phases
from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.limits import require_dense_memory
from linksim.phy import conjugate_gradient
from linksim.phy.ofdm import OneTapResponse, one_tap_response
from linksim.phy.waveform import (
    add_prefix,
    bin_responses,
    bins_to_time,
    demodulate,
    modulate,
    time_to_bins,
)
from linksim.seeding import named_rng

EqualiserName = Literal["auto", "matrix_free", "dense"]

DENSE_UP_TO_BINS = 64
PROBED_SYMBOLS, MAX_PROBES = 1024, 16


@dataclass(frozen=True, eq=False)
class Estimate:
    """symbols = s + noise, unbiased, on the stream's own bins: both (frames × active bins,)."""

    symbols: Complex
    noise_variances: Real


class Equaliser(ABC):
    """One user's view of a burst's streams."""

    def __init__(
        self, paths: Paths, frame: FrameFormat, precoders: Complex, arrangement: Mask, frames: int
    ) -> None:
        self._paths, self._frame, self._frames = paths, frame, frames
        self._arrangement = arrangement
        self._weights = paths.steering @ precoders.T

    def with_powers(self, powers: Real | Sequence[float]) -> Self:
        """The equaliser for precoders scaled by √powers, with one factor in (0, 1] for each stream.

        What is left of a softly cancelled stream is the same stream at a lower power.
        """
        factors = np.asarray(powers, float)
        if factors.shape != self._weights.shape[1:] or not ((factors > 0) & (factors <= 1)).all():
            streams = self._weights.shape[1]
            raise InputError(f"Give a power in (0, 1] for each of {streams} streams, not {powers}.")
        scaled = copy(self)  # It shares all that is cached, none of which holds the weights.
        scaled._weights = self._weights * np.sqrt(factors)
        return scaled

    def equalise(self, received: Complex, stream: int, present: Sequence[int]) -> Estimate:
        """Estimate a stream from (frames, MN) bins that hold the `present` streams."""
        shrunk, gains = self._filter(received, stream, list(present))
        own = self._arrangement[stream]
        # An MMSE estimate is μ s plus noise of variance μ (1 − μ).
        scales: Real = np.empty(shrunk.shape)
        scales[:] = 1 / gains.clip(1e-15, 1 - 1e-12)
        symbols, scales = shrunk.compress(own, axis=1).ravel(), scales.compress(own, axis=1).ravel()
        return Estimate(symbols * scales, scales - 1)

    def respond(self, stream: int, symbols: Complex) -> Complex:
        """G_j s: what these symbols add to the received bins."""
        bins = np.zeros((self._frames, 1, self._frame.bins), complex)
        bins[:, 0, self._arrangement[stream]] = symbols.reshape(self._frames, -1)
        arrived = self._channel.apply(modulate(bins, self._frame), self._weights[:, [stream]])
        return demodulate(arrived, self._frame)

    @abstractmethod
    def _filter(self, received: Complex, stream: int, present: list[int]) -> tuple[Complex, Real]:
        """The MMSE estimate on every bin, and its gain μ."""

    @cached_property
    def _channel(self) -> ChannelOperator:
        return ChannelOperator(self._paths, self._frame, self._frames, self._dtype)

    @cached_property
    def _dtype(self) -> type:
        return complex

    @property
    def _stream_gains(self) -> Complex:
        """(frames, streams, Q)"""
        gains = self._paths.gains * frame_phases(self._paths, self._frame, self._frames)
        return gains[:, None] * self._weights.T


class DenseLmmse(Equaliser):
    """The reference: ŝ = Gᴴ T⁻¹ y with T = I + Σ_j G_j G_jᴴ, and μ = diag(Gᴴ T⁻¹ G)."""

    @cached_property
    def _responses(self) -> Complex:
        matrices = len(self._paths.gains) + self._frames * len(self._arrangement)
        require_dense_memory(self._frame.bins, 3 * matrices, "use the matrix-free equaliser")
        return bin_responses(self._paths, self._frame)

    def _filter(self, received: Complex, stream: int, present: list[int]) -> tuple[Complex, Real]:
        matrices = np.tensordot(self._stream_gains, self._responses, 1) * self._arrangement[:, None]
        heard, own = matrices[:, present], matrices[:, stream]
        covariance = np.eye(self._frame.bins) + (heard @ hermitian(heard)).sum(axis=1)
        filters = np.linalg.solve(covariance, own).conj()
        return np.einsum("fsn,fs->fn", filters, received), (filters * own).sum(axis=1).real


class MatrixFreeLmmse(Equaliser):
    """The same ŝ by conjugate gradients on the fast channel operator, in O(MN log MN) a step.

    The mean of μ over a frame is zᴴ Gᴴ T⁻¹ G z / ‖z‖² for random unit-modulus probes z.
    """

    residual_power = 1e-3
    """Relative to the noise's. The residual acts as extra noise, so this costs under 0.005 dB."""
    single_precision_up_to_snr = 1e4
    """Up to here, rounding stays 30 dB under the noise and the FFTs take half the time."""

    @cached_property
    def _dtype(self) -> type:
        peak_snr = np.sum((np.abs(self._paths.gains) @ np.abs(self._weights)) ** 2)
        return np.complex64 if peak_snr < self.single_precision_up_to_snr else complex

    def _filter(self, received: Complex, stream: int, present: list[int]) -> tuple[Complex, Real]:
        frame, own = self._frame, self._arrangement[stream]
        own_weights = self._weights[:, [stream]]
        probed = self._forward(_probes(own.tobytes(), frame)[:, None, None], own_weights)
        in_time = bins_to_time(received, frame)[None]
        targets: Complex = np.concatenate([in_time, probed], dtype=self._dtype)

        limit = self.residual_power * np.minimum(np.vecdot(targets, targets).real, frame.bins)
        weights, masks = self._fewest_inputs(present)

        def covariance(vectors: Complex) -> Complex:
            inputs = self._backward(vectors, weights)
            if masks is not None:
                inputs = bins_to_time(masks * time_to_bins(inputs, frame), frame)
            return vectors + self._forward(inputs, weights)

        solved = conjugate_gradient.solve(covariance, targets, limit)
        shrunk = time_to_bins(self._backward(solved[0], own_weights)[:, 0], frame)
        gains = np.vecdot(probed, solved[1:], dtype=complex).real.sum(axis=0)
        return shrunk, gains[:, None] / (len(probed) * np.count_nonzero(own))

    def _fewest_inputs(self, present: list[int]) -> tuple[Complex, Mask | None]:
        """Streams on all bins enter T through W Wᴴ alone, whose rank may be below their number."""
        weights, masks = self._weights[:, present], self._arrangement[present]
        if not masks.all():
            return weights, masks
        if len(present) <= min(self._paths.steering.shape):
            return weights, None
        directions, strengths, _ = np.linalg.svd(weights, full_matrices=False)
        kept = strengths >= 1e-9 * strengths[0]
        return directions[:, kept] * strengths[kept], None

    def _forward(self, inputs: Complex, weights: Complex) -> Complex:
        arrived = self._channel.apply(add_prefix(inputs, self._frame), weights)
        return arrived[..., self._frame.prefix_samples :]

    def _backward(self, output: Complex, weights: Complex) -> Complex:
        """The adjoint of `_forward`."""
        prefix = self._frame.prefix_samples
        if not prefix:
            return self._channel.adjoint(output, weights)
        padded = np.concatenate([np.zeros_like(output[..., :prefix]), output], axis=-1)
        inputs = self._channel.adjoint(padded, weights)
        inputs[..., -prefix:] += inputs[..., :prefix]
        return inputs[..., prefix:]


@lru_cache(maxsize=64)
def _probes(arrangement: bytes, frame: FrameFormat) -> Complex:
    """Frames of fixed pseudo-random unit-modulus symbols on a stream's bins, in time."""
    own = np.frombuffer(arrangement, bool)
    count = min(-(-PROBED_SYMBOLS // int(own.sum())), MAX_PROBES)
    quarter_turns = named_rng(0, "probes").integers(4, size=(count, len(own)))
    return bins_to_time(np.array([1, 1j, -1, -1j])[quarter_turns] * own, frame)


class OneTap(Equaliser):
    """OFDM's equaliser: each bin alone, with all that leaks into it taken as noise."""

    @cached_property
    def _response(self) -> OneTapResponse:
        return one_tap_response(self._paths, self._frame)

    def _filter(self, received: Complex, stream: int, present: list[int]) -> tuple[Complex, Real]:
        if not self._arrangement[present].all():
            raise InputError("Arrangements need OTFS: with OFDM every stream uses every bin.")
        heard = self._stream_gains[:, present]
        mixing = np.einsum("fjq,fjr->fqr", heard, heard.conj())
        total = 1 + np.einsum("sqr,fqr->fs", self._response.grams, mixing).real
        taps = self._stream_gains[:, stream] @ self._response.taps.T
        return taps.conj() * received / total, power_of(taps) / total


def equaliser_for(frame: FrameFormat, name: EqualiserName) -> type[Equaliser]:
    """OFDM has one tap a bin. For OTFS, `auto` is dense on small frames, where it is the faster."""
    if name not in ("auto", "matrix_free", "dense"):
        raise InputError(f"The equaliser is 'auto', 'matrix_free' or 'dense', not {name!r}.")
    if frame.waveform == "ofdm":
        if name != "auto":
            raise InputError(f"OFDM has a one-tap equaliser: ask for 'auto', not {name!r}.")
        return OneTap
    dense = name == "dense" or (name == "auto" and frame.bins <= DENSE_UP_TO_BINS)
    return DenseLmmse if dense else MatrixFreeLmmse
