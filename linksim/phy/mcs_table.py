"""The MCSs that link adaptation chooses from, and how often each fails on AWGN."""

import csv
import math
import tomllib
from collections.abc import Iterable, Mapping
from functools import cache, lru_cache, partial
from importlib.resources import files
from typing import Any, NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri

from linksim.catalogue import Catalogue
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Indices, Mask, Real
from linksim.phy.coding.segmentation import least_symbols, nominal_payload_bits
from linksim.phy.mcs import MAX_CODE_RATE, NR_LDPC, Mcs
from linksim.phy.shaped_points import Constellations

CURVES_FILES = {"qam": "block_errors.csv", "shaped": "shaped_block_errors.csv"}
GAINS_FILE = "demapping_gains.csv"
"""A row is a shaped MCS, and then the dB that it gains by each number of soft rounds, from 1."""


class Waterfall(NamedTuple):
    """One measured curve: a block fails with probability Φ((midpoint − SINR) / spread), in dB.

    Attributes:
        mcs: What was sent.
        symbols: The block's length.
        midpoint_db: The SINR at which half of the blocks fail.
        spread_db: The width of the curve's fall.
        blocks: How many were sent to measure it.
        errors: How many of those failed.
    """

    mcs: Mcs
    symbols: int
    midpoint_db: float
    spread_db: float
    blocks: int = 0
    errors: int = 0


class Thresholds(NamedTuple):
    """Where each MCS of a table begins to work, as `McsTable.thresholds` gives it.

    Each array has an entry for silence and then one for each MCS, in bits a symbol.

    Attributes:
        capacities: The log₂(1 + SINR) at which half of the transport blocks pass.
        efficiencies: The message bits that a symbol carries.
        spreads: The waterfall's standard deviation.
    """

    capacities: Real
    efficiencies: Real
    spreads: Real


