import numpy as np
import pytest
from scipy.stats import norm

from linksim import FrameFormat, McsTable, ReceiverModel, Waterfall
from linksim.phy.pilots.impulse import PilotLayout
from linksim.precoding.rates.goodput_kernel import goodput
from tests.support import QPSK

SAMPLES = 64
CEILING_LOSS = 1 - 2 ** (-1 / 16)
"""Where the curve's smooth ceiling rounds off the top of the table."""


def smooth_rate(capacities, curve):
    slopes = np.empty(len(capacities))
    return goodput(capacities, curve, 2.5, slopes), slopes


@pytest.mark.parametrize("symbols", [512, 1024, 8192])
@pytest.mark.parametrize("name", ["nr-ldpc", "nr-table1", "nr-table2", "nr-table3"])
def test_the_curve_is_within_a_rung_of_the_best_mcs_across_the_table(name, symbols):
    table = McsTable.shipped(name)
    curve, fits = ReceiverModel(symbols, mcs_table=table).curve, table.fits(symbols)
    payloads, thresholds = table.payloads(symbols), table.thresholds(symbols).capacities[1:]
    rungs = np.diff(payloads[fits])
    levels_db = 10 * np.log10(2 ** thresholds[fits] - 1) + 1.5
    for index, level_db in enumerate(levels_db):
        sinrs_db = level_db + norm.ppf((np.arange(SAMPLES) + 0.5) / SAMPLES)
        best = (payloads * (1 - table.blers(symbols, sinrs_db).mean(axis=1))).max()
        smooth, _ = smooth_rate(np.log2(1 + 10 ** (sinrs_db / 10)), curve)
        rung = rungs[max(index - 2, 0) : index + 2].max()
        assert smooth == pytest.approx(best, abs=rung, rel=CEILING_LOSS), level_db


@pytest.mark.parametrize("capacity", [0.02, 0.06, 0.2, 3.0, 10.0])
def test_the_slopes_are_the_rates_derivative(capacity, rng):
    curve, capacities = ReceiverModel().curve, capacity * rng.uniform(0.9, 1.1, 8)
    step = 1e-6 * capacity * rng.uniform(0.5, 1.5, 8)
    above, below = (smooth_rate(capacities + sign * step, curve)[0] for sign in (1, -1))
    assert smooth_rate(capacities, curve)[1] @ step == pytest.approx((above - below) / 2, rel=1e-6)


def test_the_curve_rises_from_nothing_to_the_top_of_the_table():
    curve = ReceiverModel().curve
    rates = [smooth_rate(np.array([c]), curve)[0] for c in (0, *np.geomspace(1e-4, 20, 200))]
    assert (np.diff(rates) > 0).all()
    assert 0 <= rates[0] < 1e-12
    assert 9.0 < rates[-1] < 9.4


def test_a_table_of_one_mcs_has_a_curve_through_it():
    table = McsTable([Waterfall(QPSK, 1024, 1.0, 0.25)])
    curve = ReceiverModel(mcs_table=table).curve
    rates = [smooth_rate(np.log2([1 + 10 ** (db / 10)]), curve)[0] for db in (-8, 2, 30)]
    assert rates == pytest.approx([0, 1000 / 1024, 1000 / 1024], abs=0.2)


@pytest.mark.parametrize(("name", "streams"), [("nr-ldpc", 2), ("nr-table1", 1)])
def test_a_weak_stream_needs_a_pilot_only_if_the_table_reaches_it(name, streams):
    frame = FrameFormat(64, 16)
    receiver = ReceiverModel(pilots=PilotLayout(frame, 3, 2, 1), mcs_table=McsTable.shipped(name))
    [share] = receiver.data_share(np.array([[0.001, 0.04, 3.0]]))
    assert share == 1 - PilotLayout(frame, streams, 2, 1).overhead
