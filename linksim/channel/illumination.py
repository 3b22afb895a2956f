"""What the antennas at both ends do to one user's link at one instant."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.channel.antennas import AntennaArray
from linksim.channel.feeds import MultiBeam
from linksim.channel.terminal import TerminalAntenna
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real, power_of, to_db
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S, LookAngles
from linksim.orbit.ground import satellite_axes


@dataclass(frozen=True, eq=False)
class AimedLook(LookAngles):
    """With the satellite's Earth-fixed position_km and velocity_km_s, by which beams are aimed."""

    satellite_state: tuple[Real, Real]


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

    def central_doppler_hz(self, carrier_hz: float) -> float:
        """The shift at a place on the ground that lies on the central beam's axis."""
        velocity = self.array._from_track(satellite_axes(*self._state) @ self._state[1])
        return carrier_hz * float(self._axes[0] @ velocity) / SPEED_OF_LIGHT_KM_S

    @cached_property
    def _axes(self) -> Real:
        assert self.beams
        return self.array._from_track(self.beams.axes(*self._state))

    @property
    def _state(self) -> tuple[Real, Real]:
        if not isinstance(self.look, AimedLook):
            raise InputError("Beams need the satellite's state. Take the look from `Fading.look`.")
        return self.look.satellite_state
