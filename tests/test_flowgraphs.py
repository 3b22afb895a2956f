"""Everything in flowgraphs/, run small."""

import json
import runpy
import sys
import tomllib
from pathlib import Path

import pytest

import linksim
from tests.examples import ROOT, run_command, run_script, shrink
from tests.support import SHORT, short_scenario

SHIPPED = sorted([*ROOT.glob("flowgraphs/*.py"), *ROOT.glob("flowgraphs/*.toml")])


@pytest.fixture
def script(tmp_path, monkeypatch, capsys, undrawn):
    """Run a script as its user would, and return the folder that it names."""
    monkeypatch.chdir(tmp_path)

    def script(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *SHORT, *arguments])
        runpy.run_path(str(ROOT / "flowgraphs" / name), run_name="__main__")
        out = capsys.readouterr().out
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


def test_schemes_in_one_graph_give_what_they_give_apart(script):
    assert totals_in(script("rsma_beside_sdma.py")) == totals_of("schemes=['rsma', 'sdma']")


def test_a_pass_from_a_chosen_element_set(script, tmp_path):
    from tests.orbit.samples import tle

    (tmp_path / "two.tle").write_text(tle() + tle("OTHER", "90002"))
    folder = script("tle_pass.py", "--elements", "two.tle", "--satellite", "90002")
    summary = json.loads((folder / "summary.json").read_text())
    assert "OTHER" in summary["satellite"]
    assert summary["schemes"]["rsma"]["goodput_bit_s_hz"] > 0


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
