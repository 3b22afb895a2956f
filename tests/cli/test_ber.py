import json

import numpy as np
import pytest
from scipy import stats

from linksim.cli.app import main


def ber(capsys, options):
    with pytest.raises(SystemExit) as ended:
        main(["ber", *options.split(), "--json"])
    printed = capsys.readouterr()
    return ended.value.code, json.loads(printed.out) if printed.out else printed.err


def test_ten_layered_iterations_are_within_a_fifth_of_a_db_of_aff3ct(capsys):
    """AFF3CT's layered sum-product curve has 104/423 at 1.25 dB and 102/5058 at 1.75 dB."""
    _, points = ber(capsys, "--ebno-db 1.05,1.45,1.55,1.95 --max-iterations 10 --target-errors 60")
    for (worse, better), reference in zip(
        (points[:2], points[2:]), (104 / 423, 102 / 5058), strict=True
    ):
        assert worse["bler_interval"][1] > reference > better["bler_interval"][0]
    for point in points:
        exact = stats.binomtest(point["block_errors"], point["blocks"]).proportion_ci()
        assert point["bler_interval"] == pytest.approx(list(exact))
        assert point["bits"] == 512 * point["blocks"]
        assert point["bit_errors"] >= point["block_errors"] >= 60
        assert point["decode_seconds"] > 0


def test_otfs_beats_one_tap_ofdm_under_uncompensated_doppler(capsys):
    link = "--ebno-db 6 --max-blocks 96 --set frame.delay_bins=16 --set frame.prefix_samples=2"
    (otfs,), (ofdm,) = (
        ber(capsys, f"{link} --channel {channel}")[1] for channel in ("otfs", "ofdm")
    )
    assert otfs["blocks"] == ofdm["blocks"] == 96
    assert otfs["bler_interval"][1] < ofdm["bler_interval"][0]
    charged = 6 - 10 * np.log10([258 / 256, 18 / 16])
    assert [otfs["esno_db"], ofdm["esno_db"]] == pytest.approx(charged)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("", "either --ebno-db or --esno-db"),
        ("--ebno-db 1;2", "like 1.5,2.0"),
        ("--ebno-db nan", "finite"),
        ("--ebno-db 1 --k 9000 --n 18000", "choose 12 to 8448"),
        ("--ebno-db 1 --modulation 64qam", "multiple of 6"),
        ("--ebno-db 1 --max-blocks 0", "greater than or equal to 1"),
    ],
)
def test_bad_options_exit_with_their_cause(capsys, options, cause):
    status, message = ber(capsys, options)
    assert status == 2
    assert cause in message


@pytest.mark.parametrize(
    ("link", "below_db", "above_db"),
    [("--k 60 --n 2048", -16, -9), ("--modulation 1024qam --k 4000 --n 5000", 24, 28)],
)
def test_both_ends_of_the_ladder_have_a_waterfall(capsys, link, below_db, above_db):
    _, points = ber(capsys, f"{link} --esno-db {below_db},{above_db} --max-blocks 32")
    assert points[0]["bler"] > 0.8
    assert points[1]["bler"] < 0.1
