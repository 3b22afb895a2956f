"""A scheme's design from searches: their starts, the incumbents to beat, and sharing out time."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.design import Design
from linksim.precoding.designers.search import Candidate, Search
from linksim.precoding.designers.starts import Starts, unit_power
from linksim.precoding.designers.ties import without_rounding
from linksim.precoding.objective import Objective
from linksim.precoding.plan import COMMON, Plan, Scheme
from linksim.precoding.power_limit import PowerLimit
from linksim.precoding.problem import Problem, RateModelName, evaluate


class Multistart:
    """Gives a search its starts and incumbents."""

    def __init__(
        self, problem: Problem, search: Search, starts: int | None, rate_model: RateModelName
    ) -> None:
        self._problem, self._search, self._starts = problem, search, starts
        self._rate_model = rate_model
        self._starting = Starts(problem.covariances())
        self._limit = PowerLimit(problem.antenna_limits)

    def plan(self, scheme: Scheme) -> Plan:
        return Plan.of(scheme, self._starting.gains)

    def best(
        self,
        plan: Plan,
        warm: Complex | None = None,
        objective: Objective | None = None,
        incumbents: Sequence[Candidate] = (),
    ) -> Candidate:
        incumbents = list(incumbents)
        if plan.is_standard and self._starts is None and plan.orders == self.plan("rsma").orders:
            incumbents += self._special_cases()
        known = [] if warm is None else [unit_power(warm)]
        known += [incumbent.precoders for incumbent in incumbents]
        starts = self._starting.of(plan)
        if known:
            starts = np.concatenate([self._starting.revived(plan, np.array(known)), starts])
        if self._limit.antennas is not None:
            starts = self._limit.scaled(starts)
        objective = objective or self._problem.objective
        return self._search.best(plan, objective, starts[: self._starts], incumbents)

    def time_shared(self, plan: Plan) -> Candidate:
        """Each user's best design alone, for the share of the time that the objective asks."""
        precoders = np.zeros((plan.streams, self._problem.antennas), complex)
        arrangement, rates = self._problem.first_arrangement.copy(), np.zeros(plan.users)
        for user, stream in plan.links:
            alone = Plan("sdma", tuple(o if stream in o else () for o in plan.orders))
            found = self.best(alone, objective=Objective())
            # Exactly full power, since a stream's share of the power may stand for its time.
            design = Design(alone, self._limit.scaled(found.precoders), found.arrangement)
            precoders[stream] = design.precoders[stream]
            arrangement[stream] = design.arrangement[stream]
            rates[user] = evaluate(self._problem, design, self._rate_model).sum_rate
        shares = np.append(0.0, time_shares(self._problem.objective, rates))
        precoders *= np.sqrt(shares)[:, None]
        has_equal_powers = self._limit.antennas is None
        return Candidate(precoders, arrangement, time_shares=None if has_equal_powers else shares)

    def _special_cases(self) -> list[Candidate]:
        """SDMA is RSMA with no common stream; two-user NOMA sends the weak user's bits on it."""
        cases = [self.best(self.plan("sdma"))]
        noma = self.plan("noma")
        # For a receiver's sum rate, RSMA's own starts find NOMA's optimum too.
        if noma.users == 2 and (not self._problem.receiver or self._problem.objective.has_minimum):
            found, rows = self.best(noma), np.arange(noma.streams)
            weak = noma.orders[0][0]
            rows[[COMMON, weak]] = weak, COMMON
            fixed = self._problem.arrangement is not None
            arrangement = found.arrangement if fixed else found.arrangement[rows]
            cases.append(replace(found, precoders=found.precoders[rows], arrangement=arrangement))
        return cases


def time_shares(objective: Objective, rates: Real) -> Real:
    """Time is to users alone what the common rate is to RSMA's: one resource to divide."""
    users, reachable, rates = len(rates), rates > 0, without_rounding(rates)
    if not reachable.any():
        return np.full(users, 1 / users)
    per_bit = np.divide(1, rates, out=np.zeros(users), where=reachable)
    weights, floors = objective.weights_of(users), objective.floors_of(users)
    weights = weights * {"sum": rates, "maxmin": per_bit}.get(objective.kind, reachable)
    in_time = Objective(
        objective.kind, tuple(weights) if weights.any() else None, tuple(floors * per_bit)
    )
    shared = Plan.of("rsma", [1.0] * users)
    return in_time.user_rates(shared, (shared.link_streams == COMMON).astype(float))


def rows_of_standard_scheme(plan: Plan) -> tuple[str, dict[int, int]] | None:
    """RSMA or else SDMA, if the plan contains it, and the row of each of its streams."""
    is_unicast = ~np.isin(range(plan.streams), plan.multicast)
    is_private = is_unicast & (plan.decoders.sum(axis=1) == 1)
    rows = {user + 1: stream for user, stream in plan.links if is_private[stream]}
    if len(rows) < plan.users:
        return None
    for stream in np.flatnonzero(is_unicast & plan.owners.all(axis=1)).tolist():
        if all(o.index(stream) < o.index(rows[u + 1]) for u, o in enumerate(plan.orders)):
            return "rsma", {COMMON: stream} | rows
    return "sdma", rows
