"""What both methods must achieve."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from linksim.errors import InputError
from linksim.phy.frame import FrameFormat
from linksim.precoding.arrangements import fixed_arrangement
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method, optimize
from linksim.precoding.plan import SCHEMES
from linksim.precoding.problem import Problem, evaluate
from tests.precoding import reference
from tests.precoding.reference import flat_problem, normal, random_channel, random_problem

FAST, SHORT_AO = Method(), Method("ao", starts=2)
both_methods = pytest.mark.parametrize("method", [FAST, SHORT_AO], ids=["fast", "ao"])
OBJECTIVES = {
    "weighted": Objective(weights=(1, 2)),
    "maxmin": Objective("maxmin", weights=(1, 2)),
    "floors": Objective(weights=(1, 2), min_rates=(2, 0)),
}
each_objective = pytest.mark.parametrize("objective", OBJECTIVES.values(), ids=OBJECTIVES)
PAIR = [[1, 0.4j], [0.9, 0.8]]


def solved(problem, scheme="rsma", method=FAST, **options):
    """Every design must be finite and within the power limit."""
    solution = optimize(problem, scheme, method, **options)
    assert solution.design.powers.sum() <= problem.power * (1 + 1e-9)
    assert np.isfinite(solution.rates.user_rates).all()
    assert (solution.rates.link_rates >= 0).all()
    assert solution.rates.user_rates.sum() == pytest.approx(solution.rates.sum_rate)
    assert not solution.solver_failures
    return solution


def score(solution):
    rates = solution.rates
    return float(rates.objective.score(rates.plan, rates.link_rates))


@pytest.mark.parametrize("method", [FAST, Method("ao", starts=3)], ids=["fast", "ao"])
@pytest.mark.parametrize(
    ("ninths", "rsma", "sdma"),
    [(1, 11.686, 9.868), (2, 13.531, 13.226), (3, 14.710, 14.709), (4, 15.251, 15.250)],
)
def test_published_flat_channel_figures(method, ninths, rsma, sdma):
    """The setting of Mao, Clerckx and Li (2018), at 20 dB."""
    problem = flat_problem([np.ones(4), np.exp(1j * np.arange(4) * ninths * np.pi / 9)], 100.0)
    for scheme, expected in {"rsma": rsma, "sdma": sdma, "noma": 8.65}.items():
        assert solved(problem, scheme, method).rates.sum_rate == pytest.approx(expected, abs=0.01)


@both_methods
@pytest.mark.parametrize("scheme", SCHEMES.shipped)
def test_one_user_gets_the_matched_filter_capacity(rng, scheme, method):
    h = normal(rng, 3)
    rates = solved(flat_problem([h], 10.0), scheme, method).rates
    assert rates.sum_rate == pytest.approx(np.log2(1 + 10 * np.vdot(h, h).real), abs=1e-4)


@each_objective
@pytest.mark.parametrize("scheme", ["rsma", "sdma", "noma"])
def test_both_methods_reach_the_brute_force_optimum(rng, scheme, objective):
    problem = flat_problem(PAIR, 20.0, objective=objective)
    fast, ao = solved(problem, scheme), solved(problem, scheme, Method("ao", starts=4))
    weights, floors = objective.weights_of(2), objective.floors_of(2)
    best = reference.best_on_flat_channel(
        PAIR, 20.0, fast.design.plan.orders, objective.kind, weights, floors, rng, tries=3
    )
    assert [score(fast), score(ao)] == pytest.approx([best, best], rel=0.005)


@both_methods
@pytest.mark.parametrize("gains", [[3.0, 1.0, 9.0], [2.0, 8.0, 0.5, 4.0]])
def test_fair_noma_reaches_the_boundary_of_the_degraded_broadcast_channel(method, gains):
    problem = flat_problem(np.sqrt(gains)[:, None], 10.0, objective=Objective("maxmin"))
    rate, needed = solved(problem, "noma", method).rates.user_rates.min(), 0.0
    for gain in sorted(gains, reverse=True):
        needed += (2**rate - 1) * (needed + 1 / gain)
    assert needed == pytest.approx(10.0, rel=0.005)


@both_methods
def test_oma_divides_time_as_each_objective_asks(method):
    alone = np.log2(1 + 20 * (np.abs(PAIR) ** 2).sum(axis=1))
    expected = {
        "weighted": [0, alone[1]],
        "maxmin": np.array([1, 2]) / (np.array([1, 2]) / alone).sum(),
        "floors": [2, alone[1] * (1 - 2 / alone[0])],
    }
    for name, objective in OBJECTIVES.items():
        rates = solved(flat_problem(PAIR, 20.0, objective=objective), "oma", method).rates
        np.testing.assert_allclose(rates.user_rates, expected[name], atol=1e-4)
        assert rates.min_rates_met


@both_methods
@pytest.mark.parametrize("scheme", SCHEMES.shipped)
def test_minimum_rates_out_of_reach_are_reported_and_approached_evenly(scheme, method):
    floors = (8.0, 4.0)
    rates = solved(
        flat_problem(PAIR, 20.0, objective=Objective(min_rates=floors)), scheme, method
    ).rates
    fair = solved(flat_problem(PAIR, 20.0, objective=Objective("maxmin", floors)), scheme)
    assert not rates.min_rates_met
    assert (rates.user_rates / floors).min() == pytest.approx(score(fair), rel=0.005)


@pytest.mark.parametrize(
    ("scheme", "frame", "samples"),
    [
        ("noma", FrameFormat(4, 2), 4),
        ("rsma", FrameFormat(8, 8), 3),
        ("sdma", FrameFormat(8, 8), 3),
        ("rsma", FrameFormat(64, 16), 8),
    ],
)
def test_minimum_rates_that_a_fair_design_exceeds_are_met(rng, scheme, frame, samples):
    """The frames are polished exactly, calibrated, and spectral alone."""
    problem = random_problem(rng, frame, samples=samples, objective=Objective("maxmin"))
    level = score(solved(problem, scheme))
    floors = (0.97 * level, 0.9 * level)
    rates = solved(replace(problem, objective=Objective("sum", (1, 4), floors)), scheme).rates
    assert rates.min_rates_met
    assert (rates.user_rates >= np.array(floors) * (1 - 1e-6)).all()
    assert rates.user_rates @ [1, 4] >= 5 * level * (1 - 1e-3)


@each_objective
@pytest.mark.parametrize(
    ("frame", "samples"),
    [
        (FrameFormat(2, 2), 2),
        (FrameFormat(8, 16), 2),
        (FrameFormat(256, 16), 16),
        (FrameFormat(4, 2, prefix_samples=1, waveform="ofdm"), 2),
    ],
)
@pytest.mark.slow
def test_rsma_is_never_below_sdma_or_two_user_noma(rng, objective, frame, samples):
    problem = random_problem(rng, frame, samples=samples, objective=objective)
    rsma, sdma, noma = (score(solved(problem, scheme)) for scheme in ("rsma", "sdma", "noma"))
    assert rsma >= max(sdma, noma) - 1e-9


def test_ao_keeps_rsma_above_its_special_cases_however_early_it_stops(rng):
    problem, method = random_problem(rng, FrameFormat(1, 1)), Method("ao", tolerance=1.0)
    rsma, sdma, noma = (score(solved(problem, s, method)) for s in ("rsma", "sdma", "noma"))
    assert rsma >= max(sdma, noma) - 1e-9


@pytest.mark.parametrize(("waveform", "split"), [("otfs", "delay"), ("ofdm", None)])
def test_the_methods_agree_under_a_fixed_arrangement_and_on_ofdm(rng, waveform, split):
    frame = FrameFormat(4, 2, prefix_samples=1, waveform=waveform)
    fixed = split and fixed_arrangement(frame, 2, reserved_bins=[5], split=split)
    problem = random_problem(rng, frame, samples=3, power_db=10, arrangement=fixed)
    fast, ao = solved(problem), solved(problem, method=Method("ao", starts=4))
    assert score(ao) == pytest.approx(score(fast), rel=0.005)
    for solution in (fast, ao):
        design = solution.design
        assert np.array_equal(design.arrangement, problem.first_arrangement)
        true = reference.link_rates(problem, design.plan.orders, design.precoders, fixed)
        np.testing.assert_allclose(solution.rates.link_rates, true, atol=1e-9)


@both_methods
@pytest.mark.parametrize("design_on", ["estimate", "ideal"])
def test_mismatched_designs_are_made_on_one_model_and_rated_on_the_other(rng, method, design_on):
    problem = random_problem(rng, FrameFormat(3, 2), samples=4, power_db=10)
    assumed = problem.on_estimates() if design_on == "estimate" else replace(problem, ideal=True)
    mismatched = solved(problem, "sdma", replace(method, design_on=design_on))
    design = mismatched.design
    true = reference.link_rates(problem, design.plan.orders, design.precoders, design.arrangement)
    np.testing.assert_allclose(mismatched.rates.link_rates, true, atol=1e-9)
    on_assumed = evaluate(assumed, design).sum_rate
    assert on_assumed == pytest.approx(score(solved(assumed, "sdma", method)), abs=1e-9)
    assert score(mismatched) < score(solved(problem, "sdma"))


def test_a_warm_start_is_used_and_results_repeat(rng):
    problem = random_problem(rng, FrameFormat(64, 16), users=4, antennas=3)
    best = solved(problem, "sdma")
    assert np.array_equal(solved(problem, "sdma").design.precoders, best.design.precoders)
    warm = solved(problem, "sdma", Method(starts=1), warm_start=best.design.precoders)
    assert score(warm) == pytest.approx(score(best), rel=1e-4)


def test_a_large_array_beats_zero_forcing(rng):
    problem = random_problem(rng, FrameFormat(256, 16), users=8, antennas=64, samples=16)
    solution = solved(problem, "sdma")
    beams = np.linalg.pinv([channel.estimate.steering[0] for channel in problem.channels]).T
    beams *= np.sqrt(problem.power / 8) / np.linalg.norm(beams, axis=1, keepdims=True)
    forced = replace(solution.design, precoders=np.vstack([np.zeros(64), beams]))
    assert solution.rates.sum_rate > evaluate(problem, forced, "auto").sum_rate


ODDITIES = ["one user", "one antenna", "identical", "one dead", "all dead", "uneven"]


def odd_problem(oddity, seed, power_db, objective, frame):
    rng, antennas = np.random.default_rng(seed), 1 if oddity == "one antenna" else 2
    first, second = (random_channel(rng, frame, antennas, samples=2) for _ in range(2))
    dead = replace(first, gains=0 * first.gains)
    channels = {
        "one user": [first],
        "identical": [first, first],
        "one dead": [dead, second],
        "all dead": [dead, dead],
        "uneven": [first, *(random_channel(rng, frame, 2, *s) for s in [(1, 1), (4, 3)])],
    }.get(oddity, [first, second])
    floors = (0.3,) * len(channels) if objective == "floors" else None
    aim = Objective("maxmin" if objective == "maxmin" else "sum", min_rates=floors)
    return Problem(frame, channels, 10 ** (power_db / 10), aim)


@pytest.mark.parametrize("oddity", ODDITIES)
@pytest.mark.parametrize(
    "method", [FAST, Method("ao", starts=1, tolerance=0.1)], ids=["fast", "ao"]
)
@settings(max_examples=3)
@given(
    seed=st.integers(0, 2**16),
    power_db=st.sampled_from([50, -20]) | st.floats(-20, 50),
    scheme=st.sampled_from(SCHEMES.shipped),
    objective=st.sampled_from(["sum", "maxmin", "floors"]),
    frame=st.sampled_from([FrameFormat(2, 1), FrameFormat(2, 2, waveform="ofdm")]),
)
def test_odd_channels_give_true_rates(oddity, method, seed, power_db, scheme, objective, frame):
    problem = odd_problem(oddity, seed, power_db, objective, frame)
    solution = solved(problem, scheme, method)
    true = sum(
        share * reference.link_rates(problem, slot.plan.orders, slot.precoders, slot.arrangement)
        for share, slot in solution.design.slots()
    )
    np.testing.assert_allclose(solution.rates.link_rates, true, atol=1e-8)
    if objective == "sum":
        assert (solution.rates.sum_rate > 0) == (oddity != "all dead")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "slow"}, "fast, ao, zf"),
        ({"design_on": "truth"}, "'estimate' or 'ideal'"),
        ({"starts": 0}, "positive"),
        ({"tolerance": np.nan}, "positive"),
    ],
)
def test_bad_methods_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        Method(**options)


@pytest.mark.parametrize("seed", range(6))
def test_one_users_minimum_does_not_silence_the_favoured_user(seed):
    """Reference: the best of 20,000 random designs that meet the minimum."""
    rng, objective = np.random.default_rng(seed), Objective(weights=(4, 1), min_rates=(0, 3))
    problem = random_problem(rng, FrameFormat(16, 8), samples=4, objective=objective)
    solution = optimize(problem, "sdma", rate_model="spectral")
    plan, model = solution.design.plan, problem.spectral_model(64)
    tries = rng.standard_normal((20_000, 3, 2, 2)) @ [1, 1j] * plan.used[:, None]
    tries *= np.sqrt(problem.power) / np.linalg.norm(tries, axis=(1, 2), keepdims=True)
    leaders = tries[np.argsort(objective.score(plan, model.rates(plan, tries)))[-100:]]
    best = objective.score(plan, problem.spectral_model().rates(plan, leaders)).max()
    assert objective.score(plan, solution.rates.link_rates) >= best > 0
