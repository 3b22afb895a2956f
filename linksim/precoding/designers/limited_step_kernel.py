"""A quasi-Newton step that keeps, to first order, within a power limit for each antenna.

With g the slope, H the inverse curvature, and A_i the half gradient of power i (the part of x that
it counts), the step is H (g − Aᵀλ). The prices λ solve the dual of that quadratic program:

    minimise  ½ λᵀ (A H Aᵀ) λ − λᵀ (A H g − gaps)  over λ ≥ 0,    gap_i = (limit_i − power_i) / 2.

A price is 0 where a limit is slack. Powers are each antenna's, and last the total. A design is one
flat row: (stream, antenna, part).
"""

import math

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.jit import kernel
from linksim.precoding.designers.ascent_kernel import times_metric

RIDGE = 1e-11
"""The total is the sum of the antennas' powers, so A H Aᵀ is singular."""


@kernel
def limited_steps(limits: Real, designs: Real, slopes: Real, metrics: Complex) -> Real:
    """g − Aᵀλ for each design, where `metrics` is H (designs, streams, antennas, antennas)."""
    count = len(limits) + 1
    gram, pulls, prices = np.empty((count, count)), np.empty(count), np.zeros(count)
    free, net = np.empty(designs.shape[1]), np.empty(designs.shape)
    for index in range(len(designs)):
        times_metric(metrics[index], slopes[index], free)
        along_antennas(designs[index], free, pulls)
        metric_gram(designs[index], metrics[index], gram)
        set_prices(limits, designs[index], gram, pulls, prices)
        less_prices(designs[index], slopes[index], prices, net[index])
    return net


@kernel
def along_antennas(design: Real, vector: Real, products: Real) -> None:
    """products = A vector"""
    antennas = len(products) - 1
    products.fill(0.0)
    for first in range(0, len(design), 2 * antennas):
        for antenna in range(antennas):
            at = first + 2 * antenna
            products[antenna] += design[at] * vector[at] + design[at + 1] * vector[at + 1]
    for antenna in range(antennas):
        products[antennas] += products[antenna]


@kernel
def less_prices(design: Real, slope: Real, prices: Real, net: Real) -> None:
    """net = slope − Aᵀ prices"""
    antennas = len(prices) - 1
    for first in range(0, len(design), 2 * antennas):
        for antenna in range(antennas):
            at, price = first + 2 * antenna, prices[antenna] + prices[antennas]
            net[at] = slope[at] - price * design[at]
            net[at + 1] = slope[at + 1] - price * design[at + 1]


@kernel
def metric_gram(design: Real, metric: Complex, gram: Real) -> None:
    """gram = A H Aᵀ, for an H that has a block for each stream."""
    streams, antennas, _ = metric.shape
    gram.fill(0.0)
    for stream in range(streams):
        first = 2 * stream * antennas
        for row in range(antennas):
            left = complex(design[first + 2 * row], -design[first + 2 * row + 1])
            for column in range(antennas):
                right = complex(design[first + 2 * column], design[first + 2 * column + 1])
                gram[row, column] += (left * metric[stream, row, column] * right).real
    for row in range(antennas):
        for column in range(antennas):
            gram[row, antennas] += gram[row, column]
        gram[antennas, row] = gram[row, antennas]
        gram[antennas, antennas] += gram[row, antennas]


@kernel
def clip(limits: Real, design: Real) -> None:
    """As `PowerLimit.clipped`, in place."""
    antennas = len(limits)
    gains = np.empty(antennas + 1)
    along_antennas(design, design, gains)
    total = load = 1e-300
    for antenna in range(antennas):
        power = min(gains[antenna], limits[antenna])
        total, load = total + power, max(load, power / limits[antenna])
        gains[antenna] = power / max(gains[antenna], 1e-300)
    for antenna in range(antennas):
        gain = math.sqrt(gains[antenna] / max(total, load))
        for at in range(2 * antenna, len(design), 2 * antennas):
            design[at] *= gain
            design[at + 1] *= gain


@kernel
def set_prices(limits: Real, design: Real, gram: Real, pulls: Real, prices: Real) -> None:
    """Lawson and Hanson's active set, from the `prices` given. `pulls` is A H g, and is spoilt."""
    count, antennas = len(prices), len(limits)
    wanted, spare, is_bound = np.empty(count), -1.0, np.empty(count, np.bool_)
    along_antennas(design, design, wanted)
    for row in range(count):
        limit = limits[row] if row < antennas else 1.0
        spare += limit * (row < antennas)
        pulls[row] -= max(limit - wanted[row], 0.0) / 2
        is_bound[row] = prices[row] > 0
    candidates = count if spare > 1e-9 else antennas  # or the antennas' limits imply the total's
    for _ in range(4 * count):
        _solve_bound(gram, pulls, is_bound, wanted)
        share, blocking = 1.0, -1
        for row in range(count):
            if wanted[row] < 0 and prices[row] < share * (prices[row] - wanted[row]):
                share, blocking = prices[row] / (prices[row] - wanted[row]), row
        for row in range(count):
            prices[row] = max(prices[row] + share * (wanted[row] - prices[row]), 0.0)
        if blocking >= 0:
            prices[blocking], is_bound[blocking] = 0.0, False
            continue
        worst, broken = 1e-10, -1
        for row in range(candidates):
            if not is_bound[row]:
                excess = pulls[row]
                for column in range(count):
                    excess -= gram[row, column] * prices[column]
                if excess > worst:
                    worst, broken = excess, row
        if broken < 0:
            return
        is_bound[broken] = True


@kernel
def _solve_bound(gram: Real, pulls: Real, is_bound: np.ndarray, solution: Real) -> None:
    """By Cholesky's factor, on the rows that are bound. The solution is 0 on the others."""
    rows, size = np.empty(len(pulls), np.intp), 0
    for row in range(len(pulls)):
        rows[size] = row
        size += is_bound[row]
    factor, values = np.empty((size, size)), np.empty(size)
    for i in range(size):
        for j in range(i + 1):
            entry = gram[rows[i], rows[j]]
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            if j < i:
                factor[i, j] = entry / factor[j, j]
            else:
                factor[i, i] = math.sqrt(max(entry, RIDGE * abs(gram[rows[i], rows[i]]), 1e-100))
        values[i] = pulls[rows[i]]
        for k in range(i):
            values[i] -= factor[i, k] * values[k]
        values[i] /= factor[i, i]
    solution.fill(0.0)
    for i in range(size - 1, -1, -1):
        for k in range(i + 1, size):
            values[i] -= factor[k, i] * values[k]
        values[i] /= factor[i, i]
        solution[rows[i]] = values[i]
