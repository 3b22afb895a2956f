"""A real scheduler and workers on the loopback address, in a folder of stale copies."""

import hashlib
import json
import os
import subprocess
import sys
import time
import warnings
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from distributed import Client

import linksim as ls
from linksim.experiments.dask_workers import DaskWorkers
from linksim.formats.text import read_text
from tests.examples import ROOT, without_dask

pytestmark = pytest.mark.slow

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
TABLE = "delay_ns,power_db,fading\n0,0,fixed\n120,{},rayleigh\n"


@contextmanager
def dask(folder, *arguments):
    """Modules in the folder come before installed ones."""
    with subprocess.Popen(
        [Path(sys.executable).with_name("dask"), *arguments, *LOOPBACK],
        cwd=folder,
        env=os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])},
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition):
    deadline = time.monotonic() + 180
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


@contextmanager
def scheduler_in(folder):
    file = folder / "scheduler.json"
    with dask(folder, "scheduler", "--port", "0", "--scheduler-file", file) as process:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"], process


@contextmanager
def worker_in(folder, client):
    before = set(client.nthreads())
    with dask(folder, "worker", client.scheduler.address, "--nthreads", "1", "--no-nanny"):
        wait_until(lambda: set(client.nthreads()) - before)
        (address,) = set(client.nthreads()) - before
        yield address
    wait_until(lambda: address not in client.nthreads())


def lacking(module, folder):
    folder.mkdir()
    (folder / f"{module}.py").write_text(f"raise ModuleNotFoundError(name={module!r})")
    return folder


@pytest.fixture(scope="module")
def far(tmp_path_factory):
    return tmp_path_factory.mktemp("far")


@pytest.fixture(scope="module")
def client(far):
    with (
        scheduler_in(far) as (address, _),
        Client(address, set_as_default=False) as client,
        worker_in(far, client),
    ):
        yield client


@pytest.fixture(autouse=True)
def _undrawn_in_an_empty_folder(monkeypatch, tmp_path):
    monkeypatch.setattr("linksim.experiments.export.redraw", lambda _: None)
    monkeypatch.chdir(tmp_path)


def levels(client, trial, folder="out", trials=3, **options):
    where = {"scheduler": client.scheduler.address, "stop": ls.Stop(max_trials=trials)}
    ls.sweep(trial, options.pop("grid", {}), [ls.Mean("x")], folder, **where, **options)
    return ls.load_results(folder, "trials")["x"].tolist()


def record(folder="out"):
    return json.loads(Path(folder, "study.json").read_text())


def psk(points):
    return ls.Constellation(np.exp(2j * np.pi * np.arange(points) / points))


def one(seed):
    return {"x": 1}


def test_swept_tables_and_elements_are_sent_and_stale_copies_ignored(client, far, monkeypatch):
    for name, power_db in (("a.csv", -20), ("b.csv", -5)):
        Path(name).write_text(TABLE.format(power_db))
    Path("e.tle").write_bytes((ROOT / "tests/stored/elements.tle").read_bytes())
    (far / "a.csv").write_text(TABLE.format(0))
    settings = {"schemes": ["sdma"], "frame.delay_bins": 2, "frame.doppler_bins": 2}
    settings |= {"optimizer.samples": 4, "optimizer.starts": 1, "rate.fresh_samples": 4}
    settings |= {"channel.scattering": "table", "rate.geometry": "orbit", "orbit.elements": "e.tle"}
    swept = {"channel.path_table": ["a.csv", "b.csv"]}
    study = ls.Study(kind="rate", set=settings, sweep=swept, stop={"max_trials": 2})
    remote = ls.run_study(study, "out", scheduler=client.scheduler.address)
    without_dask(monkeypatch)
    assert remote["value"].tolist() == pytest.approx(ls.run_study(study, "here")["value"].tolist())
    assert record()["inputs"]["a.csv"] == hashlib.sha256(Path("a.csv").read_bytes()).hexdigest()
    assert record()["worker_versions"][0]["numpy"] == np.__version__


