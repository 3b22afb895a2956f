"""How a transport block is cut into code blocks, so that it fills its symbols exactly."""

import math
from dataclasses import dataclass
from numbers import Integral

from linksim.errors import InputError
from linksim.phy.coding.crc import CRC_BITS
from linksim.phy.coding.graph import MAX_MESSAGE_BITS

MIN_SYMBOLS = 80
"""What QPSK at rate 1/5 needs for one byte and its CRC."""


@dataclass(frozen=True)
class Segmentation:
    """`blocks` code blocks of `message_bits` each, CRCs included, which share `symbols`."""

    symbols: int
    blocks: int
    message_bits: int

    @property
    def transport_bits(self) -> int:
        """The payload, its padding and the transport CRC. A lone block has no CRC of its own."""
        if self.blocks == 1:
            return self.message_bits
        return self.blocks * (self.message_bits - CRC_BITS)

    @property
    def payload_bits(self) -> int:
        """The whole bytes that fit beside the transport CRC, in bits."""
        return (self.transport_bits - CRC_BITS) // 8 * 8

    @property
    def runs(self) -> list[tuple[int, int]]:
        """(blocks, symbols in each), in the order sent: the last blocks take a symbol more."""
        shorter, longer_blocks = divmod(self.symbols, self.blocks)
        runs = [(self.blocks - longer_blocks, shorter), (longer_blocks, shorter + 1)]
        return runs if longer_blocks else runs[:1]


def segment(symbols: int, bits_per_symbol: int, code_rate: float | None) -> Segmentation:
    """The fewest code blocks that fill the symbols at this rate; None is uncoded.

    >>> segment(1024, 2, 0.5).payload_bits
    1000
    >>> segment(10_001, 4, 0.5).runs
    [(1, 3333), (2, 3334)]
    """
    if not isinstance(symbols, Integral) or symbols < MIN_SYMBOLS:
        raise InputError(
            f"A transport block cannot fill {symbols} symbols: give it a whole number of at "
            f"least {MIN_SYMBOLS}, with larger frames or more frames for each block."
        )
    if code_rate is None:
        return Segmentation(symbols, 1, symbols * bits_per_symbol)
    blocks = math.ceil(symbols / max_block_symbols(bits_per_symbol, code_rate))
    coded_bits = math.ceil(symbols / blocks) * bits_per_symbol
    # Rounding up keeps the rate inside its base graph's range; the margin absorbs float error.
    return Segmentation(symbols, blocks, math.ceil(code_rate * coded_bits - 1e-9))


def max_block_symbols(bits_per_symbol: int, code_rate: float) -> int:
    """The most symbols that one code block can fill."""
    base_graph = 2 if code_rate < 1 / 3 else 1
    return math.floor(MAX_MESSAGE_BITS[base_graph] / (code_rate * bits_per_symbol))
