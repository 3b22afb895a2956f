"""From transport blocks to the samples on each antenna."""

import numpy as np

from linksim.blocks.link.modems import BEFORE_MODULATOR
from linksim.mac.bursts import AntennaBins, Codewords, Payloads, StreamBins, Symbols
from linksim.mac.harq import BlockId
from linksim.numerics.arrays import Bits
from linksim.phy.coding.codec import StreamCode
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class ChannelEncoder(Block):
    """Encode each stream's transport block: by default CRC, segmentation, 5G LDPC and scrambling.

    It takes `Payloads` on `payloads_in`, and gives `Codewords` on `codewords_out`. Under HARQ it
    keeps the open blocks, and a stream's retransmissions follow its new block.
    """

    payloads_in = Input(Payloads)
    codewords_out = Output(Codewords)

    def __init__(self) -> None:
        self._open: dict[BlockId, tuple[StreamCode, Bits]] = {}

    def work(self, payloads: Payloads) -> Codewords:
        allocation, codes = payloads.allocation, payloads.allocation.codes
        bits = {stream: codes[stream].encode(payload) for stream, payload in payloads.bits.items()}
        for repair in allocation.repairs:
            code, payload = self._open[repair.block]
            bits_per_symbol = allocation.mcs[repair.host_stream].bits_per_symbol
            more = code.encode_increment(payload, repair.start, repair.symbols, bits_per_symbol)
            bits[repair.host_stream] = np.concatenate([bits[repair.host_stream], more])
        for closure in allocation.closures:
            self._open.pop(closure.block, None)
        if allocation.is_kept:
            self._open |= {(allocation.time_s, s): (codes[s], b) for s, b in payloads.bits.items()}
        codewords = Codewords(allocation, bits)
        self.tag("codewords", codewords)
        return codewords


class Mapper(Block):
    """Map each stream's bits to the points of its MCS's constellation, at unit mean power.

    It takes `Codewords` on `codewords_in`, and gives `Symbols` on `symbols_out`.
    """

    codewords_in = Input(Codewords)
    symbols_out = Output(Symbols)

    def work(self, codewords: Codewords) -> Symbols:
        mcs = codewords.allocation.mcs
        mapped = {s: mcs[s].constellation.map(bits) for s, bits in codewords.bits.items()}
        symbols = Symbols(codewords.allocation, mapped)
        self.tag("symbols", symbols)
        return symbols


class Arranger(Block):
    """Resource mapping, Ψ_j s_j: lay each stream's symbols on its bins, frame after frame.

    It takes `Symbols` on `symbols_in`, and gives `StreamBins` on `bins_out`. The bins are those of
    the arrangement in the burst's design.
    """

    symbols_in = Input(Symbols)
    bins_out = Output(StreamBins)

    def work(self, symbols: Symbols) -> StreamBins:
        allocation = symbols.allocation
        arrangement = allocation.design.arrangement
        bins = np.zeros((allocation.frames, *arrangement.shape), complex)
        for stream, values in symbols.symbols.items():
            bins[:, stream, arrangement[stream]] = values.reshape(allocation.frames, -1)
        return StreamBins(allocation, bins)


class Precoder(Block):
    """Linear precoding: antenna t sends Σ_j p_j[t] Ψ_j s_j, the streams' bins by their precoders.

    It takes `StreamBins` on `bins_in`, and gives `AntennaBins` on `bins_out`. The precoders p_j are
    those of the burst's design, the same on every bin.
    """

    bins_in = Input(StreamBins)
    bins_out = Output(AntennaBins)

    def work(self, streams: StreamBins) -> AntennaBins:
        bins = streams.allocation.design.precoders.T @ streams.bins
        self.tag(BEFORE_MODULATOR, bins)
        return AntennaBins(streams.allocation, bins)
