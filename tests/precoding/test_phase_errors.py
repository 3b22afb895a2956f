"""Phase errors between the antennas, as a CSIT error that designs sample."""

from dataclasses import replace

import numpy as np
import pytest

from linksim import (
    ChannelSamples,
    Csit,
    FrameFormat,
    InputError,
    Method,
    Paths,
    PilotLayout,
    Plan,
    Problem,
    ReceiverModel,
    SharedPilots,
    evaluate,
    optimize,
)
from linksim.phy.pilots.accuracy import as_estimated
from linksim.precoding.design_size import least_design_bytes
from linksim.precoding.designers.ascent import Ascent
from linksim.precoding.rates import one_tap
from linksim.precoding.rates.small_dense import SmallDenseModel
from tests.support import (
    assert_above,
    assert_mean,
    flat_paths,
    gaussian,
    random_paths,
    random_precoders,
)

PLAN = Plan.of("rsma", [1, 1])
OTFS = FrameFormat(4, 2, prefix_samples=1)
CONTINUOUS = replace(OTFS, edges="continuous", roll_off=0.25)


def sampled(rng, frame, counts=(4, 4), phase_error_deg=25, **options):
    estimates = [
        Csit(random_paths(rng, frame, 15, antennas=3), np.ones(3), phase_error_deg=phase_error_deg)
        for _ in counts
    ]
    channels = [each.sample(count, rng) for each, count in zip(estimates, counts, strict=True)]
    return Problem(frame, channels, **options)


def written_out(channel):
    """Each sample as a channel of its own."""
    return [
        ChannelSamples.known(
            replace(channel.estimate, gains=g, steering=channel.estimate.steering * np.exp(1j * t))
        )
        for g, t in zip(channel.gains, channel.antenna_phases, strict=True)
    ]


def one_by_one(problem):
    each = zip(*map(written_out, problem.channels), strict=True)
    return [replace(problem, channels=list(channels)) for channels in each]


def test_the_mean_gain_and_the_leakage_into_a_null_meet_their_closed_forms(rng):
    steering, sigma = gaussian(rng, 5), np.radians(20)
    beam, other = steering.conj(), gaussian(rng, 5)
    precoders = np.array([beam, other - beam * (steering @ other) / (steering @ beam)])
    csit, means = Csit(flat_paths(*steering), [0], phase_error_deg=20), []
    for _ in range(30):
        samples = csit.sample(64, rng)
        heard = [samples.paths(index).steering[0] @ precoders.T for index in range(64)]
        means.append(np.mean(np.abs(heard) ** 2, axis=0))
    kept, scattered = np.exp(-(sigma**2)), (np.abs(steering * precoders) ** 2).sum(axis=1)
    expected = kept * np.array([np.abs(steering @ beam) ** 2, 0]) + (1 - kept) * scattered
    assert_mean(means, expected)

    problems = (Problem(FrameFormat(1, 1), [csit.sample(64, rng)]) for _ in range(30))
    assert_mean(
        [np.vecdot(precoders, precoders @ p.covariances()[0].T).real for p in problems], expected
    )


def test_phases_are_independent_of_each_other_and_of_the_other_errors(rng):
    paths = flat_paths(1, 1)
    csit = Csit(paths, [0], 1.0, np.array([paths.steering] * 3), phase_error_deg=10)
    moments = []
    for _ in range(30):
        samples = csit.sample(64, rng)
        levels_db = 20 * np.log10(np.abs(samples.gains.sum(axis=1)))
        draws = np.column_stack([np.degrees(samples.antenna_phases) / 10, levels_db])
        moments.append(draws.T @ draws / 64)
    assert_mean(moments, np.eye(3))
    assert replace(csit, phase_error_deg=0).sample(4, rng).antenna_phases is None


