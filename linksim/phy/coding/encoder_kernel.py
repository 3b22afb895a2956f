"""Systematic encoding of a 5G LDPC code, by substitution.

With P^s the cyclic shift by s, each layer reads ⊕ₑ P^shift(e) x[column(e)] = 0. In the sum of
the four core layers every parity term cancels but one, which gives the first parity column:

    P^b x[first] = ⊕ (the message terms of the core layers).

The last edge of each layer is then an unshifted parity column, and that layer's only unknown.
"""

import numpy as np

from linksim.numerics.arrays import Bits
from linksim.numerics.jit import kernel
from linksim.phy.coding.graph import CORE_LAYERS, Graph


@kernel
def fill_parity(words: Bits, graph: Graph) -> None:
    """Complete words (B, columns, Z), whose parity columns are zero, in place."""
    lifting, first_parity, starts, columns, shifts = graph
    for word in words:
        core_sum = np.zeros(lifting, np.uint8)
        lone_shift = 0
        for edge in range(starts[CORE_LAYERS]):
            if columns[edge] < first_parity:
                _add_shifted(core_sum, word[columns[edge]], shifts[edge])
            elif columns[edge] == first_parity:
                lone_shift ^= shifts[edge]  # Of the three shifts, two are equal and cancel.
        _add_shifted(word[first_parity], core_sum, (lifting - lone_shift) % lifting)

        for layer in range(len(starts) - 1):
            if layer == CORE_LAYERS - 1:
                continue  # The sum and the other three core layers imply this one.
            last = starts[layer + 1] - 1
            for edge in range(starts[layer], last):
                _add_shifted(word[columns[last]], word[columns[edge]], shifts[edge])


@kernel
def _add_shifted(total: Bits, column: Bits, shift: int) -> None:
    """total[i] ⊕= column[(i + shift) mod Z], as two runs that vectorise."""
    wrap = len(column) - shift
    for i in range(wrap):
        total[i] ^= column[np.uintp(i + shift)]
    for i in range(shift):
        total[np.uintp(i + wrap)] ^= column[i]
