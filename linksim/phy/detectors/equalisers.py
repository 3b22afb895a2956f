"""Linear estimates of one stream among several, which take the paths given for the truth.

A user receives y = Σ_j G_j s_j + n on the bins, with unit noise and unit-power symbols. Each frame
is equalised alone, and what other frames spill into it is noise of known covariance. Cancelling a
stream takes its spill out of the burst's own frames, but not that of the bursts on either side.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from linksim.channel.operator import frame_phases
from linksim.errors import InputError
from linksim.limits import require_dense_memory
from linksim.numerics import block_tridiagonal, conjugate_gradient
from linksim.numerics.arrays import Complex, Mask, Real, hermitian, power_of
from linksim.numerics.seeding import named_rng
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import (
    add_prefix,
    add_prefix_adjoint,
    bin_responses,
    bins_to_time,
    drop_prefix,
    drop_prefix_adjoint,
    interfering_frames,
    modulate,
    sample_powers,
    time_to_bins,
)
from linksim.phy.modems.ofdm_response import (
    OneTapResponse,
    one_tap_response,
    symbol_lags,
    symbol_phases,
    symbol_responses,
)

PROBED_SYMBOLS, MAX_PROBES = 1024, 16


class Equaliser(ABC):
    """One user's view of a burst's streams."""

    def __init__(self, channel: EffectiveChannel) -> None:
        self._paths, self._frame = channel.paths, channel.frame
        self._frames, self._arrangement = channel.frames, channel.arrangement
        self._weights = channel.weights
        self._powers = np.ones(len(channel.precoders))

    def with_powers(self, powers: Real | Sequence[float]) -> Self:
        """The equaliser for precoders scaled by √powers, with one factor in (0, 1] for each stream.

        What is left of a softly cancelled stream is the same stream at a lower power.
        """
        factors = np.asarray(powers, float)
        if factors.shape != self._weights.shape[1:] or not ((factors > 0) & (factors <= 1)).all():
            streams = self._weights.shape[1]
            raise InputError(f"Give a power in (0, 1] for each of {streams} streams, not {powers}.")
        scaled = copy(self)  # It shares all that is cached, none of which holds the powers.
        scaled._powers = self._powers * factors
        return scaled

    def equalise(self, received: Complex, stream: int, present: Sequence[int]) -> EqualisedSymbols:
        """Estimate a stream from (frames, MN) bins that hold the `present` streams."""
        powers = np.zeros(len(self._powers))
        powers[list(present)] = self._powers[list(present)]
        shrunk, gains = self._filter(received, stream, powers)
        shrunk, gains = shrunk * self._powers[stream] ** 0.5, gains * self._powers[stream]
        own = self._arrangement[stream]
        # An MMSE estimate is μ s plus noise of variance μ (1 − μ).
        scales: Real = np.empty(shrunk.shape)
        scales[:] = 1 / gains.clip(1e-15, 1 - 1e-12)
        symbols, scales = shrunk.compress(own, axis=1).ravel(), scales.compress(own, axis=1).ravel()
        return EqualisedSymbols(symbols * scales, scales - 1)

    @abstractmethod
    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        """Gᴴ T⁻¹ y and diag(Gᴴ T⁻¹ G), for T with these powers left of the burst's streams."""

    def _heard_powers(self, powers: Real, offsets: np.ndarray) -> Real:
        """Of each stream, so many frames from each frame: (frames, streams, offsets)."""
        sources = np.arange(self._frames)[:, None] + offsets
        in_burst = (sources >= 0) & (sources < self._frames)
        heard = np.where(in_burst[:, None], powers[:, None], 1.0)
        return heard if self._frame.is_continuous else heard * (offsets == 0)

    @property
    def _stream_gains(self) -> Complex:
        """(frames, streams, Q)"""
        gains = self._paths.gains * frame_phases(self._paths, self._frame, self._frames)
        return gains[:, None] * self._weights.T