@pytest.mark.parametrize(
    ("frame", "options"),
    [
        (OTFS, {}),
        (OTFS, {"ideal": True}),
        (OTFS, {"arrangement": np.arange(24).reshape(3, 8) % 5 > 0}),
        (CONTINUOUS, {}),
        (replace(OTFS, waveform="ofdm"), {}),
        (replace(CONTINUOUS, waveform="ofdm"), {}),
    ],
)
def test_exact_models_give_the_mean_over_the_channels_written_out(rng, frame, options):
    problem, batch = sampled(rng, frame, **options), gaussian(rng, 2, 3, 3) / 3
    model, singles = problem.exact_model(), [each.exact_model() for each in one_by_one(problem)]
    found, parts = model.surrogate(PLAN, batch), [each.surrogate(PLAN, batch) for each in singles]
    for name, values in vars(found).items():
        np.testing.assert_allclose(values, np.mean([vars(p)[name] for p in parts], 0), atol=1e-9)
    np.testing.assert_allclose(model.rates(PLAN, batch), found.rates, atol=1e-9)
    if frame is OTFS:
        rates, slopes = SmallDenseModel(model).slopes(PLAN, batch[0])
        np.testing.assert_allclose(rates, found.rates[0], atol=1e-9)
        np.testing.assert_allclose(slopes, found.gradient(PLAN, batch)[0], atol=1e-9)


@pytest.mark.parametrize("waveform", ["otfs", "ofdm"])
def test_samples_keep_their_phases_in_batches_and_in_unequal_numbers(rng, monkeypatch, waveform):
    monkeypatch.setattr(one_tap, "POINTS_AT_ONCE", 7 * OTFS.bins)
    monkeypatch.setattr("linksim.precoding.rates.dense.ELEMENTS_AT_ONCE", 1000)
    problem = sampled(rng, replace(OTFS, waveform=waveform), counts=(40, 3))
    precoders = random_precoders(rng, antennas=3)
    for user, channel in enumerate(problem.channels):
        singles = (replace(problem, channels=[one, one]) for one in written_out(channel))
        expected = np.mean([each.exact_model().rates(PLAN, precoders) for each in singles], axis=0)
        found, links = problem.exact_model().rates(PLAN, precoders), PLAN.link_users == user
        np.testing.assert_allclose(found[links], expected[links], atol=1e-9)


@pytest.mark.parametrize(
    ("frame", "options"),
    [(OTFS, {}), (OTFS, {"ideal": True}), (replace(CONTINUOUS, waveform="ofdm"), {})],
)
def test_each_run_of_scalar_points_is_that_of_its_own_channel(rng, frame, options):
    problem, precoders = sampled(rng, frame, **options), random_precoders(rng, antennas=3)
    found = problem.spectral_model(64).errors(PLAN, precoders)
    for index, single in enumerate(one_by_one(problem)):
        run = slice(16 * index, 16 * (index + 1))
        expected = single.spectral_model(64).errors(PLAN, precoders)
        np.testing.assert_allclose(found[..., run], expected[..., run], rtol=1e-9)


def test_the_spill_is_the_mean_over_the_phases(rng):
    problem, precoders = sampled(rng, CONTINUOUS), random_precoders(rng, antennas=3)
    alike = [replace(each, gains=each.gains[[0] * 4]) for each in problem.channels]
    problem = replace(problem, channels=alike)

    def spill(each):
        model = each.spectral_model(64)
        beams = (np.abs(model.spill_steering @ precoders.T) ** 2).sum(axis=-1)
        return np.einsum("uq,uql->ul", beams, model.spill_powers)

    assert spill(problem).any()
    np.testing.assert_allclose(spill(problem), np.mean([*map(spill, one_by_one(problem))], axis=0))


def test_the_receivers_model_has_each_samples_capacity_and_the_kernel_its_rates(rng):
    problem = sampled(rng, OTFS, counts=(8, 8), receiver=ReceiverModel())
    precoders, model = random_precoders(rng, antennas=3), problem.decodable_model(4, 16)
    for index, single in enumerate(one_by_one(problem)[:4]):
        errors = single.spectral_model(64).errors(PLAN, precoders)[:, 0, 0]
        expected = -np.log2(errors[:, 16 * index : 16 * (index + 1)].mean(axis=1))
        np.testing.assert_allclose(model.capacities(PLAN, precoders)[:, index], expected)
    compiled = Ascent(model).rates(PLAN, precoders[None])[0]
    np.testing.assert_allclose(compiled, model.rates(PLAN, precoders), atol=1e-4)


