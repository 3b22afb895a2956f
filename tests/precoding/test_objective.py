import numpy as np
import pytest
from scipy.optimize import linprog

from linksim.errors import InputError
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import optimize
from linksim.precoding.plan import Plan
from tests.precoding.reference import flat_problem


@pytest.mark.parametrize("kind", ["sum", "maxmin"])
def test_the_common_rate_is_split_as_a_linear_program_would(rng, kind):
    plan, outcomes = Plan.of("rsma", [1, 1, 1]), set()
    for _ in range(30):
        link_rates, weights = rng.uniform(0, 2, 6), rng.uniform(0.5, 2, 3)
        floors = rng.uniform(0, 2, 3) * (rng.random(3) < 0.6)
        common, private = link_rates[::2].min(), link_rates[1::2]
        objective = Objective(kind, tuple(weights), tuple(floors))
        # The variables are the three shares and the value.
        rows, limits = [[1, 1, 1, 0], *-np.eye(3, 4)], [common, *(private - floors)]
        if kind == "sum":
            rows, limits = [*rows, [*-weights, 1]], [*limits, weights @ private]
        else:
            rows, limits = [*rows, *np.column_stack([-np.eye(3), weights])], [*limits, *private]
        best = linprog([0, 0, 0, -1], rows, limits)
        rates, score = objective.user_rates(plan, link_rates), objective.score(plan, link_rates)
        assert rates.sum() == pytest.approx(common + private.sum())
        assert (rates >= private).all()
        assert score == pytest.approx(-best.fun) if best.success else score < 0
        outcomes.add(best.success)
    assert outcomes == {True, False}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "mean"}, "'sum', 'maxmin' or"),
        ({"weights": (0, 0)}, "Every weight is zero"),
        ({"weights": (1, -1)}, "not negative"),
        ({"min_rates": (1, np.nan)}, "finite"),
        ({"min_rates": (1, 1, 1)}, "2 users but 3 minimum rates"),
    ],
)
def test_bad_objectives_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        flat_problem([[1], [2]], 1.0, objective=Objective(**options))


@pytest.mark.parametrize("groups", [[[0, 1, 2]], [[0, 1], [0, 1, 2]], [[0, 1], [1, 2]]])
def test_a_proportionally_fair_split_leaves_no_bit_that_is_worth_more_to_another(rng, groups):
    orders = [[s for s, group in enumerate(groups) if user in group] for user in range(3)]
    orders = [[*order, len(groups) + user] for user, order in enumerate(orders)]
    plan = Plan("groups", orders, carries=[*groups, [0], [1], [2]])
    for _ in range(10):
        weights, link_rates = rng.uniform(0.5, 2, 3), 3 * rng.random(len(plan.links))
        split = Objective("proportional_fair", weights).split(plan, link_rates)
        np.testing.assert_allclose(split.sum(axis=1), plan.stream_rates(link_rates))
        worths = weights / split.sum(axis=0)
        for shares, group in zip(split, groups, strict=False):
            np.testing.assert_allclose(worths[shares > 1e-6], worths[group].max(), rtol=1e-4)


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
def test_one_proportionally_fair_design_has_the_best_powers_for_orthogonal_users(scheme):
    objective, powers = Objective("proportional_fair", (1, 2)), np.linspace(0, 1, 10001)
    rates = np.log2(1 + np.column_stack([100 * powers, 4 * (1 - powers)]))
    found = optimize(flat_problem([[10, 0], [0, 2]], 1.0, objective=objective), scheme).rates
    best = rates[np.argmax(rates[:, 0] * rates[:, 1] ** 2)]
    np.testing.assert_allclose(found.user_rates, best, rtol=5e-3)
