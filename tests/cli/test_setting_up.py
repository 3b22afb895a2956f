"""`linksim init` and `linksim doctor`, and what an installation must bring."""

import json
import os
import re
import sys
import tomllib
from pathlib import Path

import pytest

from linksim import Scenario
from linksim.cli import health
from linksim.formats.keys import sections_of
from linksim.scenario.presets import load_preset, presets

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", presets())
def test_init_writes_a_preset_with_every_key_explained(command, name):
    assert command("init", name)[0] == 0
    scenario, text = Scenario.load("scenario.toml"), Path("scenario.toml").read_text("utf-8")
    assert scenario == load_preset(name)
    assert not scenario.channel.satellite or scenario.fading().users == len(scenario.users)
    written = [section for section in sections_of(Scenario) if section.name != "own_parts"]
    for key in (key for section in written for key in section.keys):
        assert re.search(rf"^# .+\n(# )?{key.name} =.*  # .", text, re.MULTILINE), key.name


def test_every_shipped_scenario_is_a_listed_preset(command):
    listed = [line.split()[0] for line in command("init", "--list")[1].splitlines()]
    files = [f for f in (ROOT / "flowgraphs").glob("*.toml") if "\nkind =" not in f.read_text()]
    assert len(files) >= 3
    manual = (ROOT / "docs" / "scenarios.md").read_text("utf-8")
    assert [name for name in listed if f"`{name}`" not in manual] == []
    for file in files:
        assert file.stem in listed


def test_init_keeps_settings_whole_and_files_findable(command, tmp_path):
    settings = ['name=a "b" \\ \x7f\n# é', "orbit.elements=sky.tle", "orbit.start=2026-01-02"]
    settings += ["csit.rho=0.123456789012", "arrangement.reserved_bins=[1, 2]"]
    command("init", "--out", "new/s.toml", *(word for s in settings for word in ("--set", s)))
    opened = Scenario.load("new/s.toml")
    assert opened.orbit.elements == tmp_path / "sky.tle"
    assert opened.to_toml() == Scenario.load(None, settings).to_toml()


def test_init_overwrites_only_by_force_and_suggests_a_preset(command):
    Path("scenario.toml").write_text("mine")
    for arguments, word in [([], "--force"), (["set2-vsta", "--force"], "set2_vsat")]:
        status, _, err = command("init", *arguments)
        assert (status, Path("scenario.toml").read_text()) == (2, "mine")
        assert word in err
    assert command("init", "--force")[0] == 0
    assert Scenario.load("scenario.toml") == Scenario.load()


def test_doctor_tells_each_way_in_which_a_package_can_fail(command, tmp_path, monkeypatch):
    (tmp_path / "typer.py").write_text("import os; os._exit(9)")
    for name in ("cvxpy", "itur", "torch"):
        (tmp_path / f"{name}.py").write_text("raise OSError('no libfoo.so')")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join([str(tmp_path), str(ROOT)]))
    wanted = ["typer", "simpy>=4", "rich>=999", "linksim-absent-package", "cvxpy"]
    monkeypatch.setattr(health.metadata, "requires", lambda name: wanted)

    status, out, _ = command("doctor", "--json")
    report = json.loads(out)
    packages, solvers = report["packages"], report["solvers"]
    assert (status, report["ok"]) == (1, False)
    states = [found["state"] for found in packages.values()]
    assert states[:5] == ["broken", "ok", "unsupported", "missing", "broken"]
    assert "status 9" in packages["typer"]["detail"]
    assert (packages["torch"]["required"], solvers["MOSEK"]["required"]) == (False, False)
    assert solvers["fast"]["state"] == "ok"
    assert (solvers["HIGHS"]["state"], solvers["HIGHS"]["detail"]) == (
        "broken",
        "OSError: no libfoo.so",
    )

    monkeypatch.setattr(health, "_tried", lambda names: {})
    assert "To mend: rich, linksim-absent-package." in command("doctor")[1]


def test_doctor_runs_the_default_optimiser(monkeypatch):
    def incompatible(*_, **__):
        raise TypeError("an argument is gone")

    monkeypatch.setattr("linksim.precoding.designers.refinement.minimize", incompatible)
    assert health._try("fast") == ("broken", "TypeError: an argument is gone")


def test_a_file_that_ends_early_is_not_taken_for_a_closed_terminal(command, monkeypatch):
    def truncated():
        raise EOFError("Ran out of input")

    monkeypatch.setattr(health, "examine", truncated)
    with pytest.raises(RuntimeError, match="ended early: Ran out of input"):
        command("doctor")


def test_a_missing_package_is_an_error_that_names_the_doctor(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "linksim.scenario.presets", None)
    status, _, err = command("init")
    assert (status, "linksim doctor" in err) == (1, True)


def test_every_package_that_is_imported_is_declared():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [
        r for name, rs in project["optional-dependencies"].items() if name != "dev" for r in rs
    ]
    declared = {
        re.match(r"[\w-]+", r)[0].replace("-", "_") for r in project["dependencies"] + extras
    }
    # Each of these has its version chosen by the package that it comes with.
    brought = {"pydantic_core": "pydantic", "llvmlite": "numba"}
    brought |= dict.fromkeys(["sionna", "torch"], "sionna_no_rt")
    code = "\n".join(file.read_text("utf-8") for file in (ROOT / "linksim").rglob("*.py"))
    statement = r"^ *(?:import (\w+)[\w. ]*(?:#.*)?$|from (\w+)[\w.]* import )"
    imported = set(map("".join, re.findall(statement, code, re.MULTILINE)))
    outside = imported - sys.stdlib_module_names - {"linksim"}
    assert {"numpy", "torch"} <= outside
    assert {brought.get(name, name) for name in outside} - declared == set()
