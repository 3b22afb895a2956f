"""Algorithm 1: its two programs, its history, and its solvers."""

from dataclasses import replace
from itertools import count, product

import numpy as np
import pytest
from scipy.optimize import minimize

from linksim.errors import InputError, LinksimWarning, SolverError
from linksim.phy.frame import FrameFormat
from linksim.precoding.designers import programs, solvers
from linksim.precoding.designers.ao import AlternatingSearch
from linksim.precoding.designers.programs import ArrangementProgram, PrecoderProgram
from linksim.precoding.designers.solvers import choose_solvers, mosek_obstacle
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method, optimize
from linksim.precoding.plan import Plan
from linksim.precoding.problem import Problem
from tests.precoding import reference
from tests.precoding.reference import flat_problem, random_channel, random_precoders, random_problem

RSMA = Plan.of("rsma", [1, 1])
PAIR = flat_problem([[1, 0.5], [0.3j, 1]], 10.0)


@pytest.fixture(params=["open", "mosek"])
def solver(request):
    if request.param == "mosek" and mosek_obstacle():
        pytest.skip(f"MOSEK cannot solve here: {mosek_obstacle()}")
    return request.param


@pytest.fixture
def tiny(rng):
    """At unit power, as the programs expect: the problem, an origin, and the literal bounds."""
    frame = FrameFormat(3, 1)
    channels = [random_channel(rng, frame, samples=2) for _ in range(2)]
    problem = Problem(frame, [replace(c, gains=3 * c.gains) for c in channels])
    origin = random_precoders(rng, problem)
    bounds = reference.rate_bounds(problem, RSMA.orders, origin, problem.first_arrangement)
    return problem, origin, bounds


def sum_rate(link_rates):
    return link_rates[::2].min() + link_rates[1::2].sum()


def test_p4_maximises_the_literal_bound(tiny, solver):
    problem, origin, bounds = tiny
    on, surrogate = problem.first_arrangement, problem.exact_model().surrogate(RSMA, origin)
    program = PrecoderProgram(RSMA, Objective(), 2)
    stepped = program.solve(surrogate, origin, choose_solvers(solver).convex)

    def at(x):
        return bounds(x[:12].copy().view(complex).reshape(3, 2), on)

    best = minimize(
        lambda x: -x[12] - at(x)[1::2].sum(),
        np.append(origin.ravel().view(float), 0),
        constraints={"type": "ineq", "fun": lambda x: [*at(x)[::2] - x[12], 1 - x[:12] @ x[:12]]},
        bounds=[(None, None)] * 12 + [(0, None)],
        tol=1e-8,
    )
    assert np.linalg.norm(stepped) <= 1 + 1e-12
    assert sum_rate(bounds(stepped, on)) == pytest.approx(-best.fun, abs=1e-5)


def late_and_prompt(frame, delay, power=1.0):
    """One antenna. The first user's path is so late that the frame's last bins hardly reach it."""
    problem = flat_problem([[10], [1]], power, frame)
    late, prompt = problem.channels
    late = replace(late, estimate=replace(late.estimate, delays_samples=np.array([delay])))
    return replace(problem, channels=[late, prompt])


@pytest.mark.parametrize("delay", [1.0, 1.99])
def test_p5_equals_brute_force(solver, delay):
    problem, names = late_and_prompt(FrameFormat(3, 1), delay), choose_solvers(solver)
    on, origin = problem.first_arrangement, np.array([[0.5], [0.5j], [-0.7]])
    bins = problem.exact_model().bin_surrogate(RSMA, origin)
    stepped = origin * [[1.1], [0.9], [1]]
    bounds = reference.rate_bounds(problem, RSMA.orders, origin, on)
    every = np.array(list(product([False, True], repeat=9))).reshape(-1, 3, 3)
    worths = [bounds(stepped, each) for each in every]
    best = max(sum_rate(worth) for worth in worths if worth.min() >= 0)
    chosen = ArrangementProgram(RSMA, Objective(), 3).solve(
        bins, origin, on, stepped, names.integer
    )
    assert sum_rate(bounds(stepped, chosen)) == pytest.approx(best, abs=1e-6)
    assert best > sum_rate(bounds(stepped, on))


def test_cvxpy_builds_both_programs_for_mosek(tiny):
    pytest.importorskip("mosek")
    problem, origin, _ = tiny
    model, objective = problem.exact_model(), Objective("maxmin", min_rates=(0.1, 0.0))
    p4, p5 = PrecoderProgram(RSMA, objective, 2), ArrangementProgram(RSMA, objective, 3)
    p4.load(model.surrogate(RSMA, origin), origin)
    p5.load(model.bin_surrogate(RSMA, origin), origin, problem.first_arrangement, origin)
    for program, is_integer in ((p4, False), (p5, True)):
        data, chain, _ = program.problem.get_problem_data("MOSEK")
        assert chain.solver.name() == "MOSEK"
        assert np.isfinite(data["A"].data).all()
        assert program.problem.is_mixed_integer() == is_integer


