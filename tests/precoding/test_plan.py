import numpy as np
import pytest

from linksim.errors import InputError
from linksim.phy.frame import FrameFormat
from linksim.precoding.arrangements import fixed_arrangement
from linksim.precoding.design import Design
from linksim.precoding.plan import Plan
from linksim.precoding.problem import evaluate
from tests.precoding.reference import flat_problem


def test_a_noma_user_decodes_every_weaker_one_first():
    assert Plan.of("noma", [3, 1, 4, 2]).orders == ((2, 4, 1), (2,), (2, 4, 1, 3), (2, 4))


@pytest.mark.parametrize("gains", [[3.0, 1.0, 9.0], [2.0, 8.0, 0.5, 4.0]])
def test_noma_rates_are_those_of_the_degraded_broadcast_channel(rng, gains):
    gains, powers = np.array(gains), rng.uniform(1, 5, len(gains))
    problem = flat_problem(np.sqrt(gains)[:, None], powers.sum())
    precoders = np.sqrt(np.append(0j, powers))[:, None]
    rates = evaluate(problem, Design(Plan.of("noma", gains), precoders, problem.first_arrangement))
    stronger = (gains > gains[:, None]) @ powers
    expected = np.log2(1 + gains * powers / (1 + gains * stronger))
    np.testing.assert_allclose(rates.user_rates, expected)
    assert not rates.common_rates.any()


def test_oma_users_take_turns_at_full_power():
    problem = flat_problem([[1], [2]], 8.0)
    precoders = np.sqrt([[0j], [2], [6]])
    rates = evaluate(problem, Design(Plan.of("oma", [1, 1]), precoders, problem.first_arrangement))
    np.testing.assert_allclose(rates.user_rates, [np.log2(9) / 4, np.log2(33) * 3 / 4])


def test_a_design_for_some_users_gives_the_others_nothing():
    served = flat_problem([[2], [1]], 5.0)
    design = Design(Plan.of("noma", [4, 1]), np.array([[0j], [1], [2]]), served.first_arrangement)
    first, last = evaluate(served, design).user_rates
    rates = evaluate(flat_problem([[2], [7], [1]], 5.0), design.among([0, 2], 3))
    np.testing.assert_allclose(rates.user_rates, [first, 0, last])


def test_splits_follow_the_axes_of_an_oblong_frame():
    frame = FrameFormat(4, 2)
    assert fixed_arrangement(frame, 2, split="delay")[1].tolist() == [1, 1, 0, 0, 1, 1, 0, 0]
    assert fixed_arrangement(frame, 2, split="doppler")[1].tolist() == [1, 1, 1, 1, 0, 0, 0, 0]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"split": "doppler"}, "2 doppler bins cannot be split among 3"),
        ({"reserved_bins": [8]}, "from 0 to 7"),
        ({"reserved_bins": range(8)}, "Every bin"),
    ],
)
def test_impossible_arrangements_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fixed_arrangement(FrameFormat(4, 2), 3, **options)
