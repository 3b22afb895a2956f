from itertools import product

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import binomtest

from linksim.errors import InputError
from linksim.numerics.arrays import from_db, power_of
from linksim.numerics.seeding import complex_normal
from linksim.phy.qam import MODULATIONS, demap, map_bits

SIGNIFICANCE = 1e-4
SYMBOLS = 100_000

every_modulation = pytest.mark.parametrize("bits_per_symbol", MODULATIONS.values())


def every_label(bits_per_symbol):
    return np.array(list(product((0, 1), repeat=bits_per_symbol)), np.uint8).ravel()


def gray_qam_ber(bits_per_symbol, snr):
    """The exact bit error rate of minimum-distance decisions, as a sum of Q functions."""
    weights = {
        2: [1],
        4: [3, 2, -1],
        6: [7, 6, -1, 0, 1, 0, -1],
        8: [15, 14, -1, 0, 5, 4, -5, -4, 5, 4, -3, -2, 1, 0, -1],
        10: [31, 30, -1, 0, 13, 12, -13, -12],  # the rest add under 10⁻¹² from 25 dB
    }[bits_per_symbol]
    distances = (2 * np.arange(len(weights)) + 1) * np.sqrt(3 * snr / (2**bits_per_symbol - 1))
    return weights @ ndtr(-distances) * 4 / (bits_per_symbol * 2 ** (bits_per_symbol / 2))


def assert_bit_error_rate(llrs, bits, expected, rng):
    # One bit from each symbol, since errors within a symbol are not independent.
    errors = ((llrs > 0) != bits).reshape(SYMBOLS, -1)
    sample = errors[np.arange(SYMBOLS), rng.integers(errors.shape[1], size=SYMBOLS)]
    assert binomtest(int(sample.sum()), SYMBOLS, expected).pvalue > SIGNIFICANCE


@every_modulation
def test_every_label_maps_as_in_sionna_with_unit_mean_power(bits_per_symbol):
    import torch
    from sionna.phy.mapping import Mapper

    bits = every_label(bits_per_symbol).reshape(2, -1)
    mapper = Mapper("qam", bits_per_symbol, precision="double", device="cpu")
    symbols = map_bits(bits, bits_per_symbol)
    np.testing.assert_allclose(symbols, mapper(torch.tensor(bits).double()).numpy(), rtol=1e-14)
    assert power_of(symbols).mean() == pytest.approx(1, rel=1e-14)


def test_1024_qam_is_the_formula_of_ts_38_211():
    bits = every_label(10)
    s = 1 - 2.0 * bits.reshape(-1, 10).T
    real = s[0] * (16 - s[2] * (8 - s[4] * (4 - s[6] * (2 - s[8]))))
    imaginary = s[1] * (16 - s[3] * (8 - s[5] * (4 - s[7] * (2 - s[9]))))
    np.testing.assert_allclose(map_bits(bits, 10), (real + 1j * imaginary) / 682**0.5, rtol=1e-14)


@every_modulation
def test_llrs_match_sionnas_from_tiny_to_huge_variances(bits_per_symbol, rng):
    import torch
    from sionna.phy.mapping import Demapper

    symbols = complex_normal(rng, 3, 400) * [[0.3], [1], [10]]
    variances = np.geomspace(1e-6, 1e4, 400)
    demapper = Demapper("app", "qam", bits_per_symbol, precision="double", device="cpu")
    expected = demapper(torch.tensor(symbols), torch.tensor(np.tile(variances, (3, 1)))).numpy()
    llrs = demap(symbols, variances, bits_per_symbol)
    assert llrs.dtype == np.float32
    np.testing.assert_allclose(llrs, expected, rtol=1e-6, atol=1e-9)


@every_modulation
def test_extreme_variances_give_certainty_or_ignorance(bits_per_symbol, rng):
    bits = every_label(bits_per_symbol)
    symbols = map_bits(bits, bits_per_symbol)
    certain = demap(symbols, 5e-324, bits_per_symbol)
    assert np.isfinite(certain).all()
    np.testing.assert_array_equal(certain > 0, bits)
    drowned = symbols + 1e15 * complex_normal(rng, len(symbols))
    assert np.abs(demap(drowned, 1e30, bits_per_symbol)).max() < 1e-12


@pytest.mark.parametrize(
    ("bits_per_symbol", "snr_db"), [(2, 4), (4, 11), (6, 17), (8, 23), (10, 29)]
)
def test_uncoded_ber_on_awgn_matches_the_closed_form(bits_per_symbol, snr_db, rng):
    bits, variance = rng.integers(0, 2, SYMBOLS * bits_per_symbol, np.uint8), from_db(-snr_db)
    received = map_bits(bits, bits_per_symbol) + variance**0.5 * complex_normal(rng, SYMBOLS)
    llrs = demap(received, variance, bits_per_symbol)
    assert_bit_error_rate(llrs, bits, gray_qam_ber(bits_per_symbol, 1 / variance), rng)


@pytest.mark.parametrize("snr_db", [0, 10, 20])
def test_uncoded_qpsk_ber_on_flat_rayleigh_matches_the_closed_form(snr_db, rng):
    bits, snr = rng.integers(0, 2, 2 * SYMBOLS, np.uint8), from_db(snr_db)
    gains = snr**0.5 * complex_normal(rng, SYMBOLS)
    equalised = map_bits(bits, 2) + complex_normal(rng, SYMBOLS) / gains
    llrs = demap(equalised, 1 / power_of(gains), 2)
    assert_bit_error_rate(llrs, bits, (1 - np.sqrt(snr / (2 + snr))) / 2, rng)


@pytest.mark.parametrize("variance", [0.0, -1.0, np.nan])
def test_a_variance_must_be_positive(variance):
    with pytest.raises(InputError, match="must be positive"):
        demap(np.ones(2, complex), np.array([1, variance]), 2)


def test_wrong_arguments_are_refused():
    with pytest.raises(InputError, match="2, 4, 6, 8 or 10"):
        map_bits(np.zeros(6, np.uint8), 3)
    with pytest.raises(InputError, match="multiple of 4"):
        map_bits(np.zeros(6, np.uint8), 4)
    with pytest.raises(InputError, match="not finite"):
        demap(np.array([np.nan + 0j]), 1.0, 4)
