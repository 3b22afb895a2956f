"""Exact bit LLRs and soft symbols of any labelled points.

With a point's score s(x) = −|y − x|²/σ²:

    LLR(b) = log Σ_{x: b = 1} exp s(x) − log Σ_{x: b = 0} exp s(x)

The points form a table, with a label's high bits for the row and its low bits for the column. Rows
and columns are summed once, and each bit then sums half of either. A sum is kept as its largest
score and the sum relative to that, so it cannot underflow at any SNR.

Every inner loop runs over a batch of symbols, its lanes, and compiles to vector instructions.
"""

import math

import numpy as np
from numpy import float32, int32
from numpy.typing import NDArray

from linksim.numerics.arrays import Complex, Llrs, Real
from linksim.numerics.jit import kernel, leaf_kernel

Singles = NDArray[np.float32]
Scores = NDArray[np.floating]

LANES = 128
LEAST_VARIANCE, LOWEST_SCORE = 1e-20, -1e30
"""They keep scores finite in single precision."""
NEGLIGIBLE_EXPONENT = -60.0
"""A term this far below the largest is lost in rounding, and is still no subnormal number."""
EXP_SERIES = tuple(1 / math.factorial(power) for power in range(9, -1, -1))


@kernel
def point_llrs(symbols: Complex, variances: Real, priors: Real, points: Complex) -> Llrs:
    """Symbols (S,) → posterior LLRs (S, m). `priors` is (S, m), or empty. `points` is by label."""
    bits = round(math.log2(len(points)))
    rows, columns = _table_shape(len(points))
    llrs = np.empty((len(symbols), bits), float32)
    batch, scores = np.zeros((3, LANES)), np.empty((len(points), LANES), float32)
    tops = np.empty((rows + columns, LANES), float32)
    sums, log_priors = np.empty_like(tops), np.empty_like(tops)
    bit_tops, bit_sums = np.empty((2, LANES), float32), np.empty((2, LANES), float32)
    for start in range(0, len(symbols), LANES):
        count = _load(symbols, variances, start, batch)
        _score(batch, points, scores)
        if len(priors):
            _add_priors(priors[start : start + count], scores, log_priors, bit_tops)
        for row in range(rows):
            _sum_points(scores, row * columns, 1, columns, tops[row], sums[row])
        for column in range(columns):
            _sum_points(scores, column, columns, rows, tops[rows + column], sums[rows + column])
        for bit in range(bits):
            mask = 1 << (bits - 1 - bit)
            if mask >= columns:
                _sum_by_bit(tops[:rows], sums[:rows], mask // columns, bit_tops, bit_sums)
            else:
                _sum_by_bit(tops[rows:], sums[rows:], mask, bit_tops, bit_sums)
            for lane in range(count):
                rest = math.log(bit_sums[1, lane] / bit_sums[0, lane])
                llrs[start + lane, bit] = bit_tops[1, lane] - bit_tops[0, lane] + rest
    return llrs


@kernel
def point_moments(
    symbols: Complex, variances: Real, priors: Real, points: Complex
) -> tuple[Complex, Real]:
    """Each symbol's posterior mean and variance (S,), given LLRs (S, m) of its bits."""
    means, spreads = np.empty(len(symbols), np.complex128), np.empty(len(symbols))
    batch, moments = np.zeros((3, LANES)), np.empty((4, LANES))
    scores = np.empty((len(points), LANES))
    log_priors, scratch = np.empty((sum(_table_shape(len(points))), LANES)), np.empty((2, LANES))
    for start in range(0, len(symbols), LANES):
        count = _load(symbols, variances, start, batch)
        _score(batch, points, scores)
        _add_priors(priors[start : start + count], scores, log_priors, scratch)
        _sum_moments(scores, points, scratch[0], moments)
        for lane in range(count):
            mass = moments[0, lane]
            real, imaginary = moments[1, lane] / mass, moments[2, lane] / mass
            means[start + lane] = complex(real, imaginary)
            spreads[start + lane] = max(moments[3, lane] / mass - real**2 - imaginary**2, 0.0)
    return means, spreads


@leaf_kernel
def _table_shape(points: int) -> tuple[int, int]:
    rows = 1 << round(math.log2(points)) // 2
    return rows, points // rows


@leaf_kernel
def _load(symbols: Complex, variances: Real, start: int, batch: Real) -> int:
    """Fill the lanes with Re y, Im y and −1/σ², and say how many. The rest keep earlier values."""
    count = min(LANES, len(symbols) - start)
    for lane in range(count):
        batch[0, lane], batch[1, lane] = symbols[start + lane].real, symbols[start + lane].imag
        batch[2, lane] = -1 / max(variances[start + lane], LEAST_VARIANCE)
    return count


@leaf_kernel
def _score(batch: Real, points: Complex, scores: Scores) -> None:
    for label in range(len(points)):
        point = points[label]
        for lane in range(scores.shape[1]):
            real, imaginary = batch[0, lane] - point.real, batch[1, lane] - point.imag
            score = (real * real + imaginary * imaginary) * batch[2, lane]
            scores[label, lane] = max(score, LOWEST_SCORE)


@leaf_kernel
def _sum_points(
    scores: Singles, first: int, stride: int, count: int, top: Singles, total: Singles
) -> None:
    for lane in range(len(top)):
        top[lane], total[lane] = -np.inf, 0
    for index in range(count):
        _raise_to(top, scores[first + index * stride])
    for index in range(count):
        own = scores[first + index * stride]
        for lane in range(len(top)):
            total[lane] += _exp(own[lane] - top[lane])


@leaf_kernel
def _sum_by_bit(
    tops: Singles, sums: Singles, mask: int, bit_tops: Singles, bit_sums: Singles
) -> None:
    """Sum the rows, or columns, whose masked bit is 0, and those where it is 1."""
    for value in range(2):
        for lane in range(tops.shape[1]):
            bit_tops[value, lane], bit_sums[value, lane] = -np.inf, 0
    for index in range(len(tops)):
        _raise_to(bit_tops[int(index & mask > 0)], tops[index])
    for index in range(len(tops)):
        value = int(index & mask > 0)
        top, total = bit_tops[value], bit_sums[value]
        for lane in range(len(top)):
            total[lane] += sums[index, lane] * _exp(tops[index, lane] - top[lane])


@leaf_kernel
def _add_priors(priors: Real, scores: Scores, log_priors: Scores, costs: Scores) -> None:
    """`log_priors` is room for those of each row and column."""
    rows, columns = _table_shape(len(scores))
    _spread_priors(priors[:, : priors.shape[1] // 2], log_priors[:rows], costs)
    _spread_priors(priors[:, priors.shape[1] // 2 :], log_priors[rows:], costs)
    for label in range(len(scores)):
        of_row, of_column = log_priors[label // columns], log_priors[rows + label % columns]
        for lane in range(len(of_row)):
            scores[label, lane] += of_row[lane] + of_column[lane]


@leaf_kernel
def _spread_priors(priors: Real, log_priors: Scores, costs: Scores) -> None:
    """Each label's log prior, relative to the likeliest, so a certain bit hides no other."""
    count, bits = priors.shape
    for lane in range(log_priors.shape[1]):
        log_priors[0, lane] = costs[0, lane] = costs[1, lane] = 0
    for place in range(bits):
        for lane in range(count):
            llr = min(max(priors[lane, bits - 1 - place], LOWEST_SCORE), -LOWEST_SCORE)
            costs[0, lane], costs[1, lane] = max(llr, 0), max(-llr, 0)
        for label in range(1 << place):
            zero, one = log_priors[label], log_priors[label + (1 << place)]
            for lane in range(len(zero)):
                one[lane] = zero[lane] - costs[1, lane]
            for lane in range(len(zero)):
                zero[lane] -= costs[0, lane]


@leaf_kernel
def _sum_moments(scores: Real, points: Complex, top: Real, moments: Real) -> None:
    """Σ w · (1, Re x, Im x, |x|²), in double precision, as a variance is their small difference."""
    for lane in range(len(top)):
        top[lane] = -np.inf
        moments[0, lane] = moments[1, lane] = moments[2, lane] = moments[3, lane] = 0
    for label in range(len(points)):
        _raise_to(top, scores[label])
    for label in range(len(points)):
        point, weights = points[label], scores[label]
        for lane in range(len(top)):
            weights[lane] = _double_exp(weights[lane] - top[lane])
        factors = 1.0, point.real, point.imag, point.real * point.real + point.imag * point.imag
        for row in range(len(moments)):
            factor = factors[row]
            for lane in range(len(top)):
                moments[row, lane] += factor * weights[lane]


@leaf_kernel
def _raise_to(top: Scores, scores: Scores) -> None:
    for lane in range(len(top)):
        top[lane] = max(top[lane], scores[lane])


@leaf_kernel
def _exp(exponent: float32) -> float32:
    """exp of a number up to 0, to a relative 3·10⁻⁷ near 0. The library's does not vectorise."""
    octaves = max(exponent, float32(NEGLIGIBLE_EXPONENT)) * float32(1 / math.log(2))
    whole = int32(octaves - float32(0.5))  # the nearest, as the cast rounds up
    x = (octaves - float32(whole)) * float32(math.log(2))
    series = float32(1 / 24) + x * (float32(1 / 120) + x * float32(1 / 720))
    series = float32(1) + x * (
        float32(1) + x * (float32(1 / 2) + x * (float32(1 / 6) + x * series))
    )
    return float32(series * int32((whole + 127) << 23).view(float32))


@leaf_kernel
def _double_exp(exponent: float) -> float:
    """`_exp` to a relative 10⁻¹¹."""
    octaves = max(exponent, NEGLIGIBLE_EXPONENT) * (1 / math.log(2))
    whole = int32(octaves - 0.5)
    x, series = (octaves - whole) * math.log(2), 0.0
    for coefficient in EXP_SERIES:
        series = series * x + coefficient
    return float(series * np.int64((whole + 1023) << 52).view(np.float64))
