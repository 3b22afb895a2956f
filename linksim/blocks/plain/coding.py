"""Bits: their source, the encoder and the decoder, the mapper and the demapper."""

import time
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from linksim.blocks.plain.distortion import DISTORTED, distortion_in
from linksim.blocks.plain.per_block import Randomness, generators, require_batch
from linksim.errors import InputError, LinksimWarning
from linksim.numerics.arrays import Bits, Complex, Llrs, power_of
from linksim.phy.coding.codec import BlockCode, checked_block_code, require_round_trip
from linksim.phy.coding.ldpc import Decoder, LdpcCode
from linksim.phy.constellations import CONSTELLATIONS, Constellation
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class BitSource(Block):
    """Random messages, in batches (blocks, bits). Each batch carries itself as the tag "bits".

    Args:
        bits: In a message.
        blocks: How many messages in all.
        seed: A seed, a generator, or a function from the index of a batch's first block to one.
        batch: Messages in one item.
        streams: If given, each block has a message for each: (blocks, streams, bits).
    """

    bits_out = Output(np.ndarray)

    def __init__(
        self,
        bits: int,
        blocks: int,
        seed: Randomness = 0,
        *,
        batch: int = 16,
        streams: int | None = None,
    ) -> None:
        if min(bits, blocks, batch, 1 if streams is None else streams) < 1:
            raise InputError(
                "A bit source needs at least one bit, block and stream, in batches of 1 up."
            )
        self._bits, self._blocks, self._rngs = bits, blocks, generators(seed, "bits")
        self._shape = (batch,) if streams is None else (batch, streams)

    def work(self) -> Iterator[Bits]:
        for first in range(0, self._blocks, self._shape[0]):
            count = min(self._shape[0], self._blocks - first)
            # A whole batch is drawn, so that a block is the same however many follow it.
            rng, size = self._rngs.take(count)[0], (*self._shape, -(-self._bits // 8))
            packed = rng.integers(256, size=size, dtype=np.uint8)[:count]
            self.tag("bits", bits := np.unpackbits(packed, axis=-1, count=self._bits))
            yield bits


class Encode(Block):
    """Messages (blocks, …, k) → coded bits (blocks, …, n).

    Args:
        code: A `BlockCode`, such as `ldpc_code(k, n)`.
    """

    bits_in = Input(np.ndarray)
    bits_out = Output(np.ndarray)

    def __init__(self, code: BlockCode) -> None:
        self._code = checked_block_code(code)

    def work(self, bits: Bits) -> Bits:
        require_batch(bits, self._code.k, "bits")
        self.tag("code", self._code)
        return self._code.encode(bits.reshape(-1, self._code.k)).reshape(*bits.shape[:-1], -1)


class Decode(Block):
    """LLRs log p(1)/p(0) (blocks, …, n) → messages (blocks, …, k).

    Args:
        code: A `BlockCode`. With none, each bit is decided alone.
        decoder: For the 5G LDPC code: "layered", or Sionna's slow reference, "sionna".
        max_iterations: Of that decoder.

    Attributes:
        seconds: The time spent so far.
    """

    llrs_in = Input(np.ndarray)
    bits_out = Output(np.ndarray)

    def __init__(
        self,
        code: BlockCode | None = None,
        *,
        decoder: Decoder = "layered",
        max_iterations: int = 20,
    ) -> None:
        self._code, self._options = code and checked_block_code(code), (decoder, max_iterations)
        self.seconds = 0.0
        self._matched: BlockCode | None = None

    def work(self, llrs: Llrs) -> Bits:
        if self._code:
            self._require_sent_code(self._code)
        return self.decide(llrs)

    def decide(self, llrs: Llrs) -> Bits:
        """One batch of LLRs (blocks, …, n) → messages (blocks, …, k), outside a flowgraph too."""
        started, code = time.perf_counter(), self._code
        if np.iscomplexobj(llrs):
            raise InputError("Decode takes LLRs, and these are symbols. Put Demap before it.")
        if code is None:
            bits = (llrs > 0).astype(np.uint8)
        else:
            require_batch(llrs, code.n, "LLRs")
            words = llrs.reshape(-1, code.n).astype(np.float32, copy=False)
            bits = (
                code.decode(words, *self._options)
                if isinstance(code, LdpcCode)
                else code.decode(words)
            )
        self.seconds += time.perf_counter() - started
        return bits.reshape(*llrs.shape[:-1], -1)

    def _require_sent_code(self, code: BlockCode) -> None:
        sent: Any = self.tags.get("code", code)
        if sent is not code and sent is not self._matched and (sent.k, sent.n) == (code.k, code.n):
            name = "Decode, whose code is not that of Encode,"
            require_round_trip(name, code.k, sent.encode, code.decode)
            self._matched = sent


class Map(Block):
    """Bits (blocks, …, S · m) → symbols (blocks, …, S) of unit mean power.

    Args:
        constellation: "qpsk", "16qam", …, "1024qam", a shaped one such as "256nuc-0.55", a
            registered name, or a `Constellation`. It goes on as the tag "constellation".
    """

    bits_in = Input(np.ndarray)
    symbols_out = Output(np.ndarray)

    def __init__(self, constellation: str | Constellation) -> None:
        self._constellation = CONSTELLATIONS[constellation]

    def work(self, bits: Bits) -> Complex:
        self.tag("constellation", self._constellation)
        self.tag("bins", symbols := self._constellation.map(bits))
        return symbols


class Demap(Block):
    """Symbols (blocks, …, S) → exact LLRs log p(1)/p(0), (blocks, …, S · m).

    Args:
        constellation: As in `Map`.
        noise_variance: On each symbol. By default the tag "noise_variance", which `Awgn` and
            `Equalise` set.
    """

    symbols_in = Input(np.ndarray)
    llrs_out = Output(np.ndarray)

    def __init__(
        self, constellation: str | Constellation, noise_variance: float | None = None
    ) -> None:
        self._constellation, self._noise_variance = CONSTELLATIONS[constellation], noise_variance

    def work(self, symbols: Complex) -> Llrs:
        tags: Any = self.tags
        sent = tags.get("constellation", self._constellation)
        if sent is not self._constellation and not np.array_equal(
            sent.points, self._constellation.points
        ):
            raise InputError("Map and Demap have different constellations. Give both the same.")
        is_unequalised = "paths" in tags and tags.get("demodulated") is symbols
        if is_unequalised and self._noise_variance is None:
            message = "Nothing has undone the PathChannel. Put Equalise before Demap."
            warnings.warn(message, LinksimWarning, stacklevel=1)
        if tags.get(DISTORTED):
            gains, variances = distortion_in(tags, symbols.ndim)
            total = self._noise_variance or noise_variance_in(tags) + variances
            return self._constellation.demap(symbols / gains, total / power_of(gains))
        if self._noise_variance is not None:
            return self._constellation.demap(symbols, self._noise_variance)
        equalised, llrs = tags.get("detector's LLRs", (None, None))
        if equalised is symbols:
            return llrs
        return self._constellation.demap(symbols, noise_variance_in(tags))


def noise_variance_in(tags: Mapping[str, Any]) -> Any:
    if "noise_variance" not in tags:
        raise InputError("Nothing says how strong the noise is. Add Awgn, or give noise_variance.")
    return tags["noise_variance"]
