"""The rate-matched 5G LDPC codes, bit for bit Sionna's at the rates that it has."""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from typing import Any, Literal, NamedTuple, get_args

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Bits, Indices, Llrs
from linksim.phy.coding.decoder_kernel import LEVELS_PER_NAT, MAX_LEVEL, Levels, decode_layered
from linksim.phy.coding.encoder_kernel import fill_parity
from linksim.phy.coding.graph import MAX_MESSAGE_BITS, Graph, block_base_graph, lifted_graph
from linksim.phy.coding.rate_matching import buffer_bits, sent_positions
from linksim.phy.mcs import MIN_CODE_RATE

Decoder = Literal["layered", "sionna"]

MIN_MESSAGE_BITS = 12
CERTAIN_LLR = 1e30
"""Stands for infinity in a sum of repeats, where +∞ and −∞ would give NaN."""
SIONNA_BITS_A_MESSAGE_BIT = {1: 3, 2: 5}
"""By base graph: the most that Sionna's rate matching sends."""


class Increment(NamedTuple):
    """Received incremental redundancy: more of an LDPC word's circular buffer.

    Attributes:
        start: Where it begins, in bits after the end of the word's first transmission.
        bits_per_symbol: The modulation order for which it was interleaved.
        llrs: (blocks, bits): log p(1)/p(0) of its bits.
    """

    start: int
    bits_per_symbol: int
    llrs: Llrs


class LdpcCode:
    """A rate-matched 5G NR LDPC code with no CRC, on batches of blocks. `ldpc_code` caches them.

    Args:
        k: The message bits in a block.
        n: The sent bits in a block, for a rate k/n from 30/1024 to 0.95.
        bits_per_symbol: If given, the bits are interleaved for this modulation. It must divide n.
        base_graph: 1 or 2. By default k and k/n choose it.

    >>> code = ldpc_code(100, 200)
    >>> message = np.ones((1, 100), np.uint8)
    >>> llrs = np.where(code.encode(message), 5, -5).astype(np.float32)
    >>> np.array_equal(code.decode(llrs), message)
    True
    """

    def __init__(
        self, k: int, n: int, bits_per_symbol: int | None = None, *, base_graph: int | None = None
    ) -> None:
        check_size(k, n, bits_per_symbol, base_graph)
        self.k = k
        self.n = n
        self.bits_per_symbol = bits_per_symbol
        self.base_graph = base_graph or block_base_graph(k, n)
        self.graph = lifted_graph(self.base_graph, k, n)
        self._sent = sent_positions(self.graph, k, n, bits_per_symbol)
        self._filler = slice(k, self.graph.message_columns * self.graph.lifting)

    def encode(self, bits: Bits) -> Bits:
        """Messages (B, k) → sent bits (B, n)."""
        return self._words(bits, self.graph).take(self._sent, axis=1)

    def encode_increment(self, bits: Bits, start: int, count: int, bits_per_symbol: int) -> Bits:
        """Messages (B, k) → the bits of an `Increment` (B, count)."""
        positions = sent_positions(self.graph, self.k, count, bits_per_symbol, self.n + start)
        return self._words(bits, self._extended(start + count)).take(positions, axis=1)

    def decode(self, llrs: Llrs, decoder: Decoder = "layered", max_iterations: int = 20) -> Bits:
        """LLRs log p(1)/p(0) of the sent bits (B, n) → messages (B, k).

        "layered" stops early. "sionna" is flooding sum-product, and runs every iteration.
        """
        self._check(llrs, decoder, max_iterations)
        if decoder == "sionna":
            return self._decode_with_sionna(llrs, max_iterations)
        levels = self._posteriors(llrs, (), max_iterations, self.graph.message_columns)
        return (levels[:, : self.k] < 0).view(np.uint8)

    def decode_softly(
        self, llrs: Llrs, increments: Sequence[Increment] = (), max_iterations: int = 20
    ) -> tuple[Bits, Llrs]:
        """The messages, and what the code and the increments add to each of the LLRs (B, n)."""
        self._check(llrs, "layered", max_iterations)
        levels = self._posteriors(llrs, increments, max_iterations, _columns(self.graph))
        limit = MAX_LEVEL / LEVELS_PER_NAT
        posteriors = levels.take(self._sent, axis=1) / np.float32(-LEVELS_PER_NAT)
        return (levels[:, : self.k] < 0).view(np.uint8), posteriors - llrs.clip(-limit, limit)

    def _check(self, llrs: Llrs, decoder: Decoder, max_iterations: int) -> None:
        if llrs.shape[1:] != (self.n,):
            raise InputError(f"Give LLRs of shape (blocks, {self.n}), not {llrs.shape}.")
        check_decoding(llrs, decoder, max_iterations)

    def _words(self, bits: Bits, graph: Graph) -> Bits:
        if bits.shape[1:] != (self.k,):
            raise InputError(f"Give message bits of shape (blocks, {self.k}), not {bits.shape}.")
        words = np.zeros((len(bits), _columns(graph) * graph.lifting), np.uint8)
        words[:, : self.k] = bits
        fill_parity(words.reshape(len(bits), _columns(graph), graph.lifting), graph)
        return words

    def _posteriors(
        self, llrs: Llrs, increments: Sequence[Increment], max_iterations: int, wanted: int
    ) -> Levels:
        graph = self._extended(max((i.start + i.llrs.shape[1] for i in increments), default=0))
        shape = (len(llrs), _columns(graph), graph.lifting)
        words = self._word_llrs(llrs, shape[1] * shape[2])
        for start, bits_per_symbol, more in increments:
            positions = sent_positions(
                graph, self.k, more.shape[1], bits_per_symbol, self.n + start
            )
            _add_llrs(words, positions, more)
        levels = decode_layered(words.reshape(shape), graph, max_iterations, wanted)
        return levels.reshape(len(llrs), wanted * graph.lifting)

    def _word_llrs(self, llrs: Llrs, word_bits: int) -> Llrs:
        """Undo the rate matching: (B, n) → (B, word_bits)."""
        words = np.zeros((len(llrs), word_bits), np.float32)
        words[:, self._filler] = -np.inf
        if self.n > buffer_bits(self.graph, self.k):
            _add_llrs(words, self._sent, llrs)
        else:
            for word, received in zip(words, llrs, strict=True):  # Faster than one 2-D scatter.
                word[self._sent] = received
        return words

    def _extended(self, extra_bits: int) -> Graph:
        if not extra_bits:
            return self.graph
        return lifted_graph(self.base_graph, self.k, self.n + extra_bits)

    def _decode_with_sionna(self, llrs: Llrs, iterations: int) -> Bits:
        import torch

        if self._is_below_sionnas_rates:
            llrs = self._word_llrs(llrs, self._sionna_decoder.num_vns)
        with torch.no_grad():
            bits = self._sionna_decoder(torch.tensor(llrs.astype(np.float32)), num_iter=iterations)
        return np.asarray(bits.numpy()[:, : self.k], dtype=np.uint8)

    @property
    def _is_below_sionnas_rates(self) -> bool:
        return self.n > SIONNA_BITS_A_MESSAGE_BIT[self.base_graph] * self.k

    @cached_property
    def _sionna_decoder(self) -> Any:
        from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder, LDPCBPDecoder

        settings = {"precision": "single", "device": "cpu"}
        graph = f"bg{self.base_graph}"
        if self._is_below_sionnas_rates:  # Its whole graph decodes the summed repeats.
            checks = LDPC5GEncoder(self.k, 2 * self.k, None, graph, **settings).pcm
            return LDPCBPDecoder(checks, **settings)
        encoder = LDPC5GEncoder(self.k, self.n, self.bits_per_symbol, graph, **settings)
        return LDPC5GDecoder(encoder, **settings)


