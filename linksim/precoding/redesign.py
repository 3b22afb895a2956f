"""From each CSIT report to a design, and to the scheme's best one, which sets the bound."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.errors import SolverError
from linksim.numerics.arrays import Mask, Real
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.phy.frame import FrameFormat
from linksim.precoding.design import Design
from linksim.precoding.designers.starts import mean_gains
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method, optimize
from linksim.precoding.plan import Plan, Scheme
from linksim.precoding.problem import Equalisation, Problem, RateModelName
from linksim.precoding.receiver_model import ReceiverModel
from linksim.precoding.updates import CsitReport, DesignUpdate, GaussianDesign


@dataclass(eq=False)
class Redesign:
    """First the best design for Gaussian rates. Then, for a receiver or another designer, that one.

    The arguments are those of the block `Optimizer`.
    """

    frame: FrameFormat
    scheme: Scheme
    method: Method
    objective: Objective
    arrangement: Mask | None
    receiver: ReceiverModel | None
    samples: int
    seed: int
    equalisation: Equalisation
    _last_good: DesignUpdate | None = None

    def answer(self, report: CsitReport) -> DesignUpdate:
        update = DesignUpdate(report, None, np.zeros(len(report.estimates)))
        try:
            if report.served:
                update = self._last_good = self._design(report)
        except SolverError as error:
            update = replace(self._last_good or update, report=report, failure=str(error))
        return update

    def _design(self, report: CsitReport) -> DesignUpdate:
        method, last = self.method, self._last_good
        rng = named_rng(self.seed, "design", whole_ns(report.time_s))
        channels = [report.estimates[user].sample(self.samples, rng) for user in report.served]
        objective = self.objective.among(report.served, len(report.estimates))
        problem = Problem(self.frame, channels, objective=objective, equalisation=self.equalisation)

        last_best = (last.gaussian or last).design if last else None
        best = self._solve(report, problem, method if method.is_search else Method(), last_best)
        assert best.design is not None
        if method.is_search and self.receiver is None:
            return best

        problem = self._as_received(problem, best.design)
        gaussian = GaussianDesign(best.design, best.common_shares, best.shares)
        if not method.is_search:
            try:
                own = self._solve(report, problem, method, last.design if last else None)
            except SolverError as error:  # the bound must not depend on the designer
                if last is None:
                    raise
                own = replace(last, report=report, failure=str(error))
            return replace(own, gaussian=gaussian)
        fast = Method("fast", method.design_on, method.starts)
        aware = self._solve(report, problem, fast, best.design)
        return replace(aware, gaussian=gaussian, solver=best.solver, failure=best.failure)

    def _as_received(self, problem: Problem, best: Design) -> Problem:
        if self.receiver and (pilots := self.receiver.pilots):
            frames = max(self.receiver.symbols // self.frame.bins, 1)
            channels = [pilots.as_estimated(c, best.precoders, frames) for c in problem.channels]
            floors = problem.objective.floors_of(problem.users) / (1 - pilots.overhead)
            objective = replace(problem.objective, min_rates=tuple(floors))
            problem = replace(problem, channels=channels, objective=objective)
        return replace(problem, receiver=self.receiver)

    def _solve(
        self, report: CsitReport, problem: Problem, method: Method, start: Design | None
    ) -> DesignUpdate:
        users, served = len(report.estimates), list(report.served)
        scheme, whole = self.scheme, None
        if len(served) < users or self.arrangement is not None:
            gains = np.zeros(users)
            gains[served] = mean_gains(problem.covariances())
            whole = Plan.of(scheme, gains)
            scheme, rows = whole.among(served), whole.streams_for(served)
            if self.arrangement is not None:
                fixed = whole.from_standard(self.arrangement)[rows]
                problem = replace(problem, arrangement=fixed, streams=len(rows))
            if start and start.plan.streams == whole.streams:
                start = Design(scheme, start.precoders[rows], start.arrangement[rows])
        rate_model: RateModelName = "exact" if method.name == "ao" else "spectral"
        solution = optimize(problem, scheme, method, warm_start=start, rate_model=rate_model)

        design, rates = solution.design.among(served, users, whole), solution.rates
        plan, split = design.plan, np.zeros((design.plan.streams, users))
        split[np.ix_(whole.streams_for(served) if whole else range(plan.streams), served)] = (
            rates.objective.split(rates.plan, rates.link_rates)
        )
        common = np.zeros(users)
        common[served] = np.maximum(rates.common_shares, 0) + _ANY_SHARE
        return DesignUpdate(
            report,
            design,
            common / common.sum(),
            solution.solver,
            failure=next(iter(solution.solver_failures), None),
            min_rates_met=rates.min_rates_met,
            equalisation=self.equalisation,
            shares=None if plan.is_standard else _as_fractions(split, plan),
        )


_ANY_SHARE = 1e-12
"""So that a stream with no rate is still shared out."""


def _as_fractions(split: Real, plan: Plan) -> Real:
    shares, rates = plan.owners.astype(float), (split + _ANY_SHARE) * plan.owners
    streams = plan.split_streams
    shares[streams] = rates[streams] / rates[streams].sum(axis=1, keepdims=True)
    return shares
