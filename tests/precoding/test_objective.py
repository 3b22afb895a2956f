import numpy as np
import pytest
from scipy.optimize import linprog

from linksim.errors import InputError
from linksim.precoding.objective import Objective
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
