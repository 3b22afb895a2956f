"""A tapped delay line that fades continuously through the pass."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import itj0y0, j0

from linksim.arrays import from_db
from linksim.channel.environment import Environment
from linksim.channel.multipath import Moment, Rays
from linksim.channel.processes import node_count, rayleigh_tap
from linksim.channel.taps import Taps
from linksim.errors import InputError
from linksim.seeding import named_rng

MAX_PATHS_IN_A_BURST = 128


@dataclass(frozen=True, kw_only=True)
class TappedDelayLine:
    """Every tap leaves in the user's direction and shares the line of sight's Doppler shift.

    A report has the taps as they were. Their correlation with the present is J0(2π f_d · age),
    so no ρ is stated.
    """

    taps: Taps
    max_dopplers_hz: Sequence[float]
    """Each user's f_d: its speed over the wavelength."""
    burst_s: float
    csit_delay_s: float = 0.0
    """From a report until its use, besides the propagation."""
    environment: Environment | None = None
    blocked_taps: Taps | None = None
    """If given, the environment switches to these where it blocks the line of sight."""
    rician_factor_db: float | None = None
    delay_spread_s: float | None = None
    """These two replace the environment's, or else the taps' own."""

    def __post_init__(self) -> None:
        swing = max(self.max_dopplers_hz) * self.burst_s
        if swing > MAX_PATHS_IN_A_BURST or self.max_paths > MAX_PATHS_IN_A_BURST:
            raise InputError(
                f"The taps fade {swing:.3g} times within a burst, which would take over "
                f"{MAX_PATHS_IN_A_BURST} paths. Use a wider subcarrier spacing, fewer taps or a "
                "slower user."
            )

    @property
    def max_paths(self) -> int:
        nodes = node_count(max(self.max_dopplers_hz), self.burst_s)
        profiles = filter(None, (self.taps, self.blocked_taps))
        return max(int(np.where(taps.is_fixed, 1, nodes).sum()) for taps in profiles)

    def report(self, moment: Moment) -> Rays:
        first_s = moment.direct.propagation_s + self.csit_delay_s
        ages_s = np.array([first_s, first_s + moment.csit_period_s])
        swings = 2 * np.pi * max(self.max_dopplers_hz[moment.user], 1e-6) * ages_s
        mean_correlation = np.diff(itj0y0(swings)[0])[0] / np.diff(swings)[0]
        return self._rays(moment, moment.time_s, min(float(mean_correlation), 1.0))

    def law(self, moment: Moment) -> Rays:
        reported_s = moment.reported_s
        swing = 2 * np.pi * self.max_dopplers_hz[moment.user] * (moment.time_s - reported_s)
        return self._rays(moment, reported_s, float(j0(swing)))

    def draw(self, moment: Moment) -> Rays:
        return self._rays(moment, moment.time_s, None)

    def _rays(self, moment: Moment, known_at_s: float, correlation: float | None) -> Rays:
        """The Rayleigh taps as at one time: the truth, or a guide with this correlation."""
        taps, shadowing_db = self._taps_at(moment)
        seed, user, direct = moment.seed, moment.user, moment.direct
        gains, variances, delays_s, dopplers_hz = [], [], [], []
        for tap, power in enumerate(taps.powers * from_db(-shadowing_db)):
            if taps.is_fixed[tap]:
                turns = named_rng(seed, "phase", user, tap).random() if tap else 0.0
                nodes, offsets_hz, kept = np.exp([2j * np.pi * turns]), np.zeros(1), 1.0
            else:
                nodes, offsets_hz = rayleigh_tap(
                    seed, user, tap, self.max_dopplers_hz[user], known_at_s, self.burst_s
                )
                # A tap that fades within one burst is long forgotten when a report arrives.
                kept = 1.0 if correlation is None else correlation * (len(nodes) == 1)
            turned = np.exp(2j * np.pi * taps.dopplers_hz[tap] * moment.time_s)
            gains.append(np.sqrt(power) * kept * turned * nodes)
            variances.append(np.full(len(nodes), power * (1 - kept**2) / len(nodes)))
            delays_s.append(np.full(len(nodes), taps.delays_s[tap]))
            dopplers_hz.append(taps.dopplers_hz[tap] + offsets_hz)
        excess_samples = np.concatenate(delays_s) * moment.frame.sample_rate_hz
        return Rays(
            np.concatenate(gains),
            np.concatenate(variances),
            np.tile(direct.direction, (len(excess_samples), 1)),
            direct.delay_samples + excess_samples,
            direct.doppler_hz + np.concatenate(dopplers_hz),
            shadowing_db,
        )

    def _taps_at(self, moment: Moment) -> tuple[Taps, float]:
        taps, factor_db, spread_s = self.taps, self.rician_factor_db, self.delay_spread_s
        shadowing_db = 0.0
        if self.environment:
            state = self.environment.at(
                moment, None if self.blocked_taps else bool(taps.is_fixed.any())
            )
            taps = taps if state.line_of_sight else self.blocked_taps or taps
            factor_db = state.rician_factor_db if factor_db is None else factor_db
            spread_s = state.delay_spread_s if spread_s is None else spread_s
            shadowing_db = state.shadowing_db
        if factor_db is not None and taps.is_fixed.any():
            taps = taps.with_rician_factor(factor_db)
        return taps if spread_s is None else taps.with_delay_spread(spread_s), shadowing_db
