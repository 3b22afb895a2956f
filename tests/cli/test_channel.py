"""`linksim optimize` and `linksim evaluate`, as a user runs them."""

import json
from functools import reduce
from operator import getitem

import numpy as np
import pytest

from linksim.cli.app import main


def path(gain, aod_rad, delay, doppler):
    return {"gain": gain, "aod_rad": aod_rad, "delay": delay, "doppler": doppler}


@pytest.fixture
def files():
    users = [
        {"paths": [path([1, 0], 0.1, 0.2, 0.3), path([0, 0.3], -1, 1.4, -0.6)]},
        {"paths": [path([0.4, 0.3], 0.4, 0.1, -0.2)], "error_samples": [[[0.1, 0]], [[0, -0.1]]]},
        {"paths": [path([0, 0.7], -0.6, 0.4, 0.5)], "min_rate": 0.2},
    ]
    case = {"delay_bins": 3, "doppler_bins": 2, "antennas": 2, "power_db": 10, "users": users}
    return {"case": case, "design": {"precoders": [[[1, 0], [0, 1]] for _ in range(4)]}}


@pytest.fixture
def run(files, tmp_path, capsys):
    def run(command, *options):
        names = ["case", "design"] if command == "evaluate" else ["case"]
        for name in names:
            (tmp_path / f"{name}.json").write_text(json.dumps(files[name]))
        with pytest.raises(SystemExit) as stop:
            main([command, *(str(tmp_path / f"{name}.json") for name in names), *options])
        return stop.value.code, *capsys.readouterr()

    return run


@pytest.mark.parametrize(
    ("design_options", "shared_options"),
    [
        ("", ""),
        ("--scheme sdma", "--ideal"),
        ("--scheme noma", "--objective maxmin"),
        ("--scheme oma", "--objective maxmin"),
        ("--scheme sdma --design-on estimate", "--waveform ofdm --prefix-samples 2"),
        ("--method ao --starts 1 --tolerance 0.1 --solver open", ""),
    ],
)
def test_the_output_of_optimize_is_a_design_with_the_same_rates(
    run, files, design_options, shared_options
):
    options = [*shared_options.split(), "--json"]
    status, out, err = run("optimize", *design_options.split(), *options)
    assert (status, err) == (0, "")
    designed = files["design"] = json.loads(out)
    assert np.sum(np.square(designed["precoders"])) <= 10 + 1e-9
    assert designed["seconds"] > 0
    assert designed["min_rates_met"]
    assert designed["solver"] == ("CLARABEL+HIGHS" if "ao" in design_options else "built-in")
    status, out, err = run("evaluate", *options)
    assert (status, err) == (0, "")
    for key in ("common_rates", "private_rates", "user_rates", "sum_rate"):
        assert json.loads(out)[key] == pytest.approx(designed[key], abs=1e-12)


def test_the_table_shows_the_sum_rate_and_its_model(run):
    sum_rate = json.loads(run("evaluate", "--json")[1])["sum_rate"]
    assert f"Sum rate: {sum_rate:.4f} bit/s/Hz (exact)" in run("evaluate")[1]
    assert "(spectral)" in run("evaluate", "--rate-model", "spectral")[1]


def test_a_decoding_order_lists_the_users_weakest_first(run, files):
    files["case"] |= {"antennas": 1, "users": [{"paths": [path([1, 0], 0, 0, 0)]}] * 3}
    precoders = [[[0, 0]], *[[[1, 0]]] * 3]
    files["design"] = {"precoders": precoders, "scheme": "noma", "decoding_order": [2, 3, 1]}
    rates = json.loads(run("evaluate", "--json")[1])["user_rates"]
    assert rates == pytest.approx(np.log2([2, 4 / 3, 3 / 2]))


