from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    Design,
    FrameFormat,
    InputError,
    MatchedFilter,
    Method,
    Objective,
    Plan,
    RegularisedZeroForcing,
    ZeroForcing,
    optimize,
)
from tests.parts import TWO_LAYER
from tests.precoding.test_any_plan import flat
from tests.support import gaussian


def beams_of(precoders):
    """Each at unit length, with its first entry real."""
    turned = precoders * np.exp(-1j * np.angle(precoders[:, :1]))
    return turned / np.linalg.norm(turned, axis=1, keepdims=True)


@pytest.mark.parametrize(
    ("designer", "formula"),
    [
        (ZeroForcing, lambda h: h.conj().T @ np.linalg.inv(h @ h.conj().T)),
        (
            RegularisedZeroForcing,
            lambda h: np.linalg.inv(h.conj().T @ h + 3 / 20 * np.eye(4)) @ h.conj().T,
        ),
        (MatchedFilter, lambda h: h.conj().T),
    ],
)
def test_the_beams_are_the_textbooks(rng, designer, formula):
    rows = gaussian(rng, 3, 4)
    design = optimize(flat(rows, 20.0), "sdma", Method(designer(equal_power=True))).design
    np.testing.assert_allclose(beams_of(design.precoders[1:]), beams_of(formula(rows).T), atol=1e-6)
    np.testing.assert_allclose(design.powers, [0, 20 / 3, 20 / 3, 20 / 3])


@pytest.mark.parametrize("power", [0.5, 100.0])
def test_zero_forcings_powers_are_water_filled_or_level(rng, power):
    rows = gaussian(rng, 3, 4)
    floors = np.sort(np.linalg.inv(rows @ rows.conj().T).diagonal().real)
    level = min((power + floors.cumsum()) / [1, 2, 3])
    filled = optimize(flat(rows, power), "sdma", Method("zf")).rates
    assert filled.sum_rate == pytest.approx(np.log2(np.maximum(level / floors, 1)).sum(), rel=1e-4)
    fair = optimize(flat(rows, power, objective=Objective("maxmin")), "sdma", Method("zf")).rates
    np.testing.assert_allclose(fair.user_rates, np.log2(1 + power / floors.sum()), rtol=1e-3)


@pytest.mark.parametrize("scheme", ["rsma", "sdma", "noma", "oma", TWO_LAYER])
@pytest.mark.parametrize("name", ["zf", "rzf", "mf"])
def test_each_serves_every_scheme_and_none_beats_the_search(rng, scheme, name):
    problem = flat(gaussian(rng, 4, 4))
    linear, best = (optimize(problem, scheme, Method(each)) for each in (name, "fast"))
    assert linear.design.powers.sum() == pytest.approx(problem.power)
    assert 0.3 * best.rates.sum_rate < linear.rates.sum_rate < 1.001 * best.rates.sum_rate


def test_zero_forcing_says_when_it_has_too_few_antennas(rng):
    with pytest.raises(InputError, match="3 users with 2 antennas"):
        optimize(flat(gaussian(rng, 3, 2)), "sdma", Method("zf"))


def test_a_designer_may_leave_out_unused_streams_and_is_told_its_last_design():
    told = []

    def diagonal(problem, plan, previous):
        told.append(previous)
        return np.eye(2, dtype=np.float32) * (problem.power / 2) ** 0.5

    first = optimize(flat(np.eye(2)), "sdma", Method(diagonal))
    optimize(flat(np.eye(2)), "sdma", Method(diagonal), warm_start=first.design)
    assert first.rates.user_rates == pytest.approx([np.log2(51)] * 2)
    assert told == [None, first.design]


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        (np.full((2, 2), 50.0), "100 times the power limit"),
        (np.full((2, 2), np.nan), "NaN"),
        (np.ones((2, 3)), r"shape \(2, 3\). Give \(3, 2\)"),
        (np.ones((3, 2)), "stream 0, which nobody decodes"),
        ("beams", "must return a Design"),
        (
            Design(Plan("x", [[0], [1]], [[0], [1]]), np.eye(2), np.ones((2, 1), bool)),
            "changed the plan",
        ),
    ],
)
def test_a_faulty_design_is_refused(answer, message):
    with pytest.raises(InputError, match=message):
        optimize(flat(np.eye(2)), "sdma", Method(lambda problem, plan, previous: answer))


def test_a_designer_keeps_to_a_fixed_arrangement():
    problem = replace(
        flat(np.eye(2)), frame=FrameFormat(2, 1), arrangement=np.array([[1, 0]] * 3, bool)
    )

    def greedy(problem, plan, previous):
        return Design(plan, np.eye(3, 2, -1), np.ones((3, 2), bool))

    with pytest.raises(InputError, match="uses bins"):
        optimize(problem, "sdma", Method(greedy))
