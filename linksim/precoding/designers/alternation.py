"""WMMSE alternation in closed form, from many starts at once."""

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.designers.limited_step_kernel import limited_steps
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import TOTAL_ONLY, PowerLimit
from linksim.precoding.rates.base import RateModel, Surrogate

MULTIPLIER_STEP = 0.7
LOG_MULTIPLIER_LIMIT = 8.0
"""A weight of e⁸ is as good as infinite, and the steps can still come back from it."""


def alternate(
    model: RateModel,
    plan: Plan,
    objective: Objective,
    starts: Complex,
    iterations: int,
    limit: PowerLimit = TOTAL_ONLY,
) -> Complex:
    """The best design met from each start, within the `limit`.

    Each iteration updates equalisers and weights, then the precoders for given Lagrange
    multipliers of the links. These move towards each stream's weakest link, and towards users who
    are short of rate, which stands in for the minima in the objective.
    """
    weights, floors = objective.weights_of(plan.users), objective.floors_of(plan.users)
    precoders = best = starts if limit.antennas is None else limit.scaled(starts)
    best_scores = np.full(len(starts), -np.inf)
    last_scores, step_scales = best_scores, np.ones(len(starts))
    link_multipliers = np.ones((len(starts), len(plan.links)))
    log_multipliers = np.zeros((len(starts), plan.users))
    same_stream = plan.decoded @ plan.decoded.T
    for _ in range(iterations):
        surrogate = model.surrogate(plan, precoders)
        scores = objective.score(plan, surrogate.rates)
        best = np.where((scores > best_scores)[:, None, None], precoders, best)
        best_scores = np.maximum(scores, best_scores)
        step_scales = np.where(
            scores < last_scores, 0.7 * step_scales, np.minimum(step_scales + 0.1, 1.0)
        )
        last_scores = scores

        excess = surrogate.rates - plan.stream_rates(surrogate.rates)[:, plan.link_streams]
        link_multipliers = np.maximum(
            link_multipliers * np.exp(-MULTIPLIER_STEP * _squashed(excess)), 1e-2
        )
        link_multipliers /= link_multipliers @ same_stream
        if objective.has_minimum:
            log_multipliers = _updated_log_multipliers(
                log_multipliers, objective, objective.user_rates(plan, surrogate.rates)
            )
        user_multipliers = np.maximum(weights / weights.max(), 0.1 * (floors > 0)) * np.exp(
            log_multipliers
        )
        stream_multipliers = plan.stream_weights(user_multipliers)

        multipliers = link_multipliers * stream_multipliers[:, plan.link_streams]
        precoders = _precoder_step(surrogate, plan, precoders, multipliers, step_scales, limit)
    return best


def _precoder_step(
    surrogate: Surrogate,
    plan: Plan,
    precoders: Complex,
    multipliers: Real,
    step_scales: Real,
    limit: PowerLimit,
) -> Complex:
    """At a step scale of 0, WMMSE's step: p_j = (Σ_k λ_k C_kj + μ I)⁻¹ Σ_{k of j} λ_k b_k.

    Full power is always best, so the noise may be written as ‖P‖², which gives the power's
    multiplier μ = Σ_k λ_k noise_k with no search. The bound overstates a link's curvature in its
    own stream about 1 + SINR times, which is why WMMSE crawls at high SNR. The scale undoes
    that, and is cut back whenever a step loses ground. With a limit on each antenna, each has its
    own multiplier in the slope, and μ only damps the step.
    """
    power_multiplier = np.maximum(np.vecdot(multipliers, surrogate.noise), 1e-100)[:, None, None]
    slope = np.einsum("bk,bkjm->bjm", multipliers, surrogate.gradient(plan, precoders)) / 2
    relief = 2 ** -(step_scales[:, None, None] * surrogate.rates[..., None] * plan.decoded)
    curvature = np.einsum("bkj,bkjmn->bjmn", multipliers[..., None] * relief, surrogate.curvature)
    curvature += power_multiplier[..., None] * np.eye(curvature.shape[-1])
    if limit.antennas is None:
        step = np.linalg.solve(curvature, (slope - power_multiplier * precoders)[..., None])
    else:
        metrics = np.ascontiguousarray(np.linalg.inv(curvature), complex)
        net = limited_steps(limit.antennas, _flat(precoders), _flat(slope), metrics)
        step = metrics @ net.view(complex).reshape(*precoders.shape, 1)
    return limit.clipped(precoders + step[..., 0])


def _flat(designs: Complex) -> Real:
    return np.ascontiguousarray(designs, complex).reshape(len(designs), -1).view(np.float64)


def _updated_log_multipliers(log_multipliers: Real, objective: Objective, user_rates: Real) -> Real:
    """Raise those of users below the fair level or their minimum, and lower the others'."""
    weights = objective.weights_of(user_rates.shape[-1])
    wanted = np.broadcast_to(objective.floors_of(len(weights)), user_rates.shape)
    if objective.kind == "maxmin":
        fair = user_rates.sum(axis=-1, keepdims=True) * weights / weights.sum()
        wanted = np.maximum(wanted, fair)
    if objective.kind == "proportional_fair":  # where each multiplier is inverse to its rate
        inverses = np.exp(-log_multipliers)
        wanted = np.maximum(wanted, inverses * user_rates.mean(axis=-1, keepdims=True))
    gap = (wanted - user_rates) / (wanted + user_rates + 1e-12)
    lowest = 0.0 if objective.kind == "sum" else -LOG_MULTIPLIER_LIMIT
    return np.clip(log_multipliers + MULTIPLIER_STEP * gap, lowest, LOG_MULTIPLIER_LIMIT)


def _squashed(excess: Real) -> Real:
    return np.tanh(2 * excess)
