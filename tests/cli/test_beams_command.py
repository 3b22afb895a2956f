"""`linksim beams`."""

import json

import pytest

from linksim import calibrate_beams

CASE = "beams --satellite Set2 --carrier-hz 20e9 --altitude-km 1200 --reuse 3 --seed 4"


def test_it_prints_the_calibrations_percentiles_as_json_or_a_table(command):
    expected = calibrate_beams("set2", 20e9, 1200, 3, seed=4).percentiles()
    status, printed, _ = command(*CASE.split(), "--json")
    assert (status, json.loads(printed)) == (0, expected)
    assert list(expected) == ["coupling_loss_db", "sir_db", "sinr_db"]
    last = command(*CASE.split())[1].strip().splitlines()[-1]
    assert last.split() == ["SINR", *(f"{value:.1f}" for value in expected["sinr_db"])]


@pytest.mark.parametrize(
    ("flag", "value", "message"),
    [
        ("--carrier-hz", "20", "in hertz"),
        ("--reuse", "2", "1 or 3"),
        ("--seed", "-1", "seed"),
        ("--altitude-km", "600000", "near 600 or 1200 km"),
    ],
)
def test_bad_input_ends_with_status_2(command, flag, value, message):
    status, printed, said = command("beams", flag, value, "--json")
    assert (status, printed) == (2, "")
    assert message in said
