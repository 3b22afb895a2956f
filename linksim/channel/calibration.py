"""The downlink calibration of TR 38.821 §6.1.1, on the beams and the budget that passes use."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.channel.beam_layout import BeamLayout
from linksim.channel.feeds import MultiBeam
from linksim.channel.models.environment import Environment
from linksim.channel.patterns import Aperture, unit_vectors
from linksim.errors import require_within
from linksim.numerics.arrays import Real, to_db
from linksim.numerics.seeding import named_rng
from linksim.orbit.budget import LinkBudget
from linksim.orbit.circular import CircularOrbit
from linksim.orbit.geometry import Site, look
from linksim.orbit.ground import on_ground, satellite_axes, verticals
from linksim.orbit.presets import SatelliteName, clear_sky_loss_db, payload, terminal

PERCENTILES = (5, 50, 95)
COUNTED_BEAMS = 19
_CENTRE = Site(0.0, 0.0)
_GEO_ELEVATION_DEG = 45.0
_USERS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class BeamCalibration:
    """Each user's figures in TR 38.821's calibration, as `calibrate_beams` gives them.

    Attributes:
        coupling_loss_db: (users,): from the serving beam's port to the terminal's.
        sir_db: (users,): the serving beam over all the others on its frequency.
        sinr_db: (users,): the same, with the noise.
    """

    coupling_loss_db: Real
    sir_db: Real
    sinr_db: Real

    def percentiles(self) -> dict[str, list[float]]:
        """The 5th, 50th and 95th of each attribute, by its name."""
        return {name: np.percentile(v, PERCENTILES).tolist() for name, v in vars(self).items()}


def calibrate_beams(
    satellite: SatelliteName,
    carrier_hz: float,
    altitude_km: float,
    reuse: int = 1,
    *,
    seed: int = 0,
    users_per_beam: int = 2000,
) -> BeamCalibration:
    """Drop users over the inner 19 beams of one of TR 38.821's systems, as its §6.1.1 does.

    Each is in line of sight under a clear sky, has rural shadowing, and takes the strongest beam.
    The terminal is the handheld in S band, and the VSAT in Ka band.

    Args:
        satellite: The parameter set, "set1" or "set2".
        carrier_hz: In S or Ka band. The report has 2e9 and 20e9.
        altitude_km: The report has 600 and 1200, with the central beam at the nadir, and 35786,
            with it at an elevation of 45°.
        reuse: The frequency reuse factor, 1 or 3.
        seed: Of the users' places and shadowing.
        users_per_beam: How many are dropped in each cell.

    >>> round(calibrate_beams("set1", 2e9, 600, reuse=3).percentiles()["sir_db"][1])
    9
    """
    require_within("The seed", seed, 0, 2**63)
    require_within("users_per_beam", users_per_beam, 1, 100_000)
    system = ReferenceSystem(satellite, carrier_hz, altitude_km, reuse)
    rng = named_rng(seed, "calibration")
    cells = np.repeat(np.arange(COUNTED_BEAMS), users_per_beam)
    directions = system.axes[0, :2] + system.beams.layout.scatter(cells, rng)
    return system.at(directions, rng.standard_normal(len(cells)))


class ReferenceSystem:
    """One of the report's study cases, at the top of a pass over the equator."""

    def __init__(
        self, satellite: SatelliteName, carrier_hz: float, altitude_km: float, reuse: int
    ) -> None:
        self._payload, self._carrier_hz = payload(satellite, carrier_hz, altitude_km), carrier_hz
        self._terminal = terminal("handheld" if self._payload.band == "S" else "vsat", carrier_hz)
        elevation_deg = _GEO_ELEVATION_DEG if self._payload.is_geostationary else 90.0
        self._orbit = CircularOrbit.over(_CENTRE, altitude_km, elevation_deg)
        (self._position_km,), (self._velocity_km_s,) = self._orbit.state(np.zeros(1))
        aperture = Aperture.from_diameter(self._payload.aperture_diameter_m, carrier_hz)
        # The report's u axis runs from the nadir to the central beam, which is here to the right.
        layout = BeamLayout.for_aperture(aperture, reuse, 90.0 * self._payload.is_geostationary)
        self.beams = MultiBeam(aperture, layout, pointing="steered", centre=_CENTRE)

    @cached_property
    def axes(self) -> Real:
        return self.beams.axes(self._position_km, self._velocity_km_s)

    def at(self, directions: Real, shadowing_sigmas: Real | float = 0.0) -> BeamCalibration:
        """For users in directions (users, 2), with so many standard deviations of shadowing."""
        parts = np.array_split(directions, -(-len(directions) // _USERS_AT_ONCE))
        wanted, unwanted = np.hstack([self._powers(part) for part in parts])
        range_km, elevation_deg = self._sights(directions)
        central = look(self._orbit, _CENTRE, 0.0)
        budget = LinkBudget(  # any bandwidth will do, as the EIRP is a density
            self._carrier_hz, 1e6, self._payload.eirp_density_dbw_mhz, self._terminal.g_over_t_db_k
        ).at(_CENTRE, central)
        spread_db = Environment("rural", self._carrier_hz).shadow_std_db(elevation_deg)
        excess_db = (
            20 * np.log10(range_km / central.range_km)
            + clear_sky_loss_db(self._payload.band, elevation_deg)
            + spread_db * shadowing_sigmas
        )
        gains_db = self._payload.gain_dbi + to_db(wanted) + self._terminal.gain_dbi
        noise = 10 ** ((excess_db - budget.cnr_db) / 10)
        return BeamCalibration(
            budget.free_space_loss_db + excess_db - gains_db,
            to_db(wanted / unwanted),
            to_db(wanted / (unwanted + noise)),
        )

    def _powers(self, directions: Real) -> Real:
        """(2, users): of the strongest beam, and of the others of its colour."""
        powers, colours = self.beams.fields(directions, self.axes) ** 2, self.beams.layout.colours
        wanted, is_co_channel = powers.max(axis=1), colours == colours[powers.argmax(axis=1), None]
        return np.array([wanted, (powers * is_co_channel).sum(axis=1) - wanted])

    def _sights(self, directions: Real) -> tuple[Real, Real]:
        """Each user's range_km and elevation_deg."""
        rays = unit_vectors(directions) @ satellite_axes(self._position_km, self._velocity_km_s)
        places_km = on_ground(self._position_km, rays)
        sines = np.minimum(-(rays * verticals(places_km)).sum(axis=1), 1)
        return np.linalg.norm(places_km - self._position_km, axis=1), np.degrees(np.arcsin(sines))
