from itertools import product

import numpy as np
import pytest

from linksim import EffectiveChannel, FrameFormat, lookup_detector
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.qam import map_bits, soft_symbols
from linksim.phy.sic import Canceller, belief_from
from tests.support import (
    QPSK,
    assert_mean,
    gaussian,
    random_paths,
    random_precoders,
    stream_matrices,
)


@pytest.mark.parametrize("depth", [2, 4, 6, 8])
def test_soft_symbols_are_the_posteriors_moments(rng, depth):
    estimate = EqualisedSymbols(gaussian(rng, 5), rng.uniform(0.02, 0.5, 5))
    priors = rng.normal(0, 2, (5, depth))
    labels = np.array(list(product([0, 1], repeat=depth)), np.uint8)
    points = map_bits(labels, depth)[:, 0]
    distances = np.abs(estimate.symbols[:, None] - points) ** 2
    weights = np.exp(priors @ labels.T - distances / estimate.noise_variances[:, None])
    weights /= weights.sum(axis=1, keepdims=True)
    means, variances = soft_symbols(
        estimate.symbols, estimate.noise_variances, priors.ravel(), depth
    )
    np.testing.assert_allclose(means, weights @ points, atol=1e-12)
    np.testing.assert_allclose(
        variances, weights @ np.abs(points) ** 2 - abs(means) ** 2, atol=1e-12
    )


def test_a_belief_has_the_error_it_claims_and_none_of_the_estimates_noise(rng):
    errors, echoes = [], []
    for _ in range(20):
        symbols = map_bits(rng.integers(2, size=8000, dtype=np.uint8), 2)
        noise = 0.3**0.5 * gaussian(rng, 4000)
        estimate = EqualisedSymbols(symbols + noise, np.full(4000, 0.3))
        means, variance = belief_from(estimate, np.zeros(8000), QPSK.constellation, mixed=True)
        errors.append(np.mean(np.abs(means - symbols) ** 2) - variance)
        echoes.append(np.mean((means - symbols) * noise.conj()).real)
    assert_mean(errors, 0)
    assert_mean(echoes, 0)


def test_the_canceller_gives_the_lmmse_estimate_under_its_priors(rng):
    frame, variances = FrameFormat(6, 4), [0.0, 0.3, 1.0]
    paths, precoders, on = (
        random_paths(rng, frame, 15),
        random_precoders(rng),
        np.ones((3, 24), bool),
    )
    received, means = gaussian(rng, 1, 24), [gaussian(rng, 24), gaussian(rng, 24)]
    channel, points = EffectiveChannel(paths, frame, precoders, on), QPSK.constellation
    canceller = Canceller(
        received, lambda: channel, lookup_detector("dense"), dict.fromkeys(range(3), points)
    )
    for stream in (0, 1):
        canceller.believe(stream, slice(None), means[stream], variances[stream])
    estimate = canceller.estimate(1)

    g = stream_matrices(paths, frame, precoders, on)
    total = np.eye(24) + sum(v * m @ m.conj().T for v, m in zip(variances, g, strict=True))
    residual = received[0] - g[0] @ means[0] - g[1] @ means[1]
    for symbol, column in enumerate(g[1].T):
        others = total - 0.3 * np.outer(column, column.conj())
        weights = np.linalg.solve(others, column).conj()
        gain = (weights @ column).real
        own = weights @ (residual + column * means[1][symbol]) / gain
        assert estimate.symbols[symbol] == pytest.approx(own)
        assert estimate.noise_variances[symbol] == pytest.approx(1 / gain)
