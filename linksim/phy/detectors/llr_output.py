"""A detector's LLRs as symbols and an SINR, which HARQ, the meters and the report work with.

The symbols are the posterior means. The SINR is that of the AWGN channel whose LLRs leave the bits
as uncertain or, once hardly any uncertainty is left, are as large.
"""

from functools import lru_cache

import numpy as np

from linksim.numerics.arrays import Bits, Llrs, Real, from_db
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.constellations import Constellation
from linksim.phy.detectors.symbols import EqualisedSymbols

LARGEST_LLR = 1e6
LEAST_ENTROPY_BITS = 0.01
SINRS_DB = np.arange(-30.0, 61.0)
CALIBRATION_SYMBOLS = 4096


class SymbolsFromLlrs(EqualisedSymbols):
    """The posterior means times 1 + variance, which stand in for symbols in noise."""


def symbols_from_llrs(llrs: Llrs, constellation: Constellation) -> SymbolsFromLlrs:
    count = len(llrs) // constellation.bits_per_symbol
    means, _ = constellation.soft_symbols(np.zeros(count, complex), np.full(count, np.inf), llrs)
    (entropy, size), (entropies, sizes) = _statistics(llrs), _on_awgn(constellation)
    sinr_db = np.interp(-max(entropy, LEAST_ENTROPY_BITS), -entropies, SINRS_DB)
    if entropy < LEAST_ENTROPY_BITS:
        sinr_db = max(sinr_db, np.interp(size, sizes, SINRS_DB))
    variance = from_db(-float(sinr_db))
    return SymbolsFromLlrs(means * (1 + variance), np.full(count, variance), llrs)


def measured_sinr(llrs: Llrs, sent: Bits, constellation: Constellation) -> float:
    """By their cross-entropy with the bits sent. NaN if too little doubt is left to tell."""
    entropy = np.logaddexp(0, np.where(sent, -llrs, llrs), dtype=float).mean() / np.log(2)
    if entropy < LEAST_ENTROPY_BITS:
        return np.nan
    return from_db(float(np.interp(-entropy, -_on_awgn(constellation)[0], SINRS_DB)))


def _statistics(llrs: Llrs) -> tuple[float, float]:
    """A bit's mean entropy, and the logarithm of the LLRs' mean size."""
    sizes = np.abs(llrs).astype(float)
    odds = np.exp(-sizes)
    nats = np.log1p(odds) + sizes * odds / (1 + odds)
    return float(nats.mean() / np.log(2)), float(np.log(sizes.mean() + 1e-30))


@lru_cache(maxsize=16)
def _on_awgn(constellation: Constellation) -> Real:
    sent = np.resize(constellation.points, CALIBRATION_SYMBOLS)
    noise = complex_normal(named_rng(0, "LLR calibration"), CALIBRATION_SYMBOLS)
    variances = 10 ** (-SINRS_DB / 10)
    return np.array(
        [_statistics(constellation.demap(sent + noise * v**0.5, v)) for v in variances]
    ).T
