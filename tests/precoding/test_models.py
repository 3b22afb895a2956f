"""Every rate model against the paper's equations, written out literally."""

from dataclasses import replace

import numpy as np
import pytest

from linksim.channel.paths import ChannelSamples
from linksim.errors import InputError
from linksim.phy.frame import FrameFormat
from linksim.precoding.design import Design
from linksim.precoding.plan import Plan
from linksim.precoding.problem import Problem, evaluate
from linksim.precoding.rates import one_tap
from linksim.precoding.rates.dense import mmse_equaliser_and_weight
from tests.precoding import reference
from tests.precoding.reference import normal, random_channel, random_precoders, random_problem

OBLONG = FrameFormat(4, 3)
OFDM = FrameFormat(4, 3, prefix_samples=1, waveform="ofdm")
ORDERS = {
    "rsma": ((0, 1), (0, 2), (0, 3)),
    "sdma": ((1,), (2,), (3,)),
    "noma": ((2, 3, 1), (2,), (2, 3)),
}


def uneven_problem(rng, frame, **options):
    """Three users with different numbers of paths and samples."""
    shapes = [(3, 2), (1, 5), (2, 17)]
    return Problem(frame, [random_channel(rng, frame, 2, *s) for s in shapes], 50.0, **options)


def random_design(rng, problem, scheme="rsma", arranged=False):
    plan = Plan(scheme, ORDERS[scheme])
    arrangement = rng.random((4, problem.frame.bins)) < (0.7 if arranged else 1)
    return Design(plan, random_precoders(rng, problem, plan), arrangement)


def literal_rates(problem, design):
    return reference.link_rates(problem, design.plan.orders, design.precoders, design.arrangement)


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize(
    ("frame", "ideal", "arranged"),
    [
        (OBLONG, False, False),
        (OBLONG, False, True),
        (FrameFormat(2, 5, prefix_samples=2), False, True),
        (OBLONG, True, True),
        (OFDM, False, False),
        (FrameFormat(3, 4, waveform="ofdm"), False, False),
    ],
)
def test_exact_rates_equal_the_literal_ones(rng, scheme, frame, ideal, arranged):
    problem = uneven_problem(rng, frame, ideal=ideal)
    design = random_design(rng, problem, scheme, arranged)
    rates = evaluate(problem, design)
    assert rates.model == "exact"
    np.testing.assert_allclose(rates.link_rates, literal_rates(problem, design), atol=1e-10)


def test_exact_ofdm_rates_do_not_depend_on_the_batches(rng, monkeypatch):
    monkeypatch.setattr(one_tap, "POINTS_AT_ONCE", 3 * OFDM.bins)
    problem, done = uneven_problem(rng, OFDM), []
    design = random_design(rng, problem)
    rates = evaluate(problem, design, on_samples=done.append)
    np.testing.assert_allclose(rates.link_rates, literal_rates(problem, design), atol=1e-10)
    assert len(done) > 1
    assert sum(done) == sum(len(channel.gains) for channel in problem.channels)


def test_exact_ofdm_rates_allow_sample_counts_with_no_common_factor(rng):
    channels = [random_channel(rng, OFDM, samples=count) for count in (999, 1000, 7)]
    problem = Problem(OFDM, channels, 50.0)
    design = random_design(rng, problem)
    last_alone = replace(problem, channels=[channels[2]] * 3)
    rates = evaluate(problem, design, "auto").link_rates
    np.testing.assert_allclose(rates[4:], literal_rates(last_alone, design)[4:], atol=1e-10)


def test_ofdm_without_doppler_has_the_rate_of_its_subcarriers(rng):
    frame = FrameFormat(8, 2, prefix_samples=2, waveform="ofdm")
    paths = replace(
        random_channel(rng, frame, antennas=1).estimate,
        delays_samples=np.arange(3.0),
        dopplers_bins=np.zeros(3),
    )
    design = Design(Plan.of("sdma", [1]), np.array([[0], [3j]]), np.ones((2, 16), bool))
    expected = np.log2(1 + 9 * np.abs(np.fft.fft(paths.gains, 8)) ** 2).mean() * 8 / 10
    rates = evaluate(Problem(frame, [ChannelSamples.known(paths)], 9.0), design)
    assert rates.sum_rate == pytest.approx(expected, abs=1e-10)


def test_rate_wmmse_identity(rng):
    own, other = 3 * normal(rng, 6, 6), normal(rng, 6, 6)
    eye = np.eye(6)
    unwanted = eye + other @ other.conj().T
    total = unwanted + own @ own.conj().T

    def xi(a, b):
        mse = (a @ own - eye) @ (a @ own - eye).conj().T + a @ unwanted @ a.conj().T
        return np.trace(b @ mse).real - np.linalg.slogdet(b)[1]

    equaliser, weight = mmse_equaliser_and_weight(own, unwanted)
    nats = np.linalg.slogdet(total)[1] - np.linalg.slogdet(unwanted)[1]
    np.testing.assert_allclose(equaliser, own.conj().T @ np.linalg.inv(total), atol=1e-12)
    assert xi(equaliser, weight) == pytest.approx(6 - nats, abs=1e-10)
    assert xi(equaliser + 0.01 * normal(rng, 6, 6), weight) > 6 - nats
    assert xi(equaliser, 1.1 * weight) > 6 - nats


