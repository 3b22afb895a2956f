"""Any set of labelled points, with an exact demapper."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from linksim.catalogue import Catalogue, Entry, UnknownPartError
from linksim.errors import InputError
from linksim.numerics.arrays import Bits, Complex, Llrs, Real, power_of
from linksim.phy import qam
from linksim.phy.points_kernel import point_llrs, point_moments
from linksim.phy.shaped_points import SHAPED_NAME, design_rates, shaped_names, shaped_points

MAX_BITS_PER_SYMBOL = 12
LARGEST_MEAN = 0.1
LARGEST_PRIOR = 30.0
"""As good as certain, and small enough to be subtracted again in single precision."""
_NO_PRIORS = np.empty((0, 0))


class Constellation:
    """2^m complex points, scaled here to unit mean power.

    Args:
        points: Point i carries the m bits of the number i, the first bit highest. Their mean must
            be about zero, as the equalisers take it to be.

    Attributes:
        points: (2^m,), at unit mean power.
        bits_per_symbol: m.

    >>> bpsk = Constellation([1, -1])
    >>> bpsk.demap(bpsk.map(np.array([0, 1], np.uint8)), 0.5)
    array([-8.,  8.], dtype=float32)
    """

    def __init__(self, points: ArrayLike) -> None:
        self.points = _normalised(points)
        self.bits_per_symbol = count = len(self.points).bit_length() - 1
        # The standard's QAMs separate into two axes, which is much the faster.
        is_square = count in qam.MODULATIONS.values()
        self._is_qam = is_square and np.allclose(self.points, qam.qam_points(count), 0, 1e-6)
        if self._is_qam:
            self.points = qam.qam_points(count)

    def map(self, bits: Bits) -> Complex:
        """Bits (…, S · m) → symbols (…, S)."""
        return qam.labelled_points(bits, self.points)

    def demap(self, symbols: Complex, noise_variance: Real | float) -> Llrs:
        """Symbols (…, S) in complex Gaussian noise → exact LLRs log p(1)/p(0), (…, S · m).

        The variance is one number, or one for each symbol.
        """
        if self._is_qam:
            return qam.demap(symbols, noise_variance, self.bits_per_symbol)
        llrs = point_llrs(*qam.checked_symbols(symbols, noise_variance), _NO_PRIORS, self.points)
        return llrs.reshape(*symbols.shape[:-1], symbols.shape[-1] * self.bits_per_symbol)

    def demap_with_priors(
        self, symbols: Complex, noise_variance: Real | float, priors: Llrs
    ) -> Llrs:
        """`demap` for iterative demapping: each bit's LLR, given priors of its symbol's other bits.

        `priors` are LLRs of the result's shape, such as a decoder's extrinsic ones.
        """
        shape = (*symbols.shape[:-1], symbols.shape[-1] * self.bits_per_symbol)
        if np.shape(priors) != shape or np.isnan(priors).any():
            raise InputError(f"Give priors of shape {shape}, one LLR for each bit, with no NaN.")
        known = np.clip(priors, -LARGEST_PRIOR, LARGEST_PRIOR, dtype=float, order="C")
        known = known.reshape(-1, self.bits_per_symbol)
        llrs = point_llrs(*qam.checked_symbols(symbols, noise_variance), known, self.points)
        return (llrs - known).astype(np.float32).reshape(shape)

    def soft_symbols(
        self, symbols: Complex, noise_variances: Real, priors: Llrs
    ) -> tuple[Complex, Real]:
        """Each symbol's posterior mean and variance (S,), given LLRs (S · m,) of its bits.

        `symbols` (S,) are further evidence, unless their variances (S,) are infinite.
        """
        if self._is_qam:
            return qam.soft_symbols(symbols, noise_variances, priors, self.bits_per_symbol)
        by_symbol = np.asarray(priors, float).reshape(len(symbols), self.bits_per_symbol)
        return point_moments(*qam.checked_symbols(symbols, noise_variances), by_symbol, self.points)


def _normalised(points: ArrayLike) -> Complex:
    try:
        values = np.array(points, complex)
    except (TypeError, ValueError):
        raise InputError(
            f"A constellation is a list of complex points, not {points!r:.60}."
        ) from None
    if values.ndim != 1 or values.size not in 2 ** np.arange(1, MAX_BITS_PER_SYMBOL + 1):
        raise InputError(
            f"A constellation is one row of 2, 4, 8, … {2**MAX_BITS_PER_SYMBOL} complex points, "
            f"not an array of shape {values.shape}."
        )
    if not np.isfinite(values).all() or len(np.unique(values)) < len(values):
        raise InputError("A constellation's points must be finite, and all different.")
    values /= np.sqrt(power_of(values).mean())
    if (mean := abs(values.mean())) > LARGEST_MEAN:
        raise InputError(f"The constellation's mean is {mean:.2g} of its RMS value. Subtract it.")
    return values


def _checked(constellation: Any) -> Constellation:
    if not isinstance(constellation, Constellation):
        raise InputError(f"Give a Constellation(points), not {constellation!r:.60}.")
    return constellation


def _shaped(name: str) -> Constellation:
    return Constellation(shaped_points(name))


class _Constellations(Catalogue[Constellation]):
    """The shaped ones are too many for a list of choices, so only their own error lists them."""

    def __iter__(self) -> Iterator[str]:
        return (name for name in super().__iter__() if name not in shaped_names())

    @property
    def shipped(self) -> list[str]:
        return list(qam.MODULATIONS)

    def spelling(self, name: str) -> str:
        return name.lower() if name.lower() in shaped_names() else super().spelling(name)

    def _entry(self, name: str) -> Entry:
        try:
            return super()._entry(name)
        except UnknownPartError:
            match = SHAPED_NAME.fullmatch(name.lower())
            if not (match and (rates := design_rates(int(match["points"])))):
                raise
            raise UnknownPartError(
                f"Unknown constellation {name!r:.60}. Write {match['points']}nuc-RATE, with one of "
                f"the code rates {', '.join(map(str, rates))}."
            ) from None


CONSTELLATIONS = _Constellations(
    "constellation",
    _checked,
    **{name: Constellation(qam.qam_points(bits)) for name, bits in qam.MODULATIONS.items()},
    **{name: partial(_shaped, name) for name in shaped_names()},
)
