"""Sharing time among given designs, against closed forms and CVXPY."""

import numpy as np
import pytest

from linksim import Objective
from linksim.precoding.scheduling.history import Outlook, RateHistory
from linksim.precoding.scheduling.time_shares import StreamRates, share_time

KINDS = ["sum", "maxmin", "proportional_fair"]
ALONE, WEIGHTS = np.array([1.0, 2.0, 4.0]), np.array([1.0, 3.0, 1.0])


def offer(private, common=None):
    common = np.zeros(len(private)) if common is None else np.array(common, float)
    return StreamRates(np.array([common, private]), np.array([common > 0, common < 0]))


def each_alone(rates=ALONE):
    return [offer(row) for row in np.diag(rates)]


@pytest.mark.parametrize(
    ("kind", "times", "worths"),
    [
        ("sum", np.array([0, 1, 0]), WEIGHTS),
        ("maxmin", WEIGHTS / ALONE, 1 / ALONE),
        ("proportional_fair", WEIGHTS, 1 / ALONE),
    ],
)
def test_time_division_has_the_textbook_shares_and_dual_weights(kind, times, worths):
    found = share_time(each_alone(), Objective(kind, WEIGHTS))
    np.testing.assert_allclose(found.shares, times / times.sum(), atol=1e-4)
    np.testing.assert_allclose(found.weights, worths / worths.max(), atol=2e-3)


def test_minimum_rates_come_first_and_otherwise_the_same_fraction_of_each():
    met = share_time(each_alone(), Objective(min_rates=(0.5, 0.5, 0)))
    np.testing.assert_allclose(met.user_rates, [0.5, 0.5, 1], atol=1e-3)
    missed = share_time(each_alone(), Objective(min_rates=(1, 2, 0)))
    np.testing.assert_allclose(missed.user_rates, [0.5, 1, 0], atol=1e-3)
    assert (met.min_rates_met, missed.min_rates_met) == (True, False)


def test_a_common_stream_goes_to_whoever_is_short():
    found = share_time([offer([3, 1], common=[3, 3])], Objective("maxmin"))
    np.testing.assert_allclose(found.splits[0][0], [1 / 6, 5 / 6], atol=1e-4)


@pytest.mark.parametrize("kind", KINDS[1:])
def test_a_user_who_is_behind_catches_up_and_one_out_of_reach_gets_no_time(kind):
    past = Outlook(offsets=np.array([0.6, 0.4, 0.0]), scales=np.full(3, 0.2))
    found = share_time(each_alone([2, 2, 0]), Objective(kind), past)
    np.testing.assert_allclose(found.shares, [0.25, 0.75, 0], atol=1e-3)


def test_equal_designs_do_not_all_take_turns():
    found = share_time(each_alone() * 10, Objective("proportional_fair"))
    assert np.count_nonzero(found.shares) == 3


@pytest.mark.parametrize("kind", KINDS)
def test_random_designs_get_the_optimum_of_the_program_written_out(rng, kind):
    import cvxpy as cp

    for users in (2, 5, 16):
        in_set = rng.random((30, users)) < 3 / users
        private = np.vstack([3 * np.eye(users), 2 * rng.random(in_set.shape) * in_set])
        common = np.vstack([np.zeros((users, users)), rng.random((30, 1)) * in_set])
        weights, floors = rng.uniform(0.5, 2, users), rng.random(users) / users
        past = Outlook(rng.random(users) / users, rng.uniform(0.3, 1, users))
        objective = Objective(kind, weights, floors)
        found = share_time(list(map(offer, private, common)), objective, past)

        times, parts = (
            cp.Variable(len(private), nonneg=True),
            cp.Variable(common.shape, nonneg=True),
        )
        rates = times @ private + cp.sum(cp.multiply(parts, common), axis=0)
        means = past.offsets + cp.multiply(past.scales, rates)
        aim = {
            "sum": weights @ rates,
            "maxmin": cp.min(means / weights),
            "proportional_fair": weights @ cp.log(means),
        }[kind]
        limits = [cp.sum(times) == 1, cp.sum(parts, axis=1) <= times, means >= floors]
        cp.Problem(cp.Maximize(aim), limits).solve(cp.SCS, eps=1e-6)
        ours = past.offsets + past.scales * found.user_rates
        assert (ours > 0.998 * floors).all()
        if kind == "sum":
            assert weights @ found.user_rates == pytest.approx(aim.value, rel=2e-3)
        else:
            assert objective.value(ours) == pytest.approx(objective.value(means.value), rel=2e-3)


def test_a_history_forgets_with_its_time_constant_and_skips_time_out_of_view():
    history = RateHistory(2, window_s=10)
    history.add(np.array([4.0, 0.0]), served=[0], duration_s=1e3)
    history.add(np.array([0.0, 3.0]), served=[0, 1], duration_s=10)
    np.testing.assert_allclose(history.outlook([0, 1], 1e-9).offsets, [4 / np.e, 3])
    history.take_back(np.array([0.0, 1.0]), duration_s=10, age_s=0)
    offsets, scales = history.outlook([1], 10)
    assert (offsets + 2 * scales) == pytest.approx([2])
