"""Precoders and bins for a plan's streams."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Mask, Real, power_of
from linksim.precoding.plan import Plan, interned

POWER_TOLERANCE = 1e-4
"""Relative: wide enough for a design that was normalised in single precision."""


@dataclass(frozen=True, eq=False)
class Design:
    """How each stream of a plan is sent.

    Attributes:
        plan: The streams, and who decodes them.
        precoders: (streams, antennas), complex. Their squares add up to the power.
        arrangement: (streams, MN), true on the bins that each stream uses.
    """

    plan: Plan
    precoders: Complex
    arrangement: Mask

    @property
    def powers(self) -> Real:
        """(streams,): ‖p_j‖²."""
        return power_of(self.precoders).sum(axis=1)

    def slots(self) -> list[tuple[float, "Design"]]:
        """What is on the air, and for which share of the time.

        Where streams take turns, each at full power, a stream's share of the mean power is its
        share of the time. Otherwise all are sent all the time.
        """
        if not (self.plan.takes_turns and self.powers.any()):
            return [(1.0, self)]
        shares = self.powers / self.powers.sum()
        alone = np.eye(self.plan.streams)[..., None] * self.precoders
        return [
            (float(share), replace(self, precoders=precoders / np.sqrt(share)))
            for share, precoders in zip(shares, alone, strict=True)
            if share > 0
        ]

    def among(self, served: Sequence[int], users: int, whole: Plan | None = None) -> "Design":
        """This design for `served`, as one for `users` users of whom the rest get nothing.

        `whole` is the plan for them all, which is needed unless it has the standard layout.
        """
        if whole is None and list(served) == list(range(users)):
            return self
        whole = whole or replace(self.plan, orders=((),) * users)
        rows = whole.streams_for(served)
        orders: list[tuple[int, ...]] = [()] * users
        for user, order in zip(served, self.plan.orders, strict=True):
            orders[user] = tuple(rows[stream] for stream in order)
        precoders = np.zeros((whole.streams, self.precoders.shape[1]), complex)
        arrangement = np.ones((whole.streams, self.arrangement.shape[1]), bool)
        precoders[rows], arrangement[rows] = self.precoders, self.arrangement
        carries = list(whole.carries or ())
        for row, owners in zip(rows, self.plan.owners, strict=True) if carries else ():
            own = {served[index] for index in np.flatnonzero(owners).tolist()}
            if own != set(carries[row]) & set(served):  # the stream is idle, or has become a layer
                carries[row] = tuple(sorted(own | set(carries[row]) - set(served)))
        plan = replace(whole, orders=tuple(orders), carries=tuple(carries) or None)
        return Design(interned(plan), precoders, arrangement)

    def only(self, users: Sequence[int]) -> "Design":
        """The part of this design that is for these users, numbered afresh. `among` undoes it."""
        rows = self.plan.streams_for(users)
        return Design(self.plan.among(users), self.precoders[rows], self.arrangement[rows])

    def require_power_within(self, limit: float, source: str) -> None:
        """Raise `InputError`, naming the `source`, unless the total power is at most the limit."""
        if not np.isfinite(self.precoders).all():
            raise InputError(f"{source} gave precoders with NaN or infinity.")
        if (excess := self.powers.sum() / limit) > 1 + POWER_TOLERANCE:
            raise InputError(
                f"{source} gave precoders with {excess:.5g} times the power limit of {limit:g}. "
                "Scale them: the squares of all their entries add up to the power."
            )
