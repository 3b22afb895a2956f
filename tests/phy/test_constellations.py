import numpy as np
import pytest

from linksim import Constellation, InputError, Mcs
from tests.parts import PSK8
from tests.support import assert_mean, gaussian


@pytest.mark.parametrize("name", ["qpsk", "16qam", "256qam", "1024qam"])
def test_any_points_demap_as_the_standards_do_once_turned_back(rng, name):
    qam, turn = Mcs(name, None).constellation, np.exp(0.3j)
    turned = Constellation(5 * turn * qam.points)
    bits = rng.integers(2, size=(2, 40 * qam.bits_per_symbol), dtype=np.uint8)
    np.testing.assert_allclose(turned.map(bits), turn * qam.map(bits), atol=1e-12)
    symbols, variances = gaussian(rng, 40), rng.uniform(1e-3, 1, 40)
    np.testing.assert_allclose(
        turned.demap(turn * symbols, variances), qam.demap(symbols, variances), rtol=1e-4, atol=1e-3
    )
    priors = rng.normal(0, 2, 40 * qam.bits_per_symbol)
    (means, spreads), expected = (
        turned.soft_symbols(turn * symbols, variances, priors),
        qam.soft_symbols(symbols, variances, priors),
    )
    np.testing.assert_allclose((means / turn, spreads), expected, atol=1e-9)


def test_llrs_of_eight_psk_are_calibrated(rng):
    psk, bits = Constellation(PSK8), rng.integers(2, size=(40, 3000), dtype=np.uint8)
    llrs = psk.demap(psk.map(bits) + 0.3**0.5 * gaussian(rng, 40, 1000), 0.3)
    expected = 1 / (1 + np.exp(np.abs(llrs)))
    assert_mean((((llrs > 0) != bits) - expected).mean(axis=1), 0)


def test_a_thousand_points_keep_their_labels(rng):
    points = gaussian(rng, 1024)
    wide, bits = Constellation(points - points.mean()), rng.integers(2, size=500, dtype=np.uint8)
    np.testing.assert_array_equal(wide.demap(wide.map(bits), 1e-9) > 0, bits)


@pytest.mark.parametrize(
    ("points", "message"),
    [
        ([1, -1, 1j], "2, 4, 8"),
        ([[1, 0], [-1, 0]], "one row"),
        ([1, 1], "all different"),
        ([1, np.nan], "finite"),
        ([0, 1], "mean"),
        ("16apsk", "list of complex"),
    ],
)
def test_faulty_points_are_refused(points, message):
    with pytest.raises(InputError, match=message):
        Constellation(points)
