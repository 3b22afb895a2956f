"""What the transmitter learns in each CSIT interval, and what it decides."""

from dataclasses import dataclass

from linksim.channel.paths import Csit
from linksim.numerics.arrays import Real
from linksim.precoding.design import Design
from linksim.precoding.plan import COMMON, Plan
from linksim.precoding.problem import Equalisation


@dataclass(frozen=True, eq=False)
class CsitReport:
    """All that the transmitter learns of the channel. Users count from 0.

    Attributes:
        time_s: When it was measured.
        estimates: One for each user.
        served: The users who can be served until the next report.
        round_trip_s: To the farthest of them and back, with the delay of feedback.
    """

    time_s: float
    estimates: tuple[Csit, ...]
    served: tuple[int, ...]
    round_trip_s: float = 0.0


@dataclass(frozen=True, eq=False)
class GaussianDesign:
    """The scheme's best design for Gaussian rates, which sets a pass's bound.

    Attributes:
        design: The precoders.
        common_shares: As in `DesignUpdate`, like `shares`.
    """

    design: Design
    common_shares: Real
    shares: Real | None = None


@dataclass(frozen=True, eq=False)
class DesignUpdate:
    """The optimiser's answer to a report.

    Attributes:
        report: What it answers.
        design: At a power of at most 1. After a failure the last good one; None until there is one.
        common_shares: (users,): each user's fraction of the standard layout's common stream.
        solver: What computed it.
        failure: A solver's message, if one failed.
        min_rates_met: Whether the design promises every user its minimum rate.
        gaussian: The design that sets the bound, if that is not `design` itself.
        equalisation: What the design takes the receivers to do. Link adaptation and the bound
            follow it.
        shares: (streams, users): each user's fraction of each stream, for a plan of another
            layout. By default split streams are shared equally.
    """

    report: CsitReport
    design: Design | None
    common_shares: Real
    solver: str = ""
    failure: str | None = None
    min_rates_met: bool = True
    gaussian: GaussianDesign | None = None
    equalisation: Equalisation = "auto"
    shares: Real | None = None


def stream_shares(decided: DesignUpdate | GaussianDesign, plan: Plan) -> Real:
    """(streams, users): each user's fraction of each stream. A multicast one is whole for all."""
    if decided.shares is not None:
        return decided.shares
    shares = plan.owners.astype(float)
    if plan.is_standard:
        shares[COMMON] = decided.common_shares
    else:
        shares[plan.split_streams] /= shares[plan.split_streams].sum(axis=1, keepdims=True)
    return shares
