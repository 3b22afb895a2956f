"""Independent channels with no orbit behind them, by the laws of the paper's studies."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from statistics import fmean

import numpy as np

from linksim.channel.model import ChannelModel, checked_antennas
from linksim.channel.models.csit import CsitModel
from linksim.channel.models.diversity import at_antennas
from linksim.channel.models.multipath import ChannelContext, LineOfSight, Multipath, Rays
from linksim.channel.models.profile import FadingProfile
from linksim.channel.models.scattering import Scattering
from linksim.channel.models.tdl import TappedDelayLine
from linksim.channel.paths import Csit, Paths
from linksim.channel.timing import path_powers
from linksim.errors import InputError
from linksim.numerics.seeding import named_rng
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S
from linksim.phy.frame import FrameFormat
from linksim.scenario.channels import make_channel, takes_seed
from linksim.scenario.scenario import Scenario

SATELLITE_SPEED_KM_S, SATELLITE_RANGE_KM = 7.58, 500.0
TYPICAL_DRAWS = 64
SCALING_DRAWS = 4096
"""They find a Rayleigh channel's mean power to 0.07 dB."""
DRAWS_OF_A_CHANNEL = 32
"""Among those, if it changes with time: making one may be slow."""
ENDLESS_CHANNEL_S = 1e6


class ChannelDraws:
    """At an SNR of 0 dB. The line of sight has any angle, the Doppler shift ν_max cos φ and,
    without fine timing, a delay of up to half a sample. One generator gives the same draw on any
    frame, and under `aged` or `additive` CSIT.
    """

    def __init__(self, scenario: Scenario, frame: FrameFormat, frames: int = 1) -> None:
        if (
            scenario.budget.is_given
            or scenario.channel.environment
            or scenario.array.pointing_error_deg
            or scenario.radio.doppler_compensation == "beam_centre"
        ):
            raise InputError(
                "A link budget, an environment, a pointing error and compensation at the beam's "
                "centre need an orbit: use a 'pass' study, or rate.geometry = 'orbit'."
            )
        patterns = {scenario.array.element, scenario.terminal.pattern}
        if scenario.beams.is_on or patterns != {"isotropic"}:
            raise InputError(
                "Beams and antenna patterns need an orbit: use a 'pass' study, or "
                "rate.geometry = 'orbit'."
            )
        self._scenario, self.frame, self._array = scenario, frame, scenario.array.to_array()
        self._multipath: Multipath = scenario.multipath(frame, frames)
        self._frames, self._profile = frames, None
        if not scenario.channel.satellite:
            assert isinstance(self._multipath, TappedDelayLine)
            self._profile = _without_satellite(self._multipath, scenario)

    def estimate(self, rng: np.random.Generator, user: int = 0) -> Csit:
        scenario, direct = self._scenario, self._line_of_sight(rng)
        if isinstance(self._multipath, Scattering) and scenario.csit.model != "delayed":
            rays = self._multipath.scatter(direct, self.frame, rng)
        else:
            first_s = direct.propagation_s + scenario.csit.feedback_delay_s
            first_s += scenario.optimizer.latency_s
            ages_s = first_s, first_s + scenario.csit.period_s
            rays = self._multipath.report(self._context(direct, rng, user), ages_s)
        return replace(
            self._seen(rays, direct),
            level_error_db=scenario.csit.level_error_db,
            phase_error_deg=scenario.array.phase_error_deg,
        )

    def users(self, seed: int, trial: int) -> tuple[list[Csit], list[Csit]]:
        """Each user's report, and the true distribution given it."""
        users = range(len(self._scenario.users))
        reports = [self.estimate(named_rng(seed, "channel", trial, user), user) for user in users]
        return reports, reports

    def known(self, rng: np.random.Generator) -> Paths:
        """A true channel, from an ensemble scaled to unit mean power."""
        if self._profile:
            return self._profile.draw(self.frame, rng, self._frames)
        direct, section = self._line_of_sight(rng), self._scenario.channel
        antennas = section.receive_antennas, section.antenna_correlation
        if isinstance(line := self._multipath, TappedDelayLine):
            context = self._context(direct, rng, 0)
            paths = self._seen(line.draw(context), direct).paths
            if section.receive_antennas == 1:
                return paths
            return at_antennas(paths, line.fading_powers(context), *antennas, rng)
        assert isinstance(self._multipath, Scattering)
        scattering = replace(self._multipath, csit=CsitModel(rho=1))
        rays = scattering.scatter(direct, self.frame, rng)
        mean_power = scattering.direct_power + scattering.scatter_powers.sum()
        paths = self._seen(replace(rays, gains=rays.gains / math.sqrt(mean_power)), direct).paths
        powers = np.append(0, scattering.scatter_powers) / mean_power
        return at_antennas(paths, powers, *antennas, rng)

    def _line_of_sight(self, rng: np.random.Generator) -> LineOfSight:
        max_doppler_hz = (
            self._scenario.radio.carrier_hz * SATELLITE_SPEED_KM_S / SPEED_OF_LIGHT_KM_S
        )
        side, lateness, turn = rng.random(3)
        is_timed = self._scenario.frame.has_fine_timing(self.frame.edges)
        angle = math.pi * (side - 0.5)
        across = math.sin(math.pi * (rng.random() - 0.5)) if self._array.rows > 1 else 0.0
        return LineOfSight(
            direction=(math.sin(angle), across * math.cos(angle)),
            delay_samples=0.0 if is_timed else lateness / 2,
            doppler_hz=max_doppler_hz * math.cos(2 * math.pi * turn),
            max_doppler_hz=max_doppler_hz,
            propagation_s=SATELLITE_RANGE_KM / SPEED_OF_LIGHT_KM_S,
            elevation_deg=90.0,
        )

    def _context(self, direct: LineOfSight, rng: np.random.Generator, user: int) -> ChannelContext:
        seed = int(rng.integers(2**63))
        return ChannelContext(seed, user, 0.0, direct, self.frame)

    def _seen(self, rays: Rays, direct: LineOfSight) -> Csit:
        compensated = self._scenario.radio.doppler_compensation == "user"
        dopplers_bins = (
            rays.dopplers_hz - compensated * direct.doppler_hz
        ) / self.frame.doppler_bin_hz
        steering = self._array.steering(rays.directions)
        return Csit(Paths(rays.gains, steering, rays.delays_samples, dopplers_bins), rays.variances)


