import json
from pathlib import Path

import numpy as np
import pytest

from linksim.formats.cases import load_case
from linksim.formats.designs import load_design
from linksim.precoding.optimize import Method, optimize
from linksim.precoding.problem import evaluate


def shared_cases(shared):
    files = sorted((shared / "cases").glob("*.case.json"))
    assert files
    for file in files:
        stem = str(file).removesuffix("case.json")
        expected = json.loads(Path(f"{stem}expected.json").read_text())
        yield load_case(file), f"{stem}design.json", expected


def test_rates_equal_an_independent_implementation(shared):
    for problem, design_file, expected in shared_cases(shared):
        rates = evaluate(problem, load_design(design_file, problem))
        np.testing.assert_allclose(rates.common_rates, expected["common_rates"], 0, 1e-8)
        np.testing.assert_allclose(rates.private_rates, expected["private_rates"], 0, 1e-8)


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
def test_fast_reaches_the_best_known_rates(shared, scheme):
    for problem, _, expected in shared_cases(shared):
        rates = optimize(problem, scheme).rates
        assert rates.model == "exact"
        assert rates.sum_rate >= 0.995 * expected["best_known_sum_rate"][scheme]


@pytest.mark.parametrize("scheme", ["rsma", "sdma"])
def test_ao_reaches_the_best_known_rates_with_perfect_csit(shared, scheme):
    problem = load_case(shared / "cases/perfect_4x4.case.json")
    expected = json.loads((shared / "cases/perfect_4x4.expected.json").read_text())
    rates = optimize(problem, scheme, Method("ao", starts=4, tolerance=0.01)).rates
    assert rates.sum_rate >= 0.995 * expected["best_known_sum_rate"][scheme]


@pytest.fixture
def load(tmp_path):
    def load(user, **options):
        path = {"gain": [0.5, -2], "delay": 1.5, "doppler": -0.25}
        paths = [path | {"aod_rad": np.pi / 6}, path | {"steering": [[1, 0], [0, 3]]}]
        case = {"delay_bins": 4, "doppler_bins": 2, "antennas": 2, "power_db": 20}
        file = tmp_path / "case.json"
        file.write_text(json.dumps(case | {"users": [{"paths": paths} | user]}))
        return load_case(file, **options)

    return load


def test_every_key_means_what_the_format_says(load):
    problem = load({"error_samples": [[[1, 0], [0, 1]]], "weight": 2, "min_rate": 0.5})
    (channel,) = problem.channels
    assert (problem.frame.delay_bins, problem.frame.doppler_bins, problem.power) == (4, 2, 100)
    assert (problem.objective.weights, problem.objective.min_rates) == ((2,), (0.5,))
    np.testing.assert_allclose(channel.estimate.steering, [[1, -1j], [1, 3j]], atol=1e-12)
    assert channel.gains.tolist() == [[1.5 - 2j, 0.5 - 1j]]
    assert (channel.estimate.delays_samples[0], channel.estimate.dopplers_bins[0]) == (1.5, -0.25)


def test_drawn_errors_have_the_variance_given_and_follow_the_seed(load):
    user = {"error_variance": [0.1, 0.4]}
    gains, again, other = (load(user, seed=seed).channels[0].gains for seed in (0, 0, 1))
    errors = gains - (0.5 - 2j)
    assert len(errors) == 1000
    drawn = np.array([load(user, seed=seed).channels[0].gains for seed in range(16)]) - (0.5 - 2j)
    covariance = (drawn.mT @ drawn.conj()).mean(axis=0) / 1000
    np.testing.assert_allclose(covariance, np.diag([0.1, 0.4]), atol=0.01)
    np.testing.assert_allclose([drawn.mean((0, 1)), (drawn**2).mean((0, 1))], 0, atol=0.01)
    assert np.array_equal(gains, again)
    assert not np.array_equal(gains, other)
