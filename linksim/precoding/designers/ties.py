"""Choosing between equally good designs by rule, so that rounding does not choose.

With one user every split of the power between the common and the private stream has the same
Gaussian rate, but a real link loses a weak stream's blocks. So the fewest streams win.
"""

from collections.abc import Callable, Sequence

import numpy as np

from linksim.numerics.arrays import Complex, Real, power_of
from linksim.precoding.plan import COMMON
from linksim.precoding.power_limit import scaled_to_costs

TIE = 2e-5
"""Scores this close, relatively, are equal: searches stop and single precision rounds at 1e-6."""
SCREENED_TIE = 1e-2
"""The same on a cheap model, which only decides what is worth rating on the real one."""
UNFINISHED = 1e-3
"""Silencing a stream may gain this much where a search stopped early. More is another optimum."""
SILENT_POWER_SHARE = 1e-7

Scorer = Callable[[Complex], Real]
"""(designs, streams, antennas) → (designs,)"""


def best_of(designs: Sequence[Complex], scores: Real) -> int:
    """Of those tied for the top: the fewest streams, private before common, then the first."""
    tied = np.flatnonzero(_reaches(scores, scores.max(), TIE)).tolist()
    return min(tied, key=lambda index: _stream_order(designs[index]))


def without_idle_streams(
    precoders: Complex, score: Scorer, cheap_score: Scorer, costs: Real | None = None
) -> Complex:
    """Silence each stream whose power the others can use just as well. See `PowerLimit.costs`."""
    top = None
    while len(sent := np.flatnonzero(precoders.any(axis=1))) > 1:
        fewer = precoders * (np.arange(len(precoders)) != sent[:, None])[..., None]
        powers = power_of(fewer).sum(axis=(1, 2), keepdims=True)
        fewer *= np.sqrt(power_of(precoders).sum() / np.maximum(powers, 1e-300))
        if costs is not None:
            fewer = scaled_to_costs(fewer, costs)
        screened = cheap_score(np.concatenate([precoders[None], fewer]))
        fewer = fewer[_reaches(screened[1:], screened[0], SCREENED_TIE)]
        if not len(fewer):
            break
        top = float(score(precoders[None])[0]) if top is None else top
        scores = score(fewer)
        kept = _reaches(scores, top, TIE) & (scores <= top + UNFINISHED * abs(top))
        if not kept.any():
            break
        precoders = fewer[kept][best_of(list(fewer[kept]), scores[kept])]
    return precoders


def with_fixed_phases(precoders: Complex) -> Complex:
    """No rate depends on a stream's phase, so turn each until a fixed sum of its entries is real.

    The weights are irrational, so that no usual beam makes that sum vanish.
    """
    sums = precoders @ np.exp(-np.arange(precoders.shape[1]))
    return precoders * np.exp(-1j * np.angle(sums))[:, None]


def without_rounding(values: Real) -> Real:
    """Values that tie become equal, so that a stable sort keeps them in the order given."""
    tied = np.isclose(values[:, None], values, rtol=TIE, atol=0)
    return values[tied.argmax(axis=1)]


def _reaches(scores: Real, top: float, tolerance: float) -> np.ndarray:
    return scores >= top - tolerance * abs(top)


def _stream_order(precoders: Complex) -> tuple[int, bool, list[int]]:
    powers = power_of(precoders).sum(axis=1)
    sent = np.flatnonzero(powers > SILENT_POWER_SHARE * powers.sum()).tolist()
    return len(sent), COMMON in sent, sent