class McsTable:
    """The MCSs that link adaptation may choose, each with its block error rate on AWGN.

    `measure_mcs_table` makes one for any codes and constellations. Between the measured lengths
    a curve is interpolated in 1/√length. A longer block counts as several that fail independently.
    An MCS that leaves no room for a byte in a block always fails, and is never chosen.

    Args:
        waterfalls: At least one for each MCS.

    Attributes:
        mcs: The MCSs, by rising efficiency.
        waterfalls: The curves, in that order and then by length.

    >>> McsTable.shipped().bler(Mcs("qpsk", 0.5), 1024, np.array([-1.0, 3.0])).round(3)
    array([1., 0.])
    """

    def __init__(self, waterfalls: Iterable[Waterfall]) -> None:
        self.waterfalls = tuple(sorted(waterfalls, key=lambda w: (w.mcs.efficiency, w.symbols)))
        self.mcs = tuple(dict.fromkeys(curve.mcs for curve in self.waterfalls))
        if not self.mcs:
            raise InputError("An MCS table needs at least one curve.")
        for curve in self.waterfalls:
            if not (
                curve.symbols >= 1 and abs(curve.midpoint_db) < 100 and 0 < curve.spread_db < 100
            ):
                raise InputError(
                    f"{curve.mcs}: give a length from 1 up, a midpoint within ±100 dB and a "
                    "positive spread."
                )
        if len({curve[:2] for curve in self.waterfalls}) < len(self.waterfalls):
            raise InputError("An MCS has two curves for one length. Keep one.")

    @staticmethod
    def shipped(
        name: str = NR_LDPC, *, constellations: Constellations = "qam", soft_rounds: int = 0
    ) -> "McsTable":
        """A table of the 5G LDPC code, behind the layered decoder with 20 iterations.

        Args:
            name: "nr-ldpc" is a fine ladder from QPSK at 30/1024 to 1024-QAM at 0.94. "nr-table1",
                "nr-table2" and "nr-table3" are TS 38.214's Tables 5.1.3.1-1, -2 and -3.
            constellations: "qam", or "shaped" for non-uniform points in place of each QAM.
            soft_rounds: The receiver's. They demap shaped points again, which lowers those curves.

        >>> print(McsTable.shipped("nr-table2").mcs[-1])
        256-QAM 0.9258
        """
        require_within("soft_rounds", soft_rounds, 0, math.inf)
        return McsTable._shipped(name, constellations, soft_rounds * (constellations == "shaped"))

    @staticmethod
    @cache
    def _shipped(name: str, constellations: Constellations, soft_rounds: int) -> "McsTable":
        chosen, curves = set(shipped_mcs(name, constellations)), shipped_waterfalls()
        if constellations == "shaped":  # whose QPSK is the same
            curves += [_after_rounds(curve, soft_rounds) for curve in shipped_waterfalls("shaped")]
        return McsTable(curve for curve in curves if curve.mcs in chosen)

    def bler(self, mcs: Mcs, symbols: int, sinr_db: Real | float) -> Real:
        """The share of transport blocks of this length that fail on AWGN, in `sinr_db`'s shape."""
        if mcs not in self.mcs:
            nearest = min(self.mcs, key=lambda other: abs(other.efficiency - mcs.efficiency))
            raise InputError(
                f"{mcs} has no measured error curve: choose an MCS of the table, such as {nearest}."
            )
        return np.asarray(self.blers(symbols, sinr_db)[self.mcs.index(mcs)])

    def blers(self, symbols: int, sinr_db: Real | float) -> Real:
        """`bler` for each MCS: (MCSs, *sinr_db.shape)."""
        midpoints_db, spreads_db, blocks = _waterfalls(self, symbols)[..., None]
        log_success = blocks * log_ndtr((np.ravel(sinr_db) - midpoints_db) / spreads_db)
        log_success[~self.fits(symbols)] = -np.inf
        return np.abs(np.expm1(log_success)).reshape(len(self.mcs), *np.shape(sinr_db))

    def fits(self, symbols: int) -> Mask:
        """(MCSs,): which of them carry at least a byte in a transport block of this length."""
        return _least_symbols(self) <= symbols

    def least_symbols(self, mcs: Mcs) -> int:
        """The shortest transport block that carries a byte at this MCS, in the table or not."""
        if mcs in self.mcs:
            return int(_least_symbols(self)[self.mcs.index(mcs)])
        return least_symbols(mcs.efficiency)

    def payloads(self, symbols: int) -> Real:
        """(MCSs,): the payload bits in a symbol, in whole bytes beside a CRC of 24 bits."""
        return _payloads(self, symbols)

    def lowest_capacity(self, symbols: int) -> float:
        """The threshold of the lowest MCS that fits a block of this length; infinite if none."""
        capacities = _thresholds(self, symbols).capacities[1:]
        return float(capacities[self.fits(symbols)].min(initial=np.inf))

    def thresholds(self, symbols: int) -> Thresholds:
        """Where each MCS begins to work, for transport blocks of this length."""
        return _thresholds(self, symbols)

    def decodable_efficiency(self, symbols: int, sinr: Real | float) -> Real:
        """The message bits in a symbol that pass half of the time at this SINR, a power ratio.

        >>> McsTable.shipped().decodable_efficiency(1024, np.array([0.0, 10.0, 1e6])).round(1)
        array([0. , 3. , 9.4])
        """
        capacities, efficiencies, _ = _thresholds(self, symbols)
        return np.interp(np.log2(1 + sinr), capacities, efficiencies)

    def supported_efficiency(self, symbols: int, sinr: Real | float, bits_per_symbol: int) -> Real:
        """What one symbol of a modulation adds to a block: `decodable_efficiency`, saturated."""
        return np.minimum(self.decodable_efficiency(symbols, sinr), MAX_CODE_RATE * bits_per_symbol)


def shipped_mcs(name: str, constellations: Constellations = "qam") -> list[Mcs]:
    """A shipped table's MCSs, in the order of their index."""
    by_modulation = shipped_rates(name, constellations).items()
    schemes = [Mcs(modulation, rate) for modulation, rates in by_modulation for rate in rates]
    return [mcs.shaped() for mcs in schemes] if constellations == "shaped" else schemes


def shipped_rates(name: str, constellations: Constellations) -> dict[str, list[float]]:
    """A shipped table's code rates, by the QAM that has as many points."""
    tables = _shipped_tables()
    if name not in tables:
        raise InputError(f"No MCS table {name!r:.60} is shipped. Choose from {', '.join(tables)}.")
    if constellations not in CURVES_FILES:
        raise InputError(f"constellations is {constellations!r:.60}: choose 'qam' or 'shaped'.")
    table = tables[name]
    return {
        modulation: [rate / table["denominator"] for rate in rates]
        for modulation, rates in table.get(f"{constellations}_rates", table["rates"]).items()
    }


