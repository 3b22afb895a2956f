"""The best shares of time for given designs: a small conic program.

Design t is on the air for the share x_t. A stream that is split among users is user u's for the
share y_tu, with Σ_u y_tu = x_t. The users' rates r are linear in x and y, and the objective applies
to their means over the window. The dual variables of r say what a further bit is worth to it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import nnls

from linksim.errors import SolverError
from linksim.numerics.arrays import Mask, Real
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.scheduling.history import Outlook

LEAST_RATE = 1e-4
"""In bit/s/Hz. No time is spent on a user to whom no design brings more."""
LEAST_SHARE = 1e-3
"""Less is what an interior-point method leaves of 0."""
SUM_RATE_WEIGHT = 1e-3
"""Of designs with the same least rate, the one that gives the others most wins."""
STREAM_COST = 1e-4
"""As a share of the rate. Of equal designs, the one with the fewest streams wins."""
FLOOR_SLACK = 1e-5
STEP_FRACTIONS = (0.95, 0.8, 0.5)
"""Long steps are quicker, but now and then stall at an exponential cone's edge."""


@dataclass(frozen=True, eq=False)
class StreamRates:
    """What a design's streams bring its users.

    Attributes:
        rates: (streams, users), if each stream were wholly that user's.
        sharers: (streams, users): those among whom a stream is to be split.
    """

    rates: Real
    sharers: Mask

    @classmethod
    def of(cls, plan: Plan, rates: Real) -> "StreamRates":
        """`rates` is (streams, users) or (streams, 1)."""
        is_split = np.isin(range(plan.streams), plan.split_streams) & (plan.owners.sum(axis=1) > 1)
        return cls(plan.owners * rates, plan.owners & is_split[:, None])

    @property
    def is_split(self) -> Mask:
        return np.asarray(self.sharers.any(axis=1))

    def value(self, weights: Real) -> float:
        """The best weighted sum."""
        values, is_split = self.rates * weights, self.is_split
        return float(values[~is_split].sum() + values[is_split].max(axis=1).sum())


class TimeShares(NamedTuple):
    shares: Real
    """(designs,)"""
    splits: list[Real]
    """For each design, (streams, users): each user's fraction of each split stream, and else 1."""
    user_rates: Real
    weights: Real
    """(users,), at most 1: the weighted sum rate that a further design must raise, to be of use."""
    min_rates_met: bool


def share_time(
    offers: Sequence[StreamRates], objective: Objective, outlook: Outlook | None = None
) -> TimeShares:
    """Where the minimum rates cannot all be met, the largest fraction of them all is."""
    users = offers[0].rates.shape[1]
    program = _Program(offers, outlook or Outlook.without_past(users))
    weights, floors = (
        values * program.is_reached
        for values in (objective.weights_of(users), objective.floors_of(users))
    )
    fraction, floor_weights = 1.0, None
    if floors.any():
        variables, floor_weights = program.solve("maxmin", floors, np.zeros(users), sum_weight=0.0)
        means = program.outlook.offsets + program.outlook.scales * (program.rates @ variables)
        fraction = min(float((means[floors > 0] / floors[floors > 0]).min()), 1.0)
    if not weights.any():
        weights = program.is_reached * 1.0 if program.is_reached.any() else np.ones(users)
    kind = objective.kind if program.is_reached.any() else "sum"
    variables, duals = program.solve(kind, weights, floors * fraction * (1 - FLOOR_SLACK))
    if fraction < 1 and floor_weights is not None:
        duals = floor_weights
    is_met = fraction > 1 - FLOOR_SLACK and np.array_equal(floors, objective.floors_of(users))

    splits = program.splits(variables, duals)
    rates = np.array([(o.rates * s).sum(axis=0) for o, s in zip(offers, splits, strict=True)])
    shares = _fewest(variables[: len(offers)], rates)
    return TimeShares(shares, splits, shares @ rates, duals, is_met)


