"""Modulation and coding schemes, and how often their transport blocks fail on AWGN.

A code block fails with probability Φ((midpoint − SINR) / spread), all in dB. The two parameters
are measured at several lengths by scripts/measure_block_errors.py.
"""

import csv
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from importlib.resources import files

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from linksim.errors import InputError
from linksim.numerics.arrays import Real
from linksim.phy.coding.segmentation import segment
from linksim.phy.constellations import MODULATIONS

MIN_CODE_RATE = 0.2
MAX_CODE_RATE = 0.94


@dataclass(frozen=True)
class Mcs:
    """A modulation and an LDPC code rate, which counts CRCs as message. None is uncoded.

    >>> print(Mcs("16qam", 0.5), Mcs("qpsk", None), sep=", ")
    16-QAM 0.5, QPSK uncoded
    """

    modulation: str
    code_rate: float | None

    def __post_init__(self) -> None:
        if self.modulation not in MODULATIONS:
            raise InputError(
                f"Unknown modulation {self.modulation!r}: choose from {', '.join(MODULATIONS)}."
            )
        if self.code_rate is not None and not MIN_CODE_RATE <= self.code_rate <= MAX_CODE_RATE:
            raise InputError(
                f"The code rate is {self.code_rate}: choose {MIN_CODE_RATE} to {MAX_CODE_RATE}, "
                "or none for uncoded."
            )

    @property
    def bits_per_symbol(self) -> int:
        """Coded bits in a symbol."""
        return MODULATIONS[self.modulation]

    @property
    def efficiency(self) -> float:
        """Nominal message bits in a symbol, before CRCs and padding take their share."""
        return self.bits_per_symbol * (self.code_rate or 1.0)

    def __str__(self) -> str:
        rate = "uncoded" if self.code_rate is None else f"{self.code_rate:.4g}"
        return f"{self.modulation.upper().replace('QAM', '-QAM')} {rate}"


_LADDER_RATES = {
    "qpsk": (0.2, 0.225, 0.255, 0.29, 0.325, 0.365, 0.41, 0.455, 0.5, 0.55, 0.6, 0.65, 0.7, 0.75),
    "16qam": (0.41, 0.455, 0.5, 0.54, 0.58, 0.62, 0.66, 0.705, 0.75),
    "64qam": (0.52, 0.55, 0.58, 0.615, 0.65, 0.685, 0.715, 0.75, 0.78, 0.81, 0.84),
    "256qam": (0.64, 0.67, 0.7, 0.725, 0.75, 0.775, 0.8, 0.825, 0.85, 0.87, 0.89, 0.91, 0.93),
}

LADDER = tuple(Mcs(name, rate) for name, rates in _LADDER_RATES.items() for rate in rates)
"""The schemes that have measured curves, rising in efficiency and in the SINR they need."""


def block_error_rate(mcs: Mcs, symbols: int, sinr_db: Real | float) -> Real:
    """The share of transport blocks of `symbols` symbols that fail on AWGN, in sinr_db's shape.

    The MCS is uncoded or on the `LADDER`; the decoder is the layered one, with 20 iterations.

    >>> block_error_rate(Mcs("qpsk", 0.5), 1024, np.array([-1.0, 3.0])).round(3)
    array([1., 0.])
    """
    return np.asarray(block_error_rates((mcs,), symbols, sinr_db)[0])


def block_error_rates(ladder: Sequence[Mcs], symbols: int, sinr_db: Real | float) -> Real:
    """`block_error_rate` for each MCS, of shape (len(ladder), *sinr_db.shape)."""
    levels_db = np.ravel(sinr_db)
    coded, (midpoint_db, spread_db, blocks) = _waterfalls(tuple(ladder), symbols)
    log_success = np.empty((len(ladder), len(levels_db)))
    log_success[coded] = blocks * log_ndtr((levels_db - midpoint_db) / spread_db)
    for row, mcs in enumerate(ladder):
        if mcs.code_rate is None:
            log_success[row] = 2 * symbols * np.log1p(-_axis_error_rate(mcs, levels_db))
    return np.abs(np.expm1(log_success)).reshape(len(ladder), *np.shape(sinr_db))


