"""Running what users are shown, as they would, but small and in this process."""

import runpy
import sys
from contextlib import nullcontext
from pathlib import Path

from linksim import Scenario, Study
from linksim.cli.app import main
from linksim.experiments.workers import InProcess
from linksim.report.study_page import SavedFigure

ROOT = Path(__file__).parents[1]
WINDOW = {"start_s": 200, "duration_s": 1, "bursts_per_interval": 3}
SMALL_PASS = [
    *(f"timing.{key}={value}" for key, value in WINDOW.items()),
    "optimizer.samples=8",
    "optimizer.starts=1",
]
MORE_ARGUMENTS = {
    "ber": ["--max-blocks", "4"],
    "file_transfer.py": ["--bytes=200"],
    "paper_frames_ao.py": ["optimizer.tolerance=0.2"],
}


def without_dask(monkeypatch):
    """Dask has its own tests, and takes seconds to start."""
    monkeypatch.setattr("linksim.experiments.engine._connect", lambda *_: nullcontext(InProcess()))


def shrink(monkeypatch):
    """Scenarios and studies are checked as written, then cut down. No figure is drawn."""
    load_scenario, load_study = Scenario.load, Study.load

    def small_scenario(path=None, settings=()):
        has_orbit = load_scenario(path, settings).channel.has_orbit
        return load_scenario(
            path, [*settings, *SMALL_PASS, *["timing.start_s=0"] * (not has_orbit)]
        )

    def small_study(path, settings=()):
        study = load_study(path, settings)
        changes = {
            "sweep": {key: values[:1] for key, values in study.sweep.items()},
            "stop": study.stop.model_copy(update={"max_trials": 2}),
        }
        if study.kind == "pass":
            changes["set"] = study.set | {"timing": study.set.get("timing", {}) | WINDOW}
        if "beams" in study.set:
            few = {"beams": study.set["beams"] | {"users": 3}, "array": {"antennas": 2}}
            changes["set"] |= few
        return study.model_copy(update=changes)

    monkeypatch.setattr(Scenario, "load", small_scenario)
    monkeypatch.setattr(Study, "load", small_study)
    monkeypatch.setattr("linksim.report.page._sections", lambda *_: {})
    monkeypatch.setattr(
        "linksim.report.study_page._save", lambda _, name, __: SavedFigure(name, "data:,")
    )
    without_dask(monkeypatch)


def run_command(*words):
    """`linksim …`, which must succeed."""
    _succeed(lambda: main([*words, *MORE_ARGUMENTS.get(words[0], [])]))


def run_script(monkeypatch, file, *arguments):
    """`python FILE …`, which must succeed."""
    more = MORE_ARGUMENTS.get(Path(file).name, [])
    monkeypatch.setattr(sys, "argv", [str(file), *arguments, *more])
    _succeed(lambda: runpy.run_path(str(file), run_name="__main__"))


def _succeed(program):
    try:
        program()
    except SystemExit as ended:
        if ended.code:
            raise
