"""Whole passes at both ends of the MCS tables."""

import io

import pandas as pd
import pytest

from linksim import InputError, run_pass
from tests.support import ONE_USER, assert_above, short_scenario

HARQ = "harq.max_transmissions=4"


def totals(*settings):
    return run_pass(short_scenario(*settings)).summary()["schemes"]["rsma"]


def streams(*settings):
    files = run_pass(short_scenario(*settings)).files(figures=False)
    return pd.read_csv(io.StringIO(files["streams.csv"]))


@pytest.mark.slow
@pytest.mark.parametrize("settings", [[], [HARQ]], ids=["once", "harq"])
def test_a_pass_at_minus_10_db_delivers_two_fifths_of_its_bound(settings, rng):
    common = ["radio.peak_snr_db=-10", "timing.duration_s=20", "timing.bursts_per_interval=5"]
    passes = [totals(*common, *settings, f"seed={seed}") for seed in rng.integers(2**31, size=10)]
    assert_above([each["goodput_bit_s_hz"] / each["bound_bit_s_hz"] for each in passes], 0.4)


def test_a_lone_stream_at_45_db_uses_1024_qam():
    sent = streams(
        ONE_USER, "radio.peak_snr_db=45", "schemes=['sdma']", "scheduler.extra_layer=false"
    )
    assert sent["bits_per_symbol"].tolist() == [10]
    assert sent["efficiency"].min() > 8.5


@pytest.mark.parametrize("table", ["nr-ldpc", "nr-table3"])
def test_repairs_far_below_the_table_leave_each_new_block_its_byte(table):
    small = ["frame.delay_bins=32", "frame.doppler_bins=16", "timing.frames_per_burst=1"]
    result = totals(*small, HARQ, "radio.peak_snr_db=-18", f"link.mcs_table={table}")
    assert result["repair_share"] > 0
    assert result["bits"] >= 8 * result["blocks"] > 0


def test_a_fixed_mcs_may_have_the_lowest_rate_if_its_bursts_hold_a_byte():
    fixed = [ONE_USER, "schemes=['sdma']", "link.modulation=qpsk", f"link.code_rate={30 / 1024}"]
    sent = streams(*fixed, "radio.peak_snr_db=-5")
    assert (sent["delivered_bits"] == 32 * sent["blocks"]).all()
    with pytest.raises(InputError, match="needs 530 symbols"):
        short_scenario(*fixed, "frame.doppler_bins=8", "timing.frames_per_burst=1")


def test_only_a_weak_adaptive_link_gets_longer_bursts():
    def frames(*settings):
        return short_scenario(*settings).timetable().frames_per_burst

    assert [frames(f"radio.peak_snr_db={db}") for db in (20, -6, -10, -40)] == [1, 1, 2, 8]
    for other in ("array.antennas=8", "link.modulation=qpsk link.code_rate=0.1"):
        assert frames("radio.peak_snr_db=-10", *other.split()) == 1
