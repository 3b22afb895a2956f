"""A transport block's way from payload to coded bits and back, after TS 38.212 §7.2."""

from collections.abc import Sequence

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Bits, Llrs
from linksim.phy.coding.codec import SCRAMBLER_INIT, StreamCode
from linksim.phy.coding.crc import CRC_BITS, attach_crc, crcs_pass
from linksim.phy.coding.ldpc import Decoder, Increment, LdpcCode, check_decoding, ldpc_code
from linksim.phy.coding.scrambling_kernel import gold_sequence
from linksim.phy.coding.segmentation import BaseGraphRule, least_symbols, segment
from linksim.phy.mcs import Mcs


class TransportCode(StreamCode):
    """Carries `payload_bits` in the `coded_bits` of exactly `symbols` symbols.

    payload → padding, CRC → code blocks, their CRCs → LDPC, interleaving → scrambling.
    An uncoded MCS skips the two middle steps.

    Args:
        mcs: Its modulation and code rate.
        symbols: How many it fills.
        base_graph_rule: As in `Allocation`.

    >>> code = TransportCode(Mcs("qpsk", 0.5), 1024)
    >>> code.payload_bits, code.coded_bits
    (1000, 2048)
    >>> sent = code.encode(np.ones(1000, np.uint8))
    >>> payload, passed = code.decode(np.where(sent, 5, -5).astype(np.float32))
    >>> int(payload.sum()), passed
    (1000, True)
    """

    def __init__(
        self, mcs: Mcs, symbols: int, *, base_graph_rule: BaseGraphRule = "ts38212"
    ) -> None:
        super().__init__(mcs, symbols)
        self.segmentation = segment(symbols, mcs.bits_per_symbol, mcs.code_rate, base_graph_rule)
        self.payload_bits = self.segmentation.payload_bits
        self.message_bits = self.segmentation.blocks * self.segmentation.message_bits
        self.code_blocks = self.segmentation.blocks
        self._require_a_byte(least_symbols(mcs.efficiency))
        self._scrambler = gold_sequence(self.coded_bits, SCRAMBLER_INIT)
        self._descrambler = 1 - 2 * self._scrambler.astype(np.int8)
        self._runs = [] if mcs.code_rate is None else self._plan_runs()

    def encode(self, payload: Bits) -> Bits:
        """Payload (payload_bits,) → scrambled bits (coded_bits,)."""
        blocks = self._code_blocks(payload)
        if self._runs:
            blocks = np.concatenate(
                [code.encode(blocks[rows]).ravel() for code, rows, _ in self._runs]
            )
        return blocks.ravel() ^ self._scrambler

    def encode_increment(
        self, payload: Bits, start: int, symbols: int, bits_per_symbol: int
    ) -> Bits:
        """Scrambled bits that carry on each code block's word, `start` bits after it ended.

        The code blocks share the symbols equally, so their number must divide them.
        """
        blocks = self._code_blocks(payload)
        if not self._runs or symbols < 1 or symbols % len(blocks):
            raise InputError(
                f"An increment needs a code, and symbols in multiples of {len(blocks)}: "
                f"not {self.mcs} and {symbols}."
            )
        count = symbols // len(blocks) * bits_per_symbol
        bits = [
            code.encode_increment(blocks[rows], start, count, bits_per_symbol)
            for code, rows, _ in self._runs
        ]
        return np.concatenate(bits).ravel() ^ gold_sequence(count * len(blocks), SCRAMBLER_INIT)

    def decode(
        self, llrs: Llrs, decoder: Decoder = "layered", max_iterations: int = 20
    ) -> tuple[Bits, bool]:
        """LLRs log p(1)/p(0) (coded_bits,) → the payload, and whether every CRC passed."""
        llrs = self._descrambled(llrs)
        if not self._runs:
            check_decoding(llrs, decoder, max_iterations)
            return self._checked((llrs > 0).astype(np.uint8)[np.newaxis])
        blocks = [
            code.decode(llrs[span].reshape(-1, code.n), decoder, max_iterations)
            for code, _, span in self._runs
        ]
        return self._checked(np.concatenate(blocks))

    def decode_softly(
        self, llrs: Llrs, increments: Sequence[Increment] = (), max_iterations: int = 20
    ) -> tuple[Bits, bool, Llrs]:
        """`decode` with increments, and also the decoder's extrinsic LLRs (coded_bits,)."""
        if not self._runs:
            return *self.decode(llrs, "layered", max_iterations), np.zeros_like(llrs)
        llrs, blocks, extrinsics = self._descrambled(llrs), [], []
        by_block = [
            np.where(gold_sequence(len(more), SCRAMBLER_INIT), -more, more).reshape(
                self.segmentation.blocks, -1
            )
            for _, _, more in increments
        ]
        for code, rows, span in self._runs:
            own = [i._replace(llrs=m[rows]) for i, m in zip(increments, by_block, strict=True)]
            bits, added = code.decode_softly(llrs[span].reshape(-1, code.n), own, max_iterations)
            blocks.append(bits)
            extrinsics.append(added.ravel())
        payload, passed = self._checked(np.concatenate(blocks))
        return payload, passed, np.concatenate(extrinsics) * self._descrambler

    def _code_blocks(self, payload: Bits) -> Bits:
        if payload.shape != (self.payload_bits,):
            raise InputError(f"Give {self.payload_bits} payload bits, not shape {payload.shape}.")
        if ((payload != 0) & (payload != 1)).any():
            raise InputError("The payload holds more than 0 and 1: use np.unpackbits on bytes.")
        padded = np.zeros((1, self.segmentation.transport_bits - CRC_BITS), np.uint8)
        padded[0, : self.payload_bits] = payload
        blocks = attach_crc(padded, "CRC24A").reshape(self.segmentation.blocks, -1)
        return attach_crc(blocks, "CRC24B") if len(blocks) > 1 else blocks

    def _descrambled(self, llrs: Llrs) -> Llrs:
        if llrs.shape != (self.coded_bits,):
            raise InputError(f"Give {self.coded_bits} LLRs, not shape {llrs.shape}.")
        return llrs * self._descrambler

    def _checked(self, blocks: Bits) -> tuple[Bits, bool]:
        passed = True
        if len(blocks) > 1:
            passed = crcs_pass(blocks, "CRC24B")
            blocks = blocks[:, :-CRC_BITS].reshape(1, -1)
        return blocks[0, : self.payload_bits], passed and crcs_pass(blocks, "CRC24A")

    def _plan_runs(self) -> list[tuple[LdpcCode, slice, slice]]:
        """For each run of equal code blocks: its code, its blocks and its coded bits."""
        bits_per_symbol, cut = self.mcs.bits_per_symbol, self.segmentation
        runs, block, bit = [], 0, 0
        for count, symbols in cut.runs:
            n = symbols * bits_per_symbol
            code = ldpc_code(cut.message_bits, n, bits_per_symbol, base_graph=cut.base_graph)
            runs.append((code, slice(block, block + count), slice(bit, bit + count * n)))
            block, bit = block + count, bit + count * n
        return runs
