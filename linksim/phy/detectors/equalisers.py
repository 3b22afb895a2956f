"""Linear estimates of one stream among several, which take the paths given for the truth.

A user receives y = Σ_j G_j s_j + n on the bins, with unit noise and unit-power symbols. Each frame
is equalised alone, and what other frames spill into it is noise of known covariance. Cancelling a
stream takes its spill out of the burst's own frames, but not that of the bursts on either side.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import Self

import numpy as np

from linksim.channel.operator import frame_phases
from linksim.errors import InputError
from linksim.limits import require_dense_memory
from linksim.numerics.arrays import Complex, Real, hermitian
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.modems.modulation import (
    bin_responses,
    interfering_frames,
)


def unbiasing_scales(gains: Real) -> Real:
    """1/μ. An MMSE estimate is μ s plus noise of variance μ (1 − μ)."""
    return 1 / gains.clip(1e-15, 1 - 1e-12)


class Equaliser(ABC):
    """One user's view of a burst's streams."""

    def __init__(self, channel: EffectiveChannel) -> None:
        self._paths, self._frame = channel.paths, channel.frame
        self._frames, self._arrangement = channel.frames, channel.arrangement
        self._weights, self._receive_weights = channel.weights, channel.receive_weights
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
        """Estimate a stream from (frames, R · MN) bins that hold the `present` streams."""
        powers = np.zeros(len(self._powers))
        powers[list(present)] = self._powers[list(present)]
        shrunk, gains = self._filter(received, stream, powers)
        shrunk, gains = shrunk * self._powers[stream] ** 0.5, gains * self._powers[stream]
        own = self._arrangement[stream]
        scales: Real = np.empty(shrunk.shape)
        scales[:] = unbiasing_scales(gains)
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
        """(frames, streams, R, Q)"""
        gains = self._paths.gains * frame_phases(self._paths, self._frame, self._frames)
        return gains[:, None, None] * self._receive_weights.transpose(2, 0, 1)


class DenseLmmse(Equaliser):
    """The reference: ŝ = Gᴴ T⁻¹ y with T = I + Σ_j G_j G_jᴴ, and μ = diag(Gᴴ T⁻¹ G)."""

    @cached_property
    def _offsets(self) -> list[int]:
        return [0, *interfering_frames(self._paths, self._frame)]

    @cached_property
    def _responses(self) -> Complex:
        """(Q, MN, offsets, MN)"""
        matrices = self._frames * len(self._arrangement) * self._paths.receive_antennas**2
        matrices += len(self._paths.gains)
        matrices *= 2 + len(self._offsets)
        require_dense_memory(
            self._frame.bins, matrices, "use smaller frames, or the matrix-free equaliser"
        )
        return np.stack([bin_responses(self._paths, self._frame, o) for o in self._offsets], axis=2)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        rows, heard = received.shape[1], self._heard_powers(powers, np.array(self._offsets))
        responses = self._responses  # first, as it refuses frames that would not fit
        covariance = np.tile(np.eye(rows, dtype=complex), (self._frames, 1, 1))
        for other in np.flatnonzero(heard.any(axis=(0, 2)) & self._weights.any(axis=0)):
            columns = np.tensordot(self._stream_gains[:, other], responses, 1)
            columns *= np.sqrt(heard[:, other, None, None, :, None]) * self._arrangement[other]
            columns = columns.reshape(self._frames, rows, -1)
            covariance += columns @ hermitian(columns)
        own = np.tensordot(self._stream_gains[:, stream], responses[:, :, 0], 1)
        own = own.reshape(self._frames, rows, -1)
        filters = np.linalg.solve(covariance, own).conj()
        return np.einsum("fsn,fs->fn", filters, received), (filters * own).sum(axis=1).real
