"""What a link delivers with real codes, from its capacity c in each sample of the channel.

    y = slope · c + curvature · c²                 the codes' measured efficiency
    x = y³ / (y² + y · overhead + overhead²)       y − overhead, but never negative
    r = x / (1 + (x/top)¹⁶)^(1/16) · c⁶/(c⁶ + floor⁶)    no more than the top MCS, and
                                                   nothing far below the lowest
    R = m² / (m + caution · s)

Here m is the mean of r, and s² its variance plus the waterfall's. For Gaussian r, one rate for
all samples delivers max_z (m − z s) Φ(z), which R follows with a caution of 2.5. The waterfall's
variance is spread² · e/(1 + e) at an efficiency e = m + overhead: like the channel's dispersion,
it grows with the rate and then levels off.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Real
from linksim.numerics.jit import kernel


class GoodputCurve(NamedTuple):
    """A smooth fit of an MCS table's payload against capacity. Its members may change."""

    slope: float
    curvature: float
    top: float
    floor: float
    spread: float
    overhead: float = 0.0


@kernel
def goodput(capacities: Real, curve: GoodputCurve, caution: float, slopes: Real) -> float:
    """R, in bits a symbol like c. `slopes` is filled with ∂R/∂c."""
    count = len(capacities)
    rates = np.empty(count)
    mean = square = 0.0
    for sample in range(count):
        c = max(capacities[sample], 1e-12)
        y = (curve.slope + curve.curvature * c) * c
        divisor = y * y + (y + curve.overhead) * curve.overhead
        x = y * y * y / divisor
        net = y * y / divisor * (3 - y * (2 * y + curve.overhead) / divisor)  # ∂x/∂y
        excess = 1 + (x / curve.top) ** 16
        ceiling = 1 / math.sqrt(math.sqrt(math.sqrt(math.sqrt(excess))))
        gate = 1 / (1 + (curve.floor / c) ** 6)
        rates[sample] = rate = x * ceiling * gate
        rise = (curve.slope + 2 * curve.curvature * c) * net * ceiling / excess * gate
        slopes[sample] = rise + rate * 6 * (1 - gate) / c
        mean += rate / count
        square += rate**2 / count

    levelled = 1 / (1 + mean + curve.overhead)
    waterfall = curve.spread**2 * (mean + curve.overhead) * levelled
    deviation = math.sqrt(max(square - mean**2, 0.0) + waterfall)
    kept = mean / (mean + caution * deviation)
    by_mean, by_deviation = kept * (2 - kept), -caution * kept**2
    by_mean += by_deviation * (curve.spread * levelled) ** 2 / (2 * deviation)
    for sample in range(count):
        slopes[sample] *= (by_mean + by_deviation * (rates[sample] - mean) / deviation) / count
    return mean * kept
