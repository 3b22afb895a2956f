import json
import re
import subprocess
import sys
import tomllib

import pandas as pd
import pytest

from linksim import Scenario
from linksim.scenario.presets import load_preset, presets
from tests.orbit.samples import tle
from tests.support import SHORT

SETTINGS = [word for setting in SHORT for word in ("--set", setting)]


@pytest.mark.usefixtures("undrawn")
def test_a_run_writes_the_promised_files_and_a_report_of_every_figure(command, tmp_path):
    status, out, _ = command(
        "run",
        "--out",
        "a",
        "--seed",
        "7",
        "--schemes",
        "RSMA, sdma",
        *SETTINGS,
    )
    summary = json.loads((tmp_path / "a" / "summary.json").read_text())
    assert (status, summary["format"], summary["seed"]) == (0, 1, 7)
    assert summary["pass_duration_s"] > 400
    assert summary["wall_seconds"] > 0
    assert list(summary["schemes"]) == ["rsma", "sdma"]
    for totals in summary["schemes"].values():
        assert (totals["csit_updates"], totals["optimizer_calls"], totals["frames"]) == (1, 1, 3)
        assert {"bits", "bit_errors", "blocks", "block_errors", "bound_bit_s_hz"} <= set(totals)
        assert f"{totals['goodput_bit_s_hz']:.3f}" in out
        assert f"{100 * totals['goodput_bit_s_hz'] / totals['bound_bit_s_hz']:.1f} %" in out
    assert str(tmp_path / "a" / "report.html") in out

    table = pd.read_csv(tmp_path / "a" / "timeseries.csv")
    keys = [[201, scheme, user] for scheme in ("rsma", "sdma") for user in (1, 2)]
    assert table[["time_s", "scheme", "user"]].to_numpy().tolist() == keys
    assert {"elevation_deg", "range_km", "doppler_hz", "snr_db"} <= set(table)
    assert {"bits", "bit_errors", "goodput_bit_s_hz"} <= set(table)

    page = (tmp_path / "a" / "report.html").read_text("utf-8")
    titles = " ".join(re.findall(r'<img src="data:," alt="([^"]*)"', page))
    for title in (
        "Sky",
        "Elevation",
        "Doppler shift",
        "SNR",
        "Goodput",
        "Bit errors",
        "Modulation",
    ):
        assert title in titles
    for title in ("share of power", "Delay-Doppler", "Constellation"):
        assert title in titles
    assert "SicReceiver" in page
    assert "from 200 s to 202 s" in page


@pytest.mark.usefixtures("undrawn")
def test_the_saved_scenario_repeats_the_run_and_another_seed_does_not(command, tmp_path):
    _, out, _ = command("run", "--seed", "3", "--json", *SETTINGS)
    [first] = (tmp_path / "results").iterdir()
    assert json.loads(out) == json.loads((first / "summary.json").read_text())
    command("run", str(first / "scenario.toml"), "--out", "same")
    command("run", str(first / "scenario.toml"), "--out", "other", "--seed", "4")
    for name in ("timeseries.csv", "streams.csv", "scenario.toml"):
        assert (tmp_path / "same" / name).read_bytes() == (first / name).read_bytes()
        assert (tmp_path / "other" / name).read_bytes() != (first / name).read_bytes()


@pytest.mark.usefixtures("undrawn")
def test_results_are_overwritten_only_by_force_and_notices_are_warnings(command, tmp_path):
    (tmp_path / "summary.json").write_text("mine")
    status, _, err = command("run", "--out", ".", *SETTINGS)
    assert (status, (tmp_path / "summary.json").read_text()) == (2, "mine")
    assert "--force" in err
    status, _, err = command(
        "run", "--out", ".", "--force", *SETTINGS, "--set", "users.1.min_rate=50"
    )
    assert (status, json.loads((tmp_path / "summary.json").read_text())["format"]) == (0, 1)
    assert "Warning: RSMA: the minimum rates could not be met" in err


@pytest.mark.usefixtures("undrawn")
def test_flags_apply_on_top_of_a_preset(command, tmp_path):
    flags = "--preset", "best-link", "--seed", "7", "--schemes", "oma", "--out", "a"
    assert command("run", *flags, *SETTINGS, "--set", "receiver.soft_rounds=1")[0] == 0
    changes = [*SHORT, "receiver.soft_rounds=1", "seed=7", "schemes=['oma']"]
    ran = Scenario.load(tmp_path / "a" / "scenario.toml")
    assert ran == load_preset("best_link", changes)
    assert (ran.harq.max_transmissions, ran.receiver.soft_rounds, ran.seed) == (8, 1, 7)


