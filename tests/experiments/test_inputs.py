"""Which bytes trials read, and what study.json says of them, with no workers."""

import hashlib
import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import chdir
from pathlib import Path

import numpy as np
import pytest

import linksim as ls
from linksim.experiments.held_files import HeldFiles
from linksim.experiments.own_modules import sources_of
from linksim.experiments.pickled import SMALL_BYTES, Pickled, unpacked
from linksim.experiments.trial_files import TrialFiles
from linksim.formats.text import read_text
from linksim.provenance import modules_named
from tests.examples import without_dask

TABLE = "delay_ns,power_db,fading\n0,0,fixed\n120,{},rayleigh\n"


@pytest.fixture(autouse=True)
def _undrawn_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setattr("linksim.experiments.export.redraw", lambda _: None)
    monkeypatch.chdir(tmp_path)


def levels(trial, grid=None, **options):
    ls.sweep(
        trial, grid or {}, [ls.Mean("x")], "out", stop=ls.Stop(max_trials=3), workers=0, **options
    )
    return ls.load_results("out", "trials")["x"].tolist()


def record():
    return json.loads(Path("out/study.json").read_text())


def editor(name, text):
    return lambda done: done and Path(name).write_text(text)


def test_a_study_keeps_to_its_table_though_it_is_edited_meanwhile(monkeypatch):
    without_dask(monkeypatch)
    Path("t.csv").write_text(TABLE.format(-20))
    digest = hashlib.sha256(Path("t.csv").read_bytes()).hexdigest()
    settings = {"schemes": ["sdma"], "frame.delay_bins": 2, "frame.doppler_bins": 2}
    settings |= {"optimizer.samples": 4, "optimizer.starts": 1, "rate.fresh_samples": 4}
    settings |= {"channel.scattering": "table", "channel.path_table": "t.csv"}
    study = ls.Study(kind="rate", set=settings, stop={"max_trials": 6})
    calm = ls.run_study(study, "calm")
    with pytest.warns(ls.LinksimWarning, match="changed during the sweep"):
        edited = ls.run_study(study, "out", on_progress=editor("t.csv", TABLE.format(0)))
    assert edited["value"].equals(calm["value"])
    assert record()["inputs"] == {"t.csv": digest}
    assert not ls.run_study(study, "new")["value"].equals(calm["value"])


def test_a_functions_files_are_held_in_its_threads_too_and_checked_on_resuming():
    def trial(seed, name):
        with ThreadPoolExecutor() as pool:
            return {"x": float(pool.submit(read_text, name).result())}

    Path("a").write_text("1")
    Path("b").write_text("2")
    with pytest.warns(ls.LinksimWarning, match="changed during"):
        found = levels(trial, {"name": ["a", "b"]}, on_progress=editor("a", "9"))
    assert found == [1, 1, 1, 2, 2, 2]
    assert record()["inputs"]["a"] == hashlib.sha256(b"1").hexdigest()
    with pytest.raises(ls.InputError, match=r"files\.a differs"):
        levels(trial, {"name": ["a", "b"]})


def test_an_edit_during_a_workers_first_batch_is_not_taken_for_the_trials_output():
    Path("a").write_text("1")
    (held := HeldFiles()).digest("a")
    with TrialFiles(has_own_code=True).batch(held):
        subprocess.run([sys.executable, "-S", "-c", "print(9, file=open('a', 'w'))"])
        assert read_text("a") == "1"


def test_a_trial_may_change_its_working_folder():
    def trial(seed):
        with chdir("inner"):
            return {"x": float(read_text("a"))}

    Path("inner").mkdir()
    Path("inner/a").write_text("1")
    Path("a").write_text("7")
    assert levels(trial) == [1, 1, 1]


def test_a_file_that_is_too_large_to_hold_must_not_change(monkeypatch):
    monkeypatch.setattr("linksim.experiments.held_files.MAX_HELD_BYTES", 0)
    Path("a").write_text("1")
    with pytest.raises(ls.InputError, match="too large to hold"):
        levels(lambda seed: {"x": float(read_text("a"))}, on_progress=editor("a", "9"))


@pytest.mark.parametrize("is_another_program", [False, True])
def test_a_file_that_a_trial_writes_is_not_an_input(is_another_program):
    def trial(seed):
        if is_another_program:
            subprocess.run([sys.executable, "-S", "-c", f"print({seed}, file=open('a', 'w'))"])
        else:
            Path("a").write_text(str(seed))
        return {"x": int(read_text("a")) - seed}

    assert levels(trial) == [0, 0, 0]
    assert not record()["inputs"]


def test_a_change_to_a_file_that_a_function_opens_by_itself_is_told():
    Path("a").write_text("1")
    with pytest.warns(ls.LinksimWarning, match="opened a, which has changed"):
        levels(lambda seed: {"x": np.loadtxt("a")}, on_progress=editor("a", "22"))
    assert len(record()["opened_files"]["a"]) == 2


def test_cells_share_a_large_array_and_each_batch_gets_a_copy():
    array = np.arange(SMALL_BYTES)
    first, second = (Pickled.of((cell, array)) for cell in range(2))
    assert len(first.large) == 1
    assert first.large == second.large
    assert sum(map(len, second.pieces)) < 1000
    unpacked(second.pieces, first.large.get)[1][:] = 0
    assert np.array_equal(unpacked(second.pieces, first.large.get)[1], array)


def test_modules_that_a_trial_may_import_are_found_without_running_them(monkeypatch, tmp_path):
    monkeypatch.syspath_prepend(tmp_path)
    Path("kit/inner").mkdir(parents=True)
    Path("kit/__init__.py").write_text("raise SystemExit")
    Path("kit/first.py").write_text("import numpy\nfrom .inner import second")
    Path("kit/inner/second.py").write_text("")
    Path("kit/unused.py").write_text("")

    def trial():
        from kit import first

        return first

    found = {name for name in sources_of(modules_named(trial)) if not name.startswith("tests")}
    assert found == {"kit", "kit.first", "kit.inner", "kit.inner.second"}