class DenseLmmse(Equaliser):
    """The reference: ŝ = Gᴴ T⁻¹ y with T = I + Σ_j G_j G_jᴴ, and μ = diag(Gᴴ T⁻¹ G)."""

    @cached_property
    def _offsets(self) -> list[int]:
        return [0, *interfering_frames(self._paths, self._frame)]

    @cached_property
    def _responses(self) -> Complex:
        """(Q, MN, offsets, MN)"""
        matrices = len(self._paths.gains) + self._frames * len(self._arrangement)
        matrices *= 2 + len(self._offsets)
        require_dense_memory(
            self._frame.bins, matrices, "use smaller frames, or the matrix-free equaliser"
        )
        return np.stack([bin_responses(self._paths, self._frame, o) for o in self._offsets], axis=2)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        bins, heard = self._frame.bins, self._heard_powers(powers, np.array(self._offsets))
        responses = self._responses  # first, as it refuses frames that would not fit
        covariance = np.tile(np.eye(bins, dtype=complex), (self._frames, 1, 1))
        for other in np.flatnonzero(heard.any(axis=(0, 2)) & self._weights.any(axis=0)):
            columns = np.tensordot(self._stream_gains[:, other], responses, 1)
            columns *= np.sqrt(heard[:, other, None, :, None]) * self._arrangement[other]
            columns = columns.reshape(self._frames, bins, -1)
            covariance += columns @ hermitian(columns)
        own = np.tensordot(self._stream_gains[:, stream], responses[:, :, 0], 1)
        filters = np.linalg.solve(covariance, own).conj()
        return np.einsum("fsn,fs->fn", filters, received), (filters * own).sum(axis=1).real


class MatrixFreeLmmse(Equaliser):
    """The same ŝ by conjugate gradients on the fast channel operator, in O(MN log MN) a step.

    The mean of μ over a frame is zᴴ Gᴴ T⁻¹ G z / ‖z‖² for random unit-modulus probes z.
    """

    residual_power = 1e-3
    """Relative to the noise's. The residual acts as extra noise, so this costs under 0.005 dB."""

    def __init__(self, channel: EffectiveChannel) -> None:
        super().__init__(channel)
        self._dtype, self._channel = channel.fastest_dtype, channel.operator(channel.fastest_dtype)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        frame, own = self._frame, self._arrangement[stream]
        own_weights, (before, after) = self._weights[:, [stream]], self._channel.margins
        probes = _probes(own.tobytes(), frame)
        segments = np.zeros((len(probes), self._frames, 1, before + frame.samples + after), complex)
        segments[..., self._own_samples] = probes[:, None, None]
        probed = self._forward(segments, own_weights)
        in_time = bins_to_time(received, frame)[None]
        targets: Complex = np.concatenate([in_time, probed], dtype=self._dtype)

        limit = self.residual_power * np.minimum(np.vecdot(targets, targets).real, frame.bins)
        solved = conjugate_gradient.solve(self._covariance(powers), targets, limit)
        matched = self._folded(self._backward(solved[0], own_weights))[:, 0]
        gains = np.vecdot(probed, solved[1:], dtype=complex).real.sum(axis=0)
        return time_to_bins(matched, frame), gains[:, None] / (len(probed) * np.count_nonzero(own))

    def _covariance(self, powers: Real) -> Callable[[Complex], Complex]:
        """v ↦ T v. Other frames' samples are taken as independent, as all but prefixes are."""
        frame, (before, after) = self._frame, self._channel.margins
        offsets, places = np.divmod(np.arange(-before, frame.samples + after), frame.samples)
        levels = self._heard_powers(powers, offsets)
        heard = (powers > 0) | (levels.any(axis=(0, 2)) & self._weights.any(axis=0))
        masks, levels = self._arrangement[heard], levels[:, heard]
        if is_arranged := not masks.all():
            levels = levels * np.where(offsets == 0, 1, sample_powers(masks, frame)[:, places])
        scales: Complex = levels.astype(self._dtype)
        weights, mixing = self._fewest_inputs(self._weights[:, heard])

        def covariance(vectors: Complex) -> Complex:
            segments = self._backward(vectors, weights)
            if mixing is not None:
                segments = mixing.conj().T @ segments
            if frame.prefix_samples or is_arranged:
                own = self._folded(segments)
                if is_arranged:
                    own = bins_to_time(masks * time_to_bins(own, frame), frame)
                segments[..., self._own_samples] = add_prefix(own, frame)
            segments *= scales
            return vectors + self._forward(
                segments if mixing is None else mixing @ segments, weights
            )

        return covariance

    def _fewest_inputs(self, weights: Complex) -> tuple[Complex, Complex | None]:
        """Factors W = weights · mixing, where fewer inputs than streams span the paths' weights."""
        if weights.shape[1] <= min(self._paths.steering.shape):
            return weights, None
        directions, strengths, mixing = np.linalg.svd(weights, full_matrices=False)
        kept = strengths >= 1e-9 * strengths[0]
        return directions[:, kept] * strengths[kept], mixing[kept].astype(self._dtype)

    @property
    def _own_samples(self) -> slice:
        return slice(self._channel.margins[0], self._channel.margins[0] + self._frame.samples)

    def _folded(self, segments: Complex) -> Complex:
        """The adjoint of `add_prefix`, on each segment's own frame. It spoils the segments."""
        return add_prefix_adjoint(segments[..., self._own_samples], self._frame)

    def _forward(self, segments: Complex, weights: Complex) -> Complex:
        return drop_prefix(self._channel.apply_to_segments(segments, weights), self._frame)

    def _backward(self, output: Complex, weights: Complex) -> Complex:
        """The adjoint of `_forward`."""
        return self._channel.adjoint(drop_prefix_adjoint(output, self._frame), weights)


