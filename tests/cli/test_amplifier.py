import json

import numpy as np
import pandas as pd
import pytest

from linksim.cli.app import main
from tests.support import SEED


def command(capsys, name, options):
    with pytest.raises(SystemExit) as ended:
        main([name, *options.split(), "--seed", str(SEED), "--json"])
    printed = capsys.readouterr()
    return ended.value.code, json.loads(printed.out) if printed.out else printed.err


def test_total_degradation_is_the_backoff_plus_what_the_distortion_adds_to_the_noise(
    capsys, tmp_path
):
    options = f"--model saleh --backoff-db=-9,4,40 --blocks 40 --out {tmp_path}"
    _, (hopeless, working, linear) = command(capsys, "amplifier", options)
    assert hopeless["total_degradation_db"] is None
    assert linear["total_degradation_db"] == pytest.approx(linear["output_backoff_db"], abs=0.07)
    # This MCS needs 6.6 dB, and OTFS makes the distortion Gaussian.
    distortion = (working["evm_percent"] / 100) ** 2
    wasted = distortion + 2 * 10 ** (-working["aclr_db"] / 10)
    cost_db = 10 * np.log10((1 + wasted) / (1 - distortion * 10**0.66))
    expected_db = working["output_backoff_db"] + cost_db
    assert working["total_degradation_db"] == pytest.approx(expected_db, abs=0.4)
    table = pd.read_csv(tmp_path / "results.csv")
    assert table["evm_percent"][1] == pytest.approx(working["evm_percent"])
    assert (tmp_path / "report.html").read_text(encoding="utf-8").count("<img") == 5


def test_a_single_carrier_has_the_lower_papr_and_evm(capsys):
    options = "--model rapp --backoff-db 3 --blocks 20 --modulation qpsk --waveforms ofdm,dfts_ofdm"
    _, (ofdm, spread) = command(capsys, "amplifier", options)
    assert ofdm["papr_db"] == pytest.approx(10 * np.log10(np.log(1000)), abs=0.8)
    assert spread["papr_db"] < ofdm["papr_db"] - 2
    assert spread["evm_percent"] < 0.7 * ofdm["evm_percent"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("", "There is no amplifier"),
        ("--model twta", "amplifier.model"),
        ("--curves absent.csv", "absent.csv"),
        ("--model rapp --backoff-db 3dB", "list of levels"),
        ("--model rapp --waveforms fbmc", "fbmc"),
        ("--model rapp --blocks 3", "blocks is 3"),
    ],
)
def test_bad_options_are_refused(capsys, options, words):
    status, message = command(capsys, "amplifier", options)
    assert status == 2
    assert words in message


@pytest.mark.parametrize("link", ["", "--waveform otfs", "--waveform otfs --scheme sdma"])
def test_ber_has_the_scenarios_impairments(capsys, link):
    clear = "--set channel.scattering=local --set channel.scattered_paths=0" * bool(link)
    one = "--set users=[{latitude_deg=0,longitude_deg=0}]" * ("scheme" in link)
    options = (
        f"{link} {clear} {one} --modulation 64qam --k 3072 --n 3072 --esno-db 40 --max-blocks 4"
    )

    def ber(*settings):
        return command(capsys, "ber", " --set ".join([options, *settings]))[1][0]["ber"]

    offset = "oscillators.frequency_offset_hz=9000"
    assert ber() == ber(offset, "oscillators.tracking=pilot_tone") == 0
    assert ber("amplifier.model=saleh") > 0.01
    assert ber(offset) > 0.01


def test_ber_has_no_orbit_to_follow(capsys):
    status, message = command(capsys, "ber", "--esno-db 3 --set oscillators.clock_drift_ppm=orbit")
    assert status == 2
    assert "as numbers" in message
