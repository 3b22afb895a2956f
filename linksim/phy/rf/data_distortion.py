"""What pilots cannot show of an amplifier, and the transmitter therefore signals.

Pilots have another envelope than the data, so they are compressed and distorted differently.
"""

import cmath
from collections.abc import Collection
from dataclasses import dataclass, replace

from linksim.numerics.arrays import Complex, Mask, in_rows, power_of
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import demodulate
from linksim.phy.pilots.estimation import PilotEstimate, Pilots, data_bins_of, estimate_channel
from linksim.phy.rf.bussgang import Distorted


def on_bins(sent: Distorted, frame: FrameFormat, bins: Mask) -> Distorted:
    """Whole frames (antennas, X) → these of their bins (antennas, frames · bins)."""

    def chosen(samples: Complex) -> Complex:
        return demodulate(in_rows(samples, frame.samples), frame)[..., bins].reshape(
            len(samples), -1
        )

    return Distorted(chosen(sent.ideal), chosen(sent.actual))


@dataclass(frozen=True)
class DataDistortion:
    """What a transmitter signals of one amplified burst. It says nothing of the channel.

    Attributes:
        gain_over_pilots: The size of the data's mean gain, over the pilots'.
        phase_over_pilots_rad: Its phase.
        power_share: The distortion's share of all that is sent on the data's bins.
    """

    gain_over_pilots: float
    phase_over_pilots_rad: float
    power_share: float


def data_distortion(sent: Distorted, pilots: Pilots) -> DataDistortion:
    """From whole frames (antennas, X)."""
    frame = pilots.frame
    data = on_bins(sent, frame, data_bins_of(frame, pilots))
    share = data.variance / max(float(power_of(data.actual).mean()), 1e-300)
    ratio = data.gain / on_bins(sent, frame, ~pilots.data_bins).gain
    return DataDistortion(*cmath.polar(ratio), share)


def estimate_at_unit_noise(
    received: Complex,
    pilots: Pilots,
    precoders: Complex,
    decoded: Collection[int] | None,
    signalled: DataDistortion | None,
) -> PilotEstimate:
    """`estimate_channel`, scaled for the detectors, and allowing for any distortion.

    Told of it first, the search does not take the pilots' own distortion for paths.
    """
    if signalled is None:
        return estimate_channel(received, pilots, precoders, decoded).at_unit_noise()
    heard = power_of(received[:, data_bins_of(pilots.frame, pilots)]).mean()
    floor = 1 + signalled.power_share * max(float(heard) - 1, 0.0)
    found = estimate_channel(received / floor**0.5, pilots, precoders, decoded).at_unit_noise()
    gains = found.paths.gains * cmath.rect(
        signalled.gain_over_pilots, signalled.phase_over_pilots_rad
    )
    return replace(found, paths=replace(found.paths, gains=gains))