def _without_satellite(line: TappedDelayLine, scenario: Scenario) -> FadingProfile:
    taps = line.taps
    if line.rician_factor_db is not None and taps.is_fixed.any():
        taps = taps.with_rician_factor(line.rician_factor_db)
    return FadingProfile(
        taps if line.delay_spread_s is None else taps.with_delay_spread(line.delay_spread_s),
        line.max_dopplers_hz[0],
        doppler_spectrum=line.doppler_spectrum,
        round_delays=line.round_delays,
        receive_antennas=scenario.channel.receive_antennas,
        antenna_correlation=scenario.channel.antenna_correlation,
    )


class OwnChannelDraws:
    """The same from a user's channel, at random times, and made anew if it takes a seed.

    `mean_snr` is its own, from one antenna.
    """

    def __init__(self, scenario: Scenario, frame: FrameFormat) -> None:
        self.frame, self._scenario, self._first = frame, scenario, scenario.channel_on(frame)
        self._takes_seed = takes_seed(scenario.channel.source)
        checked_antennas(self._first, frame, 0.0, may_combine=True)
        rng = named_rng(0, "mean SNR")
        powers = self._powers(self._channel(rng), rng, DRAWS_OF_A_CHANNEL)
        is_static = len(set(powers)) <= self._first.users
        each = 1 if is_static else DRAWS_OF_A_CHANNEL
        for _ in range((SCALING_DRAWS - len(powers)) // each):
            powers += self._powers(self._channel(rng), rng, each)
        self.mean_snr = fmean(powers)
        if not self.mean_snr:
            raise InputError("The channel has no power.")

    def users(self, seed: int, trial: int) -> tuple[list[Csit], list[Csit]]:
        rng = named_rng(seed, "instant", trial)
        channel, users = self._channel(rng), range(self._first.users)
        time_s = _time_s(channel, rng, users)
        reports = [self._scaled(channel.report(user, time_s)) for user in users]
        return reports, [self._scaled(channel.statistics_given(u, time_s, time_s)) for u in users]

    def known(self, rng: np.random.Generator) -> Paths:
        return self._scaled(Csit.known(_any(self._channel(rng), rng))).paths

    def _channel(self, rng: np.random.Generator) -> ChannelModel:
        if not self._takes_seed:
            return self._first
        scenario, seed = self._scenario, int(rng.integers(2**32))
        return make_channel(scenario.channel.source, frame=self.frame, seed=seed, scenario=scenario)

    @staticmethod
    def _powers(channel: ChannelModel, rng: np.random.Generator, count: int) -> list[float]:
        draws = (_any(channel, rng) for _ in range(count))
        return [float(path_powers(p).sum()) for p in draws]

    def _scaled(self, csit: Csit) -> Csit:
        paths = replace(csit.paths, gains=csit.paths.gains / self.mean_snr**0.5)
        return replace(csit, paths=paths, error_variances=csit.error_variances / self.mean_snr)


def _any(channel: ChannelModel, rng: np.random.Generator) -> Paths:
    user = int(rng.integers(channel.users))
    return channel.paths(user, _time_s(channel, rng, [user]))


def _time_s(channel: ChannelModel, rng: np.random.Generator, users: Sequence[int]) -> float:
    for _ in range(1000):
        time_s = rng.uniform(0, min(channel.duration_s, ENDLESS_CHANNEL_S))
        if all(channel.is_visible(user, time_s) for user in users):
            return time_s
    raise InputError("The channel's users are hardly ever visible together.")


Draws = ChannelDraws | OwnChannelDraws


def draws_of(scenario: Scenario, frame: FrameFormat, frames: int = 1) -> Draws:
    if scenario.channel.has_orbit:
        return ChannelDraws(scenario, frame, frames)
    return _own_draws(scenario, frame, scenario.input_digests())


@lru_cache(maxsize=4)
def _own_draws(
    scenario: Scenario, frame: FrameFormat, _digests: tuple[str, ...]
) -> OwnChannelDraws:
    return OwnChannelDraws(scenario, frame)


def typical_channels(draws: Draws, snr: float, antennas: int) -> list[Paths]:
    """The same true channels under any seed, to fit a prefix to."""
    channels = (draws.known(named_rng(0, "typical", index)) for index in range(TYPICAL_DRAWS))
    return [
        replace(paths, gains=paths.gains * snr**0.5, steering=paths.steering[:, :antennas])
        for paths in channels
    ]