@lru_cache(maxsize=64)
def _probes(arrangement: bytes, frame: FrameFormat) -> Complex:
    """Frames of fixed pseudo-random unit-modulus symbols on a stream's bins, in time."""
    own = np.frombuffer(arrangement, bool)
    count = min(-(-PROBED_SYMBOLS // int(own.sum())), MAX_PROBES)
    quarter_turns = named_rng(0, "probes").integers(4, size=(count, len(own)))
    return modulate(np.array([1, 1j, -1, -1j])[quarter_turns] * own, frame)


class BandedLmmse(Equaliser):
    """The same ŝ for OFDM, with each bin's own μ, at a cost that grows as N M³.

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
        heard = heard * _sent_symbols(self._arrangement, self._weights, frame)[sources % symbols]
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
            gains = self._stream_gains[index, stream] * phases
            gains *= ((windows >= 0) & (windows < symbols))[:, None]
            half, row = divmod(place + later, size)
            columns[half, :, row, :, place] = np.tensordot(gains, responses[:, later], 1)
        return columns.reshape(2, groups, size * carriers, size * carriers)


class OneTap(Equaliser):
    """OFDM's usual equaliser: each bin alone, with all that leaks into it taken as noise."""

    @cached_property
    def _response(self) -> OneTapResponse:
        sent = _sent_symbols(self._arrangement, self._weights, self._frame)
        return one_tap_response(self._paths, self._frame, sent)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        gains, response = self._stream_gains, self._response
        heard, total = self._heard_powers(powers, np.array([0, -1, 1])), np.ones(received.shape)
        for side, grams in enumerate([response.grams, *response.spill_grams]):
            mixing = (gains * heard[..., [side]]).swapaxes(1, 2) @ gains.conj()
            total += (mixing.reshape(len(gains), -1) @ grams.reshape(len(grams), -1).T).real
        taps = gains[:, stream] @ response.taps.T
        return taps.conj() * received / total, power_of(taps) / total


def _sent_symbols(arrangement: Mask, weights: Complex, frame: FrameFormat) -> Mask:
    """(N,): the OFDM symbols that the streams fill. The others are empty."""
    heard = arrangement[weights.any(axis=0)].reshape(-1, frame.doppler_bins, frame.delay_bins)
    sent: Mask = np.asarray(heard.all(axis=(0, 2)))
    if heard[:, ~sent].any():
        raise InputError(
            "With OFDM an arrangement may switch off only whole symbols, the same for all streams. "
            "Other arrangements need OTFS."
        )
    return sent
