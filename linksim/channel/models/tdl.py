"""A tapped delay line that fades continuously through the pass."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.channel.model import Span
from linksim.channel.models.environment import Environment
from linksim.channel.models.fading_tap import (
    FadingTap,
    TapPaths,
    mean_correlation,
    paths_in_a_burst,
)
from linksim.channel.models.multipath import ChannelContext, Rays
from linksim.channel.models.taps import DopplerSpectrum, Taps, single_shifts
from linksim.numerics.arrays import Real, from_db
from linksim.numerics.seeding import named_rng, whole_ns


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
    report_noise_variance: float = 0.0
    """Of each tap's measurement, before shadowing."""
    environment: Environment | None = None
    blocked_taps: Taps | None = None
    """If given, the environment switches to these where it blocks the line of sight."""
    rician_factor_db: float | None = None
    delay_spread_s: float | None = None
    """These two replace the environment's, or else the taps' own."""
    doppler_spectrum: DopplerSpectrum = "jakes"
    """With a `single_shift`, every burst has new gains and shifts, of which no report tells."""
    round_delays: bool = False

    def __post_init__(self) -> None:
        self.max_paths()

    def max_paths(self) -> int:
        fastest_hz = max(self.max_dopplers_hz) * (self.doppler_spectrum == "jakes")
        return max(
            paths_in_a_burst(taps.is_fixed.sum(), (~taps.is_fixed).sum(), fastest_hz, self.burst_s)
            for taps in filter(None, (self.taps, self.blocked_taps))
        )

    def report(self, context: ChannelContext, ages_s: Span) -> Rays:
        return self._predicted(context, context.time_s, ages_s)

    def conditional(self, context: ChannelContext, reported_s: float) -> Rays:
        return self._predicted(context, reported_s, (context.time_s - reported_s,) * 2)

    def draw(self, context: ChannelContext) -> Rays:
        if self.doppler_spectrum == "single_shift":
            return self._single_shifts(context, is_known=True)
        return self._rays(context, lambda tap: tap.at(context.time_s))

    def fading_powers(self, context: ChannelContext) -> Real:
        """The mean power of each path of a `draw`, or 0 if it does not fade."""
        if self.doppler_spectrum == "single_shift":
            return self._single_shifts(context, is_known=False).variances
        return self._rays(context, lambda tap: tap.predicted(context.time_s, 0.0, 0.0)).variances

    def _predicted(self, context: ChannelContext, measured_s: float, ages_s: Span) -> Rays:
        if self.doppler_spectrum == "single_shift":
            return self._single_shifts(context, is_known=False)
        correlation = mean_correlation(self.max_dopplers_hz[context.user], ages_s)
        noise = self.report_noise_variance
        return self._rays(context, lambda tap: tap.predicted(measured_s, noise, correlation))

    def _rays(self, context: ChannelContext, seen: Callable[[FadingTap], TapPaths]) -> Rays:
        taps, shadowing_db = self._taps_at(context)
        seed, user, fastest_hz = context.seed, context.user, self.max_dopplers_hz[context.user]
        found = []
        for tap, power in enumerate(taps.powers * from_db(-shadowing_db)):
            if taps.is_fixed[tap]:
                turns = named_rng(seed, "phase", user, tap).random() if tap else 0.0
                gain = np.sqrt(power) * np.exp([2j * np.pi * turns])
                found.append(TapPaths(gain, np.zeros(1), np.zeros(1)))
            else:
                found.append(seen(FadingTap(seed, user, tap, power, fastest_hz, self.burst_s)))
        gains, variances, offsets_hz = map(np.concatenate, zip(*found, strict=True))
        owners = np.repeat(np.arange(len(found)), [len(each.gains) for each in found])
        dopplers_hz = taps.shifts_hz(fastest_hz)[owners]
        gains = gains * np.exp(2j * np.pi * dopplers_hz * context.time_s)
        paths = TapPaths(gains, variances, offsets_hz)
        return self._around(context, paths, taps.delays_s[owners], dopplers_hz, shadowing_db)

    def _single_shifts(self, context: ChannelContext, is_known: bool) -> Rays:
        (taps, shadowing_db), user = self._taps_at(context), context.user
        rng = named_rng(context.seed, "single shifts", user, whole_ns(context.time_s))
        gains, offsets_hz = single_shifts(taps, self.max_dopplers_hz[user], rng)
        is_hidden, scale = ~(taps.is_fixed | is_known), from_db(-shadowing_db)
        paths = TapPaths(
            gains * ~is_hidden * scale**0.5, taps.powers * is_hidden * scale, offsets_hz
        )
        return self._around(context, paths, taps.delays_s, 0.0, shadowing_db)

    def _around(
        self,
        context: ChannelContext,
        paths: TapPaths,
        delays_s: Real,
        shifts_hz: Real | float,
        shadowing_db: float,
    ) -> Rays:
        direct = context.direct
        excess = delays_s * context.frame.sample_rate_hz
        return Rays(
            paths.gains,
            paths.variances,
            np.tile(direct.direction, (len(delays_s), 1)),
            excess.round() if self.round_delays else direct.delay_samples + excess,
            direct.doppler_hz + shifts_hz + paths.dopplers_hz,
            shadowing_db,
        )

    def _taps_at(self, context: ChannelContext) -> tuple[Taps, float]:
        taps, factor_db, spread_s = self.taps, self.rician_factor_db, self.delay_spread_s
        shadowing_db = 0.0
        if self.environment:
            state = self.environment.at(
                context, None if self.blocked_taps else bool(taps.is_fixed.any())
            )
            taps = taps if state.line_of_sight else self.blocked_taps or taps
            factor_db = state.rician_factor_db if factor_db is None else factor_db
            spread_s = state.delay_spread_s if spread_s is None else spread_s
            shadowing_db = state.shadowing_db
        if factor_db is not None and taps.is_fixed.any():
            taps = taps.with_rician_factor(factor_db)
        return taps if spread_s is None else taps.with_delay_spread(spread_s), shadowing_db
