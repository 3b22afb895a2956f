"""How a transport block is cut into code blocks, so that it fills its symbols exactly."""

import math
from dataclasses import dataclass
from numbers import Integral
from typing import Literal, get_args

from linksim.errors import InputError
from linksim.phy.coding.crc import CRC_BITS
from linksim.phy.coding.graph import MAX_MESSAGE_BITS, can_start_on_graph_2, transport_base_graph

BaseGraphRule = Literal["ts38212", "code_block"]
"""What chooses the base graph: the payload and the nominal rate, as in TS 38.212 §7.2.2, or each
code block's own size, as in recordings before version 1.3.0."""

MIN_SYMBOLS = 80
"""What QPSK at rate 1/5 needs for one byte and its CRC. Lower rates need `least_symbols`."""


@dataclass(frozen=True)
class Segmentation:
    """`blocks` code blocks of `message_bits` each, CRCs included, which share `symbols`."""

    symbols: int
    blocks: int
    message_bits: int
    base_graph: int | None = None
    """None if they are uncoded, or if each one's size chooses."""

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


def segment(
    symbols: int, bits_per_symbol: int, code_rate: float | None, rule: BaseGraphRule = "ts38212"
) -> Segmentation:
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
    if rule not in get_args(BaseGraphRule):
        raise InputError(f"Unknown base graph rule {rule!r}: choose 'ts38212' or 'code_block'.")
    if code_rate is None:
        return Segmentation(symbols, 1, symbols * bits_per_symbol)
    blocks = math.ceil(symbols / max_block_symbols(bits_per_symbol, code_rate, rule))
    coded_bits = math.ceil(symbols / blocks) * bits_per_symbol
    cut = Segmentation(symbols, blocks, _message_bits(code_rate, coded_bits))
    if rule == "code_block":
        return cut
    base_graph = transport_base_graph(cut.payload_bits, code_rate)
    # The standard's largest payload for graph 2 fits it only with a CRC of 16 bits, not with ours.
    message_bits = min(cut.message_bits, MAX_MESSAGE_BITS[base_graph])
    if not can_start_on_graph_2(message_bits, coded_bits):
        base_graph = 1
    return Segmentation(symbols, blocks, message_bits, base_graph)


def max_block_symbols(
    bits_per_symbol: int, code_rate: float, rule: BaseGraphRule = "ts38212"
) -> int:
    """The most symbols that one code block can fill."""
    if rule == "code_block":
        base_graph = 2 if code_rate < 1 / 3 else 1
    else:
        base_graph = transport_base_graph(MAX_MESSAGE_BITS[1], code_rate)
    return math.floor(MAX_MESSAGE_BITS[base_graph] / (code_rate * bits_per_symbol))


def least_symbols(efficiency: float) -> int:
    """The fewest symbols that hold a byte and its CRC, at so many message bits in a symbol.

    >>> least_symbols(2 * 30 / 1024), least_symbols(1.0)
    (530, 80)
    """
    symbols = max(math.floor((CRC_BITS + 7) / efficiency), MIN_SYMBOLS)
    while _message_bits(efficiency, symbols) < CRC_BITS + 8:
        symbols += 1
    return symbols


def nominal_payload_bits(efficiency: float, symbols: int) -> int:
    """The whole bytes beside one CRC, in bits. Code blocks' own CRCs take up to 1.3 % more."""
    return max((_message_bits(efficiency, symbols) - CRC_BITS) // 8 * 8, 0)


def _message_bits(rate: float, length: int) -> int:
    """Rounding up keeps the rate inside the code's range; the margin absorbs float error."""
    return math.ceil(rate * length - 1e-9)
