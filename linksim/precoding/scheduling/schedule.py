"""Designs that take turns within a CSIT interval."""

from dataclasses import dataclass

from linksim.errors import InputError
from linksim.numerics.arrays import Real
from linksim.precoding.design import Design
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan

ANY_SHARE = 1e-12
"""So that a stream with no rate is still shared out."""
SHARE_DECIMALS = 9
"""Or a rounding error would say who gets the odd byte of an even split."""


@dataclass(frozen=True, kw_only=True)
class SchedulerSettings:
    """The means that every access scheme has, beside its own streams.

    Attributes:
        time_sharing: Designs for different sets of users may take turns. Without it one design
            serves each CSIT interval, and only a plan that `takes_turns` shares time.
        window_s: The time constant of the mean goodputs to which the objective applies.
        extra_layer: A scheme with no common stream may send one user's data in two layers, of
            which the user cancels the first. A common stream can do the same. By default it may if
            designs are for a receiver, and otherwise not even RSMA layers a lone user's data.
    """

    time_sharing: bool = True
    window_s: float = 10.0
    extra_layer: bool | None = None

    def __post_init__(self) -> None:
        if not 0 < self.window_s < float("inf"):
            raise InputError(f"window_s must be positive and finite, not {self.window_s}.")


@dataclass(frozen=True, eq=False)
class Turn:
    """A design that is on the air for a share of the time.

    Attributes:
        design: At full power. A user who has no part in it decodes no stream.
        time_share: From 0 to 1.
        shares: (streams, users): each user's fraction of each stream.
    """

    design: Design
    time_share: float
    shares: Real


@dataclass(frozen=True, eq=False)
class Schedule:
    """The turns of one CSIT interval.

    Attributes:
        turns: Their time shares add up to 1. Those with none are in reserve.
        objective: If given, the link's scheduler shares the time out again, so that it holds for
            the goodput that is delivered. Otherwise the time shares stand.
        window_s: As in `SchedulerSettings`.
    """

    turns: tuple[Turn, ...]
    objective: Objective | None = None
    window_s: float = SchedulerSettings.window_s


def as_fractions(split: Real, plan: Plan) -> Real:
    """(streams, users): each user's fraction of each stream, from its rate on it."""
    shares, rates = plan.owners.astype(float), (split + ANY_SHARE) * plan.owners
    streams = plan.split_streams
    shares[streams] = rates[streams] / rates[streams].sum(axis=1, keepdims=True)
    return shares.round(SHARE_DECIMALS)
