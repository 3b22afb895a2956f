"""Designs for sets of users, each for a weighted sum rate: what a scheduler chooses from."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real
from linksim.precoding.design import Design
from linksim.precoding.designers.alternation import alternate
from linksim.precoding.designers.ascent import Ascent, Effort
from linksim.precoding.designers.fast import DECODABLE_SCREENING_SIZE, SCREENING_POINTS, FastSearch
from linksim.precoding.designers.starts import Starts
from linksim.precoding.designers.ties import with_fixed_phases
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method, optimize
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import PowerLimit
from linksim.precoding.problem import Problem, RateModelName
from linksim.precoding.rates.decodable import DecodableModel
from linksim.precoding.rates.scalar import ScalarModel
from linksim.precoding.scheduling.layers import has_equal_bins, layerings, plans_for
from linksim.precoding.scheduling.time_shares import StreamRates
from linksim.precoding.scheduling.user_sets import UserSet

ROUGH_CLIMB, FINE_CLIMB = Effort(2, 12, 1e-4), Effort(2, 20, 1e-5)
IDLE_POWER_SHARE, IDLE_RATE_SHARE = 1e-3, 1e-3
"""A stream with less of both is not sent."""
PROMISING_LAYER = 0.985
"""A layer is climbed from if its first split of the power keeps this share of the value."""


@dataclass(frozen=True, eq=False)
class SetDesign:
    """A design for some users, who are numbered afresh in it. `offer` is for all users."""

    users: UserSet
    design: Design
    link_rates: Real
    offer: StreamRates

    @property
    def key(self) -> tuple[UserSet, Plan]:
        return self.users, self.design.plan


class Candidates:
    """Makes and rates a scheme's designs for any set of a problem's users.

    The method "fast" climbs here, on models that all sets share. Any other is called for each set.
    """

    def __init__(
        self, problem: Problem, plan: Plan, method: Method, extra_layer: bool | None
    ) -> None:
        self.plan, self.method = plan, method
        self.problem = problem = method.assumed(problem).for_plan(plan)
        self._scaled, self._basis = problem.at_unit_power()
        self._limit = PowerLimit(self._scaled.antenna_limits)
        self._to_span = np.linalg.pinv(self._basis)
        self._has_equal_means = extra_layer is not False and has_equal_bins(problem)
        self._has_layer = bool(extra_layer) and self._has_equal_means
        self.covariances = self._scaled.spectral_model(SCREENING_POINTS).covariances()
        self._climbers: dict[tuple[UserSet, bool], Ascent | _Alternation] = {}
        self.solver, self.failures = FastSearch.solver, list[str]()

    @property
    def climbs(self) -> bool:
        return self.method.name == "fast"

    def rated(self, users: UserSet, design: Design) -> SetDesign:
        precoders = design.precoders @ self._to_span
        rates = self._climber(users, True).rates(design.plan, precoders[None])[0]
        return self._with_rates(users, design, rates)

    def designed(self, users: UserSet, weights: Real, start: Design | None) -> Iterator[SetDesign]:
        """From scratch, and from a design for the same users: one for each plan of theirs."""
        starts = Starts(self.covariances[list(users)], brief=True) if self.climbs else None
        for plan in plans_for(self.plan, users, self._has_equal_means):
            if starts is None:
                own = start if start and start.plan == plan else None
                yield self.by_method(users, plan, _weighted_sum(weights, users), own)
                continue
            precoders = starts.of(plan)
            if start and start.plan.streams == plan.streams:
                known = starts.revived(plan, (start.precoders @ self._to_span)[None])
                precoders = np.concatenate([known, precoders])
            yield self._climbed(users, plan, weights, precoders[: self.method.starts], False)

    def improved(self, found: SetDesign, weights: Real, is_fine: bool) -> SetDesign:
        """The same plan, for these weights."""
        users, plan = found.key
        if not self.climbs:
            if plan not in plans_for(self.plan, users, self._has_equal_means):
                return found
            return self.by_method(users, plan, _weighted_sum(weights, users), found.design)
        start = (found.design.precoders @ self._to_span)[None]
        if not found.design.powers[plan.used].all():
            revived = Starts(self.covariances[list(users)], brief=True).revived(plan, start)
            start = np.concatenate([start, revived])
        return self._climbed(users, plan, weights, start, is_fine)

    def layered(self, found: SetDesign, weights: Real) -> Iterator[SetDesign]:
        """With each user's stream in turn split in two, where that shows promise.

        Under Gaussian rates and a joint receiver, two layers carry just what one does.
        """
        problem = self.problem
        if not (self._has_layer and (problem.receiver or problem.is_one_tap)):
            return
        if (found.design.arrangement != problem.first_arrangement[0]).any():  # `ao` chose bins
            return
        users, least = found.users, PROMISING_LAYER * found.offer.value(weights)
        for plan, splits in layerings(found.design):
            rates = self._climber(users, True).rates(plan, splits @ self._to_span)
            values = plan.stream_rates(rates) @ plan.stream_weights(weights[list(users)])
            best = int(np.argmax(values))
            if values[best] > least:
                design = replace(found.design, plan=plan, precoders=splits[best])
                yield (split := self._with_rates(users, design, rates[best]))
                if self.climbs:
                    yield self.improved(split, weights, True)

    def by_method(
        self, users: UserSet, plan: Plan, objective: Objective, start: Design | None
    ) -> SetDesign:
        whole, rows = self.problem, self.plan.streams_for(users)
        problem = replace(
            whole,
            channels=[whole.channels[user] for user in users],
            objective=objective,
            arrangement=None if whole.arrangement is None else whole.first_arrangement[rows],
            streams=whole.streams and len(rows),
            user_numbers=whole.user_numbers and tuple(whole.user_numbers[u] for u in users),
        )
        method = replace(self.method, design_on="samples")
        rate_model: RateModelName = "exact" if method.name == "ao" else "spectral"
        try:
            solution = optimize(problem, plan, method, warm_start=start, rate_model=rate_model)
        except InputError as error:
            raise InputError(
                f"{error} The scheduler asked for {len(users)} of the {whole.users} users. To "
                "design for all at once, set scheduler.time_sharing to false."
            ) from None
        self.solver = solution.solver
        self.failures += solution.solver_failures
        return self._with_rates(users, solution.design, solution.rates.link_rates)

    def _climbed(
        self, users: UserSet, plan: Plan, weights: Real, starts: Complex, is_fine: bool
    ) -> SetDesign:
        objective, fine = _weighted_sum(weights, users), self._climber(users, True)
        effort = FINE_CLIMB if is_fine else ROUGH_CLIMB
        designs = self._climber(users, is_fine).climb(plan, objective, starts, effort)
        rates = fine.rates(plan, designs)
        stream_rates = plan.stream_rates(rates)
        best = int(np.argmax(stream_rates @ plan.stream_weights(objective.weights_of(len(users)))))
        precoders, stream_rates = designs[best], stream_rates[best]
        is_idle = (stream_rates < IDLE_RATE_SHARE * stream_rates.sum()) & (
            np.vecdot(precoders, precoders).real < IDLE_POWER_SHARE
        )
        precoders = self._limit.scaled(precoders * ~is_idle[:, None])
        arrangement = self.problem.first_arrangement[self.plan.streams_for(users)]
        design = Design(plan, with_fixed_phases(precoders @ self._basis), arrangement)
        if not is_idle[plan.used].any():
            return self._with_rates(users, design, rates[best])
        # A user who gets nothing need decode nothing.
        left = np.flatnonzero(plan.owners[~is_idle].any(axis=0)).tolist()
        fewer, rows = tuple(users[index] for index in left), self.plan.streams_for(users)
        has_own_rows = [rows[row] for row in plan.streams_for(left)] == self.plan.streams_for(fewer)
        if fewer and has_own_rows and not plan.multicast:
            return self.rated(fewer, design.only(left))
        return self.rated(users, design)

    def _with_rates(self, users: UserSet, design: Design, link_rates: Real) -> SetDesign:
        plan, receiver = design.plan, self.problem.receiver
        if receiver and receiver.pilots:
            [link_rates] = receiver.net_of_pilots(plan, link_rates[None])
        own = StreamRates.of(plan, (plan.stream_rates(link_rates) * (design.powers > 0))[:, None])
        places = np.eye(self.problem.users, dtype=bool)[list(users)]
        return SetDesign(
            users, design, link_rates, StreamRates(own.rates @ places, own.sharers @ places)
        )

    def _climber(self, users: UserSet, is_fine: bool) -> "Ascent | _Alternation":
        if (users, is_fine) not in self._climbers:
            self._climbers[users, is_fine] = self._new_climber(users, is_fine)
        return self._climbers[users, is_fine]

    def _new_climber(self, users: UserSet, is_fine: bool) -> "Ascent | _Alternation":
        problem = self._scaled
        model: ScalarModel | DecodableModel
        if is_fine:
            model = problem.cheap_model()
        elif problem.receiver:
            model = problem.decodable_model(*DECODABLE_SCREENING_SIZE)
        else:
            model = problem.spectral_model(SCREENING_POINTS)
        model = model.among(users, self.plan.streams_for(users))
        points = model.points if isinstance(model, DecodableModel) else model
        return Ascent(model, self._limit) if points.is_plain else _Alternation(model, self._limit)


@dataclass(frozen=True)
class _Alternation:
    """`Ascent`'s stand-in on models that its kernels do not know."""

    model: ScalarModel | DecodableModel
    limit: PowerLimit

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        return self.model.rates(plan, precoders)

    def climb(self, plan: Plan, objective: Objective, starts: Complex, effort: Effort) -> Complex:
        return alternate(self.model, plan, objective, starts, effort.steps, self.limit)


def _weighted_sum(weights: Real, users: UserSet) -> Objective:
    own = weights[list(users)]
    return Objective("sum", tuple(own) if own.any() else None)
