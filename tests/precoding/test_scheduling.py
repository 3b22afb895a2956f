"""An interval's turns, on flat channels whose optima are known."""

from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    ChannelSamples,
    FrameFormat,
    InputError,
    Method,
    Objective,
    Plan,
    Problem,
    ReceiverModel,
    SchedulerSettings,
    evaluate,
    optimize,
)
from linksim.precoding.scheduling.history import Outlook
from linksim.precoding.scheduling.interval_design import design_interval
from linksim.precoding.scheduling.user_sets import UserSets
from tests.support import flat_paths, gaussian

FAIR = ["maxmin", "proportional_fair"]


def problem_of(gains, kind, **options):
    channels = [ChannelSamples.known(flat_paths(*row)) for row in gains]
    return Problem(FrameFormat(1, 1), channels, objective=Objective(kind), **options)


def designed(problem, scheme, method="fast", **settings):
    plan = Plan.of(scheme, np.trace(problem.covariances(), axis1=1, axis2=2).real)
    settings = {"extra_layer": True} | settings
    outlook = Outlook.without_past(problem.users)
    found = design_interval(
        problem, plan, Method(method), SchedulerSettings(**settings), outlook, []
    )
    for turn in found.turns:
        assert turn.design.powers.sum() == pytest.approx(1)
    return found


def exact_rates(problem, found):
    """From the turns alone, on the dense model."""
    return sum(
        turn.time_share * evaluate(problem, turn.design).stream_rates @ turn.shares
        for turn in found.turns
    )


@pytest.mark.parametrize("kind", FAIR)
@pytest.mark.parametrize("scheme", ["rsma", "sdma", "noma", "oma"])
def test_two_users_with_one_channel_get_half_its_capacity_each(scheme, kind):
    problem = problem_of([[10, 0], [10, 0]], kind)
    np.testing.assert_allclose(
        exact_rates(problem, designed(problem, scheme)), np.log2(101) / 2, rtol=1e-3
    )


@pytest.mark.parametrize("method", ["fast", "zf", pytest.param("ao", marks=pytest.mark.slow)])
@pytest.mark.parametrize("kind", FAIR)
def test_users_on_two_beams_are_paired_across_them(kind, method):
    problem = problem_of([[10, 0], [10, 0], [0, 10], [0, 10]], kind)
    found = designed(problem, "sdma", method)
    np.testing.assert_allclose(exact_rates(problem, found), np.log2(51) / 2, rtol=5e-3)


def test_sixteen_users_on_four_beams_go_four_at_a_time():
    problem = problem_of(np.tile(10 * np.eye(4), (4, 1)), "proportional_fair")
    rates = exact_rates(problem, designed(problem, "sdma"))
    assert problem.objective.value(rates) == pytest.approx(np.log2(26) / 4, rel=0.01)


def test_noma_reaches_the_edge_of_a_degraded_channels_capacity_region():
    """At the max-min point the strong user has the share a of the power: a quadratic's root."""
    strong, weak = 100.0, 4.0
    share = max(np.roots([strong * weak, strong + weak, -weak]))
    problem = problem_of(np.sqrt([[strong], [weak]]), "maxmin")
    for scheme in ("noma", "rsma"):
        rates = exact_rates(problem, designed(problem, scheme))
        assert rates.min() == pytest.approx(np.log2(1 + share * strong), rel=0.01)


@pytest.mark.parametrize("kind", FAIR)
def test_turns_are_no_worse_than_one_design_and_keep_the_schemes_in_order(rng, kind):
    problem = problem_of(7 * gaussian(rng, 3, 2), kind)
    values = []
    for scheme in ("oma", "sdma", "rsma"):
        found = designed(problem, scheme)
        np.testing.assert_allclose(exact_rates(problem, found), found.user_rates, rtol=1e-3)
        values.append(problem.objective.value(found.user_rates))
        alone = optimize(problem, scheme).rates.user_rates
        assert values[-1] > 0.98 * problem.objective.value(alone)
    assert (np.diff(values) > -0.005 * values[0]).all()


def test_without_time_sharing_an_interval_has_the_optimisers_one_design(rng):
    problem = problem_of(7 * gaussian(rng, 3, 2), "maxmin")
    [turn] = designed(problem, "sdma", time_sharing=False).turns
    np.testing.assert_allclose(turn.design.precoders, optimize(problem, "sdma").design.precoders)


def test_a_sum_rate_leaves_out_a_user_who_would_only_limit_the_others_stream():
    """NOMA's stronger user must decode the weaker one's stream, which it cannot hear."""
    problem = replace(problem_of([[10, 0], [0, 9]], "sum"), objective=Objective(weights=(1, 9)))
    [turn] = designed(problem, "noma").turns
    assert evaluate(problem, turn.design).user_rates[1] == pytest.approx(np.log2(82), rel=1e-3)


@pytest.mark.parametrize("kind", ["sum", *FAIR])
@pytest.mark.parametrize("scheme", ["sdma", "noma", "oma"])
def test_the_extra_layer_takes_a_baseline_past_the_top_mcs(scheme, kind):
    receiver = ReceiverModel()
    problem = problem_of([[300], [300]], kind, receiver=receiver)
    layered, plain = (
        designed(problem, scheme, extra_layer=on).user_rates.sum() for on in (True, False)
    )
    assert layered > 1.2 * receiver.curve.top
    assert scheme == "noma" or plain < receiver.curve.top
    assert layered == pytest.approx(designed(problem, "rsma").user_rates.sum(), rel=0.03)


def test_a_multicast_plan_keeps_all_its_users_in_every_turn():
    plan = Plan("groups", [[0], [0], [1]], carries=[[0, 1], [2]], multicast=[0])
    problem = problem_of([[10], [10], [10]], "maxmin")
    found = designed(problem, plan)
    assert {turn.design.plan for turn in found.turns} == {plan}
    np.testing.assert_allclose(exact_rates(problem, found), np.log2(101) / 2, rtol=0.01)


def test_sets_of_users_are_ranked_by_their_separation_and_weights():
    gains = 10 * np.array([[1, 0], [0.99, 0.1], [0, 1], [0.6, 0.8]], complex)
    sets = UserSets(gains.conj()[:, :, None] * gains[:, None])
    assert sets.ranked(np.ones(4))[0] == (0, 2)
    assert sets.ranked(np.array([0, 1, 0.1, 1]))[0] == (1, 3)


def test_a_window_must_be_a_length_of_time():
    with pytest.raises(InputError, match="window_s must be positive"):
        SchedulerSettings(window_s=0)