@pytest.mark.parametrize(
    ("scheme", "objective", "starts"),
    [
        ("rsma", Objective(), 1),
        ("noma", Objective("maxmin"), 2),
        ("sdma", Objective(weights=(1, 3), min_rates=(1, 0)), 2),
    ],
)
def test_no_step_lowers_the_objective_and_the_history_ends_at_the_true_value(
    rng, solver, scheme, objective, starts, monkeypatch
):
    steps, step = [], AlternatingSearch._step

    def recorded(search, plan, aim, state):
        stepped = step(search, plan, aim, state)
        before = search._score(plan, aim, state.precoders, state.arrangement)
        steps.append(search._score(plan, aim, *stepped) - before)
        return stepped

    monkeypatch.setattr(AlternatingSearch, "_step", recorded)
    problem = random_problem(rng, FrameFormat(3, 2), samples=3, power_db=10, objective=objective)
    solution = optimize(problem, scheme, Method("ao", starts=starts, solver=solver, tolerance=1e-2))
    design = solution.design
    true = reference.link_rates(problem, design.plan.orders, design.precoders, design.arrangement)
    assert min(steps) > -1e-5
    assert solution.history[-1] > solution.history[0]
    assert solution.history[-1] == pytest.approx(objective.score(design.plan, true), abs=1e-9)
    assert solution.solver == {"open": "CLARABEL+HIGHS", "mosek": "MOSEK"}[solver]
    assert not solution.solver_failures


def test_a_step_that_loses_ground_is_undone_with_a_warning(monkeypatch):
    monkeypatch.setattr(programs.PrecoderProgram, "solve", lambda _, __, start, ___: start / 2)
    with pytest.warns(LinksimWarning, match="lowered the objective"):
        solution = optimize(PAIR, "sdma", Method("ao", starts=1))
    assert solution.design.powers.sum() == pytest.approx(PAIR.power)


def test_the_arrangement_step_gives_away_a_bin_that_its_user_cannot_hear():
    problem = late_and_prompt(FrameFormat(2, 1), 1.0, power=100.0)
    solution = optimize(problem, "sdma", Method("ao"))
    level = (100 + 1 / 100 + 1) / 2  # water-filling over two parallel channels
    assert solution.rates.sum_rate == pytest.approx(np.log2(100 * level * level) / 2, rel=1e-3)
    assert solution.design.arrangement[1:].tolist() == [[True, False], [False, True]]
    assert solution.arrangement_changes > 0
    assert solution.rates.sum_rate > optimize(problem, "sdma").rates.sum_rate + 2


def test_fair_sdma_on_one_antenna_takes_an_orthogonal_split():
    problem = flat_problem([[1], [1]], 100.0, FrameFormat(1, 2), objective=Objective("maxmin"))
    solution = optimize(problem, "sdma", Method("ao", tolerance=0.1))
    # On every bin, neither user would reach 1 bit/s/Hz.
    np.testing.assert_allclose(solution.rates.user_rates, np.log2(51) / 2, rtol=1e-3)


def test_the_plain_algorithm_changes_the_arrangement_too():
    problem = late_and_prompt(FrameFormat(2, 1), 1.0, power=100.0)
    problem = replace(problem, objective=Objective("maxmin"))
    solution = optimize(problem, "sdma", Method("ao", starts=1, tolerance=0.01))
    assert not solution.design.arrangement[1, 1]
    assert solution.history[-1] > optimize(problem, "sdma").rates.user_rates.min() + 1


def test_without_a_licence_auto_falls_back_and_mosek_says_why():
    pytest.importorskip("mosek")
    if not mosek_obstacle():
        pytest.skip("MOSEK is licensed here")
    assert str(choose_solvers("auto")) == "CLARABEL+HIGHS"
    with pytest.raises(InputError, match=r"no valid licence.*MOSEKLM_LICENSE_FILE.*'auto'"):
        optimize(PAIR, method=Method("ao", solver="mosek"))


@pytest.mark.parametrize(("features", "chosen"), [("pts pton", "MOSEK"), ("pts", "CLARABEL+HIGHS")])
def test_auto_takes_mosek_only_if_its_licence_covers_cones(monkeypatch, request, features, chosen):
    mosek = pytest.importorskip("mosek")

    def check_out(_, feature):
        if feature.__name__ not in features.split():
            raise mosek.Error(mosek.rescode.err_license_feature, "not in this licence")

    monkeypatch.setattr(mosek.Env, "checkoutlicense", check_out)
    mosek_obstacle.cache_clear()
    request.addfinalizer(mosek_obstacle.cache_clear)
    assert str(choose_solvers("auto")) == chosen
    assert chosen == "MOSEK" or "PTON, for conic problems" in mosek_obstacle()


def break_solver(monkeypatch, fails):
    calls = count()

    def solve(problem, solver):
        solvers.solve(problem, "ABSENT" if fails(next(calls)) else solver)

    monkeypatch.setattr(programs, "solve", solve)


@pytest.mark.parametrize("scheme", ["rsma", "oma"])
def test_a_solver_that_never_works_is_an_error(monkeypatch, scheme):
    break_solver(monkeypatch, lambda _: True)
    with pytest.raises(SolverError, match="from every start, ABSENT failed"):
        optimize(PAIR, scheme, Method("ao"))


def test_a_failure_in_mid_run_keeps_the_progress_and_is_reported(monkeypatch):
    break_solver(monkeypatch, lambda call: call == 2)
    with pytest.warns(LinksimWarning, match="cut 1 of the starts short"):
        solution = optimize(PAIR, "rsma", Method("ao", starts=1))
    assert len(solution.history) == 3
    assert solution.rates.sum_rate == pytest.approx(solution.history[-1])
    assert len(solution.solver_failures) == 1


def test_a_failure_in_the_nested_sdma_run_is_reported(monkeypatch):
    break_solver(monkeypatch, lambda call: call == 0)
    with pytest.warns(LinksimWarning, match="cut 1 of the starts short"):
        solution = optimize(PAIR, "rsma", Method("ao", tolerance=10.0))
    assert len(solution.solver_failures) == 1
    assert solution.rates.sum_rate == pytest.approx(optimize(PAIR).rates.sum_rate, rel=0.01)
