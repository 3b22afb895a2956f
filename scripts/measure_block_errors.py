"""Measure the AWGN waterfalls that link adaptation needs.

With no --mcs it measures the shipped table again: do so after a change to the decoder's
arithmetic. For your own codes and constellations:

    python scripts/measure_block_errors.py --plugin flowgraphs/own_code.py --code polar \\
        --mcs qpsk:0.5,16apsk:0.5,16apsk:0.75 --output curves.csv
"""

import argparse
from itertools import pairwise
from pathlib import Path

from linksim import Mcs, McsTable, Waterfall, load_plugin, measure_mcs_table, save_mcs_table
from linksim.phy.coding.graph import choose_base_graph
from linksim.phy.coding.segmentation import MIN_SYMBOLS, max_block_symbols, segment

SHIPPED = Path(__file__).resolve().parents[1] / "linksim/phy/coding/block_errors.csv"


def ldpc_lengths(mcs: Mcs) -> list[int]:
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


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--plugin", action="append", default=[], help="a file that registers parts")
    parser.add_argument("--mcs", help="a list of MODULATION:RATE")
    parser.add_argument("--code", default="nr-ldpc", help="of those MCSs")
    parser.add_argument("--symbols", type=int, nargs="+", default=[1024], help="of their blocks")
    parser.add_argument("--blocks", type=int, default=1500, help="blocks for each curve")
    parser.add_argument("--output", type=Path, help="with no --mcs, by default the shipped table")
    arguments = parser.parse_args()
    if arguments.mcs and not (arguments.output and arguments.output.parent.is_dir()):
        parser.error("give --output, in a folder that exists")
    if arguments.mcs and arguments.output.exists():
        parser.error(f"{arguments.output} exists. Choose another name")
    if arguments.code != "nr-ldpc" and not arguments.mcs:
        parser.error("--code needs --mcs")
    try:
        for plugin in arguments.plugin:
            load_plugin(plugin)
        choices, lengths = McsTable.shipped().mcs, ldpc_lengths
        if arguments.mcs:
            pairs = (each.strip().partition(":") for each in arguments.mcs.split(","))
            choices = [Mcs(name, float(rate), arguments.code) for name, _, rate in pairs]
            lengths = arguments.symbols
        table = measure_mcs_table(choices, lengths, blocks=arguments.blocks, on_curve=show)
        save_mcs_table(table, arguments.output or SHIPPED)
    except ValueError as error:
        parser.error(str(error))


def show(curve: Waterfall) -> None:
    print(f"{curve.mcs}, {curve.symbols} symbols: half fail at {curve.midpoint_db} dB", flush=True)


if __name__ == "__main__":
    main()