def test_unit_power_keeps_the_rates_where_the_antennas_outnumber_the_paths(rng):
    estimates = [Csit(flat_paths(*gaussian(rng, 4)), [0], phase_error_deg=30) for _ in range(2)]
    problem = Problem(FrameFormat(1, 1), [each.sample(8, rng) for each in estimates], 20.0)
    (scaled, basis), precoders = problem.at_unit_power(), random_precoders(rng, antennas=4)
    np.testing.assert_allclose(
        scaled.exact_model().rates(PLAN, precoders),
        problem.exact_model().rates(PLAN, precoders @ basis),
    )
    assert all(each.antenna_phases is None for each in problem.on_estimates().channels)


def test_paths_that_the_pilots_miss_are_noise_at_each_samples_own_phases(rng):
    frame, precoders = FrameFormat(32, 8), random_precoders(rng, antennas=3)
    paths = Paths([30, 10], gaussian(rng, 2, 3), [0, 30], [0, 0])
    channel = Csit(paths, [0, 0], phase_error_deg=30).sample(4, rng)
    layout, shared = PilotLayout(frame, 3, 3, 1), SharedPilots(frame, overhead=0.125)
    found = layout.as_estimated(channel, precoders, 1)
    singles = [layout.as_estimated(one, precoders, 1).gains[0] for one in written_out(channel)]
    np.testing.assert_allclose(found.gains, singles)
    assert np.array_equal(found.antenna_phases, channel.antenna_phases)

    # Shared pilots have one error of the fit for all the samples.
    missed = np.array(
        [np.abs(one.estimate.steering[1] @ precoders.T) ** 2 for one in written_out(channel)]
    )
    gains = as_estimated(shared, channel, precoders, 1).gains
    levels = np.abs(gains[:, 0]) ** 2 * (1 + 100 * shared.power_scale * missed.sum(axis=1))
    assert not gains[:, 1].any()
    assert levels == pytest.approx(levels[0])


def test_a_design_on_the_samples_beats_one_on_the_estimate_unless_there_is_no_error(rng):
    def gain(phase_error_deg):
        estimates = [
            Csit(flat_paths(*row), [0], phase_error_deg=phase_error_deg)
            for row in gaussian(rng, 3, 3)
        ]
        seen, fresh = (
            Problem(FrameFormat(1, 1), [each.sample(256, rng) for each in estimates], 1000.0)
            for _ in range(2)
        )
        robust, naive = (
            optimize(seen, "rsma", Method(design_on=on), rate_model="spectral").design
            for on in ("samples", "estimate")
        )
        return evaluate(fresh, robust).sum_rate / evaluate(fresh, naive).sum_rate - 1

    assert_above([gain(15) for _ in range(10)], 0)
    assert gain(0) == 0
    assert abs(gain(0.01)) < 1e-3


def test_the_memory_check_counts_every_antenna():
    sizes = FrameFormat(4, 4), 512, [3, 3], 64
    assert least_design_bytes(*sizes) < 2**20
    assert least_design_bytes(*sizes, has_phase_errors=True) > 16 * 512**2
    assert least_design_bytes(*sizes, has_antenna_limit=True) > 16 * 512**2


def test_bad_phases_are_refused():
    paths = flat_paths(1, 1)
    for degrees in (-1, np.nan):
        with pytest.raises(InputError, match="give 0 or more degrees"):
            Csit(paths, [0], phase_error_deg=degrees)
    for phases in (np.zeros(2), np.ones((1, 2), complex), np.full((1, 2), np.inf)):
        with pytest.raises(InputError, match=r"radians of the shape \(1, 2\)"):
            ChannelSamples(paths, np.ones((1, 1), complex), phases)
