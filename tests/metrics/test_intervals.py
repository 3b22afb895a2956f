import numpy as np
import pytest
from scipy import stats

from linksim.metrics.intervals import (
    Sums,
    error_rate_interval,
    mean_interval,
    paired_difference,
    paired_gain,
    papers_gain,
    residual_correlation,
)

REPEATS = 1000


def assert_covers(intervals, truth):
    """At least 95 % of the time, as far as this many repeats can tell."""
    covered = sum(low <= truth <= high for _, low, high in intervals)
    assert stats.binomtest(covered, len(intervals), 0.95, alternative="less").pvalue > 1e-3


@pytest.mark.parametrize(("errors", "blocks"), [(0, 50), (1, 50), (17, 300), (50, 50), (1, 1)])
def test_a_block_error_rate_gets_the_exact_binomial_interval(errors, blocks):
    failed = (np.arange(blocks) < errors).astype(float)
    _, *interval = error_rate_interval(Sums.of(failed, np.ones(blocks)))
    assert interval == pytest.approx(tuple(stats.binomtest(errors, blocks).proportion_ci()))


@pytest.mark.parametrize("lost_blocks", [2, 10, 60])
def test_bit_error_intervals_cover_when_errors_come_in_bursts(rng, lost_blocks):
    blocks, bits, mean_burst = 400, 1000, 40

    def experiment():
        lost = rng.random(blocks) < lost_blocks / blocks
        return Sums.of(1.0 * lost * rng.geometric(1 / mean_burst, blocks), np.full(blocks, bits))

    intervals = [error_rate_interval(experiment()) for _ in range(REPEATS)]
    assert_covers(intervals, lost_blocks / blocks * mean_burst / bits)


def test_independent_bit_errors_get_nearly_the_binomial_interval(rng):
    errors = rng.binomial(1000, 0.01, 4000).astype(float)
    _, low, high = error_rate_interval(Sums.of(errors, np.full(4000, 1000)))
    exact = stats.binomtest(int(errors.sum()), 4_000_000).proportion_ci()
    assert high - low == pytest.approx(exact.high - exact.low, rel=4 / np.sqrt(2 * 4000))


def test_no_errors_bound_the_bit_error_rate_by_blocks_not_by_bits():
    interval = error_rate_interval(Sums.of(np.zeros(100), np.full(100, 1e4)))
    assert interval == pytest.approx((0, 0, 1 - 0.025 ** (1 / 100)))


def widened(interval, factor):
    return np.mean(interval) + factor * (np.array(interval) - np.mean(interval))


def test_means_and_their_differences_get_students_intervals_widened(rng):
    first = rng.normal(8, 1, 12)
    second, ones = first - rng.normal(0.3, 0.1, 12), np.ones(12)
    one, other = (
        mean_interval(Sums.of(x[:5], ones[:5]) + Sums.of(x[5:], ones[5:])) for x in (first, second)
    )
    assert one[1:] == pytest.approx(
        widened(stats.ttest_1samp(first, 0).confidence_interval(), 16 / 12)
    )
    difference = paired_difference(one, other, residual_correlation((first, ones), (second, ones)))
    assert difference[1:] == pytest.approx(
        widened(stats.ttest_rel(first, second).confidence_interval(), 16 / 12)
    )


@pytest.mark.parametrize("passes", [3, 5, 10])
def test_means_of_a_few_skewed_passes_cover_where_students_interval_does_not(rng, passes):
    draws = 5 - rng.exponential(0.2, (3 * REPEATS, passes))
    assert_covers([mean_interval(Sums.of(row, np.ones(passes))) for row in draws], 4.8)
    assert np.mean(stats.ttest_1samp(draws, 4.8, axis=1).pvalue > 0.05) < 0.925


@pytest.mark.parametrize("passes", [5, 10])
def test_gains_over_a_few_skewed_passes_cover(rng, passes):
    baselines = 5 - rng.exponential(0.4, (3 * REPEATS, passes))
    leaders = baselines + rng.exponential(0.46, baselines.shape)
    assert_covers(list(map(paired_gain, leaders, baselines)), 0.1)


def test_a_gains_interval_ends_where_the_paired_difference_just_reaches_zero(rng):
    y = rng.normal(4, 0.5, 6)
    x = 1.5 * y + rng.normal(0, 0.3, 6)
    gain, low, high = paired_gain(x, y)
    assert gain == pytest.approx(x.sum() / y.sum() - 1)
    at_low, at_high = (mean_interval(Sums.of(x - (1 + g) * y, np.ones(6))) for g in (low, high))
    assert (at_low.low, at_high.high) == pytest.approx((0, 0), abs=1e-9)


@pytest.mark.parametrize(("y", "gain"), [([0, 0, 0], np.nan), ([0, 0, 3], 1), ([1], 1)])
def test_a_gain_over_what_may_be_zero_has_no_interval(y, gain):
    found = paired_gain(np.full(len(y), 2.0), np.array(y, float))
    np.testing.assert_array_equal(found, [gain, np.nan, np.nan])


def test_a_mean_covers_though_its_trials_stop_on_its_width(rng):
    def stopped(values):
        terms = (np.ones(len(values)), values, values * values)
        for count, x, xx in np.cumsum(terms, axis=1).T[4:].tolist():
            interval = mean_interval(Sums(int(count), x, count, xx, x, count), sequential=True)
            if interval.high - interval.low <= 0.07 * interval.value:
                break
        return interval

    assert_covers(list(map(stopped, 9 + rng.exponential(1, (2 * REPEATS, 200)))), 10)


def test_one_trial_has_a_value_and_no_interval():
    value, low, high = mean_interval(Sums.of(np.array([3.0]), np.ones(1)))
    assert value == 3
    assert np.isnan([low, high]).all()


def test_paired_error_rates_and_relative_gains_cover(rng):
    ones, differences, gains = np.ones(200), [], []
    for _ in range(REPEATS):
        hardship = rng.random(200)
        one, other = ((1.0 * (hardship < limit), ones) for limit in (0.05, 0.02))
        intervals = (error_rate_interval(Sums.of(*terms)) for terms in (one, other))
        differences.append(paired_difference(*intervals, residual_correlation(one, other, True)))
        rates = rng.normal(8, 1, 20)
        gains.append(papers_gain(rates, rates - rng.normal(0.4, 0.2, 20)))
    assert_covers(differences, 0.03)
    assert_covers(gains, 0.05)


def test_curves_that_nearly_agree_do_not_get_a_difference_of_exactly_zero(rng):
    ones, differences = np.ones(200), []
    for _ in range(REPEATS):
        hardship = rng.random(200)
        one, other = ((1.0 * (hardship < limit), ones) for limit in (0.505, 0.5))
        intervals = (error_rate_interval(Sums.of(*terms)) for terms in (one, other))
        differences.append(paired_difference(*intervals, residual_correlation(one, other, True)))
    assert_covers(differences, 0.005)


@pytest.mark.parametrize("passes", [2, 5])
def test_error_rates_over_a_few_passes_cover(rng, passes):
    errors = rng.binomial(4000, rng.beta(50, 450, (REPEATS, passes))).astype(float)
    assert_covers([error_rate_interval(Sums.of(row, np.full(passes, 4000))) for row in errors], 0.1)
