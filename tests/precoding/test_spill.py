"""The rate models on continuous frames."""

from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    ChannelSamples,
    FrameFormat,
    InputError,
    Method,
    Plan,
    Problem,
    ReceiverModel,
    evaluate,
    fixed_arrangement,
    optimize,
)
from linksim.phy.detectors.equalisers import DenseLmmse
from linksim.phy.detectors.ofdm_lmmse import OfdmLmmse
from linksim.precoding.designers.ascent import Ascent
from linksim.precoding.rates.scalar_kernel import gradient, link_rates, new_scratch
from tests.support import (
    equaliser_of,
    gaussian,
    make_design,
    random_paths,
    random_precoders,
    stream_matrices,
)

MODEM = {"edges": "continuous", "roll_off": 0.25}
OTFS = FrameFormat(6, 3, prefix_samples=2, window_advance_samples=1, **MODEM)
OFDM = replace(OTFS, waveform="ofdm")
PLAN = Plan.of("rsma", [1, 1])


def known_problem(rng, frame, snr_db=25.0, **options):
    channels = [ChannelSamples.known(random_paths(rng, frame, snr_db)) for _ in range(2)]
    return Problem(frame, channels, **options)


@pytest.mark.parametrize(
    ("frame", "equalisation", "split"),
    [
        (OTFS, "auto", "none"),
        (OTFS, "auto", "delay"),
        (OFDM, "joint", "none"),
        (OFDM, "auto", "none"),
    ],
)
def test_exact_rates_take_every_uncancelled_streams_spill_for_noise(
    rng, frame, equalisation, split
):
    problem = known_problem(rng, frame, equalisation=equalisation)
    on = fixed_arrangement(frame, 2, split=split)
    design, expected = make_design(frame, random_precoders(rng), arrangement=on), []
    for (user, stream), present in zip(PLAN.links, PLAN.present, strict=True):
        paths = problem.channels[user].estimate
        g = np.array(
            [stream_matrices(paths, frame, design.precoders, on, 0, o) for o in (0, -1, 1)]
        )
        total = np.eye(frame.bins) + np.einsum("ojab,ojcb->ac", g[:, present], g[:, present].conj())
        own = g[0, stream]
        if problem.is_one_tap:
            total, own = np.diag(np.diag(total)), np.diag(np.diag(own))
        nats = np.linalg.slogdet(total)[1] - np.linalg.slogdet(total - own @ own.conj().T)[1]
        expected.append(nats / np.log(2) / frame.samples / 1.25)
    np.testing.assert_allclose(evaluate(problem, design).link_rates, expected, atol=1e-9)


@pytest.mark.parametrize("kind", ["exact_model", "spectral_model", "decodable_model"])
@pytest.mark.parametrize(("frame", "split"), [(OTFS, "none"), (OTFS, "delay"), (OFDM, "none")])
def test_gradients_equal_finite_differences(rng, kind, frame, split):
    problem = known_problem(rng, frame, arrangement=fixed_arrangement(frame, 2, split=split))
    model = getattr(problem, kind)()
    precoders, step = random_precoders(rng), 1e-6 * gaussian(rng, 3, 2)
    slopes = model.slopes(PLAN, precoders)[1]
    change = (model.rates(PLAN, precoders + step) - model.rates(PLAN, precoders - step)) / 2
    np.testing.assert_allclose((slopes.conj() * step).real.sum(axis=(1, 2)), change, atol=1e-11)


@pytest.mark.parametrize("receiver", [None, ReceiverModel(256)])
def test_the_kernel_gives_the_models_rates_and_gradient(rng, receiver):
    model = known_problem(rng, FrameFormat(16, 8, **MODEM), receiver=receiver).cheap_model()
    precoders, prices = random_precoders(rng), rng.random(4)
    links, flat = Ascent(model).links(PLAN), precoders.ravel().view(float)
    scratch, rates, slopes = new_scratch(links), np.empty(4), np.empty(len(flat))
    link_rates(links, flat, scratch, rates)
    gradient(links, scratch, prices, slopes)
    expected_rates, expected_slopes = model.slopes(PLAN, precoders)
    assert links.spill_powers.any()
    np.testing.assert_allclose(rates, expected_rates, atol=1e-4)
    expected = np.tensordot(prices, expected_slopes, 1).ravel()
    np.testing.assert_allclose(slopes.view(complex), expected, atol=1e-3)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_the_spectral_model_follows_what_the_spill_costs(rng, waveform):
    """Against dense matrices: the Gaussian rate, and a private stream's after real cancellation."""
    frame = FrameFormat(16, 8, waveform=waveform, **MODEM)
    precoders, on = np.array([[0.9, 0], [0.19**0.5, 0], [0, 0]], complex), np.ones((3, 128), bool)
    found = []
    for _ in range(12):
        problem = known_problem(rng, frame, 30.0, equalisation="joint", receiver=ReceiverModel(128))
        paths, gaussian_problem = problem.channels[0].estimate, replace(problem, receiver=None)
        kind = DenseLmmse if waveform == "otfs" else OfdmLmmse
        estimate = equaliser_of(kind, paths, frame, precoders, on, 1).equalise(
            np.zeros((1, 128)), 1, [1]
        )
        isolated = replace(problem, frame=replace(frame, edges="isolated"))
        design = make_design(frame, precoders)
        found.append(
            [
                np.log2(1 + 1 / estimate.noise_variances).mean(),
                *(
                    p.decodable_model().capacities(PLAN, precoders)[1, 0]
                    for p in (problem, isolated)
                ),
                *(evaluate(gaussian_problem, design, m).sum_rate for m in ("exact", "spectral")),
            ]
        )
    real, forecast, without_spill, exact, spectral = np.mean(found, axis=0)
    assert abs(forecast - real) < (without_spill - real) / 3
    assert spectral == pytest.approx(exact, rel=0.02)


def test_algorithm_1_designs_for_continuous_frames(rng):
    problem = known_problem(rng, FrameFormat(3, 2, **MODEM), 10.0)
    solution = optimize(problem, "rsma", Method("ao", starts=1, tolerance=1e-2))
    assert (
        solution.history[0] < solution.history[-1] == pytest.approx(solution.rates.sum_rate, 1e-4)
    )


def test_one_tap_is_for_ofdm(rng):
    with pytest.raises(InputError, match="cannot equalise OTFS"):
        known_problem(rng, OTFS, equalisation="one_tap")
