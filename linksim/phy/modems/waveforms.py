"""The shipped waveforms. Each is a `Modem`, and `frame` is a `FrameFormat`."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy import fft

from linksim.errors import require_within
from linksim.numerics.arrays import Complex, in_rows
from linksim.phy.modems.guards import ChirpPeriodicPrefix, CyclicPrefix, Guard, ZeroPadding


@dataclass(frozen=True)
class _AlongOneAxis:
    spreads_symbols: ClassVar[bool]
    axis: ClassVar[int]

    def to_time(self, grid: Complex, frame: Any) -> Complex:
        rows = in_rows(grid, frame.delay_bins)
        return fft.ifft(rows, axis=self.axis, norm="ortho").reshape(grid.shape)

    def from_time(self, samples: Complex, frame: Any) -> Complex:
        rows = in_rows(samples, frame.delay_bins)
        return fft.fft(rows, axis=self.axis, norm="ortho").reshape(samples.shape)


class Otfs(_AlongOneAxis):
    """F_Nᴴ ⊗ I_M, with one cyclic prefix a frame."""

    spreads_symbols, axis = True, -2

    def guard(self, frame: Any) -> Guard:
        return CyclicPrefix()


class CpOtfs(Otfs):
    """OTFS with a cyclic prefix on each block of M samples."""

    def guard(self, frame: Any) -> Guard:
        return CyclicPrefix(per_symbol=True)


class ZpOtfs(Otfs):
    """OTFS whose last delay rows are zero."""

    def guard(self, frame: Any) -> Guard:
        return ZeroPadding()


class Ofdm(_AlongOneAxis):
    """I_N ⊗ F_Mᴴ, with one cyclic prefix a symbol."""

    spreads_symbols, axis = False, -1

    def guard(self, frame: Any) -> Guard:
        return CyclicPrefix(per_symbol=True)


@dataclass(frozen=True)
class DftsOfdm:
    """OFDM after a DFT of each symbol's M values. Over the whole band the transforms cancel."""

    spreads_symbols: ClassVar[bool] = False

    def to_time(self, grid: Complex, frame: Any) -> Complex:
        return grid.copy()

    def from_time(self, samples: Complex, frame: Any) -> Complex:
        return samples.copy()

    def guard(self, frame: Any) -> Guard:
        return CyclicPrefix(per_symbol=True)


@dataclass(frozen=True)
class Afdm:
    """Affine frequency division multiplexing, on B = MN chirps with a chirp-periodic prefix:

        x[n] = Σ_m s[m] exp(j2π (c1 n² + nm/B + c2 m²)) / √B,    c1 = (2 (α + ξ) + 1) / 2B.

    α is `FrameFormat.max_doppler_bins`, rounded. A path of delay l and Doppler shift k moves a
    symbol by k − 2B c1 l bins, so paths of different delays do not meet.

    Attributes:
        guard_bins: ξ, the room on either side for a fractional Doppler shift's spread.
        c2: It only turns each symbol. By default 1/(2πB), which is irrational and under 1/2B.

    >>> from linksim import FrameFormat
    >>> Afdm().c1(FrameFormat(64, 16, max_doppler_bins=1.98)) * 2048
    7.0
    """

    guard_bins: int = 1
    c2: float | None = None
    spreads_symbols: ClassVar[bool] = True
    depends_on_doppler: ClassVar[bool] = True

    def __post_init__(self) -> None:
        require_within("guard_bins", self.guard_bins, 0, 2**20)

    def c1(self, frame: Any) -> float:
        """The rate of the samples' chirp."""
        largest = frame.max_doppler_bins
        largest = frame.doppler_bins / 2 if largest is None else largest
        return float((2 * (round(largest) + self.guard_bins) + 1) / (2 * frame.bins))

    def to_time(self, grid: Complex, frame: Any) -> Complex:
        """Symbols (…, MN) → samples (…, MN), with no prefix."""
        in_time, on_bins = self._chirps(frame)
        return in_time * fft.ifft(on_bins * grid, norm="ortho")

    def from_time(self, samples: Complex, frame: Any) -> Complex:
        """Samples (…, MN), with no prefix → bins (…, MN)."""
        in_time, on_bins = self._chirps(frame)
        return on_bins.conj() * fft.fft(in_time.conj() * samples, norm="ortho")

    def guard(self, frame: Any) -> Guard:
        """The prefix that continues the chirp."""
        return ChirpPeriodicPrefix(self.c1(frame))

    def _chirps(self, frame: Any) -> tuple[Complex, Complex]:
        c2 = 1 / (2 * np.pi * frame.bins) if self.c2 is None else self.c2
        return _chirp(self.c1(frame), frame.bins), _chirp(c2, frame.bins)


@lru_cache(maxsize=16)
def _chirp(rate: float, length: int) -> Complex:
    return np.exp(2j * np.pi * (rate * np.arange(length) ** 2 % 1))
