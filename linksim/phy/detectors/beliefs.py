"""What the detectors that decide symbols have in common."""

from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real
from linksim.phy.constellations import Constellation
from linksim.phy.detectors.belief_kernel import Alphabet
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior

MOST_ITERATIONS = 1000
LOCKED_LLR_SHARE = 0.3
"""What an LLR is worth where wrong decisions have confirmed each other."""


@lru_cache(maxsize=16)
def alphabet_of(constellation: Constellation) -> Alphabet:
    points = np.array(constellation.points, complex)
    levels = np.unique(points.real)
    is_grid = len(levels) ** 2 == len(points) and np.array_equal(levels, np.unique(points.imag))
    return Alphabet(points, levels if is_grid and (levels == -levels[::-1]).all() else levels[:0])


def stream_powers(channel: EffectiveChannel, priors: Mapping[int, Prior]) -> Real:
    """(streams,): what is left of each within the burst."""
    powers = np.zeros(len(channel.precoders))
    powers[list(priors)] = [prior.variances.mean() for prior in priors.values()]
    return powers


def less_own_means(
    received: Complex, channel: EffectiveChannel, stream: int, prior: Prior
) -> Complex:
    """The bins with the wanted stream's means subtracted, as the other streams' already are."""
    return received - channel.apply(stream, prior.means) if prior.means.any() else received


def with_llrs(
    symbols: Complex, variances: Real, at_first: Real, constellation: Constellation, risk: float
) -> EqualisedSymbols:
    """With LLRs that allow for interference which only seems to have been cancelled.

    Feedback can lock on to a few wrong symbols, and is then far too sure of them. Where it has
    removed the share φ of the variance that there was `at_first`, it is taken to have done so with
    the probability risk · φ². No bit changes its sign. docs/detectors.md has the measurements.
    """
    llrs = constellation.demap(symbols, variances).reshape(len(symbols), -1)
    locked, sizes = (
        risk * (1 - variances / at_first).clip(0)[:, None] ** 2,
        np.abs(llrs, dtype=float),
    )
    with np.errstate(divide="ignore"):
        log_errors = np.logaddexp(
            np.log1p(-locked) - np.logaddexp(0, sizes),
            np.log(locked) - np.logaddexp(0, LOCKED_LLR_SHARE * sizes),
        )
    sizes = np.log1p(-np.exp(log_errors)) - log_errors
    return EqualisedSymbols(symbols, variances, np.copysign(sizes, llrs).astype(np.float32).ravel())


def require_options(iterations: int, damping: float) -> None:
    if not (isinstance(iterations, int | np.integer) and 1 <= iterations <= MOST_ITERATIONS):
        raise InputError(f"Give 1 to {MOST_ITERATIONS} iterations, not {iterations!r}.")
    if not 0 < damping <= 1:
        raise InputError(
            f"The damping is the weight of each new value: above 0 and up to 1, not {damping}."
        )
