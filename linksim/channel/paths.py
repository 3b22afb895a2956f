"""One user's channel as a list of paths: known, estimated, or sampled."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from linksim.arrays import Complex, Real
from linksim.channel.quasirandom import sobol_points
from linksim.errors import InputError


def steering_vectors(sines: Real, antennas: int, spacing_wavelengths: float = 0.5) -> Complex:
    """a[t] = exp(−j2π t · spacing · sin θ) of a uniform linear array: (paths, antennas)."""
    return np.exp(-2j * np.pi * spacing_wavelengths * np.outer(sines, np.arange(antennas)))


@dataclass(frozen=True, eq=False)
class Paths:
    """Q paths. Path q passes a precoder p with the gain g_q · (a_qᵀ p): no conjugate."""

    gains: Complex
    """(Q,), in units of the noise's standard deviation."""
    steering: Complex
    """(Q, antennas)"""
    delays_samples: Real
    dopplers_bins: Real

    def __post_init__(self) -> None:
        count = len(self.gains)
        lengths = {len(self.steering), len(self.delays_samples), len(self.dopplers_bins)}
        if count == 0 or lengths != {count} or np.ndim(self.steering) != 2:
            raise InputError("Give each path one gain, steering row, delay and Doppler shift.")

    @property
    def antennas(self) -> int:
        return int(self.steering.shape[1])


@dataclass(frozen=True, eq=False)
class ChannelSamples:
    """L equally likely channels that differ from an estimate in their gains alone."""

    estimate: Paths
    gains: Complex
    """(L, Q): the estimated gains plus each sample's errors."""

    @classmethod
    def known(cls, paths: Paths) -> "ChannelSamples":
        """A channel with no uncertainty."""
        return cls(paths, paths.gains[None])


@dataclass(frozen=True, eq=False)
class ChannelEstimate:
    """Statistical CSIT: each true gain is the estimated one plus CN(0, its error variance)."""

    paths: Paths
    error_variances: Real

    def with_errors(self, unit_errors: Complex) -> Paths:
        """The channel whose errors are these CN(0, 1) draws, scaled."""
        errors = np.sqrt(self.error_variances) * unit_errors
        return replace(self.paths, gains=self.paths.gains + errors)

    def sample(self, count: int, rng: np.random.Generator) -> ChannelSamples:
        """Randomised quasi-random samples: means over them are unbiased, and settle fast."""
        if not self.error_variances.any():
            return ChannelSamples.known(self.paths)
        # The first two dimensions are kept for the spectral model's time and frequency.
        points = sobol_points(count, 2 + 2 * len(self.error_variances))[:, 2:]
        shifts = rng.random(2 * len(self.error_variances))
        gains = np.tile(self.paths.gains.astype(complex), (count, 1))
        for path in np.flatnonzero(self.error_variances).tolist():
            for column, part in enumerate((gains.real, gains.imag), start=2 * path):
                uniform = points[:, column] + shifts[column]
                normal = ndtri(np.maximum(uniform - np.floor(uniform), 1e-16))
                part[:, path] += np.sqrt(self.error_variances[path] / 2) * normal
        return ChannelSamples(self.paths, gains)
