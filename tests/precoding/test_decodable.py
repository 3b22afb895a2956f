from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from linksim import (
    ChannelSamples,
    Csit,
    FrameFormat,
    InputError,
    Method,
    Objective,
    Plan,
    Problem,
    ReceiverModel,
    evaluate,
    fixed_arrangement,
    optimize,
)
from linksim.phy.pilots.impulse import PilotLayout
from linksim.precoding.designers.ascent import Ascent
from linksim.precoding.rates.goodput_kernel import goodput
from linksim.precoding.rates.scalar import ScalarModel
from linksim.precoding.rates.scalar_kernel import gradient, link_rates, new_scratch
from tests.support import TABLE, flat_paths, gaussian, make_design, random_paths, random_precoders

FRAME = FrameFormat(64, 16)
RECEIVERS = [None, ReceiverModel(), ReceiverModel(retransmits=True, cancels_softly=True)]


def fading_problem(rng, users=2, antennas=2, snr_db=18, frame=FRAME, samples=50, **options):
    variances = 10 ** (snr_db / 10) * np.array([0, 0.04, 0.04])
    estimates = [Csit(random_paths(rng, frame, snr_db, antennas), variances) for _ in range(users)]
    return Problem(frame, [estimate.sample(samples, rng) for estimate in estimates], **options)


@pytest.mark.parametrize("mean_db", [2, 8, 14, 20, 35])
@pytest.mark.parametrize("deviation_db", [0, 1, 3])
def test_the_smooth_rate_follows_the_best_rung_on_the_measured_curves(mean_db, deviation_db):
    sinrs_db = mean_db + deviation_db * norm.ppf((np.arange(256) + 0.5) / 256)
    passes = 1 - TABLE.blers(1024, sinrs_db).mean(axis=1)
    best = (passes * [mcs.efficiency - 24 / 1024 for mcs in TABLE.mcs]).max()
    capacities = np.log2(1 + 10 ** (sinrs_db / 10))
    smooth = goodput(capacities, ReceiverModel().curve, 2.5, np.empty(256))
    assert smooth == pytest.approx(best, abs=0.25)  # the rungs are up to 0.25 bits apart


@pytest.mark.parametrize(
    ("frame", "split"),
    [(FRAME, "none"), (FRAME, "delay"), (FrameFormat(8, 4, 480e3, 1, "ofdm"), "none")],
)
def test_the_decodable_rates_gradient_is_their_slope(rng, frame, split):
    on = fixed_arrangement(frame, 2, split=split)
    problem = fading_problem(rng, frame=frame, arrangement=on, receiver=RECEIVERS[2])
    model, plan = problem.cheap_model(), Plan.of("rsma", [1, 1])
    precoders, step = random_precoders(rng), 1e-6 * gaussian(rng, 3, 2)
    slopes = model.slopes(plan, precoders)[1]
    change = (model.rates(plan, precoders + step) - model.rates(plan, precoders - step)) / 2
    np.testing.assert_allclose((slopes.conj() * step).real.sum(axis=(1, 2)), change, atol=1e-12)


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(("scheme", "users", "antennas"), [("rsma", 2, 2), ("noma", 3, 5)])
def test_the_kernel_gives_the_models_rates_and_gradient(rng, receiver, scheme, users, antennas):
    frame = FrameFormat(64, 16, prefix_samples=50)
    on = fixed_arrangement(frame, users, reserved_bins=range(100))
    problem = fading_problem(rng, users, antennas, frame=frame, arrangement=on, receiver=receiver)
    model, plan = problem.cheap_model(), Plan.of(scheme, range(users))
    precoders, prices = random_precoders(rng, users + 1, antennas), rng.random(len(plan.links))
    links, flat = Ascent(model).links(plan), precoders.ravel().view(float)
    scratch, rates, slopes = new_scratch(links), np.empty(len(prices)), np.empty(len(flat))
    link_rates(links, flat, scratch, rates)
    gradient(links, scratch, prices, slopes)

    expected_rates, expected_slopes = model.slopes(plan, precoders)
    expected = np.tensordot(prices, expected_slopes, 1)
    np.testing.assert_allclose(rates, expected_rates, atol=1e-5)
    np.testing.assert_allclose(slopes.view(complex), expected.ravel(), atol=1e-4)


