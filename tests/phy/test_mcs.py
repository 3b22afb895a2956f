import subprocess
import sys

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binomtest

from linksim import Mcs
from linksim.errors import InputError
from linksim.numerics.arrays import from_db
from linksim.numerics.seeding import complex_normal
from linksim.phy.coding.families import transport_code
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.qam import demap, map_bits
from tests.support import TABLE

CONFIDENCE = 0.9999


def required_sinr_db(mcs, symbols, error_rate):
    return brentq(lambda sinr_db: TABLE.bler(mcs, symbols, sinr_db) - error_rate, -20, 50)


def simulated_interval(mcs, symbols, sinr_db, blocks, rng):
    code, variance = transport_code(mcs, symbols), from_db(-sinr_db)
    errors = 0
    for _ in range(blocks):
        sent = map_bits(
            code.encode(rng.integers(0, 2, code.payload_bits, np.uint8)), mcs.bits_per_symbol
        )
        received = sent + variance**0.5 * complex_normal(rng, symbols)
        errors += not code.decode(demap(received, variance, mcs.bits_per_symbol))[1]
    return binomtest(errors, blocks).proportion_ci(CONFIDENCE)


def test_an_mcs_knows_its_efficiency():
    assert Mcs("64qam", 0.75).efficiency == 4.5
    assert Mcs("64qam", None).efficiency == 6


@pytest.mark.parametrize(
    ("modulation", "code_rate", "cure"),
    [("8psk", 0.5, "qpsk, 16qam"), *[("qpsk", rate, "0.2 to 0.94") for rate in (0, 0.95, np.nan)]],
)
def test_a_wrong_mcs_is_refused_with_the_choices(modulation, code_rate, cure):
    with pytest.raises(InputError, match=cure):
        Mcs(modulation, code_rate)


def test_the_ladder_is_fine_and_stays_above_shannons_limit():
    assert (TABLE.mcs[0], TABLE.mcs[-1]) == (Mcs("qpsk", 0.2), Mcs("256qam", 0.93))
    efficiencies = np.array([mcs.efficiency for mcs in TABLE.mcs])
    needs_db = np.array([required_sinr_db(mcs, 1024, 0.1) for mcs in TABLE.mcs])
    assert (np.diff(efficiencies) > 0).all()
    assert 0.45 < np.diff(needs_db).min() <= np.diff(needs_db).max() < 0.8
    assert (np.log2(1 + 10 ** (needs_db / 10)) > efficiencies).all()


@pytest.mark.parametrize("symbols", [MIN_SYMBOLS, 128, 300, 4096, 300_000])
def test_each_rung_needs_more_sinr_than_the_last(symbols):
    assert (np.diff([required_sinr_db(mcs, symbols, 0.1) for mcs in TABLE.mcs]) > 0).all()


def test_curves_fall_from_one_to_zero_and_keep_the_shape_of_the_sinrs():
    ladder = TABLE.mcs
    sinr_db = np.array([-np.inf, *np.linspace(-300, 300, 1198), np.inf]).reshape(3, -1)
    rates = TABLE.blers(5000, sinr_db)
    assert rates.shape == (len(ladder), *sinr_db.shape)
    for mcs, curve in zip(ladder, rates, strict=True):
        np.testing.assert_array_equal(curve, TABLE.bler(mcs, 5000, sinr_db))
        assert (curve.flat[0], curve.flat[-1]) == (1, 0)
        assert (np.diff(curve.ravel()) <= 0).all()


# None of these lengths was measured. The last two have several code blocks.
@pytest.mark.parametrize(
    ("mcs", "symbols", "error_rate", "blocks", "model_error_db"),
    [
        (Mcs("qpsk", 0.2), 100, 0.1, 1000, 0.2),
        (Mcs("qpsk", 0.5), 700, 0.01, 3000, 0.1),
        (Mcs("16qam", 0.75), 180, 0.1, 1000, 0.2),
        (Mcs("64qam", 0.65), 1500, 0.1, 400, 0.1),
        (Mcs("256qam", 0.93), 3001, 0.3, 150, 0.1),
        (Mcs("qpsk", 0.29), 20_000, 0.3, 80, 0.1),
    ],
    ids=str,
)
def test_coded_predictions_match_simulation(mcs, symbols, error_rate, blocks, model_error_db, rng):
    sinr_db = required_sinr_db(mcs, symbols, error_rate)
    interval = simulated_interval(mcs, symbols, sinr_db, blocks, rng)
    assert interval.low <= TABLE.bler(mcs, symbols, sinr_db - model_error_db)
    assert interval.high >= TABLE.bler(mcs, symbols, sinr_db + model_error_db)


def test_a_rate_without_a_curve_names_the_nearest_rung():
    with pytest.raises(InputError, match=r"such as QPSK 0\.5\."):
        TABLE.bler(Mcs("qpsk", 0.51), 1024, 0.0)


def test_predictions_and_imports_load_neither_sionna_nor_torch():
    program = (
        "import sys, linksim.phy.coding.transport, linksim;"
        "linksim.McsTable.shipped().blers(1024, 0.0);"
        "print({'sionna', 'torch'} & set(sys.modules))"
    )
    result = subprocess.run([sys.executable, "-c", program], capture_output=True, check=True)
    assert result.stdout.strip() == b"set()"
