"""The rake on one OTFS frame, a delay row at a time, with the other rows' decisions subtracted.

With Γ = Hᴴ H and u the samples as decided so far, the fingers of sample c combine to

    g_c = (Hᴴ y)_c − Σ_{e≠c} Γ_ce u_e = Γ_cc x_c + CN(0, noise_c + Σ_{e≠c} |Γ_ce|² var_e).

A row's N samples are then weighted, and a DFT gives its symbols.
"""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex, Indices, Mask, Real
from linksim.numerics.jit import kernel
from linksim.phy.detectors.belief_kernel import Alphabet, moments, nearest

LEAST_GAIN = 1e-15


class Fingers(NamedTuple):
    ends: Indices
    """(MN + 1,): Γ, row by row."""
    columns: Indices
    gram: Complex
    matched: Complex
    """(MN,): Hᴴ y, of the bins less the symbols' prior means."""
    noise: Real
    """(MN,): its variance from the noise, the other streams and the other frames."""


class Grid(NamedTuple):
    """Each is (N, M)."""

    on: Mask
    prior_means: Complex
    prior_b: Complex
    prior_a: Real
    symbols: Complex
    """Unbiased estimates, with these `variances`: the start, and then the result."""
    variances: Real


@kernel
def rake(
    fingers: Fingers, grid: Grid, alphabet: Alphabet, iterations: int, damping: float, hard: bool
) -> None:
    ends, columns, gram, matched, noise = fingers
    on, prior_means, _, _, symbols, variances = grid
    blocks, rows = on.shape
    turns = np.exp(-2j * np.pi * np.arange(blocks) / blocks) / np.sqrt(blocks)
    decided, doubts = np.zeros((blocks, rows), np.complex128), np.zeros(rows)
    samples, errors = np.zeros(blocks * rows, np.complex128), np.empty(blocks, np.complex128)
    sample_doubts = np.zeros(blocks * rows)
    for iteration, m in np.ndindex(iterations + 1, rows):
        if not on[:, m].any():
            continue
        if iteration:
            gain = spread = 0.0
            for n in range(blocks):
                c = m + rows * n
                error, own, unwanted = matched[c], 0.0, noise[c]
                for e in range(ends[c], ends[c + 1]):
                    error -= gram[e] * samples[columns[e]]
                    if columns[e] == c:
                        own = gram[e].real
                    else:
                        unwanted += (gram[e].real ** 2 + gram[e].imag ** 2) * sample_doubts[
                            columns[e]
                        ]
                weight = 0.0
                if own > 0:
                    weight = 1 / own if hard else own / (unwanted + doubts[m] * own**2)
                errors[n], gain = weight * error, gain + weight * own / blocks
                spread += weight**2 * (unwanted + doubts[m] * own**2) / blocks
            variance = 1 / LEAST_GAIN
            if gain > 0:
                variance = max(spread / gain**2 - doubts[m], 1e-12 * spread / gain**2)
            for k in range(blocks):
                step = _transformed(errors, turns, k) / gain if gain > 0 else 0j
                symbols[k, m], variances[k, m] = prior_means[k, m] + decided[k, m] + step, variance
        doubts[m] = _decide(grid, alphabet, m, decided, damping if iteration else 1.0, hard)
        for k in range(blocks):
            errors[k] = decided[k, m].conjugate()
        for n in range(blocks):
            samples[m + rows * n] = _transformed(errors, turns, n).conjugate()
            sample_doubts[m + rows * n] = doubts[m]


@kernel
def _decide(
    grid: Grid, alphabet: Alphabet, m: int, decided: Complex, damping: float, hard: bool
) -> float:
    """Renew a row's decisions, less their prior means. Returns their mean squared error."""
    on, prior_means, prior_b, prior_a, symbols, variances = grid
    total, count = 0.0, 0
    for k in range(len(on)):
        if on[k, m]:
            b, a = symbols[k, m] / variances[k, m], 1 / variances[k, m]
            b, a = b + prior_b[k, m], a + prior_a[k, m]
            mean, variance = moments(alphabet, b, a)
            decision = nearest(alphabet, b, a) if hard else mean
            decided[k, m] += damping * (decision - prior_means[k, m] - decided[k, m])
            miss = prior_means[k, m] + decided[k, m] - mean
            total, count = total + variance + miss.real**2 + miss.imag**2, count + 1
    # Neighbours' decisions confirm each other, so errors are about twice what beliefs admit.
    return 2 * total / (count + total)


@kernel
def _transformed(values: Complex, turns: Complex, k: int) -> complex:
    """One bin of the unitary DFT."""
    total, turn = 0j, 0
    for value in values:
        total += value * turns[turn]
        turn += k if turn + k < len(turns) else k - len(turns)
    return total
