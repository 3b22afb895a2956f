"""A multi-beam antenna: the feeds that are simulated, among the beams that are not."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Literal, get_args

import numpy as np

from linksim.channel.beam_layout import BeamLayout
from linksim.channel.patterns import Aperture, direction_at, unit_vectors
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Complex, Real, to_db
from linksim.orbit.geometry import Site
from linksim.orbit.ground import on_ground, satellite_axes

BeamPointing = Literal["satellite_fixed", "earth_fixed", "steered"]


@dataclass(frozen=True)
class MultiBeam:
    """One aperture with a feed for each beam of a layout. All feeds share its phase centre.

    The simulated feeds are the first of the layout's `co_channel` beams, and the rest of those
    interfere. Directions are in the satellite's frame: cosines (..., 2) ahead and to the right, or
    unit vectors (..., 3) whose z is towards the nadir. Without `axes`, the layout is centred on the
    nadir, so that no orbit is needed.

    Attributes:
        aperture: Every beam's pattern.
        layout: The beams' places and frequencies.
        feeds: How many are simulated.
        pointing: `satellite_fixed` beams are centred on the nadir, and sweep over the ground.
            `earth_fixed` ones each follow a cell on the ground. `steered` ones move as one grid on
            the UV plane, whose central beam follows `centre`.
        centre: The central cell's place, unless the beams are fixed to the satellite.
        altitude_km: Earth-fixed cells lie where the layout lands from this height above `centre`,
            with u to the north.
        interferes: Whether the beams that are not simulated are on.

    >>> dish = Aperture.from_diameter(2.0, carrier_hz=2e9)
    >>> beams = MultiBeam(dish, BeamLayout.for_aperture(dish), feeds=7)
    >>> beams.steering([[0, 0]]).real.round(2).tolist()
    [[1.0, 0.29, 0.29, 0.29, 0.29, 0.29, 0.29]]
    >>> beams.sinr_db([0, 0], snr_db=100).round(1).tolist()
    1.3
    """

    aperture: Aperture
    layout: BeamLayout
    feeds: int = 1
    _: KW_ONLY
    pointing: BeamPointing = "satellite_fixed"
    centre: Site | None = None
    altitude_km: float = 600.0
    interferes: bool = True

    def __post_init__(self) -> None:
        if self.pointing not in get_args(BeamPointing):
            raise InputError(f"Beams are one of {get_args(BeamPointing)}, not {self.pointing!r}.")
        if self.centre is None and self.pointing != "satellite_fixed":
            raise InputError(f"Give {self.pointing} beams the Site of their `centre`.")
        require_within("altitude_km", self.altitude_km, 10, 1e6)
        if self.feeds not in range(1, (most := len(self.layout.co_channel)) + 1):
            raise InputError(
                f"{self.layout.rings} rings under reuse {self.layout.reuse} hold 1 to {most} feeds "
                f"on one frequency, not {self.feeds}. Use fewer feeds, or more rings."
            )
        simulated = self.layout.centres[self.layout.co_channel[: self.feeds]]
        is_beyond = (simulated**2).sum(axis=1).max() >= 1
        if is_beyond or (self.centre and np.isnan(self.cell_km(simulated)).any()):
            raise InputError(
                f"Some of the {self.feeds} feeds point past the Earth's edge. Use fewer feeds, a "
                "larger aperture or a smaller spacing."
            )

    def axes(self, position_km: Real, velocity_km_s: Real) -> Real:
        """(beams, 3): every beam's boresight in the frame of a satellite with this state.

        The state is Earth-fixed. A beam that would point past the Earth's edge is off, and has a
        row of zeros.
        """
        own = satellite_axes(position_km, velocity_km_s)
        if self.pointing == "earth_fixed":
            return np.nan_to_num(_normalised(self._cells_km - position_km) @ own.T)
        centres = self.layout.centres
        if self.centre and self.pointing == "steered":
            centres = centres + (own @ _normalised(self.centre.position_km - position_km))[:2]
        axes = _in_front(centres)
        with np.errstate(invalid="ignore", divide="ignore"):
            is_off = np.isnan(on_ground(position_km, axes @ own)[:, 0])
        return np.where(is_off[:, None], 0.0, axes)

    def fields(self, directions: Real, axes: Real | None = None) -> Real:
        """(..., beams): the signed field of every beam of the layout, which is 1 on its axis."""
        return self.aperture._at_cosines(unit_vectors(directions) @ self._or_nadir(axes).T)

    def steering(self, directions: Real, axes: Real | None = None) -> Complex:
        """(..., feeds): the simulated feeds' fields, as `Paths.steering` takes them."""
        simulated = self._or_nadir(axes)[self.layout.co_channel[: self.feeds]]
        return self.fields(directions, simulated).astype(complex)

    def interference(self, directions: Real, axes: Real | None = None) -> Real:
        """(...): Σ field² over the co-channel beams that are not simulated.

        It is their power over that on one beam's axis, when all beams have the same EIRP.
        """
        others = self._or_nadir(axes)[self.layout.co_channel[self.feeds :]]
        return np.asarray((self.fields(directions, others) ** 2).sum(axis=-1) * self.interferes)

    def sinr_db(self, directions: Real, snr_db: Real | float, axes: Real | None = None) -> Real:
        """(...): the strongest feed's SINR with no precoding, when each beam has its own signal.

        `snr_db` is that on one beam's axis. This is TR 38.821's geometry SINR.
        """
        powers = self.steering(directions, axes).real ** 2
        wanted = powers.max(axis=-1)
        unwanted = powers.sum(axis=-1) - wanted + self.interference(directions, axes)
        return to_db(wanted / (unwanted + 10 ** (-np.asarray(snr_db) / 10)))

    def cell_km(self, offsets: Real) -> Real:
        """(..., 3): the Earth-fixed points at which places (..., 2) of the layout land.

        That is from `altitude_km` above `centre`. They are NaN beyond the Earth's edge.
        """
        if self.centre is None:
            raise InputError("These beams have no `centre`, and so no cells on the ground.")
        east, north, up = self.centre.east_north_up
        above_km = self.centre.position_km + (self.altitude_km - self.centre.altitude_m / 1e3) * up
        with np.errstate(invalid="ignore", divide="ignore"):
            return on_ground(above_km, _in_front(offsets) @ np.array([north, east, -up]))

    def footprints_km(self, position_km: Real, velocity_km_s: Real, points: int = 49) -> Real:
        """(co-channel beams, points, 3): the half-power contours on the ground, Earth-fixed.

        They are NaN beyond the Earth's edge, and for a beam that is off.
        """
        own = satellite_axes(position_km, velocity_km_s)
        axes = self.axes(position_km, velocity_km_s)[self.layout.co_channel] @ own
        cone = direction_at(self.aperture.beamwidth_deg / 2, np.linspace(0, 360, points))
        with np.errstate(invalid="ignore", divide="ignore"):
            sideways = _normalised(np.cross(axes, own[0]))
            frames = np.stack([np.cross(sideways, axes), sideways, axes], axis=1)
            return on_ground(position_km, cone @ frames)

    def _or_nadir(self, axes: Real | None) -> Real:
        return _in_front(self.layout.centres) if axes is None else axes

    @cached_property
    def _cells_km(self) -> Real:
        return self.cell_km(self.layout.centres)


def _normalised(vectors: Real) -> Real:
    return np.asarray(vectors / np.sqrt((vectors**2).sum(axis=-1, keepdims=True)))


def _in_front(cosines: Real) -> Real:
    """Unit vectors, or zeros for points outside the unit circle, which are no direction."""
    vectors = unit_vectors(cosines)
    return np.asarray(vectors * (vectors[..., 2:] > 0))
