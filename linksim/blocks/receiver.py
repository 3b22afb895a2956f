"""From one user's samples to its decoded streams."""

from typing import ClassVar

from linksim.blocks.items import Acknowledgement, Decoded, ReceivedBins, ReceivedWaveform
from linksim.blocks.transmitter import require_waveform
from linksim.phy.coding.transport import Decoder
from linksim.phy.equalisers import EqualiserName, equaliser_for
from linksim.phy.sic import decode_in_order
from linksim.phy.waveform import demodulate
from linksim.runtime.block import Block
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
    """Equalise, decode and cancel the streams in the order of the plan, knowing the channel.

    Each stream up to the first failure is acknowledged, after the uplink's propagation and
    `feedback_delay_s`. Later ones are not: their fate says nothing of their own MCS.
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
        feedback_delay_s: float = 0.005,
    ) -> None:
        self._equaliser, self._decoder, self._max_iterations = equaliser, decoder, max_iterations
        self._feedback_delay_s = feedback_delay_s

    def work(self, received: ReceivedBins) -> Decoded:
        allocation, arrival = received.allocation, received.arrival
        design, user = allocation.design, arrival.user
        equaliser = equaliser_for(allocation.frame, self._equaliser)(
            arrival.paths, allocation.frame, design.precoders, design.arrangement, allocation.frames
        )
        streams = decode_in_order(
            received.bins,
            equaliser,
            allocation.codes,
            design.plan.orders[user],
            self._decoder,
            self._max_iterations,
        )
        for decoded in streams:
            expected = allocation.expected_error_rates.get((user, decoded.stream))
            self.acknowledgement_out.post(
                Acknowledgement(user, decoded.stream, decoded.crc_passed, expected),
                delay_s=arrival.propagation_s + self._feedback_delay_s,
            )
            if not decoded.crc_passed:
                break
        return Decoded(allocation, arrival, received.bins, tuple(streams))
