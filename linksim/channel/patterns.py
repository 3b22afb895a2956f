"""Radiation patterns, for the satellite's elements and feeds and for the terminal."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import j1

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real, to_db

LEAST_FIELD = 1e-10
"""−200 dB stands for silence, as a steering vector of zeros has no direction to normalise."""
_HALF_POWER_U = 1.616339948310703
"""The root of 2 J₁(u) / u = 1 / √2."""


class Pattern(ABC):
    """An antenna's pattern. For one of your own, write `field` and `peak_gain_dbi`.

    A direction is a unit vector (x, y, z) in the antenna's frame, whose boresight is z. On the
    satellite's array, x runs along the rows.
    """

    @abstractmethod
    def field(self, directions: Real) -> Real:
        """The signed amplitude (...) in directions (..., 3), which is 1 at the pattern's peak."""

    @property
    @abstractmethod
    def peak_gain_dbi(self) -> float:
        """The gain at the pattern's peak."""

    def gain_dbi(self, off_axis_deg: ArrayLike, azimuth_deg: ArrayLike = 0.0) -> Real:
        """The peak gain plus 20 log₁₀ |field|, at angles from the boresight.

        The azimuth turns about the boresight, from x towards y.
        """
        return self.peak_gain_dbi + to_db(self.field(direction_at(off_axis_deg, azimuth_deg)) ** 2)


def direction_at(off_axis_deg: ArrayLike, azimuth_deg: ArrayLike = 0.0) -> Real:
    """The unit vectors (..., 3) at these angles from z, turned from x towards y."""
    theta, phi = np.broadcast_arrays(np.radians(off_axis_deg), np.radians(azimuth_deg))
    return np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], -1)


def unit_vectors(directions: ArrayLike) -> Real:
    """Direction cosines (..., 2) as unit vectors (..., 3) in front. Unit vectors pass through."""
    given = np.asarray(directions, float)
    if given.shape[-1:] == (3,):
        return given
    if given.shape[-1:] != (2,):
        raise InputError(
            f"Give directions as cosines (..., 2) or unit vectors (..., 3), not as {given.shape}."
        )
    forward = np.sqrt(np.maximum(1 - (given**2).sum(axis=-1, keepdims=True), 0))
    return np.concatenate([given, forward], axis=-1)


@dataclass(frozen=True)
class Tr38901Element(Pattern):
    """The element of 3GPP TR 38.901, Table 7.3-1: 8 dBi − min(12 (φ/65°)² + 12 (ε/65°)², 30) dB.

    φ is the angle from the boresight towards x, and ε the angle out of that plane.

    >>> Tr38901Element().gain_dbi([0, 32.5, 180]).round(6).tolist()
    [8.0, 5.0, -22.0]
    """

    @property
    def peak_gain_dbi(self) -> float:
        return 8.0

    def field(self, directions: Real) -> Real:
        x, y, z = np.moveaxis(unit_vectors(directions), -1, 0)
        angles_deg = np.degrees([np.arctan2(x, z), np.arctan2(y, np.hypot(x, z))])
        return np.asarray(10 ** (-np.minimum(12 * ((angles_deg / 65) ** 2).sum(axis=0), 30) / 20))


@dataclass(frozen=True)
class CosineElement(Pattern):
    """The power gain 2 (q + 1) cos^q θ in front, and nothing behind. It radiates all its power.

    Attributes:
        exponent: q, of the power. At 1 the scan loss is that of a flat panel's projected area.

    >>> CosineElement(1).gain_dbi([0, 60]).round(2).tolist()
    [6.02, 3.01]
    """

    exponent: float = 1.0

    def __post_init__(self) -> None:
        require_within("The cosine's exponent", self.exponent, 0, 1000)

    @property
    def peak_gain_dbi(self) -> float:
        return 10 * math.log10(2 * (self.exponent + 1))

    def field(self, directions: Real) -> Real:
        cosines = unit_vectors(directions)[..., 2]
        return np.maximum((cosines > 0) * np.abs(cosines) ** (self.exponent / 2), LEAST_FIELD)


