"""From one user's samples to its decoded streams."""

from typing import ClassVar

from linksim.blocks.link.transmitter import require_waveform
from linksim.errors import InputError
from linksim.mac.allocation import Acknowledgement
from linksim.mac.bursts import Decoded, ReceivedBins, ReceivedWaveform
from linksim.mac.reception import Reception
from linksim.phy.coding.ldpc import Decoder
from linksim.phy.detectors.equalisers import EqualiserName
from linksim.phy.modems.modulation import demodulate
from linksim.runtime.block import Block
from linksim.runtime.errors import EndOfStream
from linksim.runtime.ports import Input, MessageOutput, Output


class _Demodulator(Block):
    samples_in = Input(ReceivedWaveform)
    bins_out = Output(ReceivedBins)
    waveform: ClassVar[str]

    def work(self, wave: ReceivedWaveform) -> ReceivedBins:
        frame = require_waveform(wave.allocation.frame, self.waveform)
        return ReceivedBins(wave.allocation, wave.arrival, demodulate(wave.samples, frame))


class OtfsDemodulator(_Demodulator):
    """Drop the frame's prefix, then F_N ⊗ I_M."""

    waveform = "otfs"


class OfdmDemodulator(_Demodulator):
    """Drop each symbol's prefix, then F_M on each."""

    waveform = "ofdm"


class SicReceiver(Block):
    """Equalise, decode and cancel the streams in the order of the plan, on the burst's paths.

    With `soft_rounds`, a block that fails hands its soft symbols back to the equaliser, up to
    that often. Under HARQ a burst comes out when its blocks have passed or been given up, in the
    order sent. Acknowledgements leave at a burst's end, and take the uplink's propagation and
    `feedback_delay_s`.
    """

    bins_in = Input(ReceivedBins)
    decoded_out = Output(Decoded)
    acknowledgement_out = MessageOutput(Acknowledgement, optional=True)

    def __init__(
        self,
        *,
        equaliser: EqualiserName = "auto",
        decoder: Decoder = "layered",
        max_iterations: int = 20,
        soft_rounds: int = 0,
        feedback_delay_s: float = 0.005,
    ) -> None:
        if soft_rounds < 0:
            raise InputError(f"soft_rounds cannot be {soft_rounds}: give 0 or more.")
        self._reception = Reception(equaliser, decoder, max_iterations, soft_rounds)
        self._feedback_delay_s = feedback_delay_s

    async def run(self) -> None:
        while True:
            try:
                received = await self.bins_in.get()
            except EndOfStream:
                return await self._pass_on(ended=True)
            # A burst comes out of the channel as its first sample arrives.
            back_s = received.allocation.duration_s + received.arrival.propagation_s
            back_s += self._feedback_delay_s
            for acknowledgement in self._reception.take(received, self.tags):
                self.acknowledgement_out.post(acknowledgement, delay_s=back_s)
            await self._pass_on(ended=False)

    async def _pass_on(self, ended: bool) -> None:
        for decoded, tags in self._reception.settled(ended):
            for key, value in tags.items():
                self.tag(key, value)
            await self.decoded_out.put(decoded)