def test_the_reference_preset_has_the_values_of_the_reference_pass(shared):
    files = presets()["reference"].file, shared / "scenarios" / "reference.toml"
    ours, theirs = (tomllib.loads(file.read_text("utf-8")) for file in files)
    assert ours == theirs | {"receiver": {"channel_knowledge": "pilots"}}


def test_runs_begun_in_the_same_second_get_folders_of_their_own(tmp_path, monkeypatch):
    from linksim.formats.output import claim_folder

    monkeypatch.chdir(tmp_path)
    assert len({claim_folder(None, [], force=False) for _ in range(5)}) == 5


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"[csit]\nrho = 0,7", ["line 2", "a decimal mark is a point"]),
        (b"seed = 1\nname = 'Caf\xe9\x01'", ["line 2", "Save the file as UTF-8"]),
        (b"[csit]\nrho = 7\n[frames]", ["csit.rho", "equal to 1", "Did you mean frame?"]),
        (b"[[users]]\nlatitude_deg = 1", ["users.1.longitude_deg", "add it"]),
        (b"[timing]\nstart_s = 999", ["timing.start_s", "Start before that"]),
        (b"[timing]\nbursts_per_interval = 'back_to_back'", ["shorter timing.duration_s"]),
        (b"[orbit]\nmax_elevation_deg = 5", ["orbit: ", "lower the mask"]),
        (b"[orbit]\nelements = 'no.tle'", ["no.tle", "Check the path"]),
    ],
)
def test_a_bad_scenario_exits_2_with_file_place_and_cure(command, tmp_path, content, words):
    (tmp_path / "bad.toml").write_bytes(content)
    status, out, err = command("run", "bad.toml")
    assert (status, out) == (2, "")
    assert [word for word in ["bad.toml", *words] if word not in err] == []
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("run absent.toml", "absent.toml: cannot be read"),
        ("run --schemes rsma,cdma", "Unknown scheme 'cdma'"),
        ("run --preset referense", "Did you mean reference?"),
        ("run --preset mine.toml", "needs no --preset"),
        ("run mine.toml --preset reference", "not both"),
        ("run --preset reference --set timing.start_s=400", "timing.start_s"),
        ("run --seed -1", "seed: should be greater"),
        ("run --out demo.tle", "Choose another"),
        ("passes demo.tle --site=51.5", "--site=51.5,-0.12"),
        ("passes demo.tle --site=91,0", "--site=91,0: latitude_deg"),
        ("passes demo.tle --site=0,0 --hours 0", "--hours"),
        ("passes demo.tle --site=0,0 --min-elevation 99", "--min-elevation"),
        ("passes demo.tle --site=0,0 --carrier-hz 7.6", "in hertz"),
        ("passes demo.tle --site=0,0 --start noon", "ISO 8601"),
    ],
)
def test_a_bad_flag_exits_2(command, tmp_path, line, word):
    (tmp_path / "demo.tle").write_text(tle())
    status, out, err = command(*line.split())
    assert (status, out) == (2, "")
    assert word in err


PASSES = ["passes", "demo.tle", "--site=-33.9,151.2,40", "--start", "2025-03-01T12:00:00+02:00"]


def test_passes_agree_with_skyfield(command, tmp_path):
    from skyfield.api import EarthSatellite, load, wgs84

    (tmp_path / "demo.tle").write_text(tle())
    found = json.loads(command(*PASSES, "--hours", "24", "--json")[1])
    satellite, clock = EarthSatellite(*tle().splitlines()[1:]), load.timescale()
    window = clock.utc(2025, 3, 1, 10), clock.utc(2025, 3, 2, 10)
    times, _ = satellite.find_events(wgs84.latlon(-33.9, 151.2, 40), *window, altitude_degrees=10)
    ours = pd.to_datetime([each[key] for each in found for key in ("rise", "culmination", "set")])
    assert len(ours) == len(times) > 0
    assert abs(ours - pd.to_datetime(times.utc_datetime())).max().total_seconds() < 1
    assert {"max_elevation_deg", "min_range_km", "max_doppler_hz"} <= set(found[0])
    assert f"{len(found)} passes above 10°" in command(*PASSES)[1]


def test_help_and_passes_import_nothing_heavy(tmp_path):
    (tmp_path / "demo.tle").write_text(tle())
    script = f"""
import sys
from linksim.cli.app import main
for arguments in (["--help"], ["run", "--help"], {PASSES}):
    try:
        main(arguments)
    except SystemExit as ended:
        assert not ended.code
assert not {{"torch", "cvxpy", "numba"}} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert done.returncode == 0, done.stderr
