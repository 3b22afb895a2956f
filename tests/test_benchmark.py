"""The benchmark command at its small sizes. Nothing here depends on how long anything takes."""

import re
import sys
from importlib import import_module
from pathlib import Path

import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it profiles with POSIX signals")


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "scripts")
    return import_module("benchmark")


@pytest.mark.slow
def test_every_row_runs_small_and_three_rows_keep_their_accuracy(benchmark, monkeypatch, capsys):
    from distributed import LocalCluster

    # Worker processes and figures would take half the time, and have tests of their own.
    threads = {"processes": False, "protocol": "tcp", "preload": []}
    monkeypatch.setattr(
        "linksim.experiments.cluster.LocalCluster", lambda **given: LocalCluster(**given | threads)
    )
    monkeypatch.setattr("linksim.experiments.export.redraw", lambda *_: None)
    benchmark.main(["--quick"])
    rows = dict(re.findall(r"\n\n([\w-]+): (.*?)In all", capsys.readouterr().out, re.DOTALL))
    assert list(rows) == list(benchmark.ROWS)
    assert all(re.search(r"\n  (met|MISSED) ", text) for text in rows.values())
    assert "met     extra Eb/N0" in rows["decoder"]
    assert "met     largest loss" in rows["equaliser"]
    assert "met     error counts that differ" in rows["sweep"]


@pytest.mark.parametrize(("value", "status"), [(29.9, 1), (30.1, 0), (float("nan"), 1)])
def test_a_missed_target_fails_the_command(benchmark, monkeypatch, capsys, value, status):
    check = import_module("benchmarks.measuring").Check("speed-up", value, "at least", 30)
    result = benchmark.Result("a title", 1.0, value, [check])
    monkeypatch.setitem(benchmark.ROWS, "equaliser", lambda quick: result)
    assert benchmark.main(["equaliser"]) == status
    assert ("Missed: equaliser." in capsys.readouterr().out) == bool(status)


def test_an_unknown_row_is_refused(benchmark, capsys):
    with pytest.raises(SystemExit):
        benchmark.main(["decoders"])
    assert "choose from design," in capsys.readouterr().err
