"""What a design is for, and the split of the common rates that serves it best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal, get_args

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Mask, Real
from linksim.precoding.plan import Plan

FLOOR_TOLERANCE = 1e-6
"""A minimum rate counts as met to this relative error. Solvers aim higher by as much."""
NO_RATE = 1e-30
"""It stands for 0 under a logarithm, so that designs which miss the same user can be ranked."""
LEVELLING_ROUNDS = 32

ObjectiveKind = Literal["sum", "maxmin", "proportional_fair"]


@dataclass(frozen=True)
class Objective:
    """What a design maximises: the weighted sum rate, the max-min rate or proportional fairness.

    Each user's rate R_i must also reach its minimum. Where the minima cannot all be met, the best
    design meets the largest fraction of them all.

    Attributes:
        kind: "sum" maximises Σ w_i R_i, "maxmin" the least R_i / w_i, and "proportional_fair"
            Σ w_i log R_i.
        weights: w, one for each user: none negative, and not all 0. By default all are 1.
        min_rates: Each user's minimum rate in bit/s/Hz. By default there are none.

    >>> float(Objective("maxmin", weights=(1, 2)).value(np.array([3.0, 4.0])))
    2.0
    """

    kind: ObjectiveKind = "sum"
    weights: tuple[float, ...] | None = None
    min_rates: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        if self.kind not in get_args(ObjectiveKind):
            raise InputError(
                f"The objective is 'sum', 'maxmin' or 'proportional_fair', not {self.kind!r}."
            )
        for name in ("weights", "min_rates"):
            if (values := getattr(self, name)) is not None:
                object.__setattr__(self, name, tuple(map(float, values)))
                if not all(0 <= value < np.inf for value in values):
                    raise InputError(f"{name} must be finite and not negative: {values}.")
        if self.weights is not None and not any(self.weights):
            raise InputError("Every weight is zero. Give at least one user a positive weight.")

    def weights_of(self, users: int) -> Real:
        """(users,): the weights, by default ones. Raises `InputError` if their count differs."""
        return _one_each(self.weights, users, 1.0, "weights")

    def floors_of(self, users: int) -> Real:
        """(users,): the minimum rates, by default 0. Raises `InputError` if their count differs."""
        return _one_each(self.min_rates, users, 0.0, "minimum rates")

    @property
    def has_floors(self) -> bool:
        """Whether any user has a minimum rate above 0."""
        return any(self.min_rates or ())

    @property
    def has_minimum(self) -> bool:
        """Whether the weakest users matter: under all but "sum", or with minimum rates."""
        return self.kind != "sum" or self.has_floors

    def among(self, served: Sequence[int], users: int) -> "Objective":
        """The objective for the `served` users alone, out of so many `users`, numbered afresh."""
        weights = tuple(self.weights_of(users)[list(served)])
        floors = tuple(self.floors_of(users)[list(served)])
        return replace(self, weights=weights if any(weights) else None, min_rates=floors)

    def without(self, left_out: Mask) -> "Objective":
        """With no weight or minimum rate for the users `left_out`, unless that leaves nobody."""
        weights, floors = self.weights_of(len(left_out)), self.floors_of(len(left_out))
        if not weights[~left_out].any():
            return self
        return replace(
            self, weights=tuple(weights * ~left_out), min_rates=tuple(floors * ~left_out)
        )

    def reaching_floors(self) -> "Objective":
        """The objective whose value is the fraction of the minimum rates that is met."""
        return Objective("maxmin", weights=self.min_rates)

    def user_rates(self, plan: Plan, link_rates: Real) -> Real:
        """Each user's own streams plus its best shares of the others: (..., links) → (..., users).

        A split stream's rate goes first to minimum rates. Then `sum` gives equal shares to the
        users of the highest weight, and the other kinds fill the lowest users.
        """
        return self._divided(plan, link_rates)[0]

    def split(self, plan: Plan, link_rates: Real) -> Real:
        """The rate that each stream brings each user: (links,) → (streams, users)."""
        split = plan.owners * plan.stream_rates(link_rates)[:, None]
        for stream, shares in self._divided(plan, link_rates)[1].items():
            split[stream] = np.maximum(shares, 0)
        return split

    def _divided(self, plan: Plan, link_rates: Real) -> tuple[Real, dict[int, Real]]:
        """Where groups nest, serving the smallest first is optimal.

        Otherwise it takes an LP or, for logarithms, levelling each stream again in turn.
        """
        stream_rates, streams = plan.stream_rates(link_rates), plan.split_streams
        whole = plan.owners.astype(float)
        whole[streams] = 0
        rates, shares = stream_rates @ whole, dict.fromkeys(streams, np.zeros(plan.users))
        is_tangled = self.has_minimum and not plan.has_nested_groups
        if is_tangled and self.kind == "proportional_fair":
            for stream in streams * LEVELLING_ROUNDS:
                before = np.maximum(rates - shares[stream], 0.0)
                rates = self._with_spare(before, stream_rates[..., stream], plan.owners[stream])
                shares[stream] = rates - before
        elif is_tangled:
            solved = np.apply_along_axis(lambda each: self._solved(plan, each), -1, link_rates)
            shares = {stream: solved[..., stream, :] for stream in streams}
            rates = rates + solved[..., streams, :].sum(axis=-2)
        for stream in streams:
            spare = np.maximum(stream_rates[..., stream] - shares[stream].sum(axis=-1), 0.0)
            before, rates = rates, self._with_spare(rates, spare, plan.owners[stream])
            shares[stream] = shares[stream] + (rates - before)
        return rates, shares

    def _with_spare(self, rates: Real, spare: Real, sharers: Mask) -> Real:
        if (floors := self.floors_of(len(sharers)) * sharers).any():
            fraction = np.minimum(_water_level(rates, floors, spare), 1.0)
            raised = np.maximum(rates, fraction[..., None] * floors)
            spare, rates = np.maximum(spare - (raised - rates).sum(axis=-1), 0.0), raised
        weights = self.weights_of(len(sharers)) * sharers
        if not weights.any():
            weights = sharers.astype(float)
        if self.kind != "sum":
            return np.maximum(rates, _water_level(rates, weights, spare)[..., None] * weights)
        favoured = weights == weights.max()
        return rates + spare[..., None] * favoured / favoured.sum()

    def _solved(self, plan: Plan, link_rates: Real) -> Real:
        from scipy.optimize import linprog  # slow to import

        program = self.as_program(plan)
        floors = program.floors / (1 + 1.5 * FLOOR_TOLERANCE)
        limits = np.concatenate([np.maximum(link_rates, 0), -floors])
        result = linprog(-program.gains, np.vstack([program.loads, -program.rows]), limits)
        if result.x is None:  # only minimum rates can make it infeasible
            return self.reaching_floors()._solved(plan, link_rates)
        split = np.zeros(program.carries.shape)
        split[program.carries] = result.x[: program.carries.sum()]
        return split

    def value(self, user_rates: Real) -> Real:
        """The weighted sum, least rate or geometric mean: (..., users) → (...).

        It ignores the minimum rates, and users of weight 0.
        """
        weights = self.weights_of(user_rates.shape[-1])
        if self.kind == "sum":
            return user_rates @ weights
        if self.kind == "proportional_fair":
            return np.exp(np.log(np.maximum(user_rates, NO_RATE)) @ weights / weights.sum())
        return (user_rates[..., weights > 0] / weights[weights > 0]).min(axis=-1)

    def score(self, plan: Plan, link_rates: Real) -> Real:
        """A figure by which to rank designs, from their link rates: (..., links) → (...).

        Higher is better. It is the `value` or, where minimum rates are missed, minus the largest
        fraction of one that is missing.
        """
        user_rates = self.user_rates(plan, link_rates)
        if not self.has_floors:
            return self.value(user_rates)
        shortfall = 1 - self.reaching_floors().value(user_rates)
        return np.where(shortfall > FLOOR_TOLERANCE, -shortfall, self.value(user_rates))

    def as_program(self, plan: Plan) -> "SplitProgram":
        """The best split of this plan's stream rates among its users, as a linear program.

        Under "proportional_fair" only its constraints hold: the gains are those of "sum".
        """
        weights, floors = self.weights_of(plan.users), self.floors_of(plan.users)
        carries = plan.owners.copy()
        # A multicast stream has one rate, and so has a split one whose best split is known.
        is_known = self.kind == "sum" and not self.has_floors
        for stream in [*plan.multicast, *(plan.split_streams if is_known else ())]:
            carries[stream] &= np.arange(plan.users) == np.argmax(
                np.where(carries[stream], weights, -1)
            )
        streams, users = np.nonzero(carries)
        loads = (plan.link_streams[:, None] == streams).astype(float)
        is_own = np.arange(plan.users)[:, None] == users
        totals = np.where(plan.copies[streams] > 1, plan.owners[streams].T, is_own).astype(float)
        rows, floors = totals[floors > 0], floors[floors > 0] * (1 + FLOOR_TOLERANCE)
        if self.kind != "maxmin":
            return SplitProgram(carries, weights @ totals, loads, rows, floors, totals)
        # One more variable, the level t, with R_i − w_i t ≥ 0.
        level = np.eye(len(streams) + 1)[-1]
        rows = np.vstack([np.pad(rows, [(0, 0), (0, 1)]), np.column_stack([totals, -weights])])
        floors = np.concatenate([floors, np.zeros(plan.users)])
        loads, totals = (np.pad(matrix, [(0, 0), (0, 1)]) for matrix in (loads, totals))
        return SplitProgram(carries, level, loads, rows, floors, totals)


@dataclass(frozen=True, eq=False)
class SplitProgram:
    """An objective as a linear program in c ≥ 0, the rate of each user on each stream.

    Maximise gains · c, with loads c ≤ the link rates and rows c ≥ floors. Under "maxmin" the last
    variable is the least weighted rate. Its members may change between releases.

    Attributes:
        carries: (streams, users): the pairs that have a variable, in row order.
        gains: (variables,): the objective's coefficients.
        loads: (links, variables): 1 where a variable is part of the link's stream.
        rows: (constraints, variables): the left sides of the lower bounds.
        floors: (constraints,): their right sides, in bit/s/Hz.
        totals: (users, variables): 1 where a variable is part of the user's rate.
    """

    carries: Mask
    gains: Real
    loads: Real
    rows: Real
    floors: Real
    totals: Real


def _water_level(rates: Real, weights: Real, spare: Real) -> Real:
    """The t with Σ max(0, w_i t − R_i) = spare, over the users of positive weight."""
    rates, weights = rates[..., weights > 0], weights[weights > 0]
    order = np.argsort(rates / weights, axis=-1)
    filled = spare[..., None] + np.take_along_axis(rates, order, axis=-1).cumsum(axis=-1)
    return (filled / weights[order].cumsum(axis=-1)).min(axis=-1)


def _one_each(values: tuple[float, ...] | None, users: int, default: float, name: str) -> Real:
    if values is not None and len(values) != users:
        raise InputError(f"There are {users} users but {len(values)} {name}. Give one each.")
    return np.full(users, default) if values is None else np.array(values)