def decodable_efficiency(symbols: int, sinr: Real | float) -> Real:
    """The message bits in a symbol that pass half of the time at this SINR, between the rungs too.

    >>> decodable_efficiency(1024, np.array([0.0, 10.0, 1e6])).round(1)
    array([0. , 3. , 7.4])
    """
    capacities, efficiencies, _ = thresholds(symbols)
    return np.interp(np.log2(1 + sinr), capacities, efficiencies)


def supported_efficiency(symbols: int, sinr: Real | float, bits_per_symbol: int) -> Real:
    """What a symbol of one modulation adds to a block: it saturates."""
    return np.minimum(decodable_efficiency(symbols, sinr), MAX_CODE_RATE * bits_per_symbol)


@lru_cache(maxsize=1024)
def thresholds(symbols: int) -> tuple[Real, Real, Real]:
    """For silence and then each rung, in bits a symbol: the capacity at which half of the
    transport blocks pass, the efficiency, and the waterfall's standard deviation.
    """
    midpoints_db, spreads_db, blocks = _waterfalls(LADDER, symbols)[1][..., 0]
    sinrs = 10 ** ((midpoints_db + spreads_db * ndtri(0.5 ** (1 / blocks))) / 10)
    spreads = spreads_db * np.log2(10) / 10 * sinrs / (1 + sinrs)
    return (
        np.maximum.accumulate(np.log2([1, *(1 + sinrs)])),
        np.array([0, *(mcs.efficiency for mcs in LADDER)]),
        np.array([0, *spreads]),
    )


def _axis_error_rate(mcs: Mcs, sinr_db: Real) -> Real:
    """How often one axis of M-QAM is misread: 2 (1 − 1/√M) Q(√(3 SINR / (M − 1)))."""
    points = 2**mcs.bits_per_symbol
    distance = np.sqrt(3 / (points - 1)) * 10 ** (sinr_db / 20)
    return np.asarray(2 * (1 - points**-0.5) * ndtr(-distance))


@lru_cache(maxsize=1024)
def _waterfalls(ladder: tuple[Mcs, ...], symbols: int) -> tuple[list[int], Real]:
    """The rows of the coded schemes, and their midpoints, spreads and blocks: (3, rows, 1)."""
    rows, parameters = [], []
    for row, mcs in enumerate(ladder):
        blocks = segment(symbols, mcs.bits_per_symbol, mcs.code_rate).blocks
        if mcs.code_rate is not None:
            rows.append(row)
            parameters.append((*_code_block_waterfall(mcs, symbols / blocks), blocks))
    return rows, np.array(parameters).T.reshape(3, len(rows), 1)


def _code_block_waterfall(mcs: Mcs, symbols: float) -> tuple[float, float]:
    """The midpoint and spread in dB, interpolated in 1/√length as finite-length theory has it."""
    if mcs not in _measurements():
        nearest = min(LADDER, key=lambda rung: abs(rung.efficiency - mcs.efficiency))
        raise InputError(
            f"{mcs} has no measured error curve: choose an MCS of the ladder, such as {nearest}."
        )
    lengths, midpoints_db, spreads_db = np.array(_measurements()[mcs]).T
    here, measured = -(symbols**-0.5), -(lengths**-0.5)
    return np.interp(here, measured, midpoints_db), np.interp(here, measured, spreads_db)


@cache
def _measurements() -> dict[Mcs, list[list[float]]]:
    """For each MCS, rows of (symbols, midpoint_db, spread_db) by rising length."""
    table: dict[Mcs, list[list[float]]] = {}
    text = files("linksim.phy.coding").joinpath("block_errors.csv").read_text()
    for row in csv.DictReader(text.splitlines()):
        values = [float(row[name]) for name in ("symbols", "midpoint_db", "spread_db")]
        table.setdefault(Mcs(row["modulation"], float(row["code_rate"])), []).append(values)
    return table
