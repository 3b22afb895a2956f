"""The shaped points, against integrals and sums written out here."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import logsumexp

from linksim import Constellation, InputError, Mcs
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.shaped_points import design_rates, shaped_names, shaped_points
from linksim.phy.shaping import bit_capacities, limit_db, shaped_quadrant
from tests.support import gaussian

ULTIMATE_SHAPING_GAIN_DB = 10 * np.log10(np.pi * np.e / 6)


def labels_of(points):
    bits = len(points).bit_length() - 1
    return np.array([[digit == "1" for digit in f"{i:0{bits}b}"] for i in range(len(points))])


def brute_force_llrs(points, symbols, variances):
    scores = -(np.abs(symbols[:, None] - points) ** 2) / np.reshape(variances, (-1, 1))
    by_bit = [logsumexp(scores[:, b], 1) - logsumexp(scores[:, ~b], 1) for b in labels_of(points).T]
    return np.column_stack(by_bit)


def integrated_capacities(points, snr_db, nodes=10):
    """Each bit's mutual information, by Gauss-Hermite quadrature around every point."""
    variance, (offsets, weights) = 10 ** (-snr_db / 10), np.polynomial.hermite.hermgauss(nodes)
    noise = variance**0.5 * np.add.outer(offsets, 1j * offsets).ravel()
    weights, labels = np.outer(weights, weights).ravel() / np.pi, labels_of(points)
    received = np.add.outer(points, noise)
    likelihoods = np.exp(-(np.abs(received[..., None] - points) ** 2) / variance)
    right = np.where(labels[:, None], likelihoods @ labels, likelihoods @ ~labels)
    return 1 + (weights @ np.log2(right / likelihoods.sum(axis=-1, keepdims=True))).mean(axis=0)


