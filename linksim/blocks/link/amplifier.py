"""The satellite's power amplifiers."""

from dataclasses import replace

import numpy as np

from linksim.errors import InputError
from linksim.mac.bursts import Waveform
from linksim.phy.pilots.estimation import data_bins_of
from linksim.phy.rf.amplifier import Amplifier, antenna_powers
from linksim.phy.rf.bussgang import Distorted
from linksim.phy.rf.data_distortion import data_distortion
from linksim.provenance import OwnPart, is_shipped
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output

UNDISTORTED, SIGNAL_QUALITY = "samples before the amplifiers", "quality of the signal sent"
DATA_DISTORTION = "distortion of the data, beside the pilots"


class PowerAmplifier(Block):
    """Put each antenna's `Waveform` through its amplifier, just before `FadingChannel`.

    The channel tells each receiver of the gain and the distortion, and `Counters` gets the PAPR,
    the EVM and the spectrum. Give `LinkAdapter` the same amplifier in its `impairments`.

    Args:
        amplifier: Its model and back-off.
    """

    samples_in = Input(Waveform)
    samples_out = Output(Waveform)

    def __init__(self, amplifier: Amplifier) -> None:
        if not isinstance(amplifier, Amplifier):
            raise InputError("Give an Amplifier, such as Amplifier(Rapp(), input_backoff_db=6).")
        self._amplifier, model = amplifier, amplifier.model
        self._own_parts = [] if is_shipped(type(model)) else [OwnPart.of("amplifier", model)]

    def work(self, wave: Waveform) -> Waveform:
        allocation, design = wave.allocation, wave.allocation.design
        data_bins = data_bins_of(allocation.frame, allocation.pilots)
        powers = antenna_powers(design.precoders, design.arrangement, data_bins)
        burst = np.hstack(list(wave.samples))
        sent, quality = self._amplifier.amplify(burst, allocation.frame.roll_off, powers)
        self.tag(UNDISTORTED, self.tags.get(UNDISTORTED, wave.samples))
        self.tag(SIGNAL_QUALITY, quality)
        if allocation.pilots:
            self.tag(DATA_DISTORTION, data_distortion(Distorted(burst, sent), allocation.pilots))
        return replace(wave, samples=np.stack(np.hsplit(sent, allocation.frames)))
