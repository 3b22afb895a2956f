"""What every model of multipath is given, and gives back."""

import math
from dataclasses import dataclass
from typing import Protocol

from linksim.arrays import Complex, Real
from linksim.channel.frame import FrameFormat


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
class Moment:
    """One user at one time. A model's draws depend on nothing else."""

    seed: int
    user: int
    time_s: float
    direct: LineOfSight
    frame: FrameFormat
    csit_period_s: float
    first_report_s: float = 0.0

    @property
    def reported_s(self) -> float:
        """When this interval's report was made: a run may begin in the middle of one."""
        start_s = self.interval * self.csit_period_s
        return self.first_report_s if start_s < self.first_report_s <= self.time_s else start_s

    @property
    def interval(self) -> int:
        return interval_index(self.time_s, self.csit_period_s)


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
    def report(self, moment: Moment) -> Rays:
        """What a report made now says of the channel while the report is in use."""

    def law(self, moment: Moment) -> Rays:
        """The law of the channel now, given this interval's report."""

    def draw(self, moment: Moment) -> Rays:
        """The channel of a burst sent now. Its variances are zero."""


def interval_index(time_s: float, period_s: float) -> int:
    """The CSIT interval that holds this time, safe against rounding at its start."""
    return math.floor(time_s / period_s + 1e-7)
