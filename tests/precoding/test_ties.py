from dataclasses import replace

import numpy as np
import pytest

from linksim import ChannelSamples, FrameFormat, Method, Objective, Problem, optimize
from tests.support import flat_paths

FLAT = FrameFormat(1, 1)


def nudged(rng, *users):
    """The same channels, but for what another processor's rounding would do to them."""
    paths = [flat_paths(*gains) for gains in users]
    return [
        ChannelSamples.known(replace(p, gains=p.gains * (1 + 1e-7 * rng.normal()))) for p in paths
    ]


@pytest.mark.parametrize("method", [Method(), Method(starts=1), Method("ao", starts=2)], ids=repr)
@pytest.mark.parametrize("antennas", [[1], [1, 1j]])
def test_one_user_gets_its_private_stream_alone(rng, method, antennas):
    for power in (3.0, 16.0, 1000.0):
        solution = optimize(Problem(FLAT, nudged(rng, antennas), power), "rsma", method)
        assert solution.design.powers[0] == 0
        assert solution.rates.sum_rate == pytest.approx(np.log2(1 + len(antennas) * power), 1e-4)


@pytest.mark.parametrize("scheme", ["rsma", "sdma", "noma"])
def test_of_two_like_users_on_one_antenna_the_first_is_always_served(rng, scheme):
    for _ in range(8):
        design = optimize(Problem(FLAT, nudged(rng, [1], [1j]), 100.0), scheme).design
        np.testing.assert_allclose(design.powers, [0, 100, 0], atol=1e-9)


def test_like_users_take_equal_turns(rng):
    for _ in range(8):
        design = optimize(Problem(FLAT, nudged(rng, [1], [1j]), 100.0), "oma").design
        np.testing.assert_allclose(design.powers, [0, 50, 50])


def test_a_weak_stream_that_earns_its_power_is_kept(rng):
    """At 50 dB the strong user's stream needs under 1 % of the power for half of the rate."""
    problem = Problem(FLAT, nudged(rng, [1], [0.5]), 1e5, Objective("maxmin"))
    solution = optimize(problem, "noma")
    assert 0 < solution.design.powers[1] < 0.01 * problem.power
    assert solution.rates.user_rates[0] == pytest.approx(solution.rates.user_rates[1], 1e-3)


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
def test_rounding_does_not_turn_the_streams_phases(rng, scheme):
    users = [1, 0.8j, -0.3], [0.7, 0.9j, 0.4 + 0.2j]
    first, *others = (
        optimize(Problem(FLAT, nudged(rng, *users), 100.0), scheme).design.precoders
        for _ in range(8)
    )
    np.testing.assert_allclose(others, [first] * 7, atol=0.1)  # of a norm of 10
