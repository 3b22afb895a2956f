"""What every model of multipath is given, and gives back."""

import math
from dataclasses import dataclass
from typing import Protocol

from linksim.channel.model import Span
from linksim.channel.sampling import Sampling
from linksim.numerics.arrays import Complex, Real


@dataclass(frozen=True)
class LineOfSight:
    direction: tuple[float, float]
    """Cosines along the array's rows and across them."""
    delay_samples: float
    doppler_hz: float
    max_doppler_hz: float
    """The satellite's speed over the wavelength."""
    propagation_s: float
    elevation_deg: float


@dataclass(frozen=True)
class ChannelContext:
    """One user at one time. A model's draws depend on nothing else."""

    seed: int
    user: int
    time_s: float
    direct: LineOfSight
    frame: Sampling


@dataclass(frozen=True, eq=False)
class Rays:
    """Paths in free space's unit of power and the direct path's phase: CN(gains, variances)."""

    gains: Complex
    variances: Real
    directions: Real
    """(Q, 2)"""
    delays_samples: Real
    dopplers_hz: Real
    shadowing_db: float = 0.0
    """The loss to shadowing and clutter that the gains include."""


class Multipath(Protocol):
    def max_paths(self) -> int:
        """The most that a burst can meet."""

    def report(self, context: ChannelContext, ages_s: Span) -> Rays:
        """What a report made now says of the channel, while the report is of these ages."""

    def conditional(self, context: ChannelContext, reported_s: float) -> Rays:
        """The distribution of the channel now, given a report made at that time."""

    def draw(self, context: ChannelContext) -> Rays:
        """The channel of a burst sent now. Its variances are zero."""


def interval_index(time_s: float, period_s: float) -> int:
    """The interval that holds this time, safe against rounding at its start."""
    return math.floor(time_s / period_s + 1e-7)
