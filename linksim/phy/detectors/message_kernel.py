"""One round of message passing on y = G x + noise, with each bin's interference taken as Gaussian.

Bin d tells symbol c that

    y_d − Σ_{e≠c} G_de mean_ed = G_dc x_c + CN(0, noise_d + Σ_{e≠c} |G_de|² variance_ed).

Symbol c tells bin d its mean and variance, given its prior and all its other bins.
"""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex, Indices, Real
from linksim.numerics.jit import inlined_kernel, kernel
from linksim.phy.detectors.belief_kernel import Alphabet, moments


class Nodes(NamedTuple):
    """One stream's S symbols in a frame, and their edges, symbol by symbol."""

    ends: Indices
    """(S + 1,): where each symbol's edges start."""
    bins: Indices
    gains: Complex
    means: Complex
    """On each edge, from the symbol to the bin, as are the `variances`."""
    variances: Real
    prior_means: Complex
    """(S,): they have been subtracted from y."""
    prior_b: Complex
    prior_a: Real
    b: Complex
    """(S,): with `a`, all the bins' evidence."""
    a: Real


@kernel
def add_messages(nodes: Nodes, residuals: Complex, variances: Real) -> None:
    """Take the symbols' means off the bins, and add their variances."""
    ends, bins, gains, means, edge_variances, prior_means, _, _, _, _ = nodes
    for c in range(len(prior_means)):
        for e in range(ends[c], ends[c + 1]):
            gain = gains[e]
            residuals[bins[e]] -= gain * (means[e] - prior_means[c])
            variances[bins[e]] += (gain.real**2 + gain.imag**2) * edge_variances[e]


@kernel
def first_precisions(nodes: Nodes, variances: Real) -> Real:
    """The a that the bins give each symbol, on the messages as they stand."""
    found = np.zeros(len(nodes.a))
    for c in range(len(found)):
        for e in range(nodes.ends[c], nodes.ends[c + 1]):
            total = variances[nodes.bins[e]]
            found[c] += _evidence(nodes.gains[e], 0j, nodes.variances[e], 0j, total)[1]
    return found


@kernel
def answer_bins(
    nodes: Nodes, alphabet: Alphabet, residuals: Complex, variances: Real, damping: float
) -> float:
    """Each symbol in turn gathers its evidence and answers. Returns the sum of their variances."""
    ends, bins, gains, means, edge_variances, _, prior_b, prior_a, all_b, all_a = nodes
    doubt = 0.0
    for c in range(len(all_b)):
        b, a, edges = 0j, 0.0, range(np.uintp(ends[c]), np.uintp(ends[c + 1]))
        for e in edges:
            d = np.uintp(bins[e])
            one_b, one_a = _evidence(
                gains[e], means[e], edge_variances[e], residuals[d], variances[d]
            )
            b, a = b + one_b, a + one_a
        all_b[c], all_a[c] = b, a
        b, a = b + prior_b[c], a + prior_a[c]
        doubt += moments(alphabet, b, a)[1]
        for e in edges:
            d, gain = np.uintp(bins[e]), gains[e]
            one_b, one_a = _evidence(gain, means[e], edge_variances[e], residuals[d], variances[d])
            mean, variance = moments(alphabet, b - one_b, a - one_a)
            # To the moments of the mixture of the new belief and the old.
            step = mean - means[e]
            variance += (1 - damping) * (step.real**2 + step.imag**2)
            step, change = damping * step, damping * (variance - edge_variances[e])
            means[e] += step
            edge_variances[e] += change
            residuals[d] -= gain * step
            variances[d] += (gain.real**2 + gain.imag**2) * change
    return doubt


@inlined_kernel
def _evidence(
    gain: complex, mean: complex, variance: float, residual: complex, total: float
) -> tuple[complex, float]:
    power = gain.real**2 + gain.imag**2
    inverse = 1 / max(total - power * variance, 1.0)
    b = gain.conjugate() * residual + complex(power * mean.real, power * mean.imag)
    return complex(b.real * inverse, b.imag * inverse), power * inverse
