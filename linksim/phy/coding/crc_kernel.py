"""The parity of a cyclic redundancy check: p(D) = a(D) · D^L mod g(D), over GF(2)."""

import numpy as np

from linksim.numerics.arrays import Bits
from linksim.numerics.jit import kernel


@kernel
def crc_parity(messages: Bits, generator: int, length: int) -> Bits:
    """Messages (B, k) → parity (B, L), highest power first. Bit i of `generator` is gᵢ."""
    parity = np.empty((len(messages), length), np.uint8)
    for block in range(len(messages)):
        register = 0
        for bit in messages[block]:
            carry = ((register >> (length - 1)) ^ bit) & 1
            register = (register << 1) ^ (generator & -carry)
        for i in range(length):
            parity[block, i] = (register >> (length - 1 - i)) & 1
    return parity
