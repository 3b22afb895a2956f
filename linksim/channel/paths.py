"""One user's channel as a list of paths: known, estimated, or sampled."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import ndtri

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Indices, Real, power_of
from linksim.numerics.quasirandom import sobol_points

_PATH_TYPES = {
    "gains": complex,
    "steering": complex,
    "delays_samples": float,
    "dopplers_bins": float,
    "receive": complex,
}


def steering_vectors(sines: Real, antennas: int, spacing_wavelengths: float = 0.5) -> Complex:
    """The steering vectors of a uniform linear array: a[t] = exp(−j2π t · spacing · sin θ).

    Args:
        sines: (paths,): sin θ of each path, with θ its angle of departure from broadside.
        antennas: How many the array has.
        spacing_wavelengths: The distance between neighbours.

    Returns:
        (paths, antennas), of modulus 1, as `Paths.steering` takes them.

    >>> np.allclose(steering_vectors(np.array([0.0, 0.5]), 2), [[1, 1], [1, -1j]])
    True
    """
    return np.exp(-2j * np.pi * spacing_wavelengths * np.outer(sines, np.arange(antennas)))


@dataclass(frozen=True, eq=False)
class Paths:
    """One user's channel as Q paths. Path q passes a precoder p with the gain g_q · (a_qᵀ p).

    There is no conjugate. Lists are taken for arrays.

    Attributes:
        gains: g (Q,), complex, in units of the noise's standard deviation at a transmit power of 1.
        steering: a (Q, antennas): each path's response to each transmit antenna.
        delays_samples: (Q,), from the receiver's timing. They may be fractional.
        dopplers_bins: (Q,), in units of `FrameFormat.doppler_bin_hz`. They may be fractional.
        receive: b (Q, receive antennas), if the terminal has several: path q reaches antenna r
            with a further factor b_qr. Each antenna has unit noise of its own.

    >>> Paths([1, 0.5j], [[1], [1]], delays_samples=[0, 2.5], dopplers_bins=[0, -1.2]).antennas
    1
    """

    gains: Complex
    steering: Complex
    delays_samples: Real
    dopplers_bins: Real
    receive: Complex | None = None

    def __post_init__(self) -> None:
        for name, dtype in _PATH_TYPES.items():
            if name == "receive" and self.receive is None:
                continue
            try:
                values: Any = np.asarray(getattr(self, name), dtype)
            except (TypeError, ValueError) as error:
                raise InputError(f"The paths' {name} are no array of numbers: {error}.") from None
            if not cmath.isfinite(values.sum()):
                raise InputError(f"The paths' {name} hold NaN or infinity.")
            object.__setattr__(self, name, values)
        shapes = {self.gains.shape, self.delays_samples.shape, self.dopplers_bins.shape}
        if self.steering.ndim != 2 or not self.steering.size or shapes != {self.steering.shape[:1]}:
            raise InputError("Give each path one gain, steering row, delay and Doppler shift.")
        if self.receive is not None and not (
            self.receive.ndim == 2 and self.receive.size and len(self.receive) == len(self.gains)
        ):
            raise InputError(
                f"Give `receive` the shape ({len(self.gains)}, receive antennas), a row for each "
                f"path, not {self.receive.shape}."
            )

    @classmethod
    def of_antennas(cls, antennas: Sequence["Paths"]) -> "Paths":
        """The channel of a terminal whose receive antennas have these paths, such as estimates.

        They need not have the same paths. Those that agree in all but their gain become one.

        >>> both = Paths.of_antennas([Paths([1], [[1]], [0], [0]), Paths([2j], [[1]], [0], [0])])
        >>> both.receive_antennas, both.at_antenna(1).gains
        (2, array([0.+2.j]))
        """
        if len({(one.antennas, one.receive_antennas) for one in antennas}) != 1 or (
            antennas[0].receive_antennas > 1
        ):
            raise InputError(
                "Give one Paths for each receive antenna, all with the same transmit antennas."
            )
        found: dict[tuple[Any, ...], Complex] = {}
        for antenna, given in enumerate(antennas):
            one = given.at_antenna(0)
            for gain, *key, row in zip(
                one.gains, one.delays_samples, one.dopplers_bins, one.steering, strict=True
            ):
                found.setdefault((*key, *row), np.zeros(len(antennas), complex))[antenna] += gain
        keys, gains = np.array(list(found)), np.array(list(found.values()))
        sizes = np.sqrt(power_of(gains).mean(axis=1))
        receive = gains / np.where(sizes, sizes, 1)[:, None]
        return cls(sizes + 0j, keys[:, 2:], keys[:, 0].real, keys[:, 1].real, receive)

    @property
    def antennas(self) -> int:
        """The number of transmit antennas."""
        return int(self.steering.shape[1])

    @property
    def receive_antennas(self) -> int:
        """The number of antennas at the terminal."""
        return 1 if self.receive is None else int(self.receive.shape[1])

    def at_antenna(self, antenna: int) -> "Paths":
        """The paths to one receive antenna alone, which count from 0."""
        if not 0 <= antenna < self.receive_antennas:
            raise InputError(f"The paths reach antennas 0 to {self.receive_antennas - 1}.")
        if self.receive is None:
            return self
        return replace(self, gains=self.gains * self.receive[:, antenna], receive=None)


def require_one_receive_antenna(paths: Paths) -> None:
    if paths.receive is not None:
        raise InputError(
            "Passes, designs and rate models have one antenna at each terminal, and these paths "
            "have `receive`. Use paths.at_antenna(0), or a 'ber' study or a plain flowgraph."
        )


@dataclass(frozen=True, eq=False)
class ChannelSamples:
    """L equally likely samples of one user's channel. They differ in gains and antenna phases.

    A `Problem`'s rates are means over them. `Csit.sample` draws them.

    Attributes:
        estimate: The estimated Q paths, whose steering, delays and Doppler shifts all samples have.
        gains: (L, Q), complex: the estimated gains plus each sample's errors.
        antenna_phases: (L, antennas), in radians, or None for zeros. Sample l has the steering
            a_q[t] exp(j antenna_phases[l, t]) on every path q.
    """

    estimate: Paths
    gains: Complex
    antenna_phases: Real | None = None

    def __post_init__(self) -> None:
        require_one_receive_antenna(self.estimate)
        if self.antenna_phases is None:
            return
        phases, shape = np.asarray(self.antenna_phases), (len(self.gains), self.estimate.antennas)
        if phases.shape != shape or phases.dtype.kind not in "fiu" or not np.isfinite(phases).all():
            raise InputError(
                f"Give antenna_phases as real, finite radians of the shape {shape}: a row for each "
                "sample, and a column for each transmit antenna."
            )
        object.__setattr__(self, "antenna_phases", phases.astype(float, copy=False))

    @classmethod
    def known(cls, paths: Paths) -> "ChannelSamples":
        """Perfect knowledge of these paths: a single sample, with no error."""
        return cls(paths, paths.gains[None])

    @cached_property
    def phasors(self) -> Complex | None:
        """(L, antennas): exp(j `antenna_phases`), or None without those."""
        return None if self.antenna_phases is None else np.exp(1j * self.antenna_phases)

    def paths(self, sample: int) -> Paths:
        """One sample, from 0, as a true channel: with its gains, and its phases in the steering."""
        steering = self.estimate.steering
        if self.phasors is not None:
            steering = steering * self.phasors[sample]
        return replace(self.estimate, gains=self.gains[sample], steering=steering)

    def part(self, samples: slice | Indices) -> "ChannelSamples":
        """These samples alone."""
        phases = None if self.antenna_phases is None else self.antenna_phases[samples]
        return ChannelSamples(self.estimate, self.gains[samples], phases)

    def beam_powers(self, precoders: Complex) -> Real:
        """Σ_j |a_qᵀ p_j|² for precoders (streams, antennas): (Q,), or with phases (L, Q)."""
        if self.phasors is None:
            return power_of(self.estimate.steering @ precoders.T).sum(axis=-1)
        return power_of(self.estimate.steering @ (self.phasors[..., None] * precoders.T)).sum(-1)


@dataclass(frozen=True, eq=False)
class Csit:
    """Statistical channel state information at the transmitter (CSIT), for one user.

    Each path's true gain is the estimated one plus CN(0, its error variance).

    Attributes:
        paths: The estimate, of Q paths.
        error_variances: (Q,), in the unit of the squared gains.
        level_error_db: The standard deviation of a log-normal error that all the gains share.
        track: (instants, Q, antennas): the steering vectors at equally likely times of the
            estimate's use, scaled by the change in path loss. The middle one is that of `paths`.
            None if all are alike.
        phase_error_deg: The standard deviation of a Gaussian phase error on each transmit antenna.
            The antennas' errors are independent, and all the paths share them.

    >>> csit = Csit(Paths([10], [[1, 1j]], [0], [0]), error_variances=[0.5])
    >>> csit.sample(8, np.random.default_rng(0)).gains.shape
    (8, 1)
    """

    paths: Paths
    error_variances: Real
    level_error_db: float = 0.0
    track: Complex | None = None
    phase_error_deg: float = 0.0

    def __post_init__(self) -> None:
        variances = np.asarray(self.error_variances, float)
        if (
            variances.shape != self.paths.gains.shape
            or not 0 <= variances.min() <= variances.max() < np.inf
        ):
            raise InputError("Give each path one error variance, finite and not negative.")
        object.__setattr__(self, "error_variances", variances)
        if not 0 <= self.phase_error_deg < np.inf:
            raise InputError(
                "phase_error_deg is a standard deviation: give 0 or more degrees, not "
                f"{self.phase_error_deg}."
            )

    @classmethod
    def known(cls, paths: Paths) -> "Csit":
        """Perfect knowledge of these paths."""
        return cls(paths, np.zeros(len(paths.gains)))

    def with_errors(self, unit_errors: Complex) -> Paths:
        """One channel: the estimate plus these CN(0, 1) draws (Q,), scaled to the error variances.

        It has no level error and no phase errors, and ignores `track`.
        """
        errors = np.sqrt(self.error_variances) * unit_errors
        return replace(self.paths, gains=self.paths.gains + errors)

    @property
    def mean_powers(self) -> Real:
        """(Q,): each path's expected |g|², that of its estimate and of its error."""
        return power_of(self.paths.gains) + self.error_variances

    def sample(self, count: int, rng: np.random.Generator) -> ChannelSamples:
        """Draw `count` channels, or just one if nothing is uncertain.

        They are quasi-random, and `rng` randomises them: means over them are unbiased, and settle
        fast. With a `track`, each path appears once for each instant, and a sample uses one
        instant's.
        """
        require_one_receive_antenna(self.paths)
        has_errors = self.error_variances.any() or self.level_error_db or self.phase_error_deg
        if not (has_errors or self.track is not None):
            return ChannelSamples.known(self.paths)
        # The first two dimensions are kept for the spectral model's time and frequency.
        first_phase = 2 * len(self.error_variances)
        phase_columns = range(
            first_phase, first_phase + self.paths.antennas * bool(self.phase_error_deg)
        )
        dimensions = phase_columns.stop + bool(self.level_error_db)
        points, shifts = sobol_points(count, 2 + dimensions)[:, 2:], rng.random(dimensions)

        def normal(column: int) -> Real:
            uniform = points[:, column] + shifts[column]
            return ndtri(np.maximum(uniform - np.floor(uniform), 1e-16))

        gains = np.tile(self.paths.gains.astype(complex), (count, 1))
        for path in np.flatnonzero(self.error_variances).tolist():
            for column, part in enumerate((gains.real, gains.imag), start=2 * path):
                part[:, path] += np.sqrt(self.error_variances[path] / 2) * normal(column)
        if self.level_error_db:
            gains *= 10 ** (self.level_error_db / 20 * normal(-1))[:, None]
        phases = None
        if self.phase_error_deg:
            phases = np.radians(self.phase_error_deg) * np.column_stack(
                [*map(normal, phase_columns)]
            )
        if self.track is None:
            return ChannelSamples(self.paths, gains, phases)
        instants = np.arange(len(self.track))
        chosen = (np.arange(count) + rng.integers(len(instants))) % len(instants)
        along = Paths(
            np.kron(instants == len(instants) // 2, self.paths.gains),
            self.track.reshape(-1, self.paths.antennas),
            np.tile(self.paths.delays_samples, len(instants)),
            np.tile(self.paths.dopplers_bins, len(instants)),
        )
        spread = (chosen[:, None] == instants)[..., None] * gains[:, None]
        return ChannelSamples(along, spread.reshape(count, -1), phases)
