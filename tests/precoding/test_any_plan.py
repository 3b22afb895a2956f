"""Plans of other layouts than the shipped schemes'."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest

from linksim import (
    ChannelSamples,
    Csit,
    Design,
    FrameFormat,
    InputError,
    Method,
    Objective,
    Plan,
    Problem,
    evaluate,
    fixed_arrangement,
    optimize,
)
from tests.parts import BROADCAST_AND_UNICAST, OVERLAPPING, TWO_LAYER
from tests.precoding import reference
from tests.support import flat_paths, gaussian, random_paths, random_precoders

FLAT = FrameFormat(1, 1)


def flat(rows, power=100.0, **more):
    return Problem(FLAT, [ChannelSamples.known(flat_paths(*row)) for row in rows], power, **more)


def faded(rng, users, frame, **more):
    csits = [Csit(random_paths(rng, frame), [0, 0.02, 0.02]) for _ in range(users)]
    return Problem(frame, [csit.sample(3, rng) for csit in csits], 30.0, **more)


@pytest.mark.parametrize(
    "plan", [TWO_LAYER, OVERLAPPING, BROADCAST_AND_UNICAST], ids=lambda p: p.scheme
)
@pytest.mark.parametrize(
    "frame", [FrameFormat(3, 2), FrameFormat(3, 2, prefix_samples=1, waveform="ofdm")]
)
def test_rates_follow_the_plan(rng, plan, frame):
    problem, on = faded(rng, plan.users, frame), np.ones((plan.streams, 6), bool)
    precoders = 5 * random_precoders(rng, plan.streams)
    expected = reference.link_rates(problem, plan.orders, precoders, on)
    np.testing.assert_allclose(
        evaluate(problem, Design(plan, precoders, on)).link_rates, expected, atol=1e-9
    )


@pytest.mark.parametrize("plan", [TWO_LAYER, OVERLAPPING], ids=lambda p: p.scheme)
def test_the_fairest_split_meets_the_tightest_bound_on_any_set_of_users(rng, plan):
    """No set of users can have more than the streams that reach it, and one set has just that."""
    for _ in range(20):
        weights, link_rates = rng.uniform(0.5, 2, plan.users), rng.exponential(1, len(plan.links))
        objective, streams = Objective("maxmin", weights), plan.stream_rates(link_rates)
        sets = (
            list(s)
            for size in range(1, plan.users + 1)
            for s in combinations(range(plan.users), size)
        )
        level = min(streams[plan.owners[:, s].any(axis=1)].sum() / weights[s].sum() for s in sets)
        split = objective.split(plan, link_rates)
        assert objective.score(plan, link_rates) == pytest.approx(level)
        np.testing.assert_allclose(split.sum(axis=1), streams, atol=1e-9)
        np.testing.assert_allclose(
            split.sum(axis=0), objective.user_rates(plan, link_rates), atol=1e-9
        )
        assert not split[~plan.owners].any()


@pytest.mark.parametrize("plan", [TWO_LAYER, OVERLAPPING], ids=lambda p: p.scheme)
def test_minimum_rates_are_met_wherever_a_split_can_meet_them(rng, plan):
    for _ in range(10):
        floors, link_rates = rng.uniform(0.5, 2, plan.users), rng.exponential(1, len(plan.links))
        floors *= Objective("maxmin", floors).score(plan, link_rates)
        for share, is_met in ((0.999, True), (1.01, False)):
            objective = Objective("sum", rng.uniform(1, 3, plan.users), share * floors)
            assert (objective.score(plan, link_rates) > 0) == is_met


@pytest.mark.parametrize(
    "method", [Method(), Method("ao", starts=2, tolerance=1e-6)], ids=lambda m: m.name
)
class TestKnownOptima:
    def test_multicast_to_two_orthogonal_users_halves_the_power_and_counts_twice(self, method):
        plan = Plan("multicast", [[0], [0]], [[0, 1]], multicast=[0])
        rates = optimize(flat([[1, 0], [0, 1]]), plan, method).rates
        np.testing.assert_allclose([*rates.user_rates, rates.sum_rate / 2], np.log2(51), rtol=1e-4)

    def test_layers_of_one_user_add_up_to_its_capacity(self, method):
        rates = optimize(flat([[1, 1j]]), Plan("layers", [[0, 1, 2]], [[0]] * 3), method).rates
        assert rates.user_rates == pytest.approx([np.log2(201)], rel=1e-4)

    def test_two_layers_let_each_pair_of_twins_share_a_beam(self, method):
        problem = flat([[1, 0], [1, 0], [0, 1], [0, 1]], objective=Objective("maxmin"))
        rates = optimize(problem, TWO_LAYER, method).rates
        np.testing.assert_allclose(rates.user_rates, np.log2(51) / 2, rtol=1e-3)


@pytest.mark.parametrize("objective", ["sum", "maxmin"])
@pytest.mark.slow
def test_a_plan_is_never_worse_than_the_scheme_that_it_contains(rng, objective):
    for plan, contained in ((TWO_LAYER, "rsma"), (OVERLAPPING, "sdma")):
        problem = flat(gaussian(rng, plan.users, 2), objective=Objective(objective))
        rich, plain = (optimize(problem, scheme).rates for scheme in (plan, contained))
        assert rich.objective.value(rich.user_rates) >= plain.objective.value(plain.user_rates) * (
            1 - 1e-4
        )


def test_a_fixed_arrangement_follows_each_streams_users(rng):
    frame = FrameFormat(4, 2)
    bands = fixed_arrangement(frame, 4, reserved_bins=[0], split="delay")
    design = optimize(faded(rng, 4, frame, arrangement=bands), TWO_LAYER, Method(starts=2)).design
    np.testing.assert_array_equal(design.arrangement, bands[[0, 0, 0, 1, 2, 3, 4]])


def test_a_plan_for_some_users_keeps_their_streams_and_goes_back_into_the_whole(rng):
    part = TWO_LAYER.among([1, 2, 3])
    assert (part.orders, part.carries) == (
        ((0, 1, 3), (0, 2, 4), (0, 2, 5)),
        ((0, 1, 2), (0,), (1, 2), (0,), (1,), (2,)),
    )
    design = Design(part, random_precoders(rng, 6), np.ones((6, 1), bool))
    whole, rows = design.among([1, 2, 3], 4, TWO_LAYER), gaussian(rng, 4, 2)
    np.testing.assert_allclose(
        evaluate(flat(rows), whole).stream_rates,
        np.insert(evaluate(flat(rows[1:]), design).stream_rates, 3, 0),
    )


def test_rsma_written_out_has_the_standard_layout():
    written = Plan("mine", [[0, 1], [0, 2]], carries=[[0, 1], [0], [1]])
    assert replace(written, scheme="rsma") == Plan.of("rsma", [1, 1])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"orders": [[0, 3], [0, 2]]}, "stream 3, for which carries has no entry"),
        ({"orders": [[0, 0]]}, "twice"),
        ({"orders": [[0], [1]], "carries": [[0, 1], [1]]}, "user 1, who does not decode it"),
        ({"orders": [[0]], "carries": [[1]]}, "user 1, who is unknown"),
        ({"orders": [[0, 1]], "carries": [[], [0]]}, "carries nobody's bits"),
        ({"orders": [[1], [1]], "multicast": [1]}, "needs its users in carries"),
        ({"orders": [1, 2]}, "lists of lists"),
        ({"orders": [[0, 1], [0, 2]], "takes_turns": True}, "only private streams"),
    ],
)
def test_a_faulty_plan_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Plan("faulty", **arguments)
