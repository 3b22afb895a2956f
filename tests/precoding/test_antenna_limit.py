"""Designs under a limit on each antenna's power, against closed forms and convex programs."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import nnls

from linksim import (
    Design,
    FrameFormat,
    InputError,
    Method,
    Objective,
    Plan,
    ReceiverModel,
    ZeroForcing,
    optimize,
)
from linksim.precoding.designers.ascent import Ascent, Effort
from linksim.precoding.designers.limited_step_kernel import limited_steps
from linksim.precoding.power_limit import PowerLimit
from tests.precoding.reference import flat_problem, link_rates, normal, random_problem

SCHEMES = ["rsma", "sdma", "noma", "oma"]
OBJECTIVES = {
    "sum": Objective(weights=(1, 0.7)),
    "maxmin": Objective("maxmin"),
    "floors": Objective(weights=(1, 0.3), min_rates=(0.2, 0.5)),
}
pytestmark = pytest.mark.filterwarnings("ignore:The solver cut")


def solved(problem, scheme, *method, **options):
    """Every design is checked against both limits, in each of its turns."""
    solution = optimize(problem, scheme, Method(*method) if method else None, **options)
    for _, slot in solution.design.slots():
        powers = np.abs(slot.precoders) ** 2
        assert powers.sum() <= problem.power * (1 + 1e-9)
        assert (powers.sum(axis=0) <= np.array(problem.antenna_power) * (1 + 1e-9)).all()
    return solution


def score(solution):
    rates = solution.rates
    return float(rates.objective.score(rates.plan, rates.link_rates))


def small_problem(rng, kind, objective, share=1.2 / 3):
    if kind == "flat":
        problem = flat_problem(normal(rng, 2, 3), 30.0, objective=objective)
    else:
        frame = FrameFormat(3, 2, waveform=kind)
        problem = random_problem(rng, frame, 2, 3, samples=2, power_db=15, objective=objective)
    on = problem.first_arrangement  # so that `ao` too uses every bin
    return replace(problem, arrangement=on, antenna_power=share * problem.power)


def best_least_rate(vectors, power, limits):
    """The largest SINR that SDMA gives every user, by bisection on a second-order cone program."""
    import cvxpy as cp

    users, antennas = vectors.shape
    precoders, load = cp.Variable((antennas, users), complex=True), cp.Variable()
    root_sinr, heard = cp.Parameter(nonneg=True), vectors @ precoders
    constraints = [cp.norm(precoders, "fro") <= load * power**0.5]
    constraints += [cp.norm(precoders[t]) <= load * limits[t] ** 0.5 for t in range(antennas)]
    for user in range(users):
        rest = cp.hstack([1, *(heard[user, other] for other in range(users) if other != user)])
        constraints.append(root_sinr * cp.norm(rest) <= cp.real(heard[user, user]))
    program, low, high = cp.Problem(cp.Minimize(load), [*constraints, load <= 2]), 0.0, 16.0
    for _ in range(20):
        rate = (low + high) / 2
        root_sinr.value = np.sqrt(2**rate - 1)
        try:
            is_reached = program.solve(solver="CLARABEL", warm_start=False) <= 1
        except cp.SolverError:  # at the edge of feasibility, where the load is 2
            is_reached = False
        low, high = (rate, high) if is_reached else (low, rate)
    return low


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("method", ["fast", "ao", "zf", "rzf", "mf"])
def test_one_user_gets_equal_gain_transmission(rng, scheme, method):
    vector, limits = normal(rng, 4), rng.uniform(1, 5, 4)
    solution = solved(
        flat_problem([vector], 50.0, antenna_power=limits), scheme, method, "samples", 2
    )
    expected = np.log2(1 + (np.abs(vector) @ np.sqrt(limits)) ** 2)
    assert solution.rates.sum_rate == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("method", ["fast", "ao", "mf"])
def test_the_power_that_a_full_antenna_cannot_take_goes_to_the_others(method):
    problem = flat_problem([[3, 1j, -1]], 6.0, antenna_power=4.0)
    solution = solved(problem, "sdma", method)
    assert solution.design.antenna_powers == pytest.approx([4, 1, 1], rel=1e-2)
    assert solution.rates.sum_rate == pytest.approx(np.log2(1 + (3 * 2 + 1 + 1) ** 2), rel=1e-5)


@pytest.mark.parametrize(("users", "share"), [(3, 0.2), (3, 0.4), (4, 1 / 3)])
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")
def test_fair_sdma_reaches_the_global_optimum(rng, users, share):
    vectors, limits = normal(rng, users, 3), 50 * share * np.array([0.7, 1, 1.3])
    problem = flat_problem(vectors, 50.0, objective=Objective("maxmin"), antenna_power=limits)
    best = best_least_rate(vectors, 50.0, limits)
    assert score(solved(problem, "sdma")) == pytest.approx(best, rel=1e-3)
    assert score(solved(problem, "sdma", "ao", "samples", 2)) == pytest.approx(best, rel=5e-3)


@pytest.mark.parametrize("method", ["fast", "ao"])
@pytest.mark.parametrize("kind", ["sum", "maxmin"])
def test_an_antenna_whose_power_would_only_interfere_stays_below_its_limit(method, kind):
    """User 1 hears antenna 1 alone. To null it at user 2, antenna 2 must send far more."""
    problem = flat_problem([[1, 0], [1, 0.1]], 2e6, objective=Objective(kind), antenna_power=1e6)
    solution = solved(problem, "sdma", method)
    if kind == "maxmin":
        assert solution.design.antenna_powers == pytest.approx([5e3, 1e6], rel=0.1)
    zero_forcing = 2 * np.log2(1 + 5e3)
    assert solution.rates.sum_rate >= zero_forcing * (1 - 1e-4)


@pytest.mark.parametrize(
    ("kind", "name"),
    [("flat", "floors"), ("otfs", "sum"), ("otfs", "maxmin"), ("ofdm", "sum"), ("ofdm", "floors")],
)
def test_cvxpy_finds_nothing_better_near_the_fast_design(rng, kind, name):
    problem = small_problem(rng, kind, OBJECTIVES[name])
    found = {scheme: solved(problem, scheme) for scheme in SCHEMES}
    for scheme, fast in found.items():
        slow = solved(problem, scheme, "ao", "samples", 1, "open", 1e-2, warm_start=fast.design)
        assert score(fast) >= score(slow) - 5e-3 * abs(score(slow)), scheme
    assert score(found["rsma"]) >= max(score(found["sdma"]), score(found["noma"])) * (1 - 1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["flat", "otfs"])
@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("scheme", SCHEMES)
def test_both_methods_reach_the_same_from_their_own_starts(rng, kind, name, scheme):
    problem = small_problem(rng, kind, OBJECTIVES[name])
    fast, slow = (score(solved(problem, scheme, method)) for method in ("fast", "ao"))
    assert fast == pytest.approx(slow, rel=0.01)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("kind", ["sum", "maxmin", "proportional_fair"])
def test_a_slack_limit_costs_nothing(rng, scheme, kind):
    problem = replace(small_problem(rng, "flat", Objective(kind)), antenna_power=None)
    free = optimize(problem, scheme)
    slack = replace(problem, antenna_power=1.02 * free.design.antenna_powers)
    assert score(solved(slack, scheme)) == pytest.approx(score(free), rel=1e-3)
    beyond = solved(replace(problem, antenna_power=problem.power), scheme)
    assert np.array_equal(beyond.design.precoders, free.design.precoders)


def test_a_plan_of_ones_own_keeps_within_the_limit_and_contains_sdma(rng):
    problem = flat_problem(normal(rng, 3, 2), 30.0, objective=Objective("maxmin"), antenna_power=15)
    plan = Plan("a pair", [[0, 1], [0, 2], [3]], [[0, 1], [0], [1], [2]])
    assert score(solved(problem, plan)) >= score(solved(problem, "sdma")) * (1 - 1e-4)


@pytest.mark.parametrize("method", ["fast", "ao", "mf"])
def test_turns_may_differ_in_power(method):
    """The first user hears one antenna, and the second all three."""
    problem = flat_problem([[1, 0, 0], [1, 1, 1]], 30.0, objective=Objective("maxmin"))
    solution = solved(replace(problem, antenna_power=10.0), "oma", method)
    alone = np.log2(1 + np.array([10, 90]))
    assert solution.rates.user_rates == pytest.approx([1 / (1 / alone).sum()] * 2, rel=1e-4)
    moved = solution.design.among([0, 2], 3)
    assert [share for share, _ in moved.slots()] == pytest.approx(
        alone[::-1] / alone.sum(), rel=1e-4
    )
    assert moved.only([0, 2]).time_shares == pytest.approx(solution.design.time_shares)


@pytest.mark.parametrize("method", ["zf", "rzf", "mf", ZeroForcing(equal_power=True)])
@pytest.mark.parametrize("scheme", SCHEMES)
def test_textbook_precoders_use_all_that_some_limit_allows(rng, method, scheme):
    problem = small_problem(rng, "flat", Objective("maxmin"), share=1 / 3)
    design = solved(problem, scheme, method).design
    assert design.antenna_powers.max() == pytest.approx(problem.antenna_power)


def test_zero_forcing_has_the_best_powers_for_its_beams(rng):
    import cvxpy as cp

    vectors = normal(rng, 3, 4)
    on_antennas, snrs = np.abs(np.linalg.pinv(vectors)) ** 2, cp.Variable(3, nonneg=True)
    limits = [on_antennas @ snrs <= 30, cp.sum(on_antennas @ snrs) <= 100]
    nats = cp.Problem(cp.Maximize(cp.sum(cp.log1p(snrs))), limits).solve(solver="CLARABEL")
    solution = solved(flat_problem(vectors, 100.0, antenna_power=30), "sdma", "zf")
    assert solution.rates.sum_rate == pytest.approx(nats / np.log(2), rel=1e-3)


@pytest.mark.parametrize("receiver", [None, ReceiverModel()])
def test_the_compiled_search_beats_scaling_down_and_ends_where_slopes_point_outwards(rng, receiver):
    problem = random_problem(rng, FrameFormat(16, 8), 3, 4, 8, power_db=10, receiver=receiver)
    plan, limit = Plan.of("sdma", [1] * 3), PowerLimit(np.array([0.1, 0.2, 0.4, 0.5]))
    free = optimize(problem, plan, rate_model="spectral").design.precoders / problem.power**0.5
    model = replace(problem, antenna_power=1.0 / 4 * problem.power).at_unit_power()[0].cheap_model()
    [found] = Ascent(model, limit).climb(plan, Objective(), free[None], Effort(8, 50, 1e-8))
    assert model.rates(plan, found).sum() > model.rates(plan, limit.scaled(free)).sum()

    powers, slope = (np.abs(found) ** 2).sum(axis=0), model.slopes(plan, found)[1].sum(axis=0)
    loads = np.append(powers / limit.antennas, powers.sum())
    assert loads.max() == pytest.approx(1)
    normals = np.vstack([np.eye(4), np.ones(4)])[loads > 0.999, None] * found
    rest = nnls(normals.reshape(len(normals), -1).view(float).T, slope.ravel().view(float))[1]
    assert rest < 0.02 * np.linalg.norm(slope)


@pytest.mark.parametrize("share", [0.25, 0.3])
def test_a_step_solves_its_quadratic_program(rng, share):
    import cvxpy as cp

    limits = np.full(4, share)
    design, slope = PowerLimit(limits).clipped(normal(rng, 4)[None])[0], normal(rng, 4)
    root, slope = normal(rng, 4, 4) + 3 * np.eye(4), slope + design
    metric = np.linalg.inv(root.conj().T @ root)
    flat = design[None].view(float), slope[None].view(float)
    found = metric @ limited_steps(limits, *flat, metric[None, None]).view(complex)[0]

    step = cp.Variable(4, complex=True)
    powers = np.abs(design) ** 2 + 2 * cp.real(cp.multiply(design.conj(), step))
    gain = cp.real(slope.conj() @ step) - cp.sum_squares(root @ step) / 2
    cp.Problem(cp.Maximize(gain), [powers <= limits, cp.sum(powers) <= 1]).solve(solver="CLARABEL")
    np.testing.assert_allclose(found, step.value, atol=1e-4)


def test_the_rates_reported_are_the_papers(rng):
    problem = small_problem(rng, "otfs", Objective("maxmin"))
    solution = solved(problem, "rsma")
    expected = link_rates(problem, solution.design.plan.orders, solution.design.precoders)
    np.testing.assert_allclose(solution.rates.link_rates, expected, atol=1e-9)


def test_a_designer_above_the_limit_is_refused():
    problem = flat_problem(np.eye(2), 2.0, antenna_power=[1, 0.5])
    with pytest.raises(InputError, match=r"antenna 1 \(from 0\) 2 times its power limit of 0.5\."):
        optimize(problem, "sdma", Method(lambda *_: np.eye(2)))
    with pytest.raises(InputError, match="2 times its power limit of 1 in a turn"):
        optimize(replace(problem, antenna_power=1), "oma", Method(lambda *_: np.eye(2)))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ([1, 2, 3], "one for each antenna"),
        (0, "positive and finite, not 0"),
        ([1, np.nan], "positive and finite, not nan"),
        (-3, "not in decibels"),
        ("equal", "one or more numbers"),
    ],
)
def test_a_bad_limit_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        flat_problem(np.eye(2), 2.0, antenna_power=given)


@pytest.mark.parametrize(
    ("scheme", "shares"), [("sdma", [0, 0.5, 0.5]), ("oma", [0, 0.6, 0.6]), ("oma", [0, 0, 1])]
)
def test_bad_time_shares_are_refused(scheme, shares):
    with pytest.raises(InputError, match="time_shares needs"):
        Design(Plan.of(scheme, [1, 1]), np.eye(3, 2, -1), np.ones((3, 1), bool), np.array(shares))
