"""The ascent of `ascent_kernel`, within a power limit for each antenna.

It is sequential quadratic programming on feasible points. L-BFGS learns the curvature of the
Lagrangian, each step is `limited_step_kernel`'s, and what a step then exceeds is clipped.
"""

import math

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.jit import reordering_kernel
from linksim.precoding.designers.ascent_kernel import (
    HALVINGS,
    MEMORY,
    ROUND,
    SOFTNESS,
    combine,
    copy,
    dot,
    hard_sum,
    soft_sum,
    times_metric,
    update_multipliers,
)
from linksim.precoding.designers.limited_step_kernel import (
    along_antennas,
    clip,
    less_prices,
    metric_gram,
    set_prices,
)
from linksim.precoding.rates.scalar_kernel import Links, gradient, link_rates, new_scratch

MOVE, CHANGE, SCALED_CHANGE = range(3)
"""What is remembered of a step: s, the change y in the Lagrangian's slope, and H₀ y."""


@reordering_kernel
def ascend_within(
    links: Links,
    weights: Real,
    designs: Real,
    metrics: Complex,
    limits: Real,
    steps: int,
    tolerance: float,
) -> Real:
    """As `ascend`, from designs that are within the antennas' `limits`."""
    streams, count, size = links.streams, len(links.streams), designs.shape[1]
    scratch, best_rates = new_scratch(links), np.empty((len(designs), count))
    rates, rate_slopes, multipliers = np.empty(count), np.empty(count), np.empty(count)
    pairs, products = np.empty((MEMORY + 1, 3, size)), np.empty((2, MEMORY + 1, MEMORY + 1))
    here, trial, step = np.empty(size), np.empty(size), np.empty(size)
    slope, last_net, prices = np.empty(size), np.empty(size), np.zeros(len(limits) + 1)

    for index in range(len(designs)):
        copy(trial, designs[index])
        best_sum, value, softness = -1.0, -np.inf, 1.0
        promised = length = 0.0
        stored = since_update = halvings = 0
        multipliers.fill(1.0)
        for _ in range(steps + 1):
            link_rates(links, trial, scratch, rates)
            total = hard_sum(streams, weights, rates)
            if total > best_sum:
                best_sum = total
                copy(designs[index], trial)
                copy(best_rates[index], rates)
            reached = soft_sum(streams, weights, rates, multipliers, softness, rate_slopes)
            settled = since_update > 0 and (promised < tolerance * best_sum or halvings == HALVINGS)
            if reached < value + 1e-4 * length * promised and not settled:
                length, halvings = 0.35 * length, halvings + 1
            else:
                if settled and dot(rate_slopes, rates) - total < 10 * tolerance * best_sum:
                    break
                if settled or since_update % ROUND == 0:
                    if since_update:
                        update_multipliers(streams, weights, rate_slopes, multipliers)
                    softness, since_update = SOFTNESS * max(best_sum, 1e-200), 0
                    stored = stored if halvings < HALVINGS else 0
                    reached = soft_sum(streams, weights, rates, multipliers, softness, rate_slopes)
                gradient(links, scratch, rate_slopes, slope)
                if since_update:
                    pair = pairs[stored % len(pairs)]
                    combine(pair[MOVE], 1.0, trial, -1.0, here)
                    less_prices(trial, slope, prices, step)
                    combine(pair[CHANGE], 1.0, last_net, -1.0, step)
                    stored += _remember(metrics[index], pairs, products, stored)
                copy(here, trial)
                _direction(
                    limits, here, slope, metrics[index], pairs, products, stored, prices, step
                )
                less_prices(here, slope, prices, last_net)
                value, promised = reached, dot(step, slope)
                length = min(1.0, 0.5 / math.sqrt(dot(step, step) + 1e-300))
                since_update, halvings = since_update + 1, 0
            combine(trial, 1.0, here, length, step)
            clip(limits, trial)
    return best_rates