def test_a_function_gets_the_sweeps_files_and_arrays_once(client, far, monkeypatch):
    for folder, level in ((Path(), 1), (far, 7)):
        (folder / "s.toml").write_text("[channel]\nscattering = 'table'\npath_table = 'p.csv'")
        (folder / "p.csv").write_text(TABLE.format(-level))
    large, asked, answer = np.ones(10**5), [], DaskWorkers._answer
    monkeypatch.setattr(DaskWorkers, "_answer", lambda *a: asked.append(a[1]) or answer(*a))

    def trial(seed, index):
        table = read_text(ls.Scenario.load("s.toml").channel.path_table)
        return {"x": float(table.split(",")[-2]) * large[index]}

    def edit(done):
        if done:
            Path("p.csv").write_text(TABLE.format(-3))

    with pytest.warns(ls.LinksimWarning, match="changed during"):
        assert levels(client, trial, grid={"index": [0, 1]}, on_progress=edit) == [-1] * 6
    assert (asked.count("file"), asked.count("piece")) == (2, 1)
    assert {Path(name).name for name in record()["inputs"]} == {"s.toml", "p.csv"}


def test_no_module_or_part_is_left_over_from_the_workers_disk_or_an_earlier_sweep(
    client, far, monkeypatch, tmp_path
):
    monkeypatch.syspath_prepend(tmp_path)
    (far / "own_level.py").write_text("LEVEL = 7")
    ls.register("constellation", "mine", lambda: psk(int(read_text("n"))))

    def trial(seed):
        import own_level

        from linksim.phy.constellations import CONSTELLATIONS

        return {"x": own_level.LEVEL + len(CONSTELLATIONS["mine"].points)}

    for level, points in ((10, 2), (20, 4)):
        Path("own_level.py").write_text(f"LEVEL = {level}")
        Path("n").write_text(str(points))
        assert levels(client, trial, f"out{level}") == [level + points] * 3


def test_a_stale_file_that_a_function_opens_by_itself_stops_the_sweep(client, far):
    Path("gain.txt").write_text("1")
    (far / "gain.txt").write_text("7")
    with pytest.raises(ls.InputError, match=r"opened gain\.txt, and the worker's copy differs"):
        levels(client, lambda seed: {"x": np.loadtxt("gain.txt")})
    assert not Path("out/checkpoints").exists()


def test_a_file_that_only_workers_have_is_recorded(client, far):
    (far / "theirs").write_text("7")
    with pytest.warns(ls.LinksimWarning, match="theirs is not on this machine"):
        assert levels(client, lambda seed: {"x": float(read_text("theirs"))}) == [7] * 3
    assert record()["inputs"] == {"theirs": hashlib.sha256(b"7").hexdigest()}


def test_an_error_of_the_system_is_not_taken_for_a_lost_scheduler(client):
    def fail(*_, **__):
        raise ConnectionResetError("the disk is asleep")

    with pytest.raises(ls.TrialError, match=r"ConnectionResetError on the worker .*asleep"):
        levels(client, fail)
    with pytest.raises(ConnectionResetError, match="asleep"):
        levels(client, one, on_progress=fail)


def test_a_library_that_only_a_trial_imports_is_missed_by_name(client, far):
    lacking("tomli_w", far / "hidden")

    def trial(seed, module):
        sys.modules.pop(module, None)
        sys.path.insert(0, str(far / "hidden"))
        try:
            __import__(module)
        finally:
            del sys.path[0]

    with pytest.raises(ls.InputError, match=r"worker tcp://\S+ lacks tomli_w"):
        levels(client, trial, grid={"module": ["tomli_w"]})
    with pytest.raises(ls.TrialError, match="No module named 'misspelt'"):
        levels(client, trial, grid={"module": ["misspelt"]})


