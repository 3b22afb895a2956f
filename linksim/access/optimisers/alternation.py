"""WMMSE alternation in closed form, from many starts at once."""

import numpy as np

from linksim.access.models.base import RateModel, Surrogate
from linksim.access.objective import Objective
from linksim.access.optimisers.starts import unit_power
from linksim.access.plan import Plan
from linksim.arrays import Complex, Real

PRICE_STEP = 0.7


def alternate(
    model: RateModel, plan: Plan, objective: Objective, starts: Complex, iterations: int
) -> Complex:
    """The best design met from each start, at unit power.

    Each iteration updates equalisers and weights, then the precoders for given prices on the
    links. Prices move towards each stream's weakest link, and towards users who are short of
    rate, which stands in for the minima in the objective.
    """
    weights, floors = objective.weights_of(plan.users), objective.floors_of(plan.users)
    precoders = best = starts
    best_scores = np.full(len(starts), -np.inf)
    last_scores, boldness = best_scores, np.ones(len(starts))
    link_prices = np.ones((len(starts), len(plan.links)))
    urgencies = np.zeros((len(starts), plan.users))
    same_stream = plan.decoded @ plan.decoded.T
    for _ in range(iterations):
        surrogate = model.surrogate(plan, precoders)
        scores = objective.score(plan, surrogate.rates)
        best = np.where((scores > best_scores)[:, None, None], precoders, best)
        best_scores = np.maximum(scores, best_scores)
        boldness = np.where(scores < last_scores, 0.7 * boldness, np.minimum(boldness + 0.1, 1.0))
        last_scores = scores

        excess = surrogate.rates - plan.stream_rates(surrogate.rates)[:, plan.link_streams]
        link_prices = np.maximum(link_prices * np.exp(-PRICE_STEP * _squashed(excess)), 1e-2)
        link_prices /= link_prices @ same_stream
        if objective.has_minimum:
            urgencies = _urge(urgencies, objective, objective.user_rates(plan, surrogate.rates))
        user_prices = np.maximum(weights / weights.max(), 0.1 * (floors > 0)) * np.exp(urgencies)
        stream_prices = (plan.owners * user_prices[:, None]).max(axis=-1)

        prices = link_prices * stream_prices[:, plan.link_streams]
        precoders = _precoder_step(surrogate, plan, precoders, prices, boldness)
    return best


def _precoder_step(
    surrogate: Surrogate, plan: Plan, precoders: Complex, prices: Real, boldness: Real
) -> Complex:
    """At boldness 0, WMMSE's step: p_j = (Σ_k λ_k C_kj + μ I)⁻¹ Σ_{k of j} λ_k b_k.

    Full power is always best, so the noise may be written as ‖P‖², which gives the power's
    multiplier μ = Σ_k λ_k noise_k with no search. The bound overstates a link's curvature in its
    own stream about 1 + SINR times, which is why WMMSE crawls at high SNR; boldness undoes that,
    and is cut back whenever a step loses ground.
    """
    multiplier = np.maximum(np.vecdot(prices, surrogate.noise), 1e-100)[:, None, None]
    slope = np.einsum("bk,bkjm->bjm", prices, surrogate.gradient(plan, precoders)) / 2
    relief = 2 ** -(boldness[:, None, None] * surrogate.rates[..., None] * plan.decoded)
    curvature = np.einsum("bkj,bkjmn->bjmn", prices[..., None] * relief, surrogate.curvature)
    curvature += multiplier[..., None] * np.eye(curvature.shape[-1])
    step = np.linalg.solve(curvature, (slope - multiplier * precoders)[..., None])[..., 0]
    return unit_power(precoders + step)


def _urge(urgencies: Real, objective: Objective, user_rates: Real) -> Real:
    """Raise the log price of users below the fair level or their minimum; lower the others'."""
    weights = objective.weights_of(user_rates.shape[-1])
    wanted = np.broadcast_to(objective.floors_of(len(weights)), user_rates.shape)
    if objective.kind == "maxmin":
        fair = user_rates.sum(axis=-1, keepdims=True) * weights / weights.sum()
        wanted = np.maximum(wanted, fair)
    gap = (wanted - user_rates) / (wanted + user_rates + 1e-12)
    lowest = -8.0 if objective.kind == "maxmin" else 0.0
    return np.clip(urgencies + PRICE_STEP * gap, lowest, 8.0)


def _squashed(excess: Real) -> Real:
    return np.tanh(2 * excess)
