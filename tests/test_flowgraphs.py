"""Everything in flowgraphs/, run small."""

import json
import re
import runpy
import sys
import tomllib
from pathlib import Path

import numpy as np
import pytest

import linksim
from linksim import Stop
from tests.examples import ROOT, run_command, run_script, shrink
from tests.support import ONE_USER, SHORT, short_scenario

CHECKED_ALONE = ("own_", "plain_")
SHIPPED = sorted([*ROOT.glob("flowgraphs/*.py"), *ROOT.glob("flowgraphs/*.toml")])
SHIPPED = [file for file in SHIPPED if not file.name.startswith(CHECKED_ALONE)]


@pytest.fixture
def script(tmp_path, monkeypatch, capsys, undrawn):
    """Run a script as its user would, and return the folder that it names."""
    monkeypatch.chdir(tmp_path)

    def script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *SHORT, *arguments])
        runpy.run_path(str(ROOT / "flowgraphs" / name), run_name="__main__")
        script.out = out = capsys.readouterr().out
        report = Path(out.rpartition("Report: ")[2].strip())
        assert "Goodput" in out
        assert report.is_file()
        assert report.parts[0] == "results"
        return report.parent

    return script


def totals_in(folder):
    return json.loads((folder / "summary.json").read_text())["schemes"]


def totals_of(*settings):
    return linksim.run_pass(short_scenario(*settings)).summary()["schemes"]


@pytest.mark.parametrize(
    "settings",
    [
        "seed=5 schemes=['sdma'] optimizer.samples=32 optimizer.objective=maxmin "
        "optimizer.latency_s=0.3 csit.feedback_delay_s=0.4 receiver.max_iterations=3",
        "timing.duration_s=4 harq.max_transmissions=3 receiver.soft_rounds=2",
    ],
)
def test_the_default_pass_gives_the_numbers_of_linksim_run(script, settings):
    from linksim.cli.app import main

    folder = script("default_pass.py", *settings.split())
    with pytest.raises(SystemExit, match="0"):
        main(["run", str(folder / "scenario.toml"), "--out", "command"])
    for name in ("timeseries.csv", "streams.csv"):
        assert (folder / name).read_bytes() == Path("command", name).read_bytes()
    assert totals_in(folder) == totals_in(Path("command"))


def test_two_schemes_side_by_side(script):
    assert totals_in(script("rsma_beside_sdma.py")) == totals_of("schemes=['rsma', 'sdma']")


def test_a_pass_from_a_chosen_element_set(script, tmp_path):
    from tests.orbit.samples import tle

    (tmp_path / "two.tle").write_text(tle() + tle("OTHER", "90002"))
    folder = script("tle_pass.py", "--elements", "two.tle", "--satellite", "90002")
    summary = json.loads((folder / "summary.json").read_text())
    assert "OTHER" in summary["satellite"]
    assert summary["schemes"]["rsma"]["goodput_bit_s_hz"] > 0


def printed_goodputs(out):
    return [float(value) for value in re.findall(r"^ *[A-Z_]+ +(\d+\.\d+) ", out, re.MULTILINE)]


def own_parts_in(folder):
    return [part["name"] for part in json.loads((folder / "summary.json").read_text())["own_parts"]]


def test_the_plain_graph_draws_a_waterfall(capsys):
    runpy.run_path(str(ROOT / "flowgraphs" / "plain_ber.py"))
    blers = [float(value) for value in re.findall(r"BLER (\S+)", capsys.readouterr().out)]
    assert blers[0] > 0.9 > blers[1] > blers[2] > 0.05 > blers[3]


def test_afdm_delivers_what_otfs_does(script):
    assert own_parts_in(
        script("own_waveform.py", "link.modulation=qpsk", "link.code_rate=0.3", ONE_USER)
    ) == ["afdm_example"]
    otfs, afdm = printed_goodputs(script.out)
    assert afdm == otfs > 0


def test_expectation_propagation_makes_fewer_errors_than_lmmse(script):
    link = [
        "radio.peak_snr_db=3",
        "channel.rician_factor_db=0",
        "link.modulation=qpsk",
        "link.code_rate=0.9",
    ]
    link += [ONE_USER, "schemes=['sdma']", "timing.bursts_per_interval=20"]
    own = totals_in(script("own_detector.py", *link))["sdma"]
    assert own["coded_bit_errors"] < totals_of(*link)["sdma"]["coded_bit_errors"]


def test_every_designer_is_held_to_one_bound_and_matched_filters_lose(script):
    own = totals_in(script("own_precoder.py"))["sdma"]
    shipped = dict(re.findall(r"^(\w+) +(\S+) of \S+$", script.out, re.MULTILINE))
    assert set(re.findall(r" of (\d+\.\d+)$", script.out, re.MULTILINE)) == {
        f"{own['bound_bit_s_hz']:.3f}"
    }
    assert float(shipped["mf"]) < 0.8 * max(float(shipped["zf"]), own["goodput_bit_s_hz"])


