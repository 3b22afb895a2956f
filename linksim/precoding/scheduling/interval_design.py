"""What one CSIT interval sends: one design, or several that take turns."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Real
from linksim.precoding.design import Design
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method, optimize
from linksim.precoding.plan import COMMON, Plan
from linksim.precoding.problem import Problem, RateModelName, Rates
from linksim.precoding.scheduling.candidates import Candidates
from linksim.precoding.scheduling.history import Outlook
from linksim.precoding.scheduling.layers import has_equal_bins, plans_for, without_layer
from linksim.precoding.scheduling.planning import TurnSearch
from linksim.precoding.scheduling.schedule import SchedulerSettings, Turn, as_fractions


class IntervalDesign(NamedTuple):
    turns: list[Turn]
    user_rates: Real
    min_rates_met: bool
    solver: str
    failures: Sequence[str]
    is_adjustable: bool
    """Whether the link may share the time out again."""


def design_interval(
    problem: Problem,
    plan: Plan,
    method: Method,
    settings: SchedulerSettings,
    outlook: Outlook,
    earlier: Sequence[Design],
) -> IntervalDesign:
    """A weighted sum rate has nothing to gain from turns, so it gets one design."""
    if not method.is_search and settings.extra_layer:  # it is to get back what it made
        earlier = [without_layer(design) for design in earlier]
    if not (settings.time_sharing and problem.objective.has_minimum and problem.users > 1):
        return _one_design(problem, plan, method, settings, next(iter(earlier), None))
    candidates = Candidates(problem, plan, method, settings.extra_layer)
    search = TurnSearch(candidates)
    found, shares = search.shared(outlook, earlier)
    turns = []
    for each, share, split in zip(found, shares.shares.tolist(), shares.splits, strict=True):
        design = search.for_all(each)
        fractions = np.ones(design.plan.owners.shape)
        fractions[plan.streams_for(each.users)] = split
        turns.append(Turn(design, share, as_fractions(fractions, design.plan)))
    return IntervalDesign(
        turns, shares.user_rates, shares.min_rates_met, candidates.solver, candidates.failures, True
    )


def _one_design(
    problem: Problem, plan: Plan, method: Method, settings: SchedulerSettings, start: Design | None
) -> IntervalDesign:
    objective = problem.objective
    if plan.users == 1:
        has_equal_means = settings.extra_layer is not False and has_equal_bins(problem)
        plan = plans_for(plan, (0,), has_equal_means)[-1]
        problem = replace(problem, objective=replace(objective, kind="sum"))
    rate_model: RateModelName = "exact" if method.name == "ao" else "spectral"
    solution = optimize(problem, plan, method, warm_start=start, rate_model=rate_model)
    rates = solution.rates
    whole = IntervalDesign(
        [Turn(solution.design, 1.0, _fractions_of(rates))],
        rates.user_rates,
        rates.min_rates_met,
        solution.solver,
        solution.solver_failures,
        is_adjustable=False,
    )
    # For Gaussian rates, a set gains only where a user who gets nothing limits another's stream.
    is_limited = plan.decoders.sum(axis=1).max() > 1 + plan.used[COMMON]
    is_imperfect = bool(problem.receiver or problem.is_one_tap)
    has_search = method.name == "fast" and method.starts is None and not plan.takes_turns
    tries_sets = settings.time_sharing and has_search and (is_imperfect or is_limited)
    if not (tries_sets or (settings.extra_layer and is_imperfect)):
        return whole
    candidates = Candidates(problem, plan, method, settings.extra_layer)
    if plan.takes_turns:
        return _with_layers(candidates, whole)
    search = TurnSearch(candidates)
    found, is_better = search.best_near(solution.design, objective, tries_sets)
    if not is_better:
        return whole
    design = search.for_all(found)
    rates = replace(rates, plan=design.plan, link_rates=found.link_rates)
    turns = [Turn(design, 1.0, _fractions_of(rates))]
    return whole._replace(
        turns=turns, user_rates=rates.user_rates, min_rates_met=rates.min_rates_met
    )


def _with_layers(candidates: Candidates, whole: IntervalDesign) -> IntervalDesign:
    """A design whose streams take turns, as it is unless one of them gains from a layer."""
    turns, rates, is_layered = [], np.zeros(len(whole.user_rates)), False
    for share, slot in whole.turns[0].design.slots():
        search = TurnSearch(candidates)
        found, is_better = search.best_near(slot, Objective(), tries_sets=False)
        design, is_layered = search.for_all(found), is_layered or is_better
        turns.append(Turn(design, share, design.plan.owners.astype(float)))
        rates += share * found.offer.rates.sum(axis=0)
    return whole._replace(turns=turns, user_rates=rates) if is_layered else whole


def _fractions_of(rates: Rates) -> Real:
    return as_fractions(rates.objective.split(rates.plan, rates.link_rates), rates.plan)
