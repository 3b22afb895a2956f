"""95 % confidence intervals in which the trial is the independent unit.

Every metric is a ratio of sums over trials, Σ x / Σ w: errors over bits, or a rate over a count.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

from linksim.numerics.arrays import Real

TAIL = 0.025
SKEW_ALLOWANCE = 4
"""Student's interval over n trials covers too seldom if they are skewed. The Edgeworth expansion
for an exponential distribution asks for one that is 1 + 3.9/n times as wide."""
SEQUENTIAL_ALLOWANCE = 12
"""In its place for a study that stops on an interval's width, and so tends to stop while its trials
happen to agree. Found by simulation, on the same distribution."""


class Interval(NamedTuple):
    """An estimate, and the ends of its 95 % confidence interval. What is unknown is NaN.

    Attributes:
        value: The estimate.
        low: The interval's lower end.
        high: Its upper end.
    """

    value: float
    low: float
    high: float


UNKNOWN = Interval(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class Sums:
    """The sums over trials from which a ratio Σ x / Σ w and its confidence interval follow.

    Those of separate trials add with `+`. Its members may change between releases.

    Attributes:
        trials: How many were summed.
        x: Σ x, such as the errors.
        w: Σ w, such as the bits.
        xx: Σ x².
        xw: Σ x w.
        ww: Σ w².
    """

    trials: int = 0
    x: float = 0.0
    w: float = 0.0
    xx: float = 0.0
    xw: float = 0.0
    ww: float = 0.0

    @classmethod
    def of(cls, x: Real, w: Real) -> Self:
        return cls(len(x), *(math.fsum(terms.tolist()) for terms in (x, w, x * x, x * w, w * w)))

    def __add__(self, other: Self) -> Self:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return type(self)(*(mine + theirs for mine, theirs in pairs))

    @property
    def ratio(self) -> float:
        return self.x / self.w

    @property
    def variance(self) -> float:
        """Of the ratio, from the scatter between trials: Σ (x − ratio · w)² / (Σ w)²."""
        scatter = self.xx - 2 * self.ratio * self.xw + self.ratio**2 * self.ww
        return scatter / self.w**2 if scatter > 1e-13 * self.xx else 0.0


def widening(trials: int, *, sequential: bool = False) -> float:
    """A mean's interval over Student's.

    It ignores the trials' own skew: those that mislead have missed the long tail, and show none.
    """
    return 1 + (SEQUENTIAL_ALLOWANCE if sequential else SKEW_ALLOWANCE) / trials


def _standard_errors(trials: int, sequential: bool) -> float:
    """How many of them an interval reaches to either side."""
    return float(stdtrit(trials - 1, 1 - TAIL)) * widening(trials, sequential=sequential)


def mean_interval(sums: Sums, *, sequential: bool = False) -> Interval:
    """Student's t, with its `widening`. One trial gives a value and no interval."""
    if not sums.w:
        return UNKNOWN
    freedom = sums.trials - 1
    if not freedom:
        return UNKNOWN._replace(value=sums.ratio)
    standard_error = math.sqrt(sums.variance * sums.trials / freedom)
    half = _standard_errors(sums.trials, sequential) * standard_error
    return Interval(sums.ratio, sums.ratio - half, sums.ratio + half)


def error_rate_interval(sums: Sums) -> Interval:
    """Clopper-Pearson, on the number of independent bits that would scatter as the trials did.

    With one block in a trial it is the exact interval of a block error rate. With no errors it
    claims no more than the count of trials can: a bit error rate is at most the block error rate.
    """
    if not sums.w:
        return UNKNOWN
    rate, count = sums.ratio, float(sums.trials)
    if sums.variance:
        count = min(rate * (1 - rate) / sums.variance, sums.w)
    if sums.variance and sums.w > sums.trials:
        # The scatter is itself an estimate, made from the trials that had errors.
        freedom = min(sums.x**2 / sums.xx + 1, sums.trials - 1)
        widening = (
            (stdtrit(freedom, 1 - TAIL) / ndtri(1 - TAIL)) ** 2 * sums.trials / (sums.trials - 1)
        )
        count = max(count / float(widening), min(count, sums.trials))
    errors = rate * count
    low = betaincinv(errors, count - errors + 1, TAIL) if rate > 0 else 0.0
    high = betaincinv(errors + 1, count - errors, 1 - TAIL) if rate < 1 else 1.0
    return Interval(rate, float(low), float(high))


def paired_difference(first: Interval, second: Interval, correlation: float) -> Interval:
    """first − second, from their own intervals and the correlation between their trials.

    This is the method of variance estimates recovery. For means it is the interval of the paired
    differences' mean; for error rates it stays wide where there are few errors, or none.
    """

    def reach(one: float, other: float) -> float:
        return math.sqrt(max(one**2 + other**2 - 2 * correlation * one * other, 0.0))

    difference = first.value - second.value
    return Interval(
        difference,
        difference - reach(first.value - first.low, second.high - second.value),
        difference + reach(first.high - first.value, second.value - second.low),
    )


def residual_correlation(
    first: tuple[Real, Real], second: tuple[Real, Real], counts: bool = False
) -> float:
    """Between two ratios' estimates on the same trials, each given as (x, w).

    Error `counts` that agree in every trial so far may differ in the next, so their correlation
    is shrunk by as much as the number of trials that carry it leaves in doubt.
    """
    one, other = (x - w * (x.sum() / max(w.sum(), 1)) for x, w in (first, second))
    products, scale = one * other, math.sqrt((one * one).sum() * (other * other).sum())
    if not (scale and products.any()):
        return 0.0
    correlation = float(products.sum() / scale)
    if counts and correlation > 0:
        carriers = np.abs(products).sum() ** 2 / (products * products).sum()
        correlation *= max(1 - 2 / float(carriers), 0.0)
    return correlation


def paired_gain(x: Real, y: Real, *, sequential: bool = False) -> Interval:
    """The gain x/y − 1 of one mean over another, on paired trials.

    Fieller's interval: every gain g at which the `mean_interval` of x − (1 + g) y holds zero. It
    has no ends if that of y holds zero, and a gain over zero or less has no value.
    """
    trials, baseline = len(y), float(y.mean())
    if baseline <= 0:
        return UNKNOWN
    gain = float(x.mean()) / baseline - 1
    if trials == 1:
        return UNKNOWN._replace(value=gain)
    scale = _standard_errors(trials, sequential) ** 2 / (trials * baseline**2)
    (of_residual, shared), (_, of_baseline) = (scale * np.cov(x - (1 + gain) * y, y)).tolist()
    if of_baseline >= 1:
        return UNKNOWN._replace(value=gain)
    # The ends are gain + d, where d² = of_residual − 2 d shared + d² of_baseline.
    root = math.sqrt(shared**2 + (1 - of_baseline) * of_residual)
    low, high = (gain + (end - shared) / (1 - of_baseline) for end in (-root, root))
    return Interval(gain, low, high)


def papers_gain(x: Real, y: Real, *, sequential: bool = False) -> Interval:
    """The paper's (x − y) / x of two means, on paired trials."""
    return mean_interval(Sums.of(x - y, x), sequential=sequential)
