"""Which bits of an LDPC word are sent, and in what order (TS 38.212 §5.4.2)."""

import numpy as np

from linksim.arrays import Indices
from linksim.phy.coding.graph import Graph


def sent_positions(graph: Graph, k: int, n: int, bits_per_symbol: int | None) -> Indices:
    """The position in the flattened word of each of the n sent bits: redundancy version 0.

    The circular buffer skips the first two columns, and the filler bits that follow the message.
    The interleaver puts the start of the buffer on the most reliable bits of the symbols.
    """
    filler_bits = graph.message_columns * graph.lifting - k
    positions = 2 * graph.lifting + np.arange(n)
    positions[positions >= k] += filler_bits
    return positions.reshape(bits_per_symbol or 1, -1).T.ravel()
