"""Catching a detector's LLRs of the other sign or order, which would pass for a bad channel."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from linksim.errors import LinksimWarning
from linksim.numerics.arrays import Complex
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.matrix_free import MatrixFreeLmmse
from linksim.phy.detectors.one_tap import OneTap
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior
from linksim.provenance import name_of

SURE_LLR = 2.0
"""A bit with an LLR of this size is wrong one time in eight."""
SURE_BITS, MOST_CALLS, NOTICED_DISAGREEMENT = 256, 32, 0.4


@dataclass
class _Comparison:
    detector: object = None
    """Held, so that no other gets its id."""
    calls: int = 0
    sure_bits: int = 0
    disagreements: int = 0


def warn_if_implausible(
    detector: object,
    found: EqualisedSymbols,
    received: Complex,
    channel: EffectiveChannel,
    stream: int,
    priors: Mapping[int, Prior],
) -> None:
    """Compare a detector's first answers with the bits that a linear equaliser is sure of."""
    so_far, prior = _comparison(id(detector)), priors[stream]
    so_far.detector = detector
    if so_far.calls >= MOST_CALLS or so_far.sure_bits >= SURE_BITS or prior.means.any():
        return
    linear = (OneTap if channel.frame.is_ofdm else MatrixFreeLmmse)(channel)
    expected = linear.equalise(received, stream, list(priors)).to_llrs(prior.constellation)
    sure = np.abs(expected) > SURE_LLR
    signs = np.sign(found.to_llrs(prior.constellation)[sure])
    so_far.calls += 1
    so_far.sure_bits += len(signs)
    so_far.disagreements += int(np.count_nonzero(signs != np.sign(expected[sure])))
    share = so_far.disagreements / max(so_far.sure_bits, 1)
    if so_far.sure_bits >= SURE_BITS and share > NOTICED_DISAGREEMENT:
        warnings.warn(
            f"The detector {name_of(detector)} disagrees with a linear equaliser on {share:.0%} of "
            "the bits which that is sure of. LLRs are log p(1)/p(0), symbol by symbol, and symbols "
            "are in the order sent.",
            LinksimWarning,
            stacklevel=1,
        )


@lru_cache(maxsize=16)
def _comparison(_identity: int) -> _Comparison:
    return _Comparison()