def shipped_waterfalls(constellations: Constellations = "qam") -> list[Waterfall]:
    """The curves of all the shipped tables. QPSK's are among those of "qam"."""
    text = files("linksim.phy.coding").joinpath(CURVES_FILES[constellations]).read_text()
    return list(map(_waterfall_of, csv.DictReader(text.splitlines())))


@cache
def shipped_gains_db() -> dict[Mcs, tuple[float, ...]]:
    """What iterative demapping gains each shaped MCS, after 1, 2, … soft rounds."""
    _, *rows = csv.reader(files("linksim.phy.coding").joinpath(GAINS_FILE).read_text().splitlines())
    return {Mcs(name, float(rate)): tuple(map(float, gains)) for name, rate, *gains in rows}


def _after_rounds(curve: Waterfall, soft_rounds: int) -> Waterfall:
    """More rounds than were measured add little, and count as the most that were."""
    if not soft_rounds:
        return curve
    gain_db = shipped_gains_db()[curve.mcs][:soft_rounds][-1]
    return curve._replace(midpoint_db=curve.midpoint_db - gain_db)


@cache
def _shipped_tables() -> dict[str, Any]:
    return tomllib.loads(files("linksim.phy.coding").joinpath("mcs_tables.toml").read_text())


def _waterfall_of(row: Mapping[str, str]) -> Waterfall:
    return Waterfall(
        Mcs(row["modulation"], float(row["code_rate"])),
        int(row["symbols"]),
        float(row["midpoint_db"]),
        float(row["spread_db"]),
        *(int(row[count]) for count in ("blocks", "errors")),
    )


@lru_cache(maxsize=16)
def _least_symbols(table: McsTable) -> Indices:
    least = []
    for mcs, (lengths, *_) in zip(table.mcs, _by_mcs(table), strict=True):
        nominal = least_symbols(mcs.efficiency)
        # Another code may have a shorter CRC, and fits wherever it was measured.
        least.append(nominal if mcs.code == NR_LDPC else min(nominal, int(lengths[0])))
    return np.array(least)


@lru_cache(maxsize=1024)
def _payloads(table: McsTable, symbols: int) -> Real:
    bits = [max(nominal_payload_bits(mcs.efficiency, symbols), 8) for mcs in table.mcs]
    return np.where(table.fits(symbols), bits, 0) / symbols


@lru_cache(maxsize=1024)
def _thresholds(table: McsTable, symbols: int) -> Thresholds:
    midpoints_db, spreads_db, blocks = _waterfalls(table, symbols)
    sinrs = 10 ** ((midpoints_db + spreads_db * ndtri(0.5 ** (1 / blocks))) / 10)
    spreads = spreads_db * np.log2(10) / 10 * sinrs / (1 + sinrs)
    return Thresholds(
        np.maximum.accumulate(np.log2([1, *(1 + sinrs)])),
        np.array([0, *(mcs.efficiency for mcs in table.mcs)]),
        np.array([0, *spreads]),
    )


@lru_cache(maxsize=1024)
def _waterfalls(table: McsTable, symbols: int) -> Real:
    """Each MCS's midpoint and spread for one code block, and how many there are: (3, MCSs)."""
    parameters = []
    for lengths, midpoints_db, spreads_db in _by_mcs(table):
        blocks = math.ceil(symbols / lengths[-1])
        here, measured = -((symbols / blocks) ** -0.5), -(lengths**-0.5)
        fitted = (np.interp(here, measured, values) for values in (midpoints_db, spreads_db))
        parameters.append((*fitted, blocks))
    return np.array(parameters).T


@lru_cache(maxsize=16)
def _by_mcs(table: McsTable) -> list[Real]:
    return [np.array([w[1:4] for w in table.waterfalls if w.mcs == mcs]).T for mcs in table.mcs]


def _checked(table: Any) -> McsTable:
    if not isinstance(table, McsTable):
        raise InputError(f"Give an McsTable, as measure_mcs_table makes, not {table!r:.60}.")
    return table


MCS_TABLES = Catalogue(
    "mcs_table", _checked, **{name: partial(McsTable.shipped, name) for name in _shipped_tables()}
)
