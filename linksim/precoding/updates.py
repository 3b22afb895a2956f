"""What the transmitter learns in each CSIT interval, and what it decides."""

from dataclasses import dataclass

from linksim.channel.paths import Csit
from linksim.numerics.arrays import Real
from linksim.precoding.plan import Design
from linksim.precoding.problem import Equalisation


@dataclass(frozen=True, eq=False)
class CsitReport:
    """All that the transmitter learns of the channel."""

    time_s: float
    """When it was measured."""
    estimates: tuple[Csit, ...]
    served: tuple[int, ...]
    """The users above the mask."""
    round_trip_s: float = 0.0
    """To the farthest of them and back, with the delay of feedback."""


@dataclass(frozen=True, eq=False)
class GaussianDesign:
    design: Design
    common_shares: Real


@dataclass(frozen=True, eq=False)
class DesignUpdate:
    """The optimiser's answer to a report."""

    report: CsitReport
    design: Design | None
    """After a failure, the last good one; None until there is one."""
    common_shares: Real
    """Each user's fraction of the common stream."""
    solver: str = ""
    failure: str | None = None
    min_rates_met: bool = True
    gaussian: GaussianDesign | None = None
    """Where `design` was made for a receiver: the one for log det, which sets the bound."""
    equalisation: Equalisation = "auto"
    """What the design takes the receivers to do. Link adaptation and the bound follow it."""
