"""The satellite's antenna array."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.channel.models.processes import slow_normals
from linksim.channel.patterns import Pattern, unit_vectors
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Complex, Real
from linksim.orbit.geometry import LookAngles


@dataclass(frozen=True)
class AntennaArray:
    """The satellite's uniform linear or planar array of like elements, which faces nadir.

    Antennas are numbered along each row in turn. A direction is a pair of cosines: along the rows,
    which is the linear array's sin θ, and 90° further to the right.

    Attributes:
        antennas: How many there are in all, a multiple of `rows`.
        spacing_wavelengths: The distance between neighbours in a row.
        axis_deg: How far to the right of the satellite's motion the rows run.
        rows: How many rows there are. More than one makes the array planar.
        row_spacing_wavelengths: The distance between rows. By default `spacing_wavelengths`.
        pointing_error_deg: The boresight error: how far the true boresight leans from nadir.
        pointing_error_azimuth_deg: Which way it leans, to the right of the motion.
        element: Each antenna's pattern, which gives the scan loss. By default they are isotropic.
        phase_error_deg: The standard deviation of each antenna's own phase error.
        phase_error_time_s: The correlation time with which those errors drift.
    """

    antennas: int = 2
    spacing_wavelengths: float = 0.5
    axis_deg: float = 90.0
    rows: int = 1
    row_spacing_wavelengths: float | None = None
    pointing_error_deg: float = 0.0
    pointing_error_azimuth_deg: float = 90.0
    element: Pattern | None = None
    phase_error_deg: float = 0.0
    phase_error_time_s: float = 1.0

    def __post_init__(self) -> None:
        if min(self.antennas, self.rows) < 1 or not self.spacing_wavelengths > 0:
            raise InputError("An array needs at least one antenna and a positive spacing.")
        if self.antennas % self.rows:
            raise InputError(f"{self.antennas} antennas do not fill {self.rows} equal rows.")
        require_within("phase_error_deg", self.phase_error_deg, 0, 180)
        require_within("phase_error_time_s", self.phase_error_time_s, 1e-9, 1e9)

    @property
    def peak_gain_dbi(self) -> float:
        """Of a beam from all the antennas at the element's peak: its gain + 10 log₁₀ antennas."""
        return 10 * math.log10(self.antennas) + (self.element.peak_gain_dbi if self.element else 0)

    def direction_of(self, look: LookAngles) -> tuple[float, float]:
        """A site's direction cosines, along the rows and across them, from a look at one time."""
        cos, sin = math.cos(math.radians(self.axis_deg)), math.sin(math.radians(self.axis_deg))
        along, cross = float(look.along_track), float(look.cross_track)
        return along * cos + cross * sin, cross * cos - along * sin

    def steering(self, directions: Real) -> Complex:
        """The steering vectors of directions (Q, 2): a[t] = F exp(−j2π position_t · direction).

        The result is (Q, antennas). Positions are in wavelengths, and F is the element's field,
        which is 1 at its peak. Directions may also be unit vectors (Q, 3).
        """
        directions = np.asarray(directions)
        phases = np.exp(-2j * np.pi * directions[..., :2] @ self._positions_wavelengths)
        if self.element is None:
            return phases
        return np.asarray(phases * self.element.field(unit_vectors(directions))[..., None])

    def phase_errors(self, seed: int, time_s: float) -> Complex:
        """(antennas,): exp(jφ_t), the factor on every steering vector at this time.

        Each φ_t is Gaussian, with the autocorrelation exp(−|Δt| / `phase_error_time_s`).
        """
        normals = slow_normals(seed, "antennas", time_s / self.phase_error_time_s, self.antennas)
        return np.exp(1j * math.radians(self.phase_error_deg) * normals)

    def mispointed(self, directions: Real) -> Real:
        """Directions (Q, 2), as the array sees them with its boresight error."""
        return self._as_seen(directions)[:, :2]

    def _as_seen(self, directions: Real) -> Real:
        """The same, as unit vectors (Q, 3) if it leans, as some may then lie behind it."""
        return unit_vectors(directions) @ self._lean if self.pointing_error_deg else directions

    def _from_track(self, vectors: Real) -> Real:
        """Vectors (..., 3) ahead, to the right and down, in the frame of the rows."""
        cos, sin = math.cos(math.radians(self.axis_deg)), math.sin(math.radians(self.axis_deg))
        return vectors @ np.array([[cos, -sin, 0], [sin, cos, 0], [0, 0, 1]])

    @cached_property
    def _positions_wavelengths(self) -> Real:
        row, column = np.divmod(np.arange(self.antennas), self.antennas // self.rows)
        row_spacing = self.row_spacing_wavelengths or self.spacing_wavelengths
        return np.array([column * self.spacing_wavelengths, row * row_spacing])

    @cached_property
    def _lean(self) -> Real:
        from scipy.spatial.transform import Rotation  # slow to import

        towards = math.radians(self.pointing_error_azimuth_deg - self.axis_deg)
        hinge = np.array([-math.sin(towards), math.cos(towards), 0.0])
        return Rotation.from_rotvec(math.radians(self.pointing_error_deg) * hinge).as_matrix()