@reordering_kernel
def _remember(metric: Complex, pairs: Real, products: Real, stored: int) -> bool:
    """Whether the newest pair is of use. `products` keeps s_k · y_l for older k, and y_k H₀ y_l."""
    new = stored % len(pairs)
    move, change = pairs[new, MOVE], pairs[new, CHANGE]
    if dot(move, change) <= 1e-8 * math.sqrt(dot(move, move) * dot(change, change)):
        return False
    times_metric(metric, change, pairs[new, SCALED_CHANGE])
    for age in range(min(stored + 1, MEMORY)):
        old = (stored - age) % len(pairs)
        products[0, old, new] = dot(pairs[old, MOVE], change)
        products[1, old, new] = products[1, new, old] = dot(pairs[old, SCALED_CHANGE], change)
    return True


@reordering_kernel
def _direction(
    limits: Real,
    design: Real,
    slope: Real,
    metric: Complex,
    pairs: Real,
    products: Real,
    stored: int,
    prices: Real,
    step: Real,
) -> None:
    """Set the prices, and step = H (slope − Aᵀ prices).

    The first loop of the two-loop recursion turns a vector v into q = v − Σ α_k y_k, and then
    uᵀ H v = scale · q_uᵀ H₀ q_v + Σ α_uk α_vk s_k · y_k. That needs only inner products, so it is
    done for all the rows of A, and for the slope as one more, at little more than the cost of one.
    """
    kept, count, newest = min(stored, MEMORY), len(prices), (stored - 1) % len(pairs)
    scale = products[0, newest, newest] / products[1, newest, newest] if kept else 1.0
    slots = np.empty(kept, np.intp)
    alphas, crossed = np.empty((kept, count + 1)), np.empty((kept, count + 1))
    for age in range(kept):
        slots[age] = slot = (stored - 1 - age) % len(pairs)
        along_antennas(design, pairs[slot, MOVE], alphas[age, :count])
        along_antennas(design, pairs[slot, SCALED_CHANGE], crossed[age, :count])
        alphas[age, count] = dot(slope, pairs[slot, MOVE])
        crossed[age, count] = dot(slope, pairs[slot, SCALED_CHANGE])
        for newer in range(age):
            combine(alphas[age], 1.0, alphas[age], -products[0, slot, slots[newer]], alphas[newer])
        combine(alphas[age], 1 / products[0, slot, slot], alphas[age], 0.0, alphas[age])

    gram, pulls, half = np.empty((count, count)), np.empty(count), np.empty(count + 1)
    metric_gram(design, metric, gram)
    times_metric(metric, slope, step)
    along_antennas(design, step, pulls)
    for age in range(kept):
        slot, alpha = slots[age], alphas[age]
        combine(half, products[0, slot, slot] / (2 * scale), alpha, -1.0, crossed[age])
        for other in range(kept):
            combine(half, 1.0, half, products[1, slot, slots[other]] / 2, alphas[other])
        for row in range(count):
            pulls[row] += alpha[row] * half[count] + half[row] * alpha[count]
            for column in range(count):
                gram[row, column] += alpha[row] * half[column] + half[row] * alpha[column]
    for row in range(count):
        pulls[row] *= scale
        combine(gram[row], scale, gram[row], 0.0, gram[row])
    set_prices(limits, design, gram, pulls, prices)

    net, shares = np.empty(len(slope)), np.empty(kept)
    less_prices(design, slope, prices, net)
    for age in range(kept):
        shares[age] = alphas[age, count] - dot(prices, alphas[age])
        combine(net, 1.0, net, -shares[age], pairs[slots[age], CHANGE])
    times_metric(metric, net, step)
    combine(step, scale, step, 0.0, step)
    for age in range(kept - 1, -1, -1):
        slot = slots[age]
        share = shares[age] - dot(pairs[slot, CHANGE], step) / products[0, slot, slot]
        combine(step, 1.0, step, share, pairs[slot, MOVE])
