"""Families of codes: the 5G LDPC one, and one from any block code."""

import math
import warnings
from collections.abc import Callable, Iterable
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from linksim.catalogue import Catalogue, require_members
from linksim.errors import InputError, LinksimWarning, require_within
from linksim.numerics.arrays import Bits, Llrs, Mask
from linksim.numerics.seeding import named_rng
from linksim.phy.coding.codec import (
    SCRAMBLER_INIT,
    BlockCode,
    CheckedCodec,
    Codec,
    CodeFamily,
    StreamCode,
    checked_block_code,
    require_round_trip,
)
from linksim.phy.coding.crc import CRC_BITS, attach_crc, crcs_pass
from linksim.phy.coding.ldpc import Decoder, ldpc_code
from linksim.phy.coding.scrambling_kernel import gold_sequence
from linksim.phy.coding.segmentation import BaseGraphRule
from linksim.phy.coding.transport import TransportCode
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.mcs import NR_LDPC, Mcs
from linksim.provenance import OwnPart, is_shipped

LEAST_FILL = 0.9
"""Of a burst's nominal message bits. A code that holds fewer brings a warning."""


class NrLdpc:
    """The transport blocks of TS 38.212."""

    def codec(self, mcs: Mcs, symbols: int) -> Codec:
        return TransportCode(mcs, symbols)

    def block_code(self, k: int, n: int) -> BlockCode:
        return ldpc_code(k, n)


class BlockCodes:
    """A `CodeFamily` from a function that makes a `BlockCode` of a given size.

    A transport block gets a 24-bit CRC, and is cut into equal code blocks. Their bits are
    interleaved across the whole burst, and scrambled.

    Args:
        make: `make(k, n)`. It may return a code of other sizes, such as its only one.
        max_coded_bits: The longest code block to ask for.
    """

    def __init__(self, make: Callable[[int, int], BlockCode], max_coded_bits: int) -> None:
        require_within("max_coded_bits", max_coded_bits, 1, 2**30)
        self._make, self._max_coded_bits = make, max_coded_bits

    def block_code(self, k: int, n: int) -> BlockCode:
        """`make(k, n)`, made once and checked."""
        if (k, n) not in self._made:
            self._made[k, n] = checked_block_code(self._make(k, n))
        return self._made[k, n]

    def codec(self, mcs: Mcs, symbols: int) -> Codec:
        """The code of a transport block that fills this many symbols."""
        room = symbols * mcs.bits_per_symbol
        n = room // math.ceil(room / self._max_coded_bits)
        return _Segmented(mcs, symbols, self.block_code(round(n * (mcs.code_rate or 1)), n))

    @cached_property
    def _made(self) -> dict[tuple[int, int], BlockCode]:
        return {}


class _Segmented(StreamCode):
    def __init__(self, mcs: Mcs, symbols: int, code: BlockCode) -> None:
        super().__init__(mcs, symbols)
        if not math.isclose(code.k / code.n, mcs.code_rate or 1, abs_tol=max(0.5 / code.n, 0.05)):
            raise InputError(
                f"{mcs}: the code has {code.k} message bits in {code.n}. Ask for that rate."
            )
        self._code, self._blocks = code, self.coded_bits // code.n
        self.message_bits = self._blocks * code.k
        self.payload_bits = (self.message_bits - CRC_BITS) // 8 * 8
        self._require_a_byte()
        self._places = named_rng(0, "interleaver").permutation(self.coded_bits)
        self._scrambler = gold_sequence(self.coded_bits, SCRAMBLER_INIT)

    def encode(self, payload: Bits) -> Bits:
        return self.encode_many(payload[None])[0]

    def decode(
        self, llrs: Llrs, decoder: Decoder = "layered", max_iterations: int = 20
    ) -> tuple[Bits, bool]:
        payloads, passed = self.decode_many(llrs[None])
        return payloads[0], bool(passed[0])

    def encode_many(self, payloads: Bits) -> Bits:
        padded = np.pad(payloads, [(0, 0), (0, self.message_bits - CRC_BITS - self.payload_bits)])
        words = self._code.encode(attach_crc(padded, "CRC24A").reshape(-1, self._code.k))
        return self._padded(words.reshape(len(payloads), -1))[:, self._places] ^ self._scrambler

    def decode_many(self, llrs: Llrs) -> tuple[Bits, Mask]:
        words = np.empty_like(llrs)
        words[:, self._places] = np.where(self._scrambler, -llrs, llrs)
        words = words[:, : self._blocks * self._code.n].reshape(-1, self._code.n)
        messages = self._code.decode(words).reshape(len(llrs), -1)
        passed = [crcs_pass(message[None], "CRC24A") for message in messages]
        return messages[:, : self.payload_bits], np.array(passed)


def _checked(family: Any) -> CodeFamily:
    return require_members(family, "code", "codec")


CODES = Catalogue("code", _checked, **{NR_LDPC: NrLdpc})


@lru_cache(maxsize=256)
def transport_code(
    mcs: Mcs, symbols: int, *, base_graph_rule: BaseGraphRule = "ts38212"
) -> StreamCode:
    """The code of a transport block that fills this many symbols at this MCS, built once.

    Args:
        mcs: Its modulation, code rate and code.
        symbols: How many it fills.
        base_graph_rule: Of the 5G LDPC code, as in `Allocation`.

    >>> transport_code(Mcs("qpsk", 0.5), 1024).payload_bits
    1000
    """
    if mcs.code == NR_LDPC or mcs.code_rate is None:
        return TransportCode(mcs, symbols, base_graph_rule=base_graph_rule)
    codec = CODES[mcs.code].codec(mcs, symbols)
    if isinstance(codec, StreamCode) and codec.coded_bits == symbols * mcs.bits_per_symbol:
        if not is_shipped(type(codec)):
            decode = codec.decode_many
            require_round_trip(
                str(mcs), codec.payload_bits, codec.encode_many, lambda x: decode(x)[0]
            )
    else:
        codec = CheckedCodec(mcs, symbols, codec)
    if codec.message_bits < LEAST_FILL * mcs.efficiency * symbols:
        warnings.warn(
            f"{mcs}: whole code blocks leave much of a burst as padding, though link adaptation "
            "counts the nominal rate. Choose a burst that they fill, or a longer one.",
            LinksimWarning,
            stacklevel=1,
        )
    return codec


def own_parts_of(schemes: Iterable[Mcs]) -> list[OwnPart | None]:
    """For results: the codes and constellations of these MCSs."""
    pairs = [(CODES.own_part(m.code), CONSTELLATIONS.own_part(m.modulation)) for m in schemes]
    return [part for pair in pairs for part in pair]
