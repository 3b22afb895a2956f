"""From one user's bins to its decoded streams."""

from linksim.blocks.link.modems import require_frames_modem
from linksim.catalogue import as_name
from linksim.errors import InputError
from linksim.mac.allocation import Acknowledgement
from linksim.mac.bursts import Decoded, ReceivedBins
from linksim.mac.reception import Reception
from linksim.phy.coding.ldpc import Decoder
from linksim.phy.detectors.detector import DETECTORS, Detector
from linksim.runtime.block import Block
from linksim.runtime.errors import EndOfStream
from linksim.runtime.ports import Input, MessageOutput, Output


class SicReceiver(Block):
    """Detect, decode and cancel the streams in the order of the plan, on the burst's paths.

    Under HARQ a burst comes out when its blocks have passed or been given up, in the order sent.

    Args:
        equaliser: "auto", "matrix_free", "dense", "one_tap", a registered name, or a `Detector`.
        decoder: For the 5G LDPC code: "layered", or Sionna's slow reference, "sionna".
        max_iterations: Of that decoder.
        soft_rounds: How often a block that fails may hand its soft symbols back to the detector.
        feedback_delay_s: Acknowledgements leave at a burst's end, and take this and the uplink's
            propagation.
    """

    bins_in = Input(ReceivedBins)
    decoded_out = Output(Decoded)
    acknowledgement_out = MessageOutput(Acknowledgement, optional=True)

    def __init__(
        self,
        *,
        equaliser: str | Detector = "auto",
        decoder: Decoder = "layered",
        max_iterations: int = 20,
        soft_rounds: int = 0,
        feedback_delay_s: float = 0.005,
    ) -> None:
        if soft_rounds < 0:
            raise InputError(f"soft_rounds cannot be {soft_rounds}: give 0 or more.")
        name = as_name(equaliser)
        self._own_parts = [DETECTORS.own_part(name)]
        self._reception = Reception(name, decoder, max_iterations, soft_rounds)
        self._feedback_delay_s = feedback_delay_s

    async def run(self) -> None:
        while True:
            try:
                received = await self.bins_in.get()
            except EndOfStream:
                return await self._pass_on(ended=True)
            require_frames_modem(received, self.tags)
            # A burst comes out of the channel as its first sample arrives.
            back_s = received.allocation.duration_s + received.arrival.propagation_s
            back_s += self._feedback_delay_s
            for acknowledgement in self._reception.take(received.at_unit_noise(), self.tags):
                self.acknowledgement_out.post(acknowledgement, delay_s=back_s)
            await self._pass_on(ended=False)

    async def _pass_on(self, ended: bool) -> None:
        for decoded, tags in self._reception.settled(ended):
            for key, value in tags.items():
                self.tag(key, value)
            await self.decoded_out.put(decoded)
