"""The scripts in flowgraphs/, run small, and the examples in the manual of blocks."""

import ast
import json
import re
import runpy
import sys
from pathlib import Path

import pytest

import linksim
from tests.support import SHORT, short_scenario

ROOT = Path(__file__).parents[1]
MANUAL = ROOT / "docs" / "blocks.md"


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
        "timing.duration_s=4",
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


def test_the_papers_frames_are_designed_by_a_convex_solver(script):
    quick = ["optimizer.samples=4", "optimizer.starts=1", "optimizer.tolerance=0.2"]
    totals = totals_in(script("paper_frames_ao.py", *quick))["rsma"]
    assert re.search("clarabel|mosek", totals["solver"], re.IGNORECASE)
    assert (totals["bound_model"], totals["frames"]) == ("exact", 3 * 64)


@pytest.mark.parametrize("chosen", [False, True])
def test_a_pass_from_an_element_set(script, tmp_path, chosen):
    from tests.orbit.samples import tle

    (tmp_path / "two.tle").write_text(tle() + tle("OTHER", "90002"))
    folder = script("tle_pass.py", *["--elements", "two.tle", "--satellite", "90002"] * chosen)
    summary = json.loads((folder / "summary.json").read_text())
    assert ("OTHER" if chosen else "MADE-UP") in summary["satellite"]
    assert summary["schemes"]["rsma"]["goodput_bit_s_hz"] > 0


def test_a_users_clipper_distorts_the_link(script):
    fixed = ["link.modulation=64qam", "link.code_rate=0.5", "channel.scattered_paths=0"]
    fixed += ["radio.peak_snr_db=50", "schemes=['sdma']"]
    assert totals_of(*fixed)["sdma"]["coded_bit_errors"] == 0
    assert totals_in(script("own_block.py", *fixed))["sdma"]["coded_bit_errors"] > 0


@pytest.mark.parametrize(("duration_s", "status"), [(20, "False"), (2, "True")])
def test_files_arrive_whole_or_the_script_says_so(tmp_path, monkeypatch, duration_s, status):
    small = ["--bytes=4000", "timing.frames_per_burst=1", "timing.bursts_per_interval=5"]
    window = ["timing.start_s=200", f"timing.duration_s={duration_s}", f"--out={tmp_path}"]
    monkeypatch.setattr(sys, "argv", ["file_transfer.py", *small, *window])
    with pytest.raises(SystemExit, match=status):
        runpy.run_path(str(ROOT / "flowgraphs" / "file_transfer.py"), run_name="__main__")
    same = [
        (tmp_path / f"sent-{u}").read_bytes() == (tmp_path / f"received-{u}").read_bytes()
        for u in (1, 2)
    ]
    assert all(same) == (status == "False")


def test_scripts_use_only_the_public_api():
    trees = [ast.parse(path.read_text("utf-8")) for path in (ROOT / "flowgraphs").glob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    assert {node.module for node in nodes if node.module.startswith("linksim")} == {"linksim"}


def test_the_manuals_examples_run():
    examples = re.findall(r"```python\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    assert sum("assert " in example for example in examples) >= 5
    exec(compile("\n".join(examples), str(MANUAL), "exec"), {"__name__": "manual"})


def test_the_manual_lists_every_shipped_block_with_its_ports():
    rows = dict(re.findall(r"^\| `(\w+)\((.*)$", MANUAL.read_text("utf-8"), re.MULTILINE))
    public = {name: getattr(linksim, name) for name in linksim.__all__}
    blocks = {
        n: b for n, b in public.items() if isinstance(b, type) and issubclass(b, linksim.Block)
    }
    assert set(rows) == set(blocks) - {"Block", "HierBlock"}
    for name, row in rows.items():
        ports = [port for port in dir(blocks[name]) if port.endswith(("_in", "_out"))]
        assert [port for port in ports if f"`{port}`" not in row] == []
