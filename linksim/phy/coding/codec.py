"""What a code must offer, and what the link makes of it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from linksim.catalogue import require_members
from linksim.errors import InputError
from linksim.numerics.arrays import Bits, Indices, Llrs, Mask, as_numpy
from linksim.numerics.seeding import named_rng
from linksim.phy.coding.ldpc import Decoder, Increment, LdpcCode
from linksim.phy.coding.scrambling_kernel import gold_sequence
from linksim.phy.mcs import Mcs
from linksim.provenance import name_of

SCRAMBLER_INIT = 1 << 15
"""The c_init of TS 38.211 §7.3.1.1 for RNTI 1 in cell 0."""


class BlockCode(Protocol):
    """A code of k message bits in n, with no CRC, on batches of blocks. `ldpc_code` makes one."""

    @property
    def k(self) -> int:
        """Message bits in a block."""

    @property
    def n(self) -> int:
        """Coded bits in a block."""

    def encode(self, bits: Bits) -> Bits:
        """Messages (blocks, k) → coded bits (blocks, n), as 0 and 1."""

    def decode(self, llrs: Llrs) -> Bits:
        """LLRs log p(1)/p(0) (blocks, n) → messages (blocks, k)."""


class Codec(Protocol):
    """The code of one transport block, with its own check of whether decoding worked.

    HARQ repeats its coded bits, and the receiver adds their LLRs (Chase combining). For
    incremental redundancy, or extrinsic LLRs for soft rounds, subclass `StreamCode`.
    """

    @property
    def payload_bits(self) -> int:
        """The number of bits in a payload. The link fills the whole bytes among them."""

    @property
    def coded_bits(self) -> int:
        """The number of coded bits: at most what the symbols hold. The link pads the rest."""

    def encode(self, payload: Bits) -> Bits:
        """Payload (payload_bits,) → coded bits (coded_bits,), as 0 and 1."""

    def decode(self, llrs: Llrs) -> tuple[Bits, bool]:
        """LLRs log p(1)/p(0) (coded_bits,) → the payload, and whether its CRC passed."""


class CodeFamily(Protocol):
    """A code at every rate and length. Give one as `Mcs.code`, or `register` it.

    `BlockCodes` makes one from a `BlockCode`. A `ber` study also calls `block_code(k, n)`.
    """

    def codec(self, mcs: Mcs, symbols: int) -> Codec:
        """The code of a transport block that fills this many symbols."""


class StreamCode(ABC):
    """A `Codec` as the link uses it: whole bytes of payload, in exactly its symbols.

    Attributes:
        mcs: Its modulation and code rate.
        symbols: How many it fills.
        coded_bits: The bits in those symbols.
        payload_bits: The users' bits, in whole bytes.
        message_bits: With the CRCs and padding.
        code_blocks: A retransmission's symbols are a multiple of this.
    """

    payload_bits: int
    message_bits: int
    code_blocks: int = 1

    def __init__(self, mcs: Mcs, symbols: int) -> None:
        self.mcs, self.symbols, self.coded_bits = mcs, symbols, symbols * mcs.bits_per_symbol

    @abstractmethod
    def encode(self, payload: Bits) -> Bits:
        """Payload (payload_bits,) → coded bits (coded_bits,)."""

    @abstractmethod
    def decode(
        self, llrs: Llrs, decoder: Decoder = "layered", max_iterations: int = 20
    ) -> tuple[Bits, bool]:
        """LLRs (coded_bits,) → the payload, and whether it passed. The options are for LDPC."""

    def encode_increment(
        self, payload: Bits, start: int, symbols: int, bits_per_symbol: int
    ) -> Bits:
        """The bits of a retransmission, after `start` bits of earlier ones: here, repeats."""
        return self.encode(payload)[self._repeated(start, symbols * bits_per_symbol)]

    def decode_softly(
        self, llrs: Llrs, increments: Sequence[Increment] = (), max_iterations: int = 20
    ) -> tuple[Bits, bool, Llrs]:
        """`decode` with retransmissions, and the extrinsic LLRs: here, only what they add."""
        added = np.zeros_like(llrs)
        for start, _, more in increments:
            np.add.at(added, self._repeated(start, len(more)), more)
        return *self.decode(llrs + added, "layered", max_iterations), added

    def encode_many(self, payloads: Bits) -> Bits:
        """`encode` on each row."""
        return np.array([self.encode(payload) for payload in payloads])

    def decode_many(self, llrs: Llrs) -> tuple[Bits, Mask]:
        """`decode` on each row."""
        payloads, passed = zip(*map(self.decode, llrs), strict=True)
        return np.array(payloads), np.array(passed)

    def _repeated(self, start: int, count: int) -> Indices:
        return self._shuffled.take(np.arange(start, start + count), mode="wrap")

    @cached_property
    def _shuffled(self) -> Indices:
        """A short retransmission must help every part of the word alike."""
        return named_rng(0, "repetition").permutation(self.coded_bits)

    def _require_a_byte(self, least_symbols: int | None = None) -> None:
        if self.payload_bits < 8:
            need = f", and needs {least_symbols}" if least_symbols else ""
            raise InputError(
                f"{self.mcs} leaves no room for a byte in {self.symbols} symbols{need}. Use "
                "larger frames, or more frames in a burst."
            )

    def _padded(self, bits: Bits) -> Bits:
        """To fill the symbols, with bits that look like data."""
        filler = gold_sequence(self.coded_bits - bits.shape[-1], SCRAMBLER_INIT)
        return np.concatenate([bits, np.tile(filler, (*bits.shape[:-1], 1))], axis=-1)


class CheckedCodec(StreamCode):
    """A user's `Codec`, fitted to the link."""

    def __init__(self, mcs: Mcs, symbols: int, codec: Codec) -> None:
        super().__init__(mcs, symbols)
        self._codec = require_members(
            codec, "codec", "payload_bits", "coded_bits", "encode", "decode"
        )
        self.payload_bits = codec.payload_bits // 8 * 8
        self.message_bits = max(codec.payload_bits, round(codec.coded_bits * (mcs.code_rate or 1)))
        if codec.coded_bits > self.coded_bits:
            raise InputError(
                f"{mcs}: the codec has {codec.coded_bits} coded bits, and {symbols} symbols hold "
                f"{self.coded_bits}. Make it no longer than symbols × mcs.bits_per_symbol."
            )
        self._require_a_byte()
        require_round_trip(str(mcs), self.payload_bits, self.encode_many, self._decided)

    def encode(self, payload: Bits) -> Bits:
        whole = np.pad(payload, (0, self._codec.payload_bits - self.payload_bits))
        coded = self._codec.encode(whole)
        return self._padded(as_bits(coded, (self._codec.coded_bits,), f"{self.mcs}: encode"))

    def decode(
        self, llrs: Llrs, decoder: Decoder = "layered", max_iterations: int = 20
    ) -> tuple[Bits, bool]:
        result = self._codec.decode(llrs[: self._codec.coded_bits].copy())
        if not (isinstance(result, tuple) and len(result) == 2):
            raise InputError(f"{self.mcs}: decode must return the payload, and whether it passed.")
        payload = as_bits(result[0], (self._codec.payload_bits,), f"{self.mcs}: decode")
        return payload[: self.payload_bits], bool(result[1])

    def _decided(self, llrs: Llrs) -> Bits:
        payloads, passed = self.decode_many(llrs)
        if not passed.all():
            raise InputError(f"{self.mcs}: a block with no noise fails its check. {_SIGN}")
        return payloads