def quadrant_of(name):
    points = CONSTELLATIONS[name].points
    return points[: len(points) // 4]


def test_every_shipped_constellation_has_unit_power_and_no_mean():
    for name in shaped_names():
        points = shaped_points(name)
        assert len(np.unique(points)) == int(name.partition("nuc")[0])
        assert np.mean(np.abs(points) ** 2) == pytest.approx(1, abs=1e-3)
        assert np.mean(np.abs(CONSTELLATIONS[name].points) ** 2) == pytest.approx(1, abs=1e-12)
        assert abs(points.mean()) < 1e-12
    assert len(shaped_names()) > 40


@pytest.mark.parametrize(("name", "snr_db"), [("16nuc-0.5", 5), ("64qam", 13), ("64nuc-0.61", 11)])
def test_the_optimisers_capacities_are_the_integrals(name, snr_db):
    expected = integrated_capacities(CONSTELLATIONS[name].points, snr_db, nodes=14)
    np.testing.assert_allclose(bit_capacities(quadrant_of(name), snr_db)[0], expected, atol=3e-4)


def test_the_gradient_is_that_of_the_capacity(rng):
    quadrant, step = quadrant_of("64qam"), 1e-6 * gaussian(rng, 16)
    above, below = (bit_capacities(quadrant + sign * step, 12)[0].sum() for sign in (1, -1))
    gradient = bit_capacities(quadrant, 12)[1]
    assert (above - below) / 2 == pytest.approx(np.vdot(gradient, step).real, rel=1e-4)


@pytest.mark.parametrize(("qam", "code_rate"), [("16qam", 0.5), ("64qam", 0.61), ("64qam", 0.9)])
def test_the_shaping_gain_is_positive_and_under_the_ultimate_one(qam, code_rate):
    def needed_db(mcs):
        points = mcs.constellation.points
        return brentq(lambda x: integrated_capacities(points, x).sum() - mcs.efficiency, 0, 20)

    mcs = Mcs(qam, code_rate)
    shannon_db, shaped_db = 10 * np.log10(2**mcs.efficiency - 1), needed_db(mcs.shaped())
    assert shannon_db < shaped_db
    assert 0.01 < needed_db(mcs) - shaped_db < ULTIMATE_SHAPING_GAIN_DB


@pytest.mark.parametrize("size", [16, 64, 256, 1024])
def test_at_its_rate_each_constellation_beats_qam_with_its_bits_in_falling_order(size):
    for rate in design_rates(size):
        efficiency = rate * np.log2(size)
        snr_db = 10 * np.log10(2**efficiency - 1) + 0.5
        shaped = bit_capacities(quadrant_of(f"{size}nuc-{rate}"), snr_db)[0]
        qam = bit_capacities(quadrant_of(f"{size}qam"), snr_db)[0]
        assert qam.sum() < shaped.sum() < np.log2(1 + 10 ** (snr_db / 10)), rate
        assert np.diff(shaped).max() < 0.02, rate


@pytest.mark.parametrize(("bits", "rate"), [(4, 0.5), (6, 0.61)])
def test_the_optimiser_finds_points_as_good_as_the_shipped_ones(bits, rate):
    found, shipped = shaped_quadrant(bits, rate), quadrant_of(f"{2**bits}nuc-{rate}")
    assert np.mean(np.abs(found) ** 2) == pytest.approx(1)
    assert limit_db(found, bits * rate) == pytest.approx(limit_db(shipped, bits * rate), abs=2e-3)


@pytest.mark.parametrize("name", ["16nuc-0.5", "64nuc-0.61", "256nuc-0.55", "1024nuc-0.7"])
def test_llrs_are_the_brute_force_ones_at_any_snr(rng, name):
    constellation, variances = CONSTELLATIONS[name], np.geomspace(1e-6, 100, 150)
    symbols = rng.choice(constellation.points, 150) + variances**0.5 * gaussian(rng, 150)
    expected = brute_force_llrs(constellation.points, symbols, variances)
    found = constellation.demap(symbols.reshape(3, 50), variances.reshape(3, 50))
    np.testing.assert_allclose(found, expected.reshape(3, -1), rtol=1e-5, atol=1e-5)


def test_llrs_with_priors_are_the_brute_force_extrinsic_ones(rng):
    constellation = CONSTELLATIONS["64nuc-0.61"]
    points, labels = constellation.points, labels_of(constellation.points)
    symbols, priors = gaussian(rng, 150), rng.normal(0, 4, (150, 6))
    expected = np.empty((150, 6))
    for bit, ones in enumerate(labels.T):
        others = np.delete(priors, bit, axis=1) @ np.delete(labels, bit, axis=1).T
        scores = others - np.abs(symbols[:, None] - points) ** 2 / 0.08
        expected[:, bit] = logsumexp(scores[:, ones], 1) - logsumexp(scores[:, ~ones], 1)
    found = constellation.demap_with_priors(symbols, 0.08, priors.ravel())
    np.testing.assert_allclose(found, expected.ravel(), rtol=1e-5, atol=2e-5)
    assert np.isfinite(constellation.demap_with_priors(symbols, 0.08, np.inf * found)).all()
    with pytest.raises(InputError, match="one LLR for each bit"):
        constellation.demap_with_priors(symbols, 0.08, found[:-6])


def test_soft_symbols_are_the_brute_force_ones_even_beside_certain_bits(rng):
    constellation = CONSTELLATIONS["256nuc-0.55"]
    points, symbols, priors = constellation.points, gaussian(rng, 150), rng.normal(0, 3, (150, 8))
    variances = np.where(np.arange(150) % 2, np.inf, rng.uniform(0.01, 1, 150))
    priors[::3, 2], priors[::5, 7] = np.inf, -np.inf
    ones = 1 / (1 + np.exp(-priors[:, None]))
    weights = np.where(labels_of(points), ones, 1 - ones).prod(axis=-1)
    weights *= np.exp(-(np.abs(symbols[:, None] - points) ** 2) / variances[:, None])
    weights /= weights.sum(axis=1, keepdims=True)
    means, spreads = constellation.soft_symbols(symbols, variances, priors.ravel())
    np.testing.assert_allclose(means, weights @ points, atol=1e-9)
    expected = (weights * np.abs(points - means[:, None]) ** 2).sum(axis=1)
    np.testing.assert_allclose(spreads, expected, atol=1e-9)


@pytest.mark.parametrize("variance", [1e-300, 1e-30])
def test_the_closest_points_are_told_apart_without_noise(variance):
    constellation = CONSTELLATIONS["1024nuc-0.35"]
    llrs = constellation.demap(constellation.points, variance)
    assert np.isfinite(llrs).all()
    np.testing.assert_array_equal(llrs > 0, labels_of(constellation.points).ravel())


def test_an_mcs_takes_the_points_of_the_nearest_rate():
    assert Mcs("64qam", 0.6).shaped() == Mcs("64nuc-0.61", 0.6)
    assert Mcs("64qam", 0.1).shaped() == Mcs("64nuc-0.35", 0.1)
    assert Mcs("64nuc-0.9", 0.6).shaped() == Mcs("64nuc-0.9", 0.6)
    assert Mcs("qpsk", 0.6).shaped() == Mcs("qpsk", 0.6)
    assert [str(Mcs("64nuc-0.61", rate)) for rate in (0.61, 0.6, None)] == [
        "64-NUC 0.61",
        "64nuc-0.61 0.6",
        "64nuc-0.61 uncoded",
    ]


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Mcs("64qam", None).shaped(), "uncoded link has none"),
        (lambda: Mcs(Constellation([1, -1]), 0.5).shaped(), "points of its own"),
        (lambda: Mcs("64nuc-0.6", 0.6), r"64nuc-RATE, .* 0\.58, 0\.61"),
        (lambda: Mcs("64nuc", 0.6), "64nuc-RATE"),
        (lambda: Mcs("32nuc-0.5", 0.5), "256qam, 1024qam, or register"),
    ],
)
def test_points_that_are_not_shipped_are_refused_with_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
