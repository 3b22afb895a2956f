"""From transport blocks to the samples on each antenna."""

from typing import ClassVar

import numpy as np

from linksim.blocks.items import AntennaBins, Codewords, Payloads, StreamBins, Symbols, Waveform
from linksim.channel.frame import FrameFormat
from linksim.errors import InputError
from linksim.phy.mapping import map_bits
from linksim.phy.waveform import modulate
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class ChannelEncoder(Block):
    """CRC, segmentation, 5G LDPC and scrambling, at each stream's code rate or uncoded."""

    payloads_in = Input(Payloads)
    codewords_out = Output(Codewords)

    def work(self, payloads: Payloads) -> Codewords:
        codes = payloads.allocation.codes
        bits = {stream: codes[stream].encode(payload) for stream, payload in payloads.bits.items()}
        codewords = Codewords(payloads.allocation, bits)
        self.tag("codewords", codewords)
        return codewords


class Mapper(Block):
    """QPSK to 256-QAM, at unit mean power."""

    codewords_in = Input(Codewords)
    symbols_out = Output(Symbols)

    def work(self, codewords: Codewords) -> Symbols:
        mcs = codewords.allocation.mcs
        mapped = {s: map_bits(bits, mcs[s].bits_per_symbol) for s, bits in codewords.bits.items()}
        symbols = Symbols(codewords.allocation, mapped)
        self.tag("symbols", symbols)
        return symbols


class Arranger(Block):
    """Ψ_j s_j: lay each stream's symbols on its bins, frame after frame."""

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
    """Antenna t sends Σ_j p_j[t] Ψ_j s_j."""

    bins_in = Input(StreamBins)
    bins_out = Output(AntennaBins)

    def work(self, streams: StreamBins) -> AntennaBins:
        return AntennaBins(streams.allocation, streams.allocation.design.precoders.T @ streams.bins)


class _Modulator(Block):
    bins_in = Input(AntennaBins)
    samples_out = Output(Waveform)
    waveform: ClassVar[str]

    def work(self, antennas: AntennaBins) -> Waveform:
        frame = require_waveform(antennas.allocation.frame, self.waveform)
        return Waveform(antennas.allocation, modulate(antennas.bins, frame))


class OtfsModulator(_Modulator):
    """F_Nᴴ ⊗ I_M with rectangular pulses, and the frame's prefix if it has one."""

    waveform = "otfs"


class OfdmModulator(_Modulator):
    """N symbols of M subcarriers, each with its prefix."""

    waveform = "ofdm"


def require_waveform(frame: FrameFormat, waveform: str) -> FrameFormat:
    if frame.waveform != waveform:
        raise InputError(
            f"This block is for {waveform.upper()}, but the frame is {frame.waveform.upper()}. "
            "Change the block, or the frame's `waveform`."
        )
    return frame
