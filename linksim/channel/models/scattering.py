"""The Rician channel: a few scattered paths around the line of sight, renewed now and then."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from linksim.channel.model import Span
from linksim.channel.models.csit import CsitModel
from linksim.channel.models.fading_tap import (
    FadingTap,
    TapPaths,
    mean_correlation,
    paths_in_a_burst,
)
from linksim.channel.models.multipath import ChannelContext, LineOfSight, Rays, interval_index
from linksim.channel.models.processes import rayleigh_tap
from linksim.channel.sampling import Sampling
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real, from_db
from linksim.numerics.seeding import complex_normal, named_rng, whole_ns


class _Scatterers(NamedTuple):
    """All that is drawn. The gains and their variances include the direct path's."""

    gains: Complex
    variances: Real
    directions: Real
    lateness: Real
    """From 0 to 1, of the largest delay."""
    swing: Real
    """From −1 to 1, of the largest Doppler shift."""


@dataclass(frozen=True)
class Scattering:
    """A line of sight of power K/(K + 1), and Rayleigh paths that last `lifetime_s`.

    - `paper`: each path has the power 1/(K + 1), any angle, any delay up to M − 1 samples, and
      the Doppler shift ν_max cos φ.
    - `local`: the paths share the power 1/(K + 1) and come from near the user. They leave at
      nearly the direct angle, and are up to `max_excess_delay_s` late and `doppler_spread_hz` off.

    Under `delayed` CSIT each path's gain fades at `doppler_spread_hz`. Under the other models its
    error does so if it is `local`, and is otherwise new in each burst.
    """

    kind: Literal["paper", "local"] = "paper"
    paths: int = 2
    rician_factor_db: float = 10.0
    max_excess_delay_s: float = 500e-9
    doppler_spread_hz: float = 100.0
    csit: CsitModel = field(default_factory=CsitModel)
    lifetime_s: float = 2.0
    """All of a user's scatterers are replaced at each multiple of this."""
    burst_s: float = 0.0

    def __post_init__(self) -> None:
        if self.kind not in ("paper", "local"):
            raise InputError(f"Scattering is 'paper' or 'local', not {self.kind!r}.")
        if min(self.paths, self.max_excess_delay_s, self.doppler_spread_hz) < 0:
            raise InputError("Scattered paths, their delay and their Doppler cannot be negative.")
        self.max_paths()

    def max_paths(self) -> int:
        if self.csit.model != "delayed":
            return 1 + self.paths
        return paths_in_a_burst(1, self.paths, self.doppler_spread_hz, self.burst_s)

    @property
    def direct_power(self) -> float:
        return 1 / (1 + from_db(-self.rician_factor_db)) if self.paths else 1.0

    @property
    def scatter_powers(self) -> Real:
        sharers = max(self.paths, 1) if self.kind == "local" else 1
        return np.full(self.paths, 1 / (from_db(self.rician_factor_db) + 1) / sharers)

    def report(self, context: ChannelContext, ages_s: Span) -> Rays:
        if self.csit.model != "delayed":
            return self._given(context)
        # Once the scatterers that it measured have gone, a report is worth nothing.
        first_s, last_s = ages_s
        gone_s = (self._generation(context.time_s) + 1) * self.lifetime_s - context.time_s
        alive_s = first_s, min(max(gone_s, first_s), last_s)
        share = (
            (alive_s[1] - first_s) / (last_s - first_s) if last_s > first_s else gone_s > first_s
        )
        correlation = share * mean_correlation(self.doppler_spread_hz, alive_s)
        return self._predicted(context, context.time_s, correlation)

    def conditional(self, context: ChannelContext, reported_s: float) -> Rays:
        if self.csit.model != "delayed":
            return self._given(context)
        correlation = mean_correlation(self.doppler_spread_hz, (context.time_s - reported_s,) * 2)
        is_same = self._generation(reported_s) == self._generation(context.time_s)
        return self._predicted(context, reported_s, is_same * correlation)

    def draw(self, context: ChannelContext) -> Rays:
        seed, user, time_s = context.seed, context.user, context.time_s
        if self.csit.model == "delayed":
            return self._fading(context, lambda tap: tap.at(time_s))
        distribution = self._given(context)
        if self.kind == "paper":
            rng = named_rng(seed, "errors", user, whole_ns(time_s))
            errors = complex_normal(rng, len(distribution.gains))
        else:
            errors = np.zeros(len(distribution.gains), complex)
            for path in np.flatnonzero(distribution.variances).tolist():
                name = self._name(path, time_s)
                errors[path] = rayleigh_tap(seed, user, name, self.doppler_spread_hz, time_s, 0)[0][
                    0
                ]
        gains = distribution.gains + np.sqrt(distribution.variances) * errors
        return replace(distribution, gains=gains, variances=0 * distribution.variances)

    def scatter(self, direct: LineOfSight, frame: Sampling, rng: np.random.Generator) -> Rays:
        """One draw of the scatterers and of their report, the direct path first."""
        return self._around(direct, frame, self._scatterers(rng))

    def _generation(self, time_s: float) -> int:
        return interval_index(time_s, self.lifetime_s)

    def _name(self, path: int, time_s: float) -> str:
        return f"scatterer {self._generation(time_s)}/{path}"

    def _living(self, context: ChannelContext) -> _Scatterers:
        return _of_generation(self, context.seed, context.user, self._generation(context.time_s))

    def _given(self, context: ChannelContext) -> Rays:
        """Where ρ is a setting, every report of these scatterers says the same."""
        return self._around(context.direct, context.frame, self._living(context))

    def _predicted(self, context: ChannelContext, measured_s: float, correlation: float) -> Rays:
        noise = self.csit.noise_variance
        return self._fading(context, lambda tap: tap.predicted(measured_s, noise, correlation))

    def _fading(self, context: ChannelContext, seen: Callable[[FadingTap], TapPaths]) -> Rays:
        scatterers, seed, user = self._living(context), context.seed, context.user
        if self.kind == "local":  # the fading is their whole Doppler spread
            scatterers = scatterers._replace(swing=0 * scatterers.swing)
        rays = self._around(context.direct, context.frame, scatterers)
        found = [TapPaths(rays.gains[:1], np.zeros(1), np.zeros(1))]
        for path, power in enumerate(self.scatter_powers.tolist(), 1):
            name = self._name(path, context.time_s)
            found.append(
                seen(FadingTap(seed, user, name, power, self.doppler_spread_hz, self.burst_s))
            )
        gains, variances, offsets_hz = map(np.concatenate, zip(*found, strict=True))
        owners = np.repeat(np.arange(len(found)), [len(each.gains) for each in found])
        dopplers_hz = rays.dopplers_hz[owners] + offsets_hz
        return Rays(
            gains, variances, rays.directions[owners], rays.delays_samples[owners], dopplers_hz
        )

    def _scatterers(self, rng: np.random.Generator) -> _Scatterers:
        measured = np.sqrt(self.scatter_powers) * complex_normal(rng, self.paths)
        gains, variances = self.csit.given(
            np.concatenate([[np.sqrt(self.direct_power)], measured]), self.scatter_powers
        )
        side, lateness, turn, other_side = rng.random((4, self.paths))
        along, across = np.sin(np.pi * (np.array([side, other_side]) - 0.5))
        directions = np.column_stack([along, across * np.sqrt(1 - along**2)])
        return _Scatterers(gains, variances, directions, lateness, np.cos(2 * np.pi * turn))

    def _around(self, direct: LineOfSight, frame: Sampling, scatterers: _Scatterers) -> Rays:
        gains, variances, directions, lateness, swing = scatterers
        if self.kind == "paper":
            delays = lateness * (frame.delay_bins - 1)
            dopplers_hz = direct.max_doppler_hz * swing
        else:
            excess_s = lateness * self.max_excess_delay_s
            # A scatterer that far from the user subtends this angle at the satellite.
            directions = direct.direction + directions * excess_s[:, None] / direct.propagation_s
            delays = direct.delay_samples + excess_s * frame.sample_rate_hz
            dopplers_hz = direct.doppler_hz + self.doppler_spread_hz * swing
        return Rays(
            gains.copy(),
            variances.copy(),
            np.concatenate([[direct.direction], directions]),
            np.concatenate([[direct.delay_samples], delays]),
            np.concatenate([[direct.doppler_hz], dopplers_hz]),
        )


@lru_cache(maxsize=64)  # many bursts meet the same ones
def _of_generation(scattering: Scattering, seed: int, user: int, generation: int) -> _Scatterers:
    return scattering._scatterers(named_rng(seed, "scatterers", user, generation))