def test_a_bad_worker_that_joins_late_is_named_and_left_out(client, tmp_path):
    def wait_for_gate(seed):
        wait_until((tmp_path / "gate").exists)
        return {"x": 1}

    with ExitStack() as stack, warnings.catch_warnings(record=True) as told:
        warnings.simplefilter("always")
        late = []

        def join(_):
            if not late:
                late.append(
                    stack.enter_context(worker_in(lacking("linksim", tmp_path / "w"), client))
                )
            if any(f"{late[0]} lacks linksim" in str(each.message) for each in told):
                (tmp_path / "gate").touch()

        assert levels(client, wait_for_gate, trials=6, on_progress=join) == [1] * 6


def pause(address, client, *, is_paused):
    """By Dask's own monitor of memory."""

    def set_threshold(dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = 1e-9 if is_paused else 1e9

    client.run(set_threshold, workers=[address])
    status = "paused" if is_paused else "running"
    wait_until(lambda: client.scheduler_info()["workers"][address]["status"] == status)


@pytest.mark.filterwarnings("ignore:.*paused by Dask")
def test_a_paused_workers_batches_move_and_every_workers_versions_are_kept(
    client, monkeypatch, tmp_path
):
    monkeypatch.setattr("linksim.experiments.worker_pool.PAUSE_TIMEOUT_S", 0)
    monkeypatch.setattr("linksim.experiments.worker_pool.BRIEF_S", 0)
    (first,) = client.nthreads()
    (other := tmp_path / "w" / "sgp4-0.1.dist-info").mkdir(parents=True)
    (other / "METADATA").write_text("Name: sgp4\nVersion: 0.1\n")
    run = partial(levels, client, one, trials=12)
    try:
        with pytest.raises(ls.LinksimError, match="paused by Dask for lack of memory"):
            run(on_progress=lambda done: done and pause(first, client, is_paused=True))
        kept = set(Path("out").rglob("*.npz"))
        assert 0 < len(kept) < 12
        pause(first, client, is_paused=False)
        monkeypatch.setattr("linksim.experiments.worker_pool.PAUSE_TIMEOUT_S", 1000)

        with ExitStack() as stack:
            late = []

            def swap(_):  # the sweep has yet to learn of it, and sends it two batches
                if not late:
                    pause(first, client, is_paused=True)
                    late.append(stack.enter_context(worker_in(other.parent, client)))

            send = DaskWorkers._send_batches
            monkeypatch.setattr(DaskWorkers, "_send_batches", lambda s: (swap(s), send(s)))
            with pytest.warns(ls.LinksimWarning, match="has sgp4 0.1 in place of"):
                assert run() == [1] * 12
    finally:
        pause(first, client, is_paused=False)
    assert [each["sgp4"] for each in record()["worker_versions"]] == [
        record()["versions"]["sgp4"],
        "0.1",
    ]


def test_a_scheduler_without_linksim_is_refused(tmp_path):
    with (
        scheduler_in(lacking("linksim", tmp_path / "s")) as (address, _),
        pytest.raises(ls.InputError, match=f"scheduler at {address} lacks linksim. Install"),
    ):
        ls.sweep(one, {}, [ls.Mean("x")], "out", scheduler=address)


def test_workers_without_a_dependency_are_refused_and_a_lost_scheduler_is_told(tmp_path):
    with scheduler_in(tmp_path) as (address, process):
        with (
            Client(address, set_as_default=False) as client,
            worker_in(lacking("pydantic", tmp_path / "w"), client) as worker,
            pytest.raises(ls.InputError, match=f"{worker} lacks pydantic"),
        ):
            levels(client, one)
        with pytest.raises(ls.LinksimError, match="scheduler was lost"):
            ls.sweep(
                one,
                {},
                [ls.Mean("x")],
                "out",
                scheduler=address,
                on_progress=lambda _: process.kill(),
            )


def test_a_script_without_a_guard_is_told_so_in_one_line():
    Path("script.py").write_text(
        "import linksim as ls\n"
        "ls.sweep(lambda seed: {'x': seed}, {}, [ls.Mean('x')], 'out', workers=2)\n"
    )
    ended = subprocess.run(
        [sys.executable, "script.py"],
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        capture_output=True,
        text=True,
        timeout=300,
    )
    (line,) = ended.stderr.splitlines()
    assert ended.returncode == 1
    assert 'if __name__ == "__main__":' in line
