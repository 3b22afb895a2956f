import numpy as np
import pytest

from linksim import Csit, FrameFormat, Plan, Problem
from linksim.precoding.rates.small_dense import SmallDenseModel
from tests.support import random_paths, random_precoders


@pytest.mark.parametrize("scheme", ["rsma", "sdma", "noma"])
@pytest.mark.parametrize(
    ("snr_db", "samples", "arranged", "error"),
    [(15, 23, True, 1e-8), (60, 1, False, 1e-8), (30, 300, False, 1e-5)],
)
def test_it_gives_the_dense_models_rates_and_slopes(rng, scheme, snr_db, samples, arranged, error):
    frame, plan = FrameFormat(5, 3, prefix_samples=2), Plan.of(scheme, [2, 1, 3])
    estimates = [Csit(random_paths(rng, frame, snr_db), np.ones(3)) for _ in range(3)]
    channels = [estimate.sample(samples, rng) for estimate in estimates]
    on = rng.random((4, frame.bins)) < 0.7 if arranged else None
    dense, precoders = (
        Problem(frame, channels, arrangement=on).exact_model(),
        random_precoders(rng, 4),
    )
    assert SmallDenseModel.suits(dense)
    found, expected = SmallDenseModel(dense).slopes(plan, precoders), dense.slopes(plan, precoders)
    np.testing.assert_allclose(found[0], expected[0], atol=error)
    np.testing.assert_allclose(found[1], expected[1], atol=100 * error)
