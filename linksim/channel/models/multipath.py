"""What every model of multipath is given, and gives back."""

import math
from dataclasses import dataclass
from typing import Protocol

from linksim.channel.model import Span
from linksim.channel.sampling import Sampling
from linksim.numerics.arrays import Complex, Real


@dataclass(frozen=True)
class LineOfSight:
    """The direct path from the satellite to one user at one time, as the orbit gives it.

    Attributes:
        direction: Its direction cosines, along the array's rows and across them.
        delay_samples: Its delay from the receiver's timing: 0 with fine timing, else within ±0.5.
        doppler_hz: Its Doppler shift, before any compensation.
        max_doppler_hz: The satellite's speed over the wavelength.
        propagation_s: The one-way propagation delay.
        elevation_deg: The satellite's elevation, seen by the user.
    """

    direction: tuple[float, float]
    delay_samples: float
    doppler_hz: float
    max_doppler_hz: float
    propagation_s: float
    elevation_deg: float


@dataclass(frozen=True)
class ChannelContext:
    """One user at one time, as a `Multipath` model is given it. Its draws depend on nothing else.

    Attributes:
        seed: The channel's seed, for `named_rng`.
        user: From 0.
        time_s: The time since the pass's start.
        direct: The line of sight.
        frame: The link's frame, whose sample rate is the unit of delays.
    """

    seed: int
    user: int
    time_s: float
    direct: LineOfSight
    frame: Sampling


@dataclass(frozen=True, eq=False)
class Rays:
    """The Q paths that a `Multipath` model returns. Their gains are CN(gains, variances).

    Powers are relative to free space, and phases to the direct path. `Fading` adds the SNR, the
    carrier's phase, the array's response and the Doppler compensation.

    Attributes:
        gains: (Q,), complex: each path's mean gain.
        variances: (Q,): each gain's variance about that mean.
        directions: (Q, 2): direction cosines, along the array's rows and across them.
        delays_samples: (Q,), from the receiver's timing. They may be fractional.
        dopplers_hz: (Q,): whole Doppler shifts, the satellite's included.
        shadowing_db: The loss to shadowing and clutter that the gains include.
    """

    gains: Complex
    variances: Real
    directions: Real
    delays_samples: Real
    dopplers_hz: Real
    shadowing_db: float = 0.0


class Multipath(Protocol):
    """A model of the paths around an orbit's line of sight, for `Fading.multipath`.

    Any object with these four methods is one. Each must depend on its arguments alone, so draw from
    `named_rng` with the context's seed, user and time.
    """

    def max_paths(self) -> int:
        """The most paths that a burst can meet."""

    def report(self, context: ChannelContext, ages_s: Span) -> Rays:
        """The CSIT in a report made at the context's time.

        `ages_s` holds the report's age at the start and at the end of its use.
        """

    def conditional(self, context: ChannelContext, reported_s: float) -> Rays:
        """The channel's distribution at the context's time, given a report made at `reported_s`."""

    def draw(self, context: ChannelContext) -> Rays:
        """The true channel of a burst sent at the context's time. Its variances are zero."""


def interval_index(time_s: float, period_s: float) -> int:
    """The interval that holds this time, safe against rounding at its start."""
    return math.floor(time_s / period_s + 1e-7)
