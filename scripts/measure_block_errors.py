"""Measure the AWGN waterfall of every MCS on the ladder, for `linksim.phy.mcs`.

Run it again after a change to the ladder or to the decoder's arithmetic.
"""

import argparse
import csv
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_ndtr, ndtri

from linksim.numerics.arrays import from_db, to_db
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.coding.graph import choose_base_graph
from linksim.phy.coding.segmentation import MIN_SYMBOLS, max_block_symbols, segment
from linksim.phy.coding.transport import TransportCode, transport_code
from linksim.phy.constellations import demap, map_bits
from linksim.phy.mcs import LADDER, Mcs

TABLE = Path(__file__).resolve().parents[1] / "linksim/phy/coding/block_errors.csv"
COLUMNS = ("modulation", "code_rate", "symbols", "midpoint_db", "spread_db", "blocks", "errors")

# Error rates to aim at, and the share of blocks for each: most go where links operate.
TARGETS = {0.8: 0.1, 0.4: 0.15, 0.1: 0.25, 0.015: 0.5}
ROUNDS = (0.1, 0.3, 0.6)
"""Shares of the blocks. Each round aims with the fit to the rounds before it."""


def block_lengths(mcs: Mcs) -> list[int]:
    """Symbol counts of one code block: octaves, both ends, both sides of a change of graph."""
    longest = max_block_symbols(mcs.bits_per_symbol, mcs.code_rate)
    lengths = {MIN_SYMBOLS, longest} | {2**i for i in range(7, 15) if 2**i < 0.8 * longest}
    for shorter, longer in pairwise(range(MIN_SYMBOLS, longest + 1)):
        if base_graph(mcs, shorter) != base_graph(mcs, longer):
            lengths |= {shorter, longer}
    return sorted(lengths)


def base_graph(mcs: Mcs, symbols: int) -> int:
    k = segment(symbols, mcs.bits_per_symbol, mcs.code_rate).message_bits
    return choose_base_graph(k, symbols * mcs.bits_per_symbol)


def count_errors(code: TransportCode, snr_db: float, blocks: int, rng: np.random.Generator) -> int:
    variance, bits_per_symbol = from_db(-snr_db), code.mcs.bits_per_symbol
    errors = 0
    for _ in range(blocks):
        payload = rng.integers(0, 2, code.payload_bits, np.uint8)
        sent = map_bits(code.encode(payload), bits_per_symbol)
        received = sent + variance**0.5 * complex_normal(rng, code.symbols)
        _, passed = code.decode(demap(received, variance, bits_per_symbol))
        errors += not passed
    return errors


def find_midpoint_db(code: TransportCode, rng: np.random.Generator) -> float:
    """A rough midpoint: from Shannon's limit, step up after a failure and down after a success."""
    snr_db = float(to_db(2**code.mcs.efficiency - 1))
    for step_db in np.geomspace(1, 0.03, 30):
        snr_db += step_db if count_errors(code, snr_db, 1, rng) else -step_db
    return snr_db


def fit_waterfall(points: list[tuple[float, int, int]], guess: np.ndarray) -> np.ndarray:
    """The likeliest (midpoint_db, spread_db) for points of (snr_db, blocks, errors)."""
    snr_db, blocks, errors = np.array(points).T

    def surprise(parameters: np.ndarray) -> float:
        margin = (snr_db - parameters[0]) / parameters[1]
        return -(errors @ log_ndtr(-margin) + (blocks - errors) @ log_ndtr(margin))

    # A small first round may see no error at all, and then has no likeliest curve.
    midpoint_db, spread_db = guess
    bounds = [(midpoint_db - 2 * spread_db, midpoint_db + 2 * spread_db)]
    bounds += [(spread_db / 2, spread_db * 2)]
    return minimize(surprise, guess, method="Powell", bounds=bounds).x


def measure(mcs: Mcs, symbols: int, blocks: int) -> tuple[str | float, ...]:
    """One row of the table."""
    rng = named_rng(0, "block errors", str(mcs), symbols)
    code = transport_code(mcs, symbols)
    fit = np.array([find_midpoint_db(code, rng), 6 / symbols**0.5])
    points = []
    for round_share in ROUNDS:
        for error_rate, share in TARGETS.items():
            snr_db = fit[0] - fit[1] * ndtri(error_rate)
            count = round(blocks * round_share * share)
            points.append((snr_db, count, count_errors(code, snr_db, count, rng)))
        fit = fit_waterfall(points, fit)
    _, sent, errors = map(sum, zip(*points, strict=True))
    return mcs.modulation, mcs.code_rate, symbols, f"{fit[0]:.3f}", f"{fit[1]:.4f}", sent, errors


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--blocks", type=int, default=1500, help="blocks for each curve")
    parser.add_argument("--output", type=Path, default=TABLE)
    arguments = parser.parse_args()

    rows = []
    for mcs in LADDER:
        print(mcs, flush=True)
        rows += [measure(mcs, symbols, arguments.blocks) for symbols in block_lengths(mcs)]
    with arguments.output.open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([COLUMNS, *rows])


if __name__ == "__main__":
    main()