def test_a_model_and_its_traces_have_the_same_bound(script):
    assert own_parts_in(script("own_channel.py", "timing.start_s=4")) == ["TwoRay"]
    model, traces = map(float, re.findall(r"^ +RSMA +\S+ +(\S+)", script.out, re.MULTILINE))
    assert traces == pytest.approx(model, rel=0.02)


def test_a_polar_code_on_apsk_carries_a_pass_by_its_measured_curves(script, monkeypatch):
    measure = linksim.measure_mcs_table
    monkeypatch.setattr(
        linksim, "measure_mcs_table", lambda mcs, **options: measure(mcs[1:2], **options)
    )
    one_stream = ONE_USER, "schemes=['sdma']", "scheduler.extra_layer=false"
    folder = script("own_code.py", *one_stream, "channel.scattered_paths=0")
    assert set(own_parts_in(folder)) > {"polar", "16apsk"}
    totals = totals_in(folder)["sdma"]
    assert (totals["block_errors"], totals["delivered_bits"]) == (0, totals["frames"] * (2048 - 24))
    [curve] = linksim.load_mcs_table(folder / "curves.csv").waterfalls
    assert 10 * np.log10(2**2 - 1) < curve.midpoint_db < 11


def test_a_second_layer_and_multicast_each_raise_the_bound_of_two_clusters(script):
    totals = totals_in(
        script(
            "own_scheme.py",
            "optimizer.starts=2",
            "scheduler.time_sharing=false",
            "optimizer.samples=16",
            "optimizer.design_for=log_det",
        )
    )
    bounds = [
        totals[name]["bound_bit_s_hz"] for name in ("layered", "rsma", "two_layer", "multicast")
    ]
    assert bounds == sorted(bounds)
    assert all(each["bits"] for each in totals.values())


def test_a_study_of_a_clipper_finds_that_backing_off_pays(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shrink(monkeypatch)
    monkeypatch.setattr(linksim, "Stop", lambda max_trials: Stop(max_trials=2))
    run_script(monkeypatch, ROOT / "flowgraphs" / "own_study.py")
    goodputs = linksim.load_results("results/clipping").query("metric == 'goodput_bit_s_hz'")
    by_backoff = goodputs.groupby("backoff_db")["value"].mean()
    assert by_backoff[0] < by_backoff[8] / 2


def test_a_users_clipper_distorts_the_link(script):
    fixed = ["link.modulation=64qam", "link.code_rate=0.5", "channel.scattered_paths=0"]
    fixed += ["radio.peak_snr_db=50", "schemes=['sdma']"]
    assert totals_of(*fixed)["sdma"]["coded_bit_errors"] == 0
    assert totals_in(script("own_block.py", *fixed))["sdma"]["coded_bit_errors"] > 0


@pytest.mark.parametrize(
    ("size", "duration_s", "status"), [(4000, 60, "False"), (10**5, 2, "True")]
)
def test_files_arrive_whole_or_the_script_says_so(tmp_path, monkeypatch, size, duration_s, status):
    small = [f"--bytes={size}", "timing.frames_per_burst=1", "timing.bursts_per_interval=5"]
    window = ["timing.start_s=200", f"timing.duration_s={duration_s}", f"--out={tmp_path}"]
    monkeypatch.setattr(sys, "argv", ["file_transfer.py", *small, *window])
    with pytest.raises(SystemExit, match=status):
        runpy.run_path(str(ROOT / "flowgraphs" / "file_transfer.py"), run_name="__main__")
    same = [
        (tmp_path / f"sent-{u}").read_bytes() == (tmp_path / f"received-{u}").read_bytes()
        for u in (1, 2)
    ]
    assert all(same) == (status == "False")


@pytest.mark.filterwarnings(
    "error::linksim.LinksimWarning", "ignore:.*would cost more than it gains"
)
@pytest.mark.parametrize("file", SHIPPED, ids=lambda file: file.name)
def test_every_script_scenario_and_study_runs(file, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shrink(monkeypatch)
    if file.suffix == ".py":
        run_script(monkeypatch, file)
    else:
        is_study = "kind" in tomllib.loads(file.read_text("utf-8"))
        run_command("sweep" if is_study else "run", str(file), "--out", "results/out")
    [folder] = Path("results").iterdir()
    assert any(written.stat().st_size for written in folder.iterdir())
    if (folder / "summary.json").exists():
        assert all(totals["bits"] for totals in totals_in(folder).values())


def test_the_presets_in_flowgraphs_are_true_copies_as_windows_clones_no_links():
    assert [file for file in ROOT.glob("flowgraphs/*") if file.is_symlink()] == []
    pairs = [(ROOT / "flowgraphs" / f.name, f) for f in ROOT.glob("linksim/presets/*.toml")]
    pairs = [(copy, preset) for copy, preset in pairs if copy.exists()]
    assert len(pairs) >= 4
    for copy, preset in pairs:
        assert copy.read_bytes() == preset.read_bytes(), f"copy {preset} to {copy}"
