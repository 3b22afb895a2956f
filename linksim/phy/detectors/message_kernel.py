"""One round of message passing on y = G x + noise, with each bin's interference taken as Gaussian.

Bin d tells symbol c that

    y_d − Σ_{e≠c} G_de mean_ed = G_dc x_c + CN(0, noise_d + Σ_{e≠c} |G_de|² variance_ed).

Symbol c tells bin d its mean and variance, given its prior and all its other bins.
"""

from typing import NamedTuple

from linksim.numerics.arrays import Complex, Indices, Real
from linksim.numerics.jit import kernel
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
def answer_bins(
    nodes: Nodes, alphabet: Alphabet, residuals: Complex, variances: Real, damping: float
) -> float:
    """Gather each symbol's evidence and renew its messages. Returns the sum of its variances."""
    ends, bins, gains, means, edge_variances, _, prior_b, prior_a, all_b, all_a = nodes
    doubt = 0.0
    for c in range(len(all_b)):
        b, a = 0j, 0.0
        for e in range(ends[c], ends[c + 1]):
            one_b, one_a = _evidence(
                gains[e], means[e], edge_variances[e], residuals[bins[e]], variances[bins[e]]
            )
            b, a = b + one_b, a + one_a
        all_b[c], all_a[c] = b, a
        b, a = b + prior_b[c], a + prior_a[c]
        doubt += moments(alphabet, b, a)[1]
        for e in range(ends[c], ends[c + 1]):
            one_b, one_a = _evidence(
                gains[e], means[e], edge_variances[e], residuals[bins[e]], variances[bins[e]]
            )
            mean, variance = moments(alphabet, b - one_b, a - one_a)
            # The moments of the mixture of the new belief and the old.
            step = mean - means[e]
            variance += (1 - damping) * (step.real**2 + step.imag**2)
            edge_variances[e] += damping * (variance - edge_variances[e])
            means[e] += damping * step
    return doubt


@kernel
def _evidence(
    gain: complex, mean: complex, variance: float, residual: complex, total: float
) -> tuple[complex, float]:
    power = gain.real**2 + gain.imag**2
    inverse = 1 / max(total - power * variance, 1.0)
    b = gain.conjugate() * residual + complex(power * mean.real, power * mean.imag)
    return complex(b.real * inverse, b.imag * inverse), power * inverse