class _Program:
    """The variables are x, y, then r in units of each user's best rate, then the objective's."""

    def __init__(self, offers: Sequence[StreamRates], outlook: Outlook) -> None:
        self.outlook, self._offers = outlook, offers
        columns = [offer.rates[~offer.is_split].sum(axis=0) for offer in offers]
        owners, identity = list(range(len(offers))), np.eye(len(outlook.scales))
        self._split_rows: list[tuple[int, int, slice]] = []
        for index, offer in enumerate(offers):
            for stream in np.flatnonzero(offer.is_split).tolist():
                first = len(columns)
                columns += list((identity * offer.rates[stream])[offer.sharers[stream]])
                owners += [index] * (len(columns) - first)
                self._split_rows.append((index, stream, slice(first, len(columns))))
        streams = np.array([offer.rates.any(axis=1).sum() for offer in offers])
        self.rates = np.array(columns).T * (1 - STREAM_COST * (streams[owners] - 1))
        best = np.max([offer.rates.sum(axis=0) for offer in offers], axis=0)
        self.is_reached = best > LEAST_RATE
        self._units = np.where(self.is_reached, best, 1.0)

    def solve(
        self, kind: str, weights: Real, floors: Real, sum_weight: float = SUM_RATE_WEIGHT
    ) -> tuple[Real, Real]:
        """x and y, and the dual weights."""
        (users, count), counted = self.rates.shape, np.flatnonzero(weights)
        size = count + users + {"sum": 0, "maxmin": 1}.get(kind, len(counted))
        rates, levels = np.eye(users, size, count), np.eye(size)[count + users :]
        # In these units a user's mean is its entry of `past`, plus its r.
        units = self.outlook.scales * self._units
        past, floors = self.outlook.offsets / units, floors / units
        cones = [
            self._equalities(rates),
            _not_negative(np.eye(count, size), np.zeros(count)),
            _not_negative(rates[floors > past], (past - floors)[floors > past]),
        ]
        if kind == "sum":
            gains = (weights * self._units / (weights * self._units).max()) @ rates
        elif kind == "maxmin":  # the level counts from the lowest past, in steps of one horizon
            needs = weights[counted] / units[counted]
            lead = past[counted] - needs * (past[counted] / needs).min()
            cones.append(
                _not_negative(rates[counted] - np.outer(needs / needs.max(), levels), lead)
            )
            gains = levels[0] + sum_weight * rates.mean(axis=0)
        else:  # each level is at most the logarithm of a mean
            for level, user in zip(levels, counted.tolist(), strict=True):
                typical = past[user] + 1 / users
                rows = np.array([level, np.zeros(size), rates[user] / typical])
                cones.append(_Cone(rows, [0, 1, past[user] / typical], clarabel.ExponentialConeT()))
            gains = weights[counted] @ levels / (weights.sum() * self.outlook.scales.min())
        variables, duals = _maximised(gains, cones)
        duals = np.maximum(duals[:users], 0) / self._units * self.is_reached
        return np.maximum(variables[:count], 0), duals / duals.max() if duals.any() else weights

    def _equalities(self, rates: Real) -> "_Cone":
        """What r is, Σ x = 1, and Σ y = x."""
        users, count = self.rates.shape
        rows = np.vstack([-rates, np.zeros((1 + len(self._split_rows), rates.shape[1]))])
        rows[:users, :count] = self.rates / self._units[:, None]
        rows[users, : len(self._offers)] = 1
        for row, (index, _, parts) in enumerate(self._split_rows, users + 1):
            rows[row, parts], rows[row, index] = 1, -1
        return _Cone(rows, -np.eye(1, len(rows), users)[0], clarabel.ZeroConeT(len(rows)))

    def splits(self, variables: Real, weights: Real) -> list[Real]:
        """A design that gets no time has its split streams go to those who gain most."""
        splits = [np.ones(offer.rates.shape) for offer in self._offers]
        for index, stream, parts in self._split_rows:
            offer, fractions = self._offers[index], variables[parts]
            sharers = offer.sharers[stream]
            if variables[index] * len(weights) <= LEAST_SHARE:
                values = (offer.rates[stream] * weights)[sharers]
                fractions = (values == values.max()) * 1.0
            fractions = np.where(fractions > LEAST_SHARE * fractions.max(), fractions, 0.0)
            splits[index][stream, sharers] = fractions / fractions.sum()
        return splits


class _Cone(NamedTuple):
    """offsets + rows · variables lies in a cone of this kind."""

    rows: Real
    offsets: Any
    kind: Any


def _not_negative(rows: Real, offsets: Real) -> _Cone:
    return _Cone(rows, offsets, clarabel.NonnegativeConeT(len(offsets)))


def _maximised(gains: Real, cones: Sequence[_Cone]) -> tuple[Real, Real]:
    """The variables, and the dual ones."""
    program = (
        sparse.csc_matrix((len(gains), len(gains))),
        -gains,
        sparse.csc_matrix(-np.vstack([cone.rows for cone in cones])),
        np.concatenate([cone.offsets for cone in cones]),
        [cone.kind for cone in cones],
    )
    for step_fraction in STEP_FRACTIONS:
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_step_fraction = False, step_fraction
        settings.equilibrate_enable = False  # the program is scaled already
        solution = clarabel.DefaultSolver(*program, settings).solve()
        if str(solution.status) in ("Solved", "AlmostSolved"):
            return np.array(solution.x), np.array(solution.z)
    raise SolverError(f"Sharing out the time failed: Clarabel ended with {solution.status}.")


def _fewest(shares: Real, rates: Real) -> Real:
    """The same rates from at most one design more than there are users: `rates` is theirs.

    An interior-point method spreads the time over all designs that are equally good.
    """
    used = np.flatnonzero(shares > LEAST_SHARE / rates.shape[1])
    columns = np.vstack([rates[used].T / max(rates.max(), LEAST_RATE), np.ones(len(used))])
    fewest = np.zeros(len(shares))
    fewest[used] = nnls(columns, columns @ shares[used], maxiter=100 * len(used))[0]
    fewest[fewest < LEAST_SHARE / rates.shape[1]] = 0
    return fewest / fewest.sum()