def _add_llrs(words: Llrs, positions: Indices, llrs: Llrs) -> None:
    """A position may come several times."""
    for word, received in zip(words, llrs.clip(-CERTAIN_LLR, CERTAIN_LLR), strict=True):
        np.add.at(word, positions, received)


def _columns(graph: Graph) -> int:
    """Each layer brings one parity column."""
    return graph.message_columns + len(graph.starts) - 1


@lru_cache(maxsize=512)
def ldpc_code(
    k: int, n: int, bits_per_symbol: int | None = None, *, base_graph: int | None = None
) -> LdpcCode:
    """The 5G NR `LdpcCode` of this size, built once and then shared.

    Args:
        k: The message bits in a block.
        n: The sent bits in a block, for a rate k/n from 30/1024 to 0.95.
        bits_per_symbol: If given, the bits are interleaved for this modulation. It must divide n.
        base_graph: 1 or 2. By default k and k/n choose it.
    """
    return LdpcCode(k, n, bits_per_symbol, base_graph=base_graph)


def check_decoding(llrs: Llrs, decoder: Decoder, max_iterations: int) -> None:
    """Refuse a request whose result would pass for an ordinary decoding failure."""
    if decoder not in get_args(Decoder):
        raise InputError(f"Unknown decoder {decoder!r}: choose 'layered' or 'sionna'.")
    if max_iterations < 1:
        raise InputError(f"max_iterations is {max_iterations}: allow at least 1.")
    if np.isnan(llrs).any():
        raise InputError("The LLRs hold NaN: give 0 for a bit about which nothing is known.")


def check_size(k: int, n: int, bits_per_symbol: int | None, base_graph: int | None = None) -> None:
    if not MIN_MESSAGE_BITS <= k <= MAX_MESSAGE_BITS[1]:
        raise InputError(f"k is {k}: choose {MIN_MESSAGE_BITS} to {MAX_MESSAGE_BITS[1]} bits.")
    if n < 1 or not MIN_CODE_RATE <= k / n <= 0.95:
        raise InputError(f"k/n is {k}/{n}: choose a rate from 30/1024 to 0.95.")
    if base_graph not in (None, *MAX_MESSAGE_BITS):
        raise InputError(f"base_graph is {base_graph!r}: choose 1 or 2.")
    if k > MAX_MESSAGE_BITS[2] and (base_graph or block_base_graph(k, n)) == 2:
        where = "on base graph 2" if base_graph else "at rates under 1/3"
        raise InputError(f"k is {k}: {where}, choose at most {MAX_MESSAGE_BITS[2]}.")
    if bits_per_symbol is not None and (bits_per_symbol < 1 or n % bits_per_symbol):
        raise InputError(f"n is {n}: choose a whole number of symbols of {bits_per_symbol} bits.")
