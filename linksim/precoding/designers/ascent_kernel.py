"""Quasi-Newton ascent of a weighted sum rate, from each of many starts.

The precoders are x/‖x‖, so there is no constraint. A stream's rate is that of its weakest link,
which the method of multipliers makes smooth:

    R_s = −τ log Σ_k λ_k exp(−R_k / τ),    and now and then  λ_k ← ∂R_s/∂R_k.

Steps are L-BFGS's, from a given first guess H₀ of each stream's inverse curvature. A design
is one flat row of real and imaginary parts.
"""

import math

import numpy as np

from linksim.numerics.arrays import Complex, Indices, Real
from linksim.numerics.jit import reordering_kernel
from linksim.precoding.rates.scalar_kernel import Links, gradient, link_rates, new_scratch

MEMORY = 12
SOFTNESS = 0.01
"""τ, as a share of the sum rate."""
LEAST_MULTIPLIER = 1e-3
ROUND = 12
"""The most steps between two updates of the multipliers."""
HALVINGS = 6


@reordering_kernel
def ascend(
    links: Links, weights: Real, designs: Real, metrics: Complex, steps: int, tolerance: float
) -> Real:
    """Replace each design with the best one met from it, and return their link rates.

    `weights` weighs the streams, and `metrics` is H₀ (designs, streams, antennas, antennas).
    A climb ends when steps and multipliers would gain less than `tolerance` of the sum.
    """
    streams, count, size = links.streams, len(links.streams), designs.shape[1]
    scratch, best_rates = new_scratch(links), np.empty((len(designs), count))
    rates, rate_slopes, multipliers = np.empty(count), np.empty(count), np.empty(count)
    moves, gradient_differences = np.empty((MEMORY + 1, size)), np.empty((MEMORY + 1, size))
    here, trial, step = np.empty(size), np.empty(size), np.empty(size)
    slope, last_slope = np.empty(size), np.empty(size)

    for index in range(len(designs)):
        copy(trial, designs[index])
        best_sum, value, softness = -1.0, -np.inf, 1.0
        promised = length = 0.0
        stored = since_update = halvings = 0
        multipliers.fill(1.0)
        # Each turn rates one trial. It is then shortened, or taken and followed by a new one.
        for _ in range(steps + 1):
            link_rates(links, trial, scratch, rates)
            total = hard_sum(streams, weights, rates)
            if total > best_sum:
                best_sum = total
                copy(designs[index], trial)
                copy(best_rates[index], rates)
            if not steps:
                break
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
                combine(slope, 1.0, slope, -dot(slope, trial), trial)
                if since_update:
                    move, gradient_difference = (
                        moves[stored % len(moves)],
                        gradient_differences[stored % len(moves)],
                    )
                    combine(move, 1.0, trial, -1.0, here)
                    combine(gradient_difference, 1.0, last_slope, -1.0, slope)
                    stored += dot(move, gradient_difference) > 0
                copy(here, trial)
                copy(last_slope, slope)
                _direction(slope, metrics[index], moves, gradient_differences, stored, step)
                value, promised = reached, dot(step, last_slope)
                length = min(1.0, 0.5 / math.sqrt(dot(step, step) + 1e-300))
                since_update, halvings = since_update + 1, 0
            combine(trial, 1.0, here, length, step)
            combine(trial, 1 / math.sqrt(dot(trial, trial)), trial, 0.0, trial)
    return best_rates


@reordering_kernel
def _direction(
    slope: Real, metric: Complex, moves: Real, gradient_differences: Real, stored: int, step: Real
) -> None:
    """step = H slope, by the two-loop recursion. It spoils `slope`."""
    kept, scale, shares = min(stored, MEMORY), 1.0, np.empty(MEMORY)
    for age in range(kept):
        slot = (stored - 1 - age) % len(moves)
        curvature = dot(moves[slot], gradient_differences[slot])
        if age == 0:
            times_metric(metric, gradient_differences[slot], step)
            scale = curvature / dot(gradient_differences[slot], step)
        shares[age] = dot(moves[slot], slope) / curvature
        combine(slope, 1.0, slope, -shares[age], gradient_differences[slot])
    times_metric(metric, slope, step)
    combine(step, scale, step, 0.0, step)
    for age in range(kept - 1, -1, -1):
        slot = (stored - 1 - age) % len(moves)
        share = shares[age] - dot(gradient_differences[slot], step) / dot(
            moves[slot], gradient_differences[slot]
        )
        combine(step, 1.0, step, share, moves[slot])


@reordering_kernel
def update_multipliers(
    streams: Indices, weights: Real, rate_slopes: Real, multipliers: Real
) -> None:
    for link in range(len(streams)):
        multipliers[link] = max(
            rate_slopes[link] / (weights[streams[link]] + 1e-300), LEAST_MULTIPLIER
        )


@reordering_kernel
def soft_sum(
    streams: Indices,
    weights: Real,
    rates: Real,
    multipliers: Real,
    softness: float,
    rate_slopes: Real,
) -> float:
    """Σ weight · R_s. `rate_slopes` is filled with its slope in each link's rate."""
    value = 0.0
    for stream in range(len(weights)):
        if weights[stream] == 0:
            for link in range(len(rates)):
                rate_slopes[link] = 0.0 if streams[link] == stream else rate_slopes[link]
            continue
        least, total, mass = _weakest(streams, rates, stream), 0.0, 0.0
        for link in range(len(rates)):
            if streams[link] == stream:
                rate_slopes[link] = multipliers[link] * math.exp((least - rates[link]) / softness)
                total, mass = total + rate_slopes[link], mass + multipliers[link]
        for link in range(len(rates)):
            if streams[link] == stream:
                rate_slopes[link] *= weights[stream] / total
        value += weights[stream] * (least - softness * math.log(total / mass))
    return value


@reordering_kernel
def hard_sum(streams: Indices, weights: Real, rates: Real) -> float:
    total = 0.0
    for stream in range(len(weights)):
        if weights[stream] > 0:
            total += weights[stream] * _weakest(streams, rates, stream)
    return total


@reordering_kernel
def _weakest(streams: Indices, rates: Real, stream: int) -> float:
    least = np.inf
    for link in range(len(rates)):
        if streams[link] == stream:
            least = min(least, rates[link])
    return least


@reordering_kernel
def times_metric(matrices: Complex, vector: Real, product: Real) -> None:
    streams, size, _ = matrices.shape
    for stream in range(streams):
        for row in range(size):
            total = 0j
            for column in range(size):
                at = 2 * (stream * size + column)
                total += matrices[stream, row, column] * complex(vector[at], vector[at + 1])
            at = 2 * (stream * size + row)
            product[at], product[at + 1] = total.real, total.imag


@reordering_kernel
def copy(target: Real, source: Real) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@reordering_kernel
def combine(result: Real, a: float, x: Real, b: float, y: Real) -> None:
    """result = a x + b y. Array expressions would allocate, and take seconds to compile."""
    for index in range(len(result)):
        result[index] = a * x[index] + b * y[index]


@reordering_kernel
def dot(x: Real, y: Real) -> float:
    total = 0.0
    for index in range(len(x)):
        total += x[index] * y[index]
    return total
