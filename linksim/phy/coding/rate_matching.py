"""Which bits of an LDPC word are sent, and in what order (TS 38.212 §5.4.2)."""

import numpy as np

from linksim.numerics.arrays import Indices
from linksim.phy.coding.graph import Graph

BUFFER_COLUMNS = {22: 66, 10: 50}
"""By the base graph's message columns."""


def buffer_bits(graph: Graph, k: int) -> int:
    """The length of the circular buffer, without its filler bits."""
    return (BUFFER_COLUMNS[graph.message_columns] - graph.message_columns) * graph.lifting + k


def sent_positions(
    graph: Graph, k: int, n: int, bits_per_symbol: int | None, start: int = 0
) -> Indices:
    """The position in the flattened word of each of n bits, sent from `start` in the buffer.

    The circular buffer skips the first two columns, and the filler bits that follow the message.
    Past its end the bits come again, which gives the rates below the base graph's own.
    The interleaver puts the earliest bits on the most reliable bits of the symbols.
    """
    filler_bits = graph.message_columns * graph.lifting - k
    positions = 2 * graph.lifting + (start + np.arange(n)) % buffer_bits(graph, k)
    positions[positions >= k] += filler_bits
    return positions.reshape(bits_per_symbol or 1, -1).T.ravel()
