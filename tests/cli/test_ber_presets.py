"""`linksim ber --preset`, against published curves and closed forms."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import special, stats

import linksim as ls
from linksim.channel.models.profile import FadingProfile
from tests.support import SEED, SIGMAS

SOURCE = {
    "banded": (0.098, 0.032, 3.4e-3),
    "message_passing": (0.082, 0.017, 8e-4),
    "mrc": (0.11, 0.031, 1e-3),
    "one_tap": (0.10, 0.040, 8.5e-3),
}
"""Thaj and Viterbo's at 5, 10 and 15 dB, read from their plot."""


@pytest.fixture
def ber(command):
    def points(options):
        status, printed, *_ = command("ber", *options.split(), "--seed", str(SEED), "--json")
        assert status == 0
        return json.loads(printed)

    return points


def wide_interval(point):
    """Its 95 % interval, widened to the suite's confidence."""
    factor = SIGMAS / stats.norm.isf(0.025)
    return point["ber"] * (np.array(point["ber_interval"]) / point["ber"]) ** factor


@pytest.mark.parametrize(
    "name", ["banded", *(pytest.param(name, marks=pytest.mark.slow) for name in list(SOURCE)[1:])]
)
def test_otfs_eva_has_thaj_and_viterbos_error_rates(ber, name):
    points = ber(f"--preset otfs_eva --max-blocks 300 --set receiver.equaliser={name}")
    assert [point["esno_db"] for point in points] == [5, 10, 15]
    for point, published in zip(points, SOURCE[name], strict=True):
        low, high = wide_interval(point)
        assert point["bits"] == 1920 * 300
        assert low < 1.5 * published
        assert high > published / (3 if name == "mrc" else 1.5)  # its decisions are soft
        assert point["seconds"] > point["decode_seconds"]


def test_flags_and_settings_apply_on_top_of_a_preset(ber):
    def bits(options):
        return ber(f"--preset otfs_eva --esno-db 8 --max-blocks 1 {options}")[0]["bits"]

    assert bits("--modulation 16qam --set frame.doppler_bins=4") == 4 * 60 * 4
    assert bits("--waveform ofdm") == bits("--set frame.waveform=ofdm") == 2 * 64 * 16
    assert bits("--set link.code_rate=0.5") == 960
    assert bits("--k 100 --n 300") == 100


def test_a_preset_of_a_pass_compensates_at_the_user_and_says_so(command):
    status, _, said = command("ber", "--preset", "reference", "--esno-db", "9", "--max-blocks", "1")
    assert status == 0
    assert "'beam_centre', which needs a pass. It starts from 'user'" in " ".join(said.split())


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--preset otfs_eve", "Did you mean otfs_eva?"),
        ("--preset otfs_eva --set harq.max_transmissions=2", "harq.max_transmissions"),
        ("--preset otfs_eva --waveform ofdm --set receiver.equaliser=mrc", "ofdm has none"),
        ("--preset otfs_eva --scheme rsma", "satellite = false is for the error rates of one link"),
        ("--esno-db 3 --set channel.receive_antennas=2", "no effect on AWGN"),
    ],
)
def test_bad_options_exit_with_their_cause(command, options, cause):
    status, *printed = command("ber", *options.split(), "--max-blocks", "1")
    assert status == 2
    assert cause in " ".join("".join(printed).split())


def combined_rayleigh_ber(snr, branches):
    """Of QPSK with maximum-ratio combining, at this Es/N0 on each branch (Proakis, §13.4)."""
    miss = (1 - np.sqrt(snr / (2 + snr))) / 2
    orders = np.arange(branches)
    return miss**branches * special.comb(branches - 1 + orders, orders) @ (1 - miss) ** orders


@pytest.mark.parametrize(
    ("options", "correlation", "branches", "gain"),
    [
        ("--waveform ofdm", 0, 2, 1),
        ("--set receiver.equaliser=banded", 0, 2, 1),
        ("--set receiver.equaliser=banded", 1, 1, 2),
    ],
)
def test_two_antennas_give_the_closed_form_of_maximum_ratio_combining(
    ber, options, correlation, branches, gain
):
    flat = "--set frame.delay_bins=8 --set frame.doppler_bins=2 --set channel.speed_km_h=0"
    antennas = f"--set channel.receive_antennas=2 --set channel.antenna_correlation={correlation}"
    (point,) = ber(f"--preset otfs_eva --esno-db 6 --max-blocks 1500 {flat} {antennas} {options}")
    low, high = wide_interval(point)
    assert low < combined_rayleigh_ber(gain * 10**0.6, branches) < high
    assert not low < combined_rayleigh_ber(10**0.6, 1) < high


@pytest.mark.parametrize(("waveform", "antennas"), [("zp_otfs", 1), ("otfs", 2), ("dfts_ofdm", 1)])
def test_blocks_equalised_at_once_get_what_each_would_alone(rng, waveform, antennas):
    frame = ls.FrameFormat(16, 5, 60e3, 3, waveform, edges="continuous")
    eva = FadingProfile("eva", 4e3, round_delays=True, receive_antennas=antennas)
    channels = [eva.draw(frame, rng) for _ in range(5)]
    channels = [replace(each, steering=np.tile(each.steering, 2) * [1, 1j]) for each in channels]

    def llrs(detector):
        graph, sink = ls.Flowgraph(), ls.VectorSink()
        graph.chain(
            ls.BitSource(100, 5),
            ls.Map("qpsk"),
            ls.Arrange(frame),
            ls.Precode(lambda index: [[0.6, 0.8 * 1j**index]]),
            ls.Modulate(frame),
            ls.PathChannel(channels.__getitem__, frame),
            ls.Awgn(7.0),
            ls.Demodulate(frame),
            ls.Equalise(frame, detector),
            ls.Demap("qpsk"),
            sink,
        )
        graph.run()
        return np.array(sink.items)

    np.testing.assert_allclose(llrs("banded"), llrs("dense"), rtol=1e-3, atol=1e-3)
