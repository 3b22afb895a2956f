"""The modulator and the demodulator, and catching a user's that does not match the frame.

The receiver builds its equaliser from the frame's modem. Each shipped block here leaves a tag to
say that it used that modem. Where the tag is missing, the signal itself is compared.
"""

from collections.abc import Mapping
from typing import Any, ClassVar

from linksim.errors import InputError
from linksim.mac.allocation import Allocation
from linksim.mac.bursts import AntennaBins, ReceivedBins, ReceivedWaveform, Waveform
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.matching import require_match
from linksim.phy.modems.modulation import demodulate, modulate
from linksim.provenance import is_shipped
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output

BEFORE_MODULATOR, AFTER_MODULATOR = "bins before the modulator", "samples into the channel"
BEFORE_DEMODULATOR = "samples out of the channel"
_MODULATED, _DEMODULATED = "modulated as the frame says", "demodulated as the frame says"


class Modulator(Block):
    """Turn each antenna's bins into samples, by the frame's waveform and with its prefixes.

    It takes `AntennaBins` on `bins_in`, and gives a `Waveform` on `samples_out`.

    Attributes:
        waveform: In a subclass, the only waveform that the block accepts. None accepts any.
    """

    bins_in = Input(AntennaBins)
    samples_out = Output(Waveform)
    waveform: ClassVar[str | None] = None

    def work(self, antennas: AntennaBins) -> Waveform:
        frame = _frame_for(antennas.allocation, self.waveform)
        self.tag(_MODULATED, is_shipped(type(self).work))
        return Waveform(antennas.allocation, modulate(antennas.bins, frame))


class OtfsModulator(Modulator):
    """A `Modulator` for OTFS alone: F_Nᴴ ⊗ I_M, and the frame's prefix if it has one."""

    waveform = "otfs"


class OfdmModulator(Modulator):
    """A `Modulator` for OFDM alone: N symbols of M subcarriers, each with its prefix."""

    waveform = "ofdm"


class Demodulator(Block):
    """Turn one user's samples into bins: drop the prefixes, and undo the frame's waveform.

    It takes a `ReceivedWaveform` on `samples_in`, and gives `ReceivedBins` on `bins_out`.

    Attributes:
        waveform: In a subclass, the only waveform that the block accepts. None accepts any.
    """

    samples_in = Input(ReceivedWaveform)
    bins_out = Output(ReceivedBins)
    waveform: ClassVar[str | None] = None

    def work(self, wave: ReceivedWaveform) -> ReceivedBins:
        frame = _frame_for(wave.allocation, self.waveform)
        self.tag(_DEMODULATED, is_shipped(type(self).work))
        return ReceivedBins(wave.allocation, wave.arrival, demodulate(wave.samples, frame))


class OtfsDemodulator(Demodulator):
    """A `Demodulator` for OTFS alone: drop the frame's prefix, then F_N ⊗ I_M."""

    waveform = "otfs"


class OfdmDemodulator(Demodulator):
    """A `Demodulator` for OFDM alone: drop each symbol's prefix, then F_M on each."""

    waveform = "ofdm"


def require_frames_modem(received: ReceivedBins, tags: Mapping[str, Any]) -> None:
    """Refuse a burst that some other waveform's modulator or demodulator has handled."""
    frame = received.allocation.frame
    if not tags.get(_MODULATED) and {BEFORE_MODULATOR, AFTER_MODULATOR} <= tags.keys():
        expected = modulate(tags[BEFORE_MODULATOR], frame)
        require_match("modulator", tags[AFTER_MODULATOR], expected, frame)
    if not tags.get(_DEMODULATED) and BEFORE_DEMODULATOR in tags:
        data = received.allocation.design.arrangement.any(axis=0)
        expected = demodulate(tags[BEFORE_DEMODULATOR], frame)
        require_match("demodulator", received.bins[..., data], expected[..., data], frame)


def _frame_for(allocation: Allocation, waveform: str | None) -> FrameFormat:
    frame = allocation.frame
    if waveform and frame.waveform != waveform:
        raise InputError(
            f"This block is for {waveform.upper()}, but the frame is "
            f"{str(frame.waveform).upper()}. Use Modulator and Demodulator, which follow the frame."
        )
    return frame