@dataclass(frozen=True)
class TablePattern(Pattern):
    """A pattern that is the same all around the boresight, interpolated linearly in decibels.

    `load_pattern` reads one from a CSV file.

    Attributes:
        angles_deg: From the boresight. They rise from 0 to between 90 and 180, beyond which the
            last gain holds.
        gains_dbi: One for each angle. The peak need not be on the boresight.

    >>> TablePattern([0, 60, 90], [6, 0, -20]).gain_dbi(30).round(6).tolist()
    3.0
    """

    angles_deg: tuple[float, ...]
    gains_dbi: tuple[float, ...]

    def __post_init__(self) -> None:
        angles, gains = np.asarray(self.angles_deg, float), np.asarray(self.gains_dbi, float)
        if angles.ndim != 1 or angles.shape != gains.shape or not np.isfinite(gains).all():
            raise InputError("Give a pattern one finite gain for each angle.")
        if not (len(angles) and (np.diff(angles) > 0).all()):
            raise InputError("Give a pattern's angles in rising order, and each only once.")
        if angles[0] != 0 or not 90 <= angles[-1] <= 180:
            raise InputError(
                f"The pattern's angles run from {angles[0]:g}° to {angles[-1]:g}°. Give degrees "
                "from the boresight, from 0 to at least 90 and at most 180."
            )
        vars(self).update(angles_deg=tuple(angles.tolist()), gains_dbi=tuple(gains.tolist()))
        vars(self).update(_angles_deg=angles, _relative_db=gains - gains.max())

    @property
    def peak_gain_dbi(self) -> float:
        return max(self.gains_dbi)

    def field(self, directions: Real) -> Real:
        x, y, z = np.moveaxis(unit_vectors(directions), -1, 0)
        off_axis_deg = np.degrees(np.arctan2(np.hypot(x, y), z))
        level_db = np.interp(off_axis_deg, vars(self)["_angles_deg"], vars(self)["_relative_db"])
        return np.maximum(10 ** (level_db / 20), LEAST_FIELD)


@dataclass(frozen=True)
class Aperture(Pattern):
    """The circular aperture of 3GPP TR 38.811 §6.4.1: the field 2 J₁(u) / u, with u = 2π a sin θ.

    Its sidelobes alternate in sign, and it sends nothing behind.

    Attributes:
        radius_wavelengths: The radius a, which is half the diameter.
        efficiency: The peak gain is this share of (2π a)². It leaves the shape as it is.

    >>> round(Aperture.from_diameter(2.0, carrier_hz=2e9).beamwidth_deg, 2)
    4.42
    """

    radius_wavelengths: float
    efficiency: float = 1.0

    def __post_init__(self) -> None:
        require_within("The aperture's radius in wavelengths", self.radius_wavelengths, 0.5, 1e5)
        require_within("The aperture's efficiency", self.efficiency, 1e-3, 1)

    @classmethod
    def from_diameter(
        cls, diameter_m: float, carrier_hz: float, efficiency: float = 1.0
    ) -> "Aperture":
        """The aperture of this diameter at this carrier."""
        return cls(diameter_m / 2 * carrier_hz / 299_792_458, efficiency)

    @property
    def peak_gain_dbi(self) -> float:
        return 10 * math.log10(self.efficiency * (2 * math.pi * self.radius_wavelengths) ** 2)

    @property
    def beamwidth_deg(self) -> float:
        """The whole angle between the half-power points, which are at u = 1.6163."""
        return 2 * math.degrees(math.asin(_HALF_POWER_U / (2 * math.pi * self.radius_wavelengths)))

    def field(self, directions: Real) -> Real:
        return self._at_cosines(unit_vectors(directions)[..., 2])

    def _at_cosines(self, cosines: Real) -> Real:
        sines = np.sqrt(np.maximum(1 - cosines**2, 1e-30))
        u = 2 * np.pi * self.radius_wavelengths * sines
        return np.where(cosines > 0, np.minimum(2 * j1(u) / u, 1), LEAST_FIELD)
