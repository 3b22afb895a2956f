"""`link.constellations = "shaped"`, from the curves to a pass."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import binomtest

import linksim as ls
from linksim import InputError, Mcs, McsTable
from linksim.phy.coding.ldpc import Increment
from linksim.phy.coding.segmentation import max_block_symbols
from linksim.phy.mcs_table import MCS_TABLES, shipped_mcs
from tests.cli.test_ber import ber
from tests.support import (
    TABLE,
    flat_paths,
    gaussian,
    given_fading,
    make_allocation,
    make_design,
    random_payloads,
    short_scenario,
    through,
)

SHAPED = "link.constellations=shaped"
LADDER = McsTable.shipped(constellations="shaped")


def heard(rng, constellation, bits, snr_db):
    symbols, variance = constellation.map(bits), 10 ** (-snr_db / 10)
    return constellation.demap(symbols + variance**0.5 * gaussian(rng, *symbols.shape), variance)


def received(payloads, frame, snr_db):
    transmitter = ls.ChannelEncoder(), ls.Mapper(), ls.Arranger(), ls.Precoder(), ls.OtfsModulator()
    channel = ls.FadingChannel(given_fading(frame, lambda _: flat_paths(10 ** (snr_db / 20))), 0)
    return through(payloads, *transmitter, channel).items


@pytest.mark.parametrize("name", MCS_TABLES.shipped)
def test_each_shaped_mcs_is_measured_from_its_shortest_block_to_its_longest(name):
    table = short_scenario(SHAPED, f"link.mcs_table={name}").link.to_table()
    assert set(table.mcs) == set(shipped_mcs(name, "shaped"))
    assert not any("qam" in mcs.modulation for mcs in table.mcs)
    for mcs in table.mcs:
        curves = [curve for curve in table.waterfalls if curve.mcs == mcs]
        assert curves[0].symbols == table.least_symbols(mcs)
        assert curves[-1].symbols == max_block_symbols(mcs.bits_per_symbol, mcs.code_rate)
        assert all(0.1 < curve.errors / curve.blocks < 0.3 for curve in curves), mcs


def test_each_rung_has_points_of_its_own_and_needs_less_snr_than_qam():
    rungs = [mcs for mcs in LADDER.mcs if mcs.modulation != "qpsk"]
    assert all(mcs.modulation.endswith(f"nuc-{mcs.code_rate}") for mcs in rungs)
    capacities, efficiencies, _ = (column[-len(rungs) :] for column in LADDER.thresholds(1024))
    qam = TABLE.thresholds(1024)
    with_qam = np.interp(efficiencies, qam.efficiencies, qam.capacities)
    gains_db = 10 * np.log10((2**with_qam - 1) / (2**capacities - 1))
    assert 0 < gains_db.min() < gains_db.max() < 1.53
    assert (np.diff(capacities) > 0).all()
    assert (capacities > efficiencies).all()


@pytest.mark.parametrize(
    "mcs", [Mcs("16qam", 0.5), Mcs("256qam", 0.55), Mcs("1024qam", 0.7)], ids=str
)
def test_a_shipped_curve_is_measured_again(rng, mcs):
    mcs, symbols, blocks = mcs.shaped(), 256, 400
    snr_db = brentq(lambda level: LADDER.bler(mcs, symbols, level) - 0.3, 0, 40)
    code = ls.transport_code(mcs, symbols)
    payloads = rng.integers(2, size=(blocks, code.payload_bits), dtype=np.uint8)
    _, passed = code.decode_many(heard(rng, mcs.constellation, code.encode_many(payloads), snr_db))
    interval = binomtest(int((~passed).sum()), blocks).proportion_ci(0.99999)
    assert interval.low < 0.3 < interval.high


def test_soft_rounds_lower_only_the_shaped_curves():
    midpoints_db = np.array(
        [
            [
                w.midpoint_db
                for w in McsTable.shipped(constellations="shaped", soft_rounds=n).waterfalls
            ]
            for n in (0, 1, 4, 50)
        ]
    )
    is_shaped = np.array([curve.mcs.is_shaped for curve in LADDER.waterfalls])
    np.testing.assert_array_equal(midpoints_db[1] < midpoints_db[0], is_shaped)
    assert (midpoints_db[2] <= midpoints_db[1]).all()
    np.testing.assert_array_equal(midpoints_db[3], midpoints_db[2])
    assert McsTable.shipped(soft_rounds=4) is TABLE


def test_a_receiver_with_soft_rounds_fails_as_often_as_its_table_says(rng):
    frame, mcs, bursts = ls.FrameFormat(32, 32), Mcs("16qam", 0.42).shaped(), 60
    table = McsTable.shipped(constellations="shaped", soft_rounds=4)
    snr_db = brentq(lambda level: table.bler(mcs, frame.bins, level) - 0.2, 0, 40)
    design, payloads = make_design(frame, [[0], [1]]), []
    for index in range(bursts):
        allocation = make_allocation(frame, design, mcs, time_s=float(index))
        payloads.append(ls.Payloads(allocation, random_payloads(rng, allocation)))
    waves = received(payloads, frame, snr_db)
    sink = through(waves, ls.OtfsDemodulator(), ls.SicReceiver(soft_rounds=4))
    errors = sum(not burst.streams[0].crc_passed for burst in sink.items)
    interval = binomtest(errors, bursts).proportion_ci(0.9999)
    assert interval.low < 0.2 < interval.high < LADDER.bler(mcs, frame.bins, snr_db)


def test_repairs_on_other_points_rescue_a_block_sent_above_capacity(rng):
    code = ls.transport_code(Mcs("256qam", 0.6).shaped(), 512)
    payload = rng.integers(2, size=code.payload_bits, dtype=np.uint8)
    llrs = heard(rng, code.mcs.constellation, code.encode(payload), 12)
    assert not code.decode_softly(llrs)[1]
    start, increments = 0, []
    for host in (Mcs("1024qam", 0.6).shaped(), Mcs("16qam", 0.5).shaped()):
        bits = code.encode_increment(payload, start, 150, host.bits_per_symbol)
        more = heard(rng, host.constellation, bits, 12)
        increments.append(Increment(start, host.bits_per_symbol, more))
        start += len(bits)
    decoded, passed, _ = code.decode_softly(llrs, increments)
    assert passed
    np.testing.assert_array_equal(decoded, payload)


def test_a_pass_designs_for_shaped_points_and_delivers_on_them():
    link = "harq.max_transmissions=4", "receiver.soft_rounds=2", "optimizer.samples=32"
    scenario = short_scenario(SHAPED, *link, 'schemes=["sdma"]', "frame.delay_bins=16")
    table = McsTable.shipped(constellations="shaped", soft_rounds=2)
    assert scenario.receiver_model().mcs_table is scenario.adaptation().mcs_table is table
    results = ls.run_pass(scenario)
    labels = set().union(*results.counters["sdma"].modulations.values())
    assert any("NUC" in label for label in labels)
    assert not any("QAM" in label for label in labels)
    summary = results.summary()
    assert summary["own_parts"] == []
    totals = summary["schemes"]["sdma"]
    assert 0 < totals["goodput_bit_s_hz"] < totals["bound_bit_s_hz"]


def test_a_fixed_mcs_is_shaped_however_it_is_given():
    keys = short_scenario(SHAPED, "link.modulation=64qam", "link.code_rate=0.6")
    part = short_scenario(SHAPED).with_parts(mcs=Mcs("64qam", 0.6))
    named = short_scenario("link.modulation=64NUC-0.61", "link.code_rate=0.6")
    assert {each.fixed_mcs() for each in (keys, part, named)} == {Mcs("64nuc-0.61", 0.6)}


def test_combinations_that_cannot_work_name_the_cause(tmp_path):
    ls.save_mcs_table(LADDER, path := tmp_path / "curves.csv")
    curves = f"link.mcs_curves='{path}'"
    assert short_scenario(curves).link.to_table().waterfalls == LADDER.waterfalls
    with pytest.raises(InputError, match="curves of mcs_curves hold only"):
        short_scenario(SHAPED, curves)
    with pytest.raises(InputError, match="curves of the mcs_table own McsTable hold only"):
        short_scenario(SHAPED).with_parts(mcs_table=TABLE).link.to_table()
    with pytest.raises(InputError, match="uncoded link has none"):
        short_scenario(SHAPED, "link.modulation=64qam", "link.code_rate=uncoded")
    with pytest.raises(InputError, match="choose 'qam' or 'shaped'"):
        McsTable.shipped(constellations="round")


def test_ber_sends_shaped_points_by_name_or_by_the_key(capsys):
    link = "--k 1100 --n 2000 --esno-db 14.7 --max-blocks 64 --modulation"
    (qam,), (named,), (keyed,) = (
        ber(capsys, f"{link} {choice}")[1]
        for choice in ("256qam", "256nuc-0.55", f"256qam --set {SHAPED}")
    )
    assert named["bit_errors"] == keyed["bit_errors"]
    assert named["bler_interval"][1] < qam["bler_interval"][0]
    code, message = ber(capsys, f"--k 64 --n 64 --esno-db 9 --max-blocks 1 --set {SHAPED}")
    assert code
    assert "uncoded" in message


def test_a_recording_replays_with_its_points_and_their_table(tmp_path, rng):
    frame, mcs = ls.FrameFormat(8, 4, prefix_samples=3), Mcs("256qam", 0.55).shaped()
    allocation = make_allocation(frame, make_design(frame, [[0], [1]]), mcs, frames=8)
    bits = random_payloads(rng, allocation)
    waves = received([ls.Payloads(allocation, bits)], frame, 20)
    recording, replay, sink = ls.Flowgraph(), ls.Flowgraph(), ls.VectorSink()
    recording.chain(ls.VectorSource(waves), ls.SigmfSink(tmp_path / "pass", 2e9))
    recording.run()
    replay.chain(ls.SigmfSource(tmp_path / "pass"), ls.OtfsDemodulator(), ls.SicReceiver(), sink)
    replay.run()
    [decoded] = sink.items
    assert (decoded.allocation.mcs, decoded.allocation.mcs_table) == ({1: mcs}, LADDER)
    np.testing.assert_array_equal(decoded.streams[0].payload, bits[1])
