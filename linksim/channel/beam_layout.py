"""Where a satellite's beams point, and which of them share a frequency."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from linksim.channel.patterns import Aperture
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Indices, Real

MAX_RINGS = 20
CALIBRATION_RINGS = {1: 4, 3: 6}
"""By the reuse factor: TR 38.821's 19 beams, and the two or four rings that it puts around them."""


@dataclass(frozen=True)
class BeamLayout:
    """A hexagonal grid of beams on the UV plane, the plane of direction cosines (TR 38.821).

    Beams count from 0 at the centre, ring by ring. In a ring the nearer ones come first, and then
    they turn from u towards v.

    Attributes:
        spacing: The distance between neighbours, in direction cosines.
        rings: Around the central beam, which makes 1 + 3 rings (rings + 1) beams.
        reuse: The frequency reuse factor: 1, or 3, under which no neighbours share a frequency.
        orientation_deg: The direction of beam 1 from the centre, from u towards v.

    >>> layout = BeamLayout(0.0668, rings=2, reuse=3)
    >>> len(layout.centres), layout.co_channel.tolist()
    (19, [0, 7, 8, 9, 10, 11, 12])
    """

    spacing: float
    rings: int = 4
    reuse: int = 1
    orientation_deg: float = 0.0

    def __post_init__(self) -> None:
        require_within("The beams' spacing", self.spacing, 1e-6, 1)
        require_within("orientation_deg", self.orientation_deg, -360, 360)
        if self.rings not in range(MAX_RINGS + 1):
            raise InputError(f"rings is {self.rings}. Give a whole number from 0 to {MAX_RINGS}.")
        _require_reuse(self.reuse)

    @classmethod
    def for_aperture(cls, aperture: Aperture, reuse: int = 1, orientation_deg: float = 0.0) -> Self:
        """TR 38.821's layout: √3 sin(beamwidth / 2) apart, in 4 rings or, under reuse 3, in 6.

        Three neighbours then meet at their half-power points.
        """
        _require_reuse(reuse)
        spacing = math.sqrt(3) * math.sin(math.radians(aperture.beamwidth_deg / 2))
        return cls(spacing, CALIBRATION_RINGS[reuse], reuse, orientation_deg)

    @cached_property
    def centres(self) -> Real:
        """(beams, 2): each beam's u and v, from those of the central one."""
        return self._steps @ self._basis

    @cached_property
    def colours(self) -> Indices:
        """(beams,): each beam's part of the band, from 0 for the central one's."""
        return (self._steps[:, 0] - self._steps[:, 1]) % self.reuse

    @cached_property
    def co_channel(self) -> Indices:
        """The beams on the central one's frequency, itself first."""
        return np.flatnonzero(self.colours == 0)

    def scatter(self, beams: Indices, rng: np.random.Generator) -> Real:
        """(len(beams), 2): a point for each of these beams, uniform over its hexagonal cell."""
        # A hexagon is three rhombi, each spanned by two of its alternate corners.
        corners = np.array([[1, 1], [-2, 1], [1, -2]]) / 3 @ self._basis
        first, shares = rng.integers(3, size=len(beams)), rng.random((2, len(beams), 1))
        offsets = shares[0] * corners[first] + shares[1] * corners[(first + 1) % 3]
        return np.asarray(self.centres[beams] + offsets)

    @cached_property
    def _basis(self) -> Real:
        angles = np.radians([self.orientation_deg, self.orientation_deg + 60])
        return self.spacing * np.column_stack([np.cos(angles), np.sin(angles)])

    @cached_property
    def _steps(self) -> Indices:
        """(beams, 2): whole steps along two axes that are 60° apart."""

        def place(steps: tuple[int, int]) -> tuple[int, int, float]:
            i, j = steps
            bearing = math.atan2(j * math.sqrt(3), 2 * i + j) % math.tau
            return max(abs(i), abs(j), abs(i + j)), i * i + i * j + j * j, bearing

        reach = range(-int(self.rings), int(self.rings) + 1)
        grid = ((i, j) for i in reach for j in reach if abs(i + j) <= self.rings)
        return np.array(sorted(grid, key=place))


def _require_reuse(reuse: int) -> None:
    if reuse not in CALIBRATION_RINGS:
        raise InputError(f"The frequency reuse factor is 1 or 3, not {reuse}.")