def test_minimum_rates_out_of_reach_are_reported(run, files):
    files["case"]["users"][0]["min_rate"] = 50
    status, out, err = run("optimize", "--scheme", "sdma", "--json")
    assert (status, json.loads(out)["min_rates_met"]) == (0, False)
    assert "minimum rates are not met" in err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"waveform": "ofdm"}, "designed with waveform = ofdm, and is rated with waveform = otfs"),
        ({"precoders": [[[2, 0], [0, 1]]] * 4}, "use 2 times the power"),
    ],
)
def test_a_design_that_does_not_suit_the_case_is_rated_with_a_warning(run, files, change, message):
    files["design"] |= change
    status, out, err = run("evaluate", "--json")
    assert status == 0
    assert json.loads(out)["sum_rate"] > 0
    assert message in err


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("case power_dB", 3, "power_dB: unknown key. Did you mean power_db?"),
        ("case power_db", 150, "is power_db in decibels?"),
        ("case power_db", np.nan, "power_db: should be a finite number"),
        ("case antennas", 0, "antennas: should be greater than or equal to 1"),
        ("case users", [], "users: should list at least 1"),
        ("case users 0 weight", -1, "users.1.weight"),
        (
            "case users 0 paths 1 gain",
            0.5,
            "users.1.paths.2.gain: give a complex number as [re, im]",
        ),
        ("case users 0 paths 1 delay", 99, "users.1.paths.2.delay: 99 is longer than the frame"),
        ("case users 0 paths 0 steering", [[1, 0]], "users.1.paths.1: give either aod_rad or"),
        ("case users 1 error_variance", 0.1, "users.2: give error_samples or error_variance"),
        ("case users 0 error_samples", [[[0, 0]]], "users.1: error_samples row 1 has 1 errors"),
        ("case arrangement", [[1]], "must have 4 rows"),
        ("design precoders", [[[1, 0], [0, 1]]], "precoders must have 4 rows"),
        ("design precoders 2 1", [1, 2, 3], "precoders.3.2: give a complex number as [re, im]"),
        ("design arrangement", [[1] * 5] * 4, "of 6 bins"),
        ("design arrangement", [[2] * 6] * 4, "arrangement.1.1: should be 0 or 1"),
        ("design arrangements", [], "Did you mean arrangement?"),
        ("design scheme", "sdma", "precoders.1 is the common stream, which sdma does not have"),
        ("design decoding_order", [1, 1, 2], "list the users 1 to 3"),
        ("design time_shares", [0.5, 0.5, 0], "time_shares is not each user's share"),
        ("design format", 2, "Upgrade"),
    ],
)
def test_a_bad_file_exits_with_its_name_the_place_and_the_cure(run, files, place, value, message):
    *parents, last = [int(key) if key.isdecimal() else key for key in place.split()]
    reduce(getitem, parents, files)[last] = value
    status, out, err = run("evaluate", "--json")
    assert (status, out) == (2, "")
    assert f"{parents[0]}.json" in err
    assert message in err


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--starts 0", "must be positive"),
        ("--samples 0", "Draw 1 to"),
        ("--ideal --waveform ofdm", "a model of OTFS"),
        ("--prefix-samples 7", "give 0 to 6"),
    ],
)
def test_a_bad_option_exits_with_the_cure(run, options, message):
    status, out, err = run("optimize", *options.split())
    assert (status, out) == (2, "")
    assert message in err


@pytest.mark.parametrize("scheme", ["rsma", "oma"])
@pytest.mark.parametrize(("given", "limits"), [(0, [1, 1]), ([[0], [10]], [1, 10])])
def test_a_design_within_each_antennas_limit_comes_back_with_the_same_rates(
    run, files, scheme, given, limits
):
    files["case"]["antenna_power_db"] = given
    files["case"]["users"][2]["paths"] = [
        {"gain": [1, 0], "steering": [[1, 0], [0, 0]], "delay": 0, "doppler": 0}
    ]
    options = "--objective", "maxmin", "--json"
    designed = files["design"] = json.loads(run("optimize", "--scheme", scheme, *options)[1])
    assert max(np.divide(designed["antenna_powers"], limits)) == pytest.approx(1)
    status, out, err = run("evaluate", *options)
    assert (status, err) == (0, "")
    assert json.loads(out)["user_rates"] == pytest.approx(designed["user_rates"])


@pytest.mark.parametrize(
    ("scheme", "powers", "message"),
    [("sdma", [6, 6, 6], "takes turns"), ("oma", [6, 6], "each user"), ("oma", [3] * 3, "to 2,")],
)
def test_turn_powers_that_do_not_fit_are_refused(run, files, scheme, powers, message):
    files["design"] |= {"scheme": scheme, "turn_powers": powers}
    files["design"]["precoders"][0] = [[0, 0], [0, 0]]
    status, _, err = run("evaluate")
    assert status == 2
    assert message in " ".join(err.split())


def test_a_design_above_an_antennas_limit_is_rated_with_a_warning_or_refused(run, files):
    files["case"]["antenna_power_db"] = [10, 0]
    status, out, err = run("evaluate")
    assert status == 0
    assert "4 times the power that the case allows antenna 2" in " ".join(err.split())
    assert "Limit (dB)" in out
    assert "6.02" in out
    files["case"]["antenna_power_db"] = -40
    assert run("evaluate")[0] == 2


@pytest.mark.parametrize(
    ("given", "message"), [([0, 0, 0], "one for each of 2 antennas"), ("high", "number")]
)
def test_a_bad_antenna_limit_exits_with_the_cure(run, files, given, message):
    files["case"]["antenna_power_db"] = given
    status, _, err = run("optimize")
    assert status == 2
    assert "antenna_power_db" in err
    assert message in " ".join(err.split())
