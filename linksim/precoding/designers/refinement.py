"""Finishing a design by sequential quadratic programming.

Near an optimum, and at high SNR, WMMSE crawls. Its statistics also give each rate's gradient,
with which a quasi-Newton method finishes in a few steps and meets every constraint exactly.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.optimize import minimize

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.objective import Objective, SplitProgram
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import scaled_to_costs
from linksim.precoding.rates.base import SmoothModel

MAX_ITERATIONS, TOLERANCE = 300, 1e-6
STEPS_BACK = (0.9, 0.7, 0.5, 0.25, 0.1, 0.03, 0.01)
PATIENCE, STALL = 15, 1e-4
"""Stop when this many iterations gain less than this share: SLSQP circles a fading stream."""
LEAST_RATE_SHARE = 1e-5
"""Of the sum rate. It keeps a logarithm's slope finite."""


class _StalledError(Exception):
    """Ends SLSQP, which obeys StopIteration only from SciPy 1.17."""


def refine(
    model: SmoothModel,
    plan: Plan,
    objective: Objective,
    start: Complex,
    tolerance: float = TOLERANCE,
    costs: Real | None = None,
) -> Complex:
    """A local optimum near a start that is within the limits, whose score is no lower.

    The limit is a total power of 1, or else those of `costs`, as in `PowerLimit.costs`.
    """

    def misses_floors(precoders: Complex) -> bool:
        return objective.has_floors and bool(
            objective.score(plan, model.rates(plan, precoders)) < 0
        )

    if misses_floors(start):
        reached = _climb(model, plan, objective.reaching_floors(), start, tolerance, costs)
        if misses_floors(reached):
            return reached
        # That climb silences users with no minimum, and a silent stream has no slope to return by.
        aligned = reached * np.exp(1j * np.angle(np.vecdot(reached, start)))[:, None]
        way_there = (
            scaled_to_costs(aligned + back * (start - aligned), costs) for back in STEPS_BACK
        )
        start = next((point for point in way_there if not misses_floors(point)), reached)
    return _climb(model, plan, objective, start, tolerance, costs)


def _climb(
    model: SmoothModel,
    plan: Plan,
    objective: Objective,
    start: Complex,
    tolerance: float,
    costs: Real | None,
) -> Complex:
    program = objective.as_program(plan)
    size = 2 * start[plan.used].size
    best, best_score, last_score = start, -np.inf, -np.inf

    @lru_cache(maxsize=1)
    def rates_and_slopes(packed: bytes) -> tuple[Real, Real]:
        """The variables are the precoders up to scale, so the total alone needs no constraint."""
        nonlocal best, best_score, last_score
        free = np.frombuffer(packed)
        norm = max(float(np.linalg.norm(free)), 1e-150) if costs is None else 1.0
        unit = free / norm
        precoders = np.zeros_like(start)
        precoders[plan.used] = unit.view(complex).reshape(-1, start.shape[1])
        rates, slopes = model.slopes(plan, precoders)
        allowed_rates = rates
        if costs is not None:  # steps leave the limits a little, and only designs within count
            precoders = scaled_to_costs(precoders, costs)
            allowed_rates = model.rates(plan, precoders)
        if (last_score := float(objective.score(plan, allowed_rates))) > best_score:
            best, best_score = precoders, last_score
        slopes = np.ascontiguousarray(slopes[:, plan.used])
        flat = slopes.reshape(len(slopes), -1).view(np.float64)
        return rates, (flat - np.outer(flat @ unit, unit)) / norm if costs is None else flat

    first = scaled_to_costs(start, costs)[plan.used].ravel().view(np.float64)
    first_rates = rates_and_slopes(first.tobytes())[0]
    # Rates in a unit that makes the first steps, taken with no curvature known, a sensible size.
    unit_rate = max(float(plan.stream_rates(first_rates).sum()), 1e-9)
    by_split = np.vstack([-program.loads, program.rows])

    def slack(x: Real) -> Real:
        rates = rates_and_slopes(x[:size].tobytes())[0]
        return by_split @ x[size:] + np.concatenate([rates, -program.floors]) / unit_rate

    def slack_slopes(x: Real) -> Real:
        jacobian = np.zeros((len(by_split), len(x)))
        jacobian[: len(plan.links), :size] = rates_and_slopes(x[:size].tobytes())[1] / unit_rate
        jacobian[:, size:] = by_split
        return jacobian

    constraints = [{"type": "ineq", "fun": slack, "jac": slack_slopes}]
    if costs is not None:
        by_entry = np.broadcast_to(costs, (len(costs), *start.shape))[:, plan.used]
        by_part = by_entry.reshape(len(costs), -1).repeat(2, axis=1)
        constraints.append(_power_constraint(np.pad(by_part, [(0, 0), (0, by_split.shape[1])])))

    scores: list[float] = []

    def stop_if_stalled(_: Real) -> None:
        # Steps along a minimum rate miss it slightly, so they score nothing until they end.
        if objective.has_floors and last_score < 0:
            return
        scores.append(best_score)
        if len(scores) > PATIENCE and best_score - scores[-1 - PATIENCE] < STALL * abs(best_score):
            raise _StalledError

    # A bound on a variable that the objective pushes up anyway is degenerate at zero power.
    contested = program.loads.sum(axis=1) > 1
    bounded = program.loads[contested].any(axis=0)
    bounded |= objective.kind == "proportional_fair"
    with suppress(_StalledError):
        minimize(  # type: ignore[call-overload]
            _cost(objective, program, size),
            np.concatenate(
                [first, _first_split(plan, objective, program, first_rates) / unit_rate]
            ),
            jac=True,
            method="SLSQP",
            bounds=[(None, None)] * size + [(0 if bound else None, None) for bound in bounded],
            callback=stop_if_stalled,
            constraints=constraints,
            # The tolerance also bounds how far a minimum rate may be missed.
            options={
                "maxiter": MAX_ITERATIONS,
                "ftol": 1e-8 if objective.has_floors else tolerance,
            },
        )
    return best


def _power_constraint(costs: Real) -> dict[str, Any]:
    return {"type": "ineq", "fun": lambda x: 1 - costs @ x**2, "jac": lambda x: -2 * costs * x}


def _cost(
    objective: Objective, program: SplitProgram, size: int
) -> Callable[[Real], tuple[float, Real]]:
    """Minus the objective, and its gradient. The first `size` variables are the precoders."""
    if objective.kind != "proportional_fair":
        costs = np.concatenate([np.zeros(size), -program.gains / program.gains.max()])
        return lambda x: (float(costs @ x), costs)
    totals = np.pad(program.totals, [(0, 0), (size, 0)])
    weights = objective.weights_of(len(totals))
    weights = weights / weights.sum()

    def cost(x: Real) -> tuple[float, Real]:
        rates = np.maximum(totals @ x, 0) + LEAST_RATE_SHARE
        return float(-weights @ np.log(rates)), -(weights / rates) @ totals

    return cost


def _first_split(plan: Plan, objective: Objective, program: SplitProgram, link_rates: Real) -> Real:
    is_divided = program.carries.sum(axis=1, keepdims=True) > 1
    whole = plan.stream_rates(link_rates)[:, None]
    split = np.where(is_divided, objective.split(plan, link_rates), whole)
    user_rates = objective.user_rates(plan, link_rates)
    level = [objective.value(user_rates)] if objective.kind == "maxmin" else []
    return np.concatenate([split[program.carries], level])
