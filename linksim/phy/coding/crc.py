"""The 24-bit CRCs of TS 38.212 §5.1, with the parity inverted.

A decoder that has heard nothing returns zeros, and the plain CRC of zeros is zero. Inverting
the parity makes that word fail, and detects every error pattern that the plain CRC does.
"""

from typing import Literal

import numpy as np

from linksim.numerics.arrays import Bits
from linksim.phy.coding.crc_kernel import crc_parity

CrcName = Literal["CRC24A", "CRC24B"]

CRC_BITS = 24
GENERATORS = {
    "CRC24A": sum(1 << power for power in (24, 23, 18, 17, 14, 11, 10, 7, 6, 5, 4, 3, 1, 0)),
    "CRC24B": sum(1 << power for power in (24, 23, 6, 5, 1, 0)),
}


def attach_crc(messages: Bits, name: CrcName) -> Bits:
    """Messages (B, k) → messages and their CRCs (B, k + 24)."""
    return np.concatenate([messages, _inverted_parity(messages, name)], axis=1)


def crcs_pass(words: Bits, name: CrcName) -> bool:
    """Whether all of the words (B, k + 24) end in the right CRC."""
    return np.array_equal(_inverted_parity(words[:, :-CRC_BITS], name), words[:, -CRC_BITS:])


def _inverted_parity(messages: Bits, name: CrcName) -> Bits:
    return crc_parity(np.ascontiguousarray(messages), GENERATORS[name], CRC_BITS) ^ np.uint8(1)
