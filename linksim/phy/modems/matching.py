"""Catching a modulator or a demodulator that is not the frame's."""

import warnings

import numpy as np

from linksim.errors import InputError, LinksimWarning
from linksim.numerics.arrays import Complex, power_of, to_db
from linksim.phy.frame import FrameFormat

LEAST_MATCH, CLOSE_MATCH = 0.5, 0.99
"""Shares of a signal's power that the frame's modem explains. A hard limiter leaves π/4."""
MOST_GAIN_DB, CLOSE_GAIN_DB = 3.0, 0.05


def require_match(block: str, signal: Complex, expected: Complex, frame: FrameFormat) -> None:
    if not (energies := float(power_of(signal).sum() * power_of(expected).sum())):
        return
    match = abs(np.vdot(expected, signal)) ** 2 / energies if signal.shape == expected.shape else 0
    if match < LEAST_MATCH:
        raise InputError(
            f"The {block} does not do what the frame's waveform, {frame.waveform}, does, and the "
            "receiver would equalise for that one. Give your waveform to the frame as a Modem, and "
            "use the shipped blocks. Put an impairment in a block of its own."
        )
    gain_db = float(to_db(power_of(signal).sum() / power_of(expected).sum()))
    if abs(gain_db) > MOST_GAIN_DB:
        raise InputError(
            f"The {block} has a gain of {gain_db:.1f} dB, which the receiver does not know of. "
            "Make it unitary, as norm='ortho' does. Put an impairment in a block of its own."
        )
    if match < CLOSE_MATCH or abs(gain_db) > CLOSE_GAIN_DB:
        warnings.warn(
            f"The {block} differs from the frame's waveform, {frame.waveform}. The receiver does "
            "not know of the difference, and takes it for an impairment.",
            LinksimWarning,
            stacklevel=1,
        )
