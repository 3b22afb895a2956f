"""Measure the AWGN waterfalls that link adaptation needs.

With no --mcs it measures the shipped tables again: do so after a change to the decoder's
arithmetic, and once more with --constellations shaped, which also measures what soft rounds gain
those. After adding an MCS to mcs_tables.toml, or to go on after a break, give --missing.
For your own codes and constellations:

    python scripts/measure_block_errors.py --plugin flowgraphs/own_code.py --code polar \\
        --mcs qpsk:0.5,16apsk:0.5,16apsk:0.75 --output curves.csv
"""

import argparse
from itertools import pairwise
from pathlib import Path

from linksim import Mcs, McsTable, Waterfall, load_plugin, measure_mcs_table, save_mcs_table
from linksim.formats.output import write_whole
from linksim.phy.coding.measurement import demapping_gains_db
from linksim.phy.coding.segmentation import least_symbols, max_block_symbols, segment
from linksim.phy.mcs_table import (
    CURVES_FILES,
    GAINS_FILE,
    MCS_TABLES,
    shipped_gains_db,
    shipped_mcs,
    shipped_waterfalls,
)
from linksim.phy.shaped_points import Constellations

SHIPPED = Path(__file__).resolve().parents[1] / "linksim/phy/coding"
GAIN_SYMBOLS, GAIN_ROUNDS = 512, 4
"""A gain hardly depends on the length, or grows with more rounds."""


def ldpc_lengths(mcs: Mcs) -> list[int]:
    """Symbol counts of one code block: octaves, both ends, both sides of a change of graph."""
    shortest = least_symbols(mcs.efficiency)
    longest = max_block_symbols(mcs.bits_per_symbol, mcs.code_rate)
    octaves = {2**i for i in range(7, 15) if 1.25 * shortest < 2**i < 0.8 * longest}
    lengths = {shortest, longest} | octaves
    for shorter, longer in pairwise(range(shortest, longest + 1)):
        if base_graph(mcs, shorter) != base_graph(mcs, longer):
            lengths |= {shorter, longer}
    return sorted(lengths)


def base_graph(mcs: Mcs, symbols: int) -> int:
    return segment(symbols, mcs.bits_per_symbol, mcs.code_rate).base_graph


def shipped_schemes(constellations: Constellations) -> list[Mcs]:
    """Those whose curves are in one file. QPSK is never shaped, and is measured once."""
    every = (mcs for name in MCS_TABLES.shipped for mcs in shipped_mcs(name, constellations))
    return [m for m in dict.fromkeys(every) if constellations == "qam" or m.modulation != "qpsk"]


def measure_shipped(schemes: list[Mcs], kept: list[Waterfall], blocks: int, path: Path) -> None:
    """Each curve has a seed of its own, so the file is the same however the work is divided."""
    curves = {(curve.mcs, curve.symbols): curve for curve in kept if curve.mcs in schemes}
    for mcs in schemes:
        if lengths := [length for length in ldpc_lengths(mcs) if (mcs, length) not in curves]:
            measured = measure_mcs_table([mcs], lengths, blocks=blocks, on_curve=show)
            curves |= {(mcs, curve.symbols): curve for curve in measured.waterfalls}
            save_mcs_table(McsTable(curves.values()), path)


def measure_gains(kept: dict[Mcs, tuple[float, ...]], blocks: int) -> None:
    gains_db = dict(kept)
    header = ["modulation", "code_rate", *(f"gain_{i + 1}_db" for i in range(GAIN_ROUNDS))]
    for curve in shipped_waterfalls("shaped"):
        if curve.symbols == GAIN_SYMBOLS and curve.mcs not in gains_db:
            gains_db[curve.mcs] = tuple(demapping_gains_db(curve, GAIN_ROUNDS, blocks).round(3))
            print(f"{curve.mcs}: soft rounds gain {gains_db[curve.mcs][-1]} dB", flush=True)
            rows = [header, *([m.modulation, m.code_rate, *g] for m, g in gains_db.items())]
            write_whole(SHIPPED / GAINS_FILE, "".join(",".join(map(str, r)) + "\n" for r in rows))


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--plugin", action="append", default=[], help="a file that registers parts")
    parser.add_argument("--mcs", help="a list of MODULATION:RATE")
    parser.add_argument("--code", default="nr-ldpc", help="of those MCSs")
    parser.add_argument("--constellations", choices=list(CURVES_FILES), default="qam")
    parser.add_argument("--symbols", type=int, nargs="+", default=[1024], help="of their blocks")
    parser.add_argument("--blocks", type=int, default=1500, help="blocks for each curve")
    parser.add_argument("--output", type=Path, help="with no --mcs, by default the shipped file")
    parser.add_argument("--missing", action="store_true", help="keep the shipped file's curves")
    arguments = parser.parse_args()
    if arguments.mcs and not (arguments.output and arguments.output.parent.is_dir()):
        parser.error("give --output, in a folder that exists")
    if arguments.mcs and arguments.output.exists():
        parser.error(f"{arguments.output} exists. Choose another name")
    if arguments.code != "nr-ldpc" and not arguments.mcs:
        parser.error("--code needs --mcs")
    if arguments.missing and arguments.mcs:
        parser.error("--missing is for the shipped tables: leave out --mcs")
    constellations = arguments.constellations
    try:
        for plugin in arguments.plugin:
            load_plugin(plugin)
        if not arguments.mcs:
            kept = shipped_waterfalls(constellations) if arguments.missing else []
            path = arguments.output or SHIPPED / CURVES_FILES[constellations]
            measure_shipped(shipped_schemes(constellations), kept, arguments.blocks, path)
            if constellations == "shaped" and not arguments.output:
                measure_gains(
                    shipped_gains_db() if arguments.missing else {}, arguments.blocks // 2
                )
            return
        pairs = (each.strip().partition(":") for each in arguments.mcs.split(","))
        choices = [Mcs(name, float(rate), arguments.code) for name, _, rate in pairs]
        choices = [mcs.shaped() for mcs in choices] if constellations == "shaped" else choices
        table = measure_mcs_table(
            choices, arguments.symbols, blocks=arguments.blocks, on_curve=show
        )
        save_mcs_table(table, arguments.output)
    except ValueError as error:
        parser.error(str(error))


def show(curve: Waterfall) -> None:
    print(f"{curve.mcs}, {curve.symbols} symbols: half fail at {curve.midpoint_db} dB", flush=True)


if __name__ == "__main__":
    main()
