"""What the antennas at both ends do to one user's link at one instant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.channel.antennas import AntennaArray
from linksim.channel.feeds import MultiBeam
from linksim.channel.terminal import TerminalAntenna
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real, power_of, to_db
from linksim.orbit.geometry import LookAngles


@dataclass(frozen=True, eq=False)
class Illumination:
    """Its levels are the true ones, with the boresight error. A loss is None with no pattern."""

    array: AntennaArray
    beams: MultiBeam | None
    terminal: TerminalAntenna | None
    look: LookAngles

    def steering(self, directions: Real, *, is_true: bool = False) -> Complex:
        """(Q, antennas), for directions (Q, 2): as the transmitter believes it, or as it is."""
        directions = self.array._as_seen(directions) if is_true else directions
        if self.beams:
            return self.beams.steering(directions, self._axes)
        return self.array.steering(directions)

    @cached_property
    def direct(self) -> Real:
        """(1, 2): the line of sight's direction."""
        return np.array([self.array.direction_of(self.look)])

    @cached_property
    def antenna_powers(self) -> Real:
        """(antennas,): each one's power gain towards the user, over that at its peak."""
        return power_of(self.steering(self.direct, is_true=True)[0])

    @property
    def pattern_loss_db(self) -> float | None:
        if not (self.beams or self.array.element):
            return None
        return 0.0 - float(to_db(self.antenna_powers.max()))

    @cached_property
    def pointing_loss_db(self) -> float | None:
        if self.terminal is None:
            return None
        return self.terminal.loss_db(float(self.look.elevation_deg), float(self.look.azimuth_deg))

    @cached_property
    def interference(self) -> float:
        """The power of the beams that are not simulated, over that on one beam's axis."""
        if self.beams is None:
            return 0.0
        return float(self.beams.interference(self.array._as_seen(self.direct), self._axes)[0])

    def sinr_db(self, on_axis_snr_db: float) -> float:
        """The strongest feed's, with no precoding."""
        assert self.beams
        seen = self.array._as_seen(self.direct)
        return float(self.beams.sinr_db(seen, on_axis_snr_db, self._axes)[0])

    @cached_property
    def _axes(self) -> Real:
        assert self.beams
        if self.look.satellite_state is None:
            raise InputError("Beams need the satellite's state. Take the look from `Fading.look`.")
        return self.array._from_track(self.beams.axes(*self.look.satellite_state))
