"""Whole sweeps, with real worker processes and a real scheduler on the loopback address."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
from scipy import io, stats

from linksim import InputError, LinksimWarning, Study, load_results, run_study
from linksim.experiments.studies import redraw_study

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(os.name != "posix", reason="uses process groups and signals"),
]

NAME = "=1+1 <script> $x_$"
STUDY = f"""
name = "{NAME}"
kind = "rate"
[set]
frame.delay_bins = 2
frame.doppler_bins = 2
optimizer.samples = 8
optimizer.starts = 1
rate.fresh_samples = 16
[sweep]
radio.peak_snr_db = [0, 20]
[[curves]]
name = "{NAME}"
scheme = "sdma"
[[curves]]
name = "NA"
scheme = "noma"
[stop]
relative_width = 0.06
max_trials = 50
"""
TABLES = ("results.csv", "differences.csv", "trials.csv")
BIN = Path(sys.executable).parent


@pytest.fixture(scope="module")
def study_file(tmp_path_factory):
    file = tmp_path_factory.mktemp("study") / "study.toml"
    file.write_text(STUDY)
    return file


@pytest.fixture(scope="module")
def finished(study_file):
    run_study(Study.load(study_file), study_file.parent / "out", workers=1)
    return study_file.parent / "out"


@contextmanager
def started(program, *arguments):
    process = subprocess.Popen(
        [BIN / program, *map(str, arguments)],
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE if program == "linksim" else subprocess.DEVNULL,
        text=True,
        start_new_session=True,
        # Dask would otherwise keep calling a killed worker for half a minute.
        env=os.environ | {"DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT": "8s"},
        # A test run in the background inherits an ignored Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def checkpoints(folder):
    return {file: file.stat().st_mtime_ns for file in folder.glob("checkpoints/*/*.npz")}


def wait_for_more_work(folder):
    before = len(checkpoints(folder))
    wait_until(lambda: len(checkpoints(folder)) >= before + 2)


def test_ctrl_c_a_kill_and_a_lost_worker_change_no_number(study_file, finished, tmp_path):
    out = tmp_path / "out"
    sweep = ("linksim", "sweep", study_file, "--out", out)

    with started(*sweep, "--workers", 2) as process:
        wait_for_more_work(out)
        os.killpg(process.pid, signal.SIGINT)
        message = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "the same command resumes" in message
    assert "Traceback" not in message
    with pytest.warns(LinksimWarning, match="unfinished"):
        assert "unfinished" in redraw_study(out).read_text()

    with started(*sweep, "--workers", 2) as process:
        wait_for_more_work(out)
        family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(True)]
        sockets = [socket for member in family for socket in member.net_connections()]
        os.killpg(process.pid, signal.SIGKILL)
    assert {s.laddr.ip for s in sockets if s.status == psutil.CONN_LISTEN} == {"127.0.0.1"}
    kept = checkpoints(out)
    assert len(kept) < len(checkpoints(finished))

    address_file, loopback = tmp_path / "scheduler.json", ("--host", "127.0.0.1")
    quiet = ("--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    worker = ("dask", "worker", "--scheduler-file", address_file, "--nthreads", 1, "--no-nanny")
    with (
        started(
            "dask", "scheduler", *loopback, *quiet, "--port", 0, "--scheduler-file", address_file
        ),
        started(*worker, *loopback, *quiet) as doomed,
        started(*worker, *loopback, *quiet),
    ):
        wait_until(lambda: address_file.exists() and address_file.read_text().endswith("}"))
        with started(
            *sweep, "--scheduler", json.loads(address_file.read_text())["address"]
        ) as process:
            wait_for_more_work(out)
            doomed.kill()
            message = process.communicate(timeout=120)[1]
    assert process.returncode == 0, message
    assert kept.items() <= checkpoints(out).items()
    for table in TABLES:
        assert (out / table).read_bytes() == (finished / table).read_bytes()


def test_the_outputs_hold_the_trials_and_keep_names_as_text(study_file, finished, tmp_path):
    results, trials = load_results(finished), load_results(finished, "trials")
    rates = results[results["metric"] == "sum_rate"]
    assert set(rates["curve"]) == {NAME, "NA"}
    assert set(rates["stop_reason"]) == {"width", "budget"}
    assert results.attrs["study"]["scenario"]["radio"]["carrier_hz"] == 7.6e9
    assert ",'=1+1" in (finished / "results.csv").read_text()
    assert "<script>" not in (finished / "report.html").read_text()
    assert (finished / "figures" / "sum_rate.pdf").read_bytes().startswith(b"%PDF")

    at_20_db = trials[trials["radio.peak_snr_db"] == 20]
    pairs = at_20_db.pivot(index="trial", columns="curve", values="sum_rate").dropna()
    difference = load_results(finished, "differences").iloc[-1]
    expected = stats.ttest_rel(pairs[NAME], pairs["NA"]).confidence_interval()
    half = (expected.high - expected.low) / 2 * (1 + 12 / len(pairs))
    ends = np.mean(expected) + np.array([-half, half])
    assert (difference["low"], difference["high"]) == pytest.approx(ends)
    matlab = io.loadmat(finished / "results.mat", simplify_cells=True)["results"]
    assert np.array_equal(matlab["value"], results["value"])
    assert list(matlab["curve"]) == list(results["curve"])

    # Drawing needs no checkpoints, and a finished study needs no workers.
    copy = shutil.copytree(
        finished, tmp_path / "copy", ignore=shutil.ignore_patterns("*.html", "check*")
    )
    assert redraw_study(copy).read_text() == (finished / "report.html").read_text()
    before = checkpoints(finished)
    assert run_study(Study.load(study_file), finished).equals(results)
    assert checkpoints(finished) == before

    # Nor is another study let in.
    with pytest.raises(InputError, match=r"a different study \(seed differs\)"):
        run_study(Study.load(study_file, ["seed=1"]), finished)
    assert checkpoints(finished) == before

    damaged = shutil.copytree(
        finished, tmp_path / "damaged", ignore=shutil.ignore_patterns("*.csv")
    )
    (damaged / "checkpoints" / "point0-curve0" / "5-10.npz").write_bytes(b"PK\x03\x04cut")
    with pytest.warns(LinksimWarning, match="damaged|unfinished"):
        assert "unfinished" in redraw_study(damaged).read_text()


def test_a_folder_of_other_results_is_refused(study_file, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    with pytest.raises(InputError, match=r"already holds report\.html"):
        run_study(Study.load(study_file), tmp_path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]