class CheckedBlockCode:
    """A user's `BlockCode`, whose every answer is checked."""

    def __init__(self, code: Any) -> None:
        self._code = require_members(code, "block code", "k", "n", "encode", "decode")
        self.k, self.n, self._name = int(code.k), int(code.n), name_of(code)
        if not 1 <= self.k <= self.n:
            raise InputError(f"{self._name} has k = {self.k} and n = {self.n}. Give 1 ≤ k ≤ n.")
        require_round_trip(self._name, self.k, self.encode, self.decode)

    def encode(self, bits: Bits) -> Bits:
        coded = self._code.encode(bits.copy())
        return as_bits(coded, (len(bits), self.n), f"{self._name}.encode")

    def decode(self, llrs: Llrs) -> Bits:
        return as_bits(self._code.decode(llrs.copy()), (len(llrs), self.k), f"{self._name}.decode")


_SIGN = "LLRs are log p(1)/p(0), so a positive one means 1."


def require_round_trip(
    name: str, bits: int, encode: Callable[[Bits], Bits], decode: Callable[[Llrs], Bits]
) -> None:
    """The other sign of LLR is the commonest fault, and would pass for a very bad channel."""
    messages = named_rng(0, "code check").integers(2, size=(2, bits), dtype=np.uint8)
    llrs = np.where(encode(messages), 10, -10).astype(np.float32)
    if not np.array_equal(decode(llrs), messages):
        raise InputError(f"{name} does not decode its own words, even with no noise. {_SIGN}")


def as_bits(values: Any, shape: tuple[int, ...], source: str) -> Bits:
    bits = as_numpy(values)
    if bits.shape != shape or ((bits != 0) & (bits != 1)).any():
        fault = f"shape {bits.shape}" if bits.shape != shape else "other values"
        raise InputError(f"{source} must return 0s and 1s of shape {shape}, and gave {fault}.")
    return bits.astype(np.uint8)


def checked_block_code(code: Any) -> BlockCode:
    return code if isinstance(code, LdpcCode | CheckedBlockCode) else CheckedBlockCode(code)
