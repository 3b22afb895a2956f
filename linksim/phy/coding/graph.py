"""The quasi-cyclic parity checks of the 5G LDPC codes, from Sionna's base graph tables.

Building Sionna's encoder takes tens of milliseconds for each code, so the tables are lifted here.
"""

import csv
from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Indices

CORE_LAYERS = 4
"""The dense first layers. Each later layer adds one parity column of degree one."""
MESSAGE_COLUMNS = {1: 22, 2: 10}
MAX_LIFTING = 384
MAX_MESSAGE_BITS = {number: columns * MAX_LIFTING for number, columns in MESSAGE_COLUMNS.items()}

# TS 38.212 Table 5.3.2-1: a lifting size is a · 2^j, and a selects the set of shifts.
_SHIFT_SETS = {
    base << doublings: shift_set
    for shift_set, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for doublings in range(8)
    if base << doublings <= MAX_LIFTING
}


class Graph(NamedTuple):
    """Parity checks on a word x of shape (columns, Z), in layers of Z checks.

    Check i of layer l reads ⊕ x[columns[e], (i + shifts[e]) mod Z] = 0, over the edges
    starts[l] ≤ e < starts[l + 1], which are in order of column.
    """

    lifting: int
    message_columns: int
    starts: Indices
    columns: Indices
    shifts: Indices


def transport_base_graph(payload_bits: int, code_rate: float) -> int:
    """TS 38.212 §7.2.2, from a payload A without its CRC and the MCS's nominal rate R."""
    is_short = payload_bits <= 292 or (payload_bits <= 3824 and code_rate <= 0.67)
    return 2 if is_short or code_rate <= 0.25 else 1


def block_base_graph(k: int, n: int) -> int:
    """For a bare code block, which has no CRC and no MCS: A is k, and R is k/n."""
    # Graph 1 reaches rates under 1/3 only by repetition, which Sionna's own codes lack.
    if 3 * k < n:
        return 2
    return transport_base_graph(k, k / n) if can_start_on_graph_2(k, n) else 1


def can_start_on_graph_2(k: int, n: int) -> bool:
    """Unless Z parity bits more than the punctured ones are sent, decoding may never start."""
    return k <= MAX_MESSAGE_BITS[2] and n - k >= choose_lifting(2, k)


def choose_lifting(base_graph: int, k: int) -> int:
    """The smallest lifting size Z that holds k message bits (TS 38.212 §5.2.2)."""
    columns = MESSAGE_COLUMNS[base_graph]
    if base_graph == 2 and k <= 640:
        columns = 9 if k > 560 else 8 if k > 192 else 6
    return min(size for size in _SHIFT_SETS if columns * size >= k)


def lifted_graph(base_graph: int, k: int, n: int) -> Graph:
    """The layers of a base graph that matter when n bits are sent for k.

    A layer whose own parity column is never sent tells the decoder nothing, and is left out.
    """
    lifting = choose_lifting(base_graph, k)
    parity_bits = n - k + 2 * lifting
    edges = _edge_table(base_graph)
    layers = min(max(CORE_LAYERS, -(-parity_bits // lifting)), edges[-1, 0] + 1)
    starts = np.searchsorted(edges[:, 0], np.arange(layers + 1))
    edges = edges[: starts[-1]]
    shifts = edges[:, 2 + _SHIFT_SETS[lifting]] % lifting
    return Graph(lifting, MESSAGE_COLUMNS[base_graph], starts, edges[:, 1].copy(), shifts)


@cache
def _edge_table(base_graph: int) -> Indices:
    """(edges, 10): the layer, the column, and the shift in each of the eight sets."""
    table = files("sionna").joinpath(f"phy/fec/ldpc/codes/5G_bg{base_graph}.csv")
    rows = list(csv.reader(table.read_text().splitlines()[2:], delimiter=";"))
    edges = np.array([[int(cell or 0) for cell in row] for row in rows], dtype=np.intp)
    edges[:, 0] = np.maximum.accumulate(edges[:, 0])  # Only a layer's first row names it.
    return edges