@pytest.mark.parametrize("receiver", RECEIVERS[:2])
@pytest.mark.parametrize(("users", "antennas", "snr_db"), [(2, 2, 15), (2, 2, 40), (3, 4, 25)])
@pytest.mark.slow
def test_the_compiled_search_is_as_good_as_the_general_one(
    rng, monkeypatch, receiver, users, antennas, snr_db
):
    """Both are local searches, and on any one channel either may find the better optimum."""
    objective = Objective(weights=np.linspace(1, 1.3, users))
    options = {"objective": objective, "receiver": receiver}
    problems = [fading_problem(rng, users, antennas, snr_db, **options) for _ in range(5)]

    def values():
        rates = (optimize(problem, rate_model="spectral").rates for problem in problems)
        return np.array([objective.value(each.user_rates) for each in rates])

    compiled = values()
    monkeypatch.setattr(ScalarModel, "is_plain", False)
    assert np.median(compiled / values()) > 0.999


def test_the_scale_of_the_weights_does_not_matter(rng):
    problem = fading_problem(rng)
    weighted = (replace(problem, objective=Objective(weights=(w, 2 * w))) for w in (1, 1e4, 1e-4))
    first, *others = (optimize(p, rate_model="spectral").rates.user_rates for p in weighted)
    np.testing.assert_allclose(others, [first, first], atol=1e-4)


def test_a_design_for_the_receiver_beats_the_one_for_log_det_on_fresh_samples(rng):
    gains = []
    for _ in range(6):
        both = fading_problem(rng, samples=128, receiver=ReceiverModel())
        seen, fresh = (
            replace(both, channels=[replace(c, gains=c.gains[half]) for c in both.channels])
            for half in (slice(64), slice(64, None))
        )
        aware = optimize(seen).design
        blind = optimize(replace(seen, receiver=None)).design
        gains.append(
            evaluate(fresh, aware, "auto").sum_rate - evaluate(fresh, blind, "auto").sum_rate
        )
    assert np.mean(gains) > 2 * np.std(gains, ddof=1) / np.sqrt(len(gains))


def flat_problem(angle, snr_db, receiver):
    rows = [np.ones(4), np.exp(1j * angle * np.arange(4))]
    channels = [ChannelSamples.known(flat_paths(*row)) for row in rows]
    return Problem(FRAME, channels, 10 ** (snr_db / 10), receiver=receiver)


def common_share(problem):
    return optimize(problem).design.powers[0] / problem.power


def test_the_common_stream_is_off_where_its_gain_would_not_survive_real_codes(rng):
    problems = [fading_problem(rng) for _ in range(10)]
    blind = np.array([common_share(problem) for problem in problems])
    aware = np.array([common_share(replace(p, receiver=ReceiverModel())) for p in problems])
    assert ((blind > 0.2) & (aware < 1e-4)).any()
    assert common_share(flat_problem(np.pi / 9, 20, ReceiverModel())) > 0.2


def test_the_common_stream_is_off_where_it_would_not_pay_for_its_pilot():
    pilots = PilotLayout(FRAME, streams=3, antennas=4, max_delay_samples=10)
    assert common_share(flat_problem(np.pi / 9, 20, ReceiverModel(pilots=pilots))) < 1e-6


def test_no_stream_is_given_more_than_the_largest_modulation_carries():
    problem = flat_problem(np.pi / 2, 70, ReceiverModel())
    rates = optimize(problem).rates
    assert rates.link_rates.max() < TABLE.mcs[-1].efficiency
    assert rates.sum_rate > 2.5 * TABLE.mcs[-1].efficiency  # so a third stream is the only way up


def test_what_needs_gaussian_rates_refuses_a_receiver():
    problem = flat_problem(1.0, 10, ReceiverModel())
    with pytest.raises(InputError, match="only Gaussian"):
        optimize(problem, method=Method("ao"))
    with pytest.raises(InputError, match="no exact model"):
        evaluate(problem, make_design(FRAME, np.ones((3, 4))), "exact")


def test_the_kernel_rounds_alike_wherever_its_arrays_lie_in_memory(rng):
    model = fading_problem(rng, receiver=ReceiverModel()).decodable_model(8, 16)
    ascent, plan, held, found = Ascent(model), Plan.of("rsma", [1, 1]), [], set()
    designs = np.array([random_precoders(rng) for _ in range(30)])
    for _ in range(200):  # small blocks of the heap, of which some are freed again
        held += [np.empty(size, np.uint8) for size in rng.integers(16, 600, 40)][::3]
        found.add(ascent.rates(plan, designs).tobytes())
    assert len(found) == 1
