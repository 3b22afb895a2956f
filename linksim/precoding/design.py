"""Precoders and bins for a plan's streams."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Mask, Real, power_of
from linksim.precoding.plan import Plan, interned
from linksim.precoding.power_limit import AntennaPower, antenna_limits

POWER_TOLERANCE = 1e-4
"""Relative: wide enough for a design that was normalised in single precision."""


@dataclass(frozen=True, eq=False)
class Design:
    """How each stream of a plan is sent.

    Attributes:
        plan: The streams, and who decodes them.
        precoders: (streams, antennas), complex. Their squares add up to the power.
        arrangement: (streams, MN), true on the bins that each stream uses.
        time_shares: (streams,), where streams take turns at unequal powers, as a limit on each
            antenna may make them. Each precoder is its turn's times the root of its share.
    """

    plan: Plan
    precoders: Complex
    arrangement: Mask
    time_shares: Real | None = None

    def __post_init__(self) -> None:
        if self.time_shares is None:
            return
        shares = np.asarray(self.time_shares, float)
        if not (
            self.plan.takes_turns
            and shares.shape == (self.plan.streams,)
            and (shares > 0)[self.powers > 0].all()
            and shares.min() >= 0
            and abs(shares.sum() - 1) <= POWER_TOLERANCE
        ):
            raise InputError(
                "time_shares needs a plan that takes turns, and one share for each of its "
                f"{self.plan.streams} streams. They add up to 1, none is negative, and a "
                "stream that has power has time."
            )
        object.__setattr__(self, "time_shares", shares)

    @property
    def powers(self) -> Real:
        """(streams,): ‖p_j‖²."""
        return power_of(self.precoders).sum(axis=1)

    @property
    def antenna_powers(self) -> Real:
        """(antennas,): Σ_j |p_j[t]|². Where streams take turns, each antenna's most in any turn."""
        return np.max([power_of(slot.precoders).sum(axis=0) for _, slot in self.slots()], axis=0)

    def slots(self) -> list[tuple[float, "Design"]]:
        """What is on the air, and for which share of the time.

        Where streams take turns, each at full power, a stream's share of the mean power is its
        share of the time, unless `time_shares` is given. Otherwise all are sent all the time.
        """
        if not (self.plan.takes_turns and self.powers.any()):
            return [(1.0, self)]
        shares = self.powers / self.powers.sum() if self.time_shares is None else self.time_shares
        alone = np.eye(self.plan.streams)[..., None] * self.precoders
        return [
            (float(share), Design(self.plan, precoders / np.sqrt(share), self.arrangement))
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
        shares = None if self.time_shares is None else self.time_shares @ np.eye(plan.streams)[rows]
        return Design(interned(plan), precoders, arrangement, shares)

    def only(self, users: Sequence[int]) -> "Design":
        """The part of this design that is for these users, numbered afresh. `among` undoes it."""
        rows = self.plan.streams_for(users)
        shares = None
        if self.time_shares is not None and (left := self.time_shares[rows].sum()):
            shares = self.time_shares[rows] / left
        return Design(self.plan.among(users), self.precoders[rows], self.arrangement[rows], shares)

    @property
    def peak_power(self) -> float:
        """The total power on the air. Where streams take turns, it is the strongest turn's."""
        return max(float(slot.powers.sum()) for _, slot in self.slots())

    def require_power_within(
        self, limit: float, source: str, antenna_power: AntennaPower = None
    ) -> None:
        """Raise `InputError`, naming the `source`, unless the power is within the limits.

        Args:
            limit: On the total.
            source: What made the design, as the subject of a sentence.
            antenna_power: On each antenna, as in `Problem`. Both hold in each turn.
        """
        if not np.isfinite(self.precoders).all():
            raise InputError(f"{source} gave precoders with NaN or infinity.")
        if (excess := self.peak_power / limit) > 1 + POWER_TOLERANCE:
            raise InputError(
                f"{source} gave precoders with {excess:.5g} times the power limit of {limit:g}. "
                "Scale them: the squares of all their entries add up to the power."
            )
        if (limits := antenna_limits(antenna_power, self.precoders.shape[1])) is None:
            return
        if (excesses := self.antenna_powers / limits).max() > 1 + POWER_TOLERANCE:
            worst = int(excesses.argmax())
            raise InputError(
                f"{source} gave antenna {worst} (from 0) {excesses[worst]:.5g} times its power "
                f"limit of {limits[worst]:g}{' in a turn' * bool(self.plan.takes_turns)}. Keep "
                "the sum of the squares in each column of the precoders within antenna_power."
            )
