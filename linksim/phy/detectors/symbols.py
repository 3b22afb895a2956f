"""What a detector is told of a stream's symbols, and what it finds."""

from dataclasses import dataclass

import numpy as np

from linksim.numerics.arrays import Complex, Indices, Llrs, Real
from linksim.phy.constellations import Constellation


@dataclass(frozen=True, eq=False)
class Prior:
    """What is known of a stream's S symbols before detection, in the order sent.

    Attributes:
        constellation: The points that they come from.
        means: (S,): 0 where nothing is known, and the symbol itself where it has been decoded.
        variances: (S,): 1 where nothing is known, and 0 where it has been decoded.
    """

    constellation: Constellation
    means: Complex
    variances: Real

    @classmethod
    def unknown(cls, constellation: Constellation, symbols: int) -> "Prior":
        """The prior of so many symbols of which nothing is known: mean 0 and variance 1."""
        return cls(constellation, np.zeros(symbols, complex), np.ones(symbols))


@dataclass(frozen=True, eq=False)
class EqualisedSymbols:
    """A stream's S symbols in noise, in the order sent: frame by frame, on the stream's own bins.

    Attributes:
        symbols: (S,): s + noise, unbiased. An MMSE estimate μ s + … must first be divided by μ.
        noise_variances: (S,): of the noise and interference on each. The SINR is the inverse.
        llrs: (S · bits a symbol,), log p(1)/p(0), if the detector makes its own.
    """

    symbols: Complex
    noise_variances: Real
    llrs: Llrs | None = None

    def part(self, span: slice | Indices) -> "EqualisedSymbols":
        """The symbols at this slice or these indices, with their noise variances and LLRs."""
        llrs = None if self.llrs is None else self.llrs.reshape(len(self.symbols), -1)[span].ravel()
        return type(self)(self.symbols[span], self.noise_variances[span], llrs)

    def to_llrs(self, constellation: Constellation) -> Llrs:
        """The detector's own, or else those of the symbols in Gaussian noise."""
        if self.llrs is not None:
            return self.llrs
        return constellation.demap(self.symbols, self.noise_variances)
