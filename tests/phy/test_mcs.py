import subprocess
import sys
from itertools import compress

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binomtest

from linksim import Mcs, McsTable, Scenario
from linksim.errors import InputError
from linksim.numerics.arrays import from_db
from linksim.numerics.seeding import complex_normal
from linksim.phy.coding.families import transport_code
from linksim.phy.coding.segmentation import MIN_SYMBOLS, max_block_symbols
from linksim.phy.mcs_table import shipped_mcs
from linksim.phy.qam import demap, map_bits
from tests.support import TABLE

CONFIDENCE = 0.9999
NAMES = ["nr-ldpc", "nr-table1", "nr-table2", "nr-table3"]


def required_sinr_db(mcs, symbols, error_rate, table=TABLE):
    return brentq(lambda sinr_db: table.bler(mcs, symbols, sinr_db) - error_rate, -20, 50)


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
    [
        ("8psk", 0.5, "qpsk, 16qam"),
        *[("qpsk", rate, r"1024\) to 0.94") for rate in (0, 0.029, 0.95, np.nan)],
    ],
)
def test_a_wrong_mcs_is_refused_with_the_choices(modulation, code_rate, cure):
    with pytest.raises(InputError, match=cure):
        Mcs(modulation, code_rate)


def test_the_ladder_is_fine_and_stays_above_shannons_limit():
    assert (TABLE.mcs[0], TABLE.mcs[-1]) == (Mcs("qpsk", 30 / 1024), Mcs("1024qam", 0.94))
    efficiencies = np.array([mcs.efficiency for mcs in TABLE.mcs])
    needs_db = np.array([required_sinr_db(mcs, 1024, 0.1) for mcs in TABLE.mcs])
    assert (np.diff(efficiencies) > 0).all()
    assert 0.45 < np.diff(needs_db).min() <= np.diff(needs_db).max() < 0.8
    assert (np.log2(1 + 10 ** (needs_db / 10)) > efficiencies).all()


@pytest.mark.parametrize("symbols", [MIN_SYMBOLS, 128, 300, 4096, 300_000])
def test_each_rung_needs_more_sinr_than_the_last(symbols):
    rungs = compress(TABLE.mcs, TABLE.fits(symbols))
    assert (np.diff([required_sinr_db(mcs, symbols, 0.1) for mcs in rungs]) > 0).all()


@pytest.mark.parametrize(("number", "entries"), [(1, 29), (2, 28), (3, 29)])
def test_the_standards_tables_are_sionnas_and_can_be_chosen_by_name(number, entries):
    import torch
    from sionna.phy.nr.utils import decode_mcs_index

    name = f"nr-table{number}"
    orders, rates = decode_mcs_index(torch.arange(entries), number, is_pusch=False, device="cpu")
    found = [(mcs.bits_per_symbol, mcs.code_rate) for mcs in shipped_mcs(name)]
    assert found == list(zip(orders.tolist(), rates.tolist(), strict=True))
    table = Scenario.load(settings=[f"link.mcs_table={name}"]).link.to_table()
    assert table is McsTable.shipped(name)


def test_an_unknown_table_is_refused_with_the_choices():
    with pytest.raises(InputError, match=", ".join(NAMES)):
        McsTable.shipped("nr-table4")


@pytest.mark.parametrize("name", NAMES)
def test_each_mcs_is_measured_from_its_shortest_block_to_its_longest_code_block(name):
    table = McsTable.shipped(name)
    assert set(table.mcs) == set(shipped_mcs(name))
    for mcs in table.mcs:
        curves = [curve for curve in table.waterfalls if curve.mcs == mcs]
        assert curves[0].symbols == table.least_symbols(mcs)
        assert curves[-1].symbols == max_block_symbols(mcs.bits_per_symbol, mcs.code_rate)
        assert all(0.1 < curve.errors / curve.blocks < 0.3 for curve in curves), mcs
        assert np.log2(1 + from_db(curves[-1].midpoint_db)) > mcs.efficiency


@pytest.mark.parametrize("symbols", [MIN_SYMBOLS, 200, 529, 530, 800])
def test_a_table_knows_which_mcss_fit_a_block_and_what_they_carry(symbols):
    columns = TABLE.mcs, TABLE.fits(symbols), TABLE.payloads(symbols), TABLE.blers(symbols, 50.0)
    for mcs, fits, payload, bler in zip(*columns, strict=True):
        assert bler == pytest.approx(float(not fits))
        if fits:
            assert payload * symbols == pytest.approx(transport_code(mcs, symbols).payload_bits)
        else:
            assert payload == 0
            with pytest.raises(InputError, match="no room for a byte"):
                transport_code(mcs, symbols)


def test_curves_fall_from_one_to_zero_and_keep_the_shape_of_the_sinrs():
    ladder = TABLE.mcs
    sinr_db = np.array([-np.inf, *np.linspace(-300, 300, 1198), np.inf]).reshape(3, -1)
    rates = TABLE.blers(5000, sinr_db)
    assert rates.shape == (len(ladder), *sinr_db.shape)
    for mcs, curve in zip(ladder, rates, strict=True):
        np.testing.assert_array_equal(curve, TABLE.bler(mcs, 5000, sinr_db))
        assert (curve.flat[0], curve.flat[-1]) == (1, 0)
        assert (np.diff(curve.ravel()) <= 0).all()


# None of these lengths was measured. The last three have several code blocks.
@pytest.mark.parametrize(
    ("mcs", "symbols", "error_rate", "blocks", "model_error_db"),
    [
        (Mcs("qpsk", 30 / 1024), 1500, 0.1, 1000, 0.2),
        (Mcs("qpsk", 120 / 1024), 700, 0.1, 1000, 0.2),
        (Mcs("256qam", 682.5 / 1024), 400, 0.1, 600, 0.1),
        (Mcs("qpsk", 0.2), 100, 0.1, 1000, 0.2),
        (Mcs("qpsk", 0.5), 700, 0.01, 3000, 0.1),
        (Mcs("16qam", 0.75), 180, 0.1, 1000, 0.2),
        (Mcs("64qam", 0.65), 1500, 0.1, 400, 0.1),
        (Mcs("1024qam", 0.94), 1024, 0.3, 300, 0.1),
        (Mcs("256qam", 0.93), 3001, 0.3, 150, 0.1),
        (Mcs("qpsk", 0.29), 20_000, 0.3, 80, 0.1),
    ],
    ids=str,
)
def test_coded_predictions_match_simulation(mcs, symbols, error_rate, blocks, model_error_db, rng):
    table = next(table for table in map(McsTable.shipped, NAMES) if mcs in table.mcs)
    sinr_db = required_sinr_db(mcs, symbols, error_rate, table)
    interval = simulated_interval(mcs, symbols, sinr_db, blocks, rng)
    assert interval.low <= table.bler(mcs, symbols, sinr_db - model_error_db)
    assert interval.high >= table.bler(mcs, symbols, sinr_db + model_error_db)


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
