"""What the transmitter learns in each CSIT interval, and what it decides."""

from dataclasses import dataclass, field, replace

import numpy as np

from linksim.channel.paths import Csit
from linksim.numerics.arrays import Real
from linksim.precoding.design import Design
from linksim.precoding.plan import COMMON, Plan
from linksim.precoding.power_limit import AntennaPower
from linksim.precoding.problem import Equalisation
from linksim.precoding.scheduling.schedule import Schedule, Turn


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
        schedule: As there, if several designs take turns.
    """

    design: Design
    common_shares: Real
    shares: Real | None = None
    schedule: Schedule | None = field(default=None, metadata={"stored_as": None})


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
        schedule: If given, its designs take turns, and `design` is one of them.
        antenna_power: As in `Problem`, at a total of 1. Link adaptation refuses a design above it,
            and keeps within it.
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
    schedule: Schedule | None = field(default=None, metadata={"stored_as": None})
    antenna_power: AntennaPower = None

    def with_turn(self, turn: Turn) -> "DesignUpdate":
        """The same answer, with this turn's design and shares."""
        if not turn.design.plan.is_standard:
            return replace(self, design=turn.design, shares=turn.shares)
        common = turn.shares[COMMON]
        if not common.any():  # the stream is idle
            common = np.isin(range(len(common)), self.report.served) / len(self.report.served)
        return replace(self, design=turn.design, common_shares=common, shares=None)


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


def schedule_of(decided: DesignUpdate | GaussianDesign) -> Schedule:
    """What goes on the air. It has no turns if there is no design."""
    if decided.schedule or not (design := decided.design):
        return decided.schedule or Schedule(())
    shares = stream_shares(decided, design.plan)
    return Schedule(tuple(Turn(slot, share, shares) for share, slot in design.slots()))
