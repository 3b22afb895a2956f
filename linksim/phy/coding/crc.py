"""The 24-bit CRCs of TS 38.212 §5.1, with Sionna's polynomials and the parity inverted.

A decoder that has heard nothing returns zeros, and the plain CRC of zeros is zero. Inverting
the parity makes that word fail, and detects every error pattern that the plain CRC does.
"""

from functools import cache
from typing import Literal

import numpy as np

from linksim.arrays import Bits
from linksim.phy.coding.crc_kernel import crc_parity

CrcName = Literal["CRC24A", "CRC24B"]

CRC_BITS = 24


def attach_crc(messages: Bits, name: CrcName) -> Bits:
    """Messages (B, k) → messages and their CRCs (B, k + 24)."""
    return np.concatenate([messages, _inverted_parity(messages, name)], axis=1)


def crcs_pass(words: Bits, name: CrcName) -> bool:
    """Whether all of the words (B, k + 24) end in the right CRC."""
    return np.array_equal(_inverted_parity(words[:, :-CRC_BITS], name), words[:, -CRC_BITS:])


def _inverted_parity(messages: Bits, name: CrcName) -> Bits:
    return crc_parity(np.ascontiguousarray(messages), _generator(name), CRC_BITS) ^ np.uint8(1)


@cache
def _generator(name: CrcName) -> int:
    from sionna.phy.fec.crc import CRCEncoder

    return int("".join(map(str, CRCEncoder(name).crc_pol)), 2)