@pytest.mark.parametrize("scheme", ORDERS)
def test_quadratic_forms_equal_the_kronecker_ones_and_bound_the_rates(rng, scheme):
    problem = uneven_problem(rng, FrameFormat(3, 2))
    design = random_design(rng, problem, scheme, arranged=True)
    plan, origin, on = design.plan, design.precoders, design.arrangement
    literal = reference.rate_bounds(problem, plan.orders, origin, on)
    surrogate = replace(problem, arrangement=on).exact_model().surrogate(plan, origin)

    def form(p):
        gain = 2 * np.vecdot(surrogate.linear, p[plan.link_streams]).real
        return gain - np.einsum("ja,kjab,jb->k", p.conj(), surrogate.curvature, p).real

    np.testing.assert_allclose(literal(origin, on), literal_rates(problem, design), atol=1e-9)
    for _ in range(3):
        moved = random_precoders(rng, problem, plan)
        bound = surrogate.rates + form(moved) - form(origin)
        np.testing.assert_allclose(bound, literal(moved, on), atol=1e-9)
        assert (bound < reference.link_rates(problem, plan.orders, moved, on)).all()


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("kind", ["exact_model", "spectral_model"])
@pytest.mark.parametrize(
    ("frame", "ideal", "arranged"),
    [(OBLONG, False, False), (OBLONG, False, True), (OBLONG, True, False), (OFDM, False, False)],
)
def test_gradients_equal_finite_differences(rng, scheme, kind, frame, ideal, arranged):
    problem = uneven_problem(rng, frame, ideal=ideal)
    design = random_design(rng, problem, scheme, arranged)
    model = getattr(replace(problem, arrangement=design.arrangement), kind)()
    plan, batch = design.plan, np.array([design.precoders, random_precoders(rng, problem)])
    surrogate, step = model.surrogate(plan, batch), 1e-5 * normal(rng, *batch.shape)
    slopes = np.einsum("bkja,bja->bk", surrogate.gradient(plan, batch).conj(), step).real
    differences = (model.rates(plan, batch + step) - model.rates(plan, batch - step)) / 2
    np.testing.assert_allclose(slopes, differences, rtol=1e-5, atol=1e-13)
    np.testing.assert_allclose(surrogate.rates[1], model.rates(plan, batch[1]), atol=1e-10)
    # More power is less noise.
    louder = np.einsum("bkja,bja->bk", surrogate.gradient(plan, batch).conj(), batch).real
    np.testing.assert_allclose(louder, 2 * surrogate.noise, atol=1e-9)


@pytest.mark.parametrize("scheme", ORDERS)
def test_flipped_rates_equal_direct_evaluation(rng, scheme):
    problem = random_problem(rng, FrameFormat(3, 2), users=3, samples=2)
    design = random_design(rng, problem, scheme, arranged=True)
    model = replace(problem, arrangement=design.arrangement).exact_model()
    flipped = model.flipped_rates(design.plan, design.precoders)
    for place in np.ndindex(design.arrangement.shape):
        arrangement = design.arrangement.copy()
        arrangement[place] ^= True
        direct = literal_rates(problem, replace(design, arrangement=arrangement))
        np.testing.assert_allclose(flipped[place], direct, atol=1e-9)


@pytest.mark.parametrize("frame", [FrameFormat(32, 8), FrameFormat(8, 32)])
def test_spectral_rates_are_near_exact_ones_on_a_large_frame(rng, frame):
    problem = random_problem(rng, frame, users=3)
    design = random_design(rng, problem)
    exact, spectral = (evaluate(problem, design, model) for model in ("exact", "spectral"))
    assert spectral.model == "spectral"
    assert np.abs(spectral.link_rates - exact.link_rates).sum() < 0.02 * exact.link_rates.sum()


def test_spectral_rates_under_an_arrangement_are_exact_on_a_flat_channel(rng):
    problem = reference.flat_problem(normal(rng, 3, 2), 50.0, OBLONG)
    design = random_design(rng, problem, arranged=True)
    rates = evaluate(problem, design, "spectral").link_rates
    np.testing.assert_allclose(rates, literal_rates(problem, design), atol=1e-10)


def test_spectral_rates_follow_a_slow_beat_between_paths(rng):
    """Under one turn of phase in the frame, a wrong sign or axis cannot average out."""
    frame = FrameFormat(32, 8)
    paths = replace(
        random_channel(rng, frame, antennas=1, paths=2).estimate,
        gains=np.array([1, 0.8j]),
        delays_samples=np.array([0, 0.3]),
        dopplers_bins=np.array([0.1, 0.5]),
    )
    problem = Problem(frame, [ChannelSamples.known(paths)], 9.0)
    design = Design(Plan.of("sdma", [1]), np.array([[0], [3j]]), np.ones((2, 256), bool))
    literal = literal_rates(problem, design)
    np.testing.assert_allclose(evaluate(problem, design, "spectral").link_rates, literal, rtol=0.01)


@pytest.mark.parametrize(("waveform", "ideal"), [("otfs", True), ("ofdm", False)])
def test_scalar_points_are_exact_for_the_ideal_model_and_for_ofdm(rng, waveform, ideal):
    problem = random_problem(rng, FrameFormat(8, 4, waveform=waveform), users=3, ideal=ideal)
    design = random_design(rng, problem)
    rates = evaluate(problem, design, "spectral").link_rates
    np.testing.assert_allclose(rates, literal_rates(problem, design), atol=1e-10)


def test_a_frame_too_large_for_exact_rates_is_refused_or_rated_as_spectral(rng):
    problem = random_problem(rng, FrameFormat(256, 64), users=3)
    design = random_design(rng, problem)
    assert evaluate(problem, design, "auto").model == "spectral"
    with pytest.raises(InputError, match=r"GiB.*'spectral'"):
        evaluate(problem, design)
