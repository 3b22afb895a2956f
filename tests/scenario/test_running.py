"""A pass that is cut short keeps its finished intervals, and says that they are not all."""

import json
import os
import resource
import signal
from contextlib import contextmanager

import pandas as pd
import pytest

from linksim import InputError, Mapper, PassResults, PassRunner, Scenario, run_pass
from linksim.cli.app import main
from linksim.scenario.results import RESULT_FILES

pytestmark = pytest.mark.usefixtures("undrawn")

# Under HARQ, with two bursts in an interval, some blocks stay open into later intervals.
SETTINGS = [
    "timing.start_s=200",
    "timing.duration_s=24",
    "timing.bursts_per_interval=2",
    "frame.delay_bins=16",
    "frame.doppler_bins=8",
    "timing.frames_per_burst=2",
    "optimizer.samples=32",
    "optimizer.starts=1",
    "optimizer.design_for=log_det",
    "harq.max_transmissions=4",
    "csit.feedback_delay_s=0.9",  # so that blocks stay open across intervals
    "schemes=['rsma','sdma']",
]


@pytest.fixture(scope="module")
def whole():
    return run_pass(Scenario.load(settings=SETTINGS))


@pytest.fixture
def command(tmp_path, capsys):
    def command(*more):
        settings = [word for setting in SETTINGS for word in ("--set", setting)]
        with pytest.raises(SystemExit) as ended:
            main(["run", "--out", str(tmp_path / "out"), *settings, *more])
        return ended.value.code, *capsys.readouterr()

    return command


@pytest.fixture
def at_burst(monkeypatch):
    """Have something happen inside a block, at the first burst after a time."""

    def at_burst(time_s, event):
        work, events = Mapper.work, [event]

        def disturbed(self, codewords):
            if self.now_s > time_s and events:
                events.pop()()
            return work(self, codewords)

        monkeypatch.setattr(Mapper, "work", disturbed)

    return at_burst


@pytest.fixture
def eager(monkeypatch):
    """Save after every interval, as a slow pass would."""
    monkeypatch.setattr("linksim.scenario.running.LEAST_SAVE_GAP_S", 0)
    monkeypatch.setattr("linksim.scenario.running.WORK_FOR_EACH_SAVE", 0)


@contextmanager
def files_limited_to(size_bytes):
    usual = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size_bytes, usual[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, usual)


def partial_summary(folder, whole):
    """Check that the folder holds the start of the whole run and no more, marked everywhere."""
    assert sorted(file.name for file in folder.iterdir()) == sorted(RESULT_FILES)
    summary = json.loads((folder / "summary.json").read_text())
    finished, end_s = summary["partial"]["finished_intervals"], summary["window_s"][1]
    assert (end_s, summary["partial"]["planned_window_s"]) == (200 + 2 * finished, [200, 224])
    for name, table in {"timeseries": whole.timeseries(), "streams": whole.streams()}.items():
        expected = table[table["time_s"] < end_s].to_csv(index=False, lineterminator="\n")
        assert (folder / f"{name}.csv").read_text() == expected
    table = pd.read_csv(folder / "timeseries.csv")
    for name, totals in summary["schemes"].items():
        rows = table[table["scheme"] == name]
        frames = rows.groupby("time_s")["frames"].first().tolist()
        assert (totals["csit_updates"], totals["frames"]) == (finished, sum(frames))
        assert frames[1:] == [4] * (finished - 1)  # the first waits for its design
        assert totals["delivered_bits"] == rows["delivered_bits"].sum()
        assert totals["delivered_bits"] >= 8 * sum(totals["source_bytes_received"])
        for key in ("goodput_bit_s_hz", "bound_bit_s_hz"):
            assert totals[key] * totals["frames"] == pytest.approx(
                (rows[key] * rows["frames"]).sum()
            )
        gap = totals["bound_bit_s_hz"] - totals["goodput_bit_s_hz"]
        assert sum(totals["losses_bit_s_hz"].values()) == pytest.approx(gap)
        assert totals == whole.counters[name].summary(range(100, 100 + finished)) | {
            key: totals[key] for key in ("bound_model", "bound_receiver", "solver")
        }
    page = (folder / "report.html").read_text("utf-8")
    assert "<mark>Partial</mark>" in page
    assert f"They cover {finished} of the run&#39;s 12 CSIT intervals" in page
    return summary


def interrupt_compiled_code():
    raise SystemError("returned a result with an exception set") from KeyboardInterrupt()


@pytest.mark.parametrize(
    ("event", "status", "reason"),
    [
        (lambda: os.kill(os.getpid(), signal.SIGTERM), 143, "It was interrupted."),
        (lambda: signal.default_int_handler(signal.SIGINT, None), 130, "It was interrupted."),
        (interrupt_compiled_code, 130, "It was interrupted."),
        (lambda: 1 / 0, 1, "Transmitter/Mapper failed at t = 211."),
    ],
)
@pytest.mark.slow
def test_a_run_that_is_stopped_keeps_what_has_finished(
    command, at_burst, whole, tmp_path, event, status, reason
):
    at_burst(211, event)
    ended, out, err = command()
    summary = partial_summary(tmp_path / "out", whole)
    assert ended == status
    assert 1 <= summary["partial"]["finished_intervals"] <= 5
    assert summary["partial"]["reason"].startswith(reason)
    assert out.startswith("PARTIAL RESULTS")
    assert f"{summary['schemes']['sdma']['goodput_bit_s_hz']:.3f}" in out
    assert "These results are partial" in err
    assert "Goodput against the bound" in (tmp_path / "out" / "report.html").read_text("utf-8")


@pytest.mark.usefixtures("eager")
def test_a_kill_at_any_time_finds_the_folder_marked_and_whole(whole, tmp_path):
    runner, lags_s = PassRunner(whole.scenario, tmp_path / "out"), {}

    def look(done):
        end_s = json.loads((runner.folder / "summary.json").read_text())["window_s"][1]
        if end_s not in lags_s:
            partial_summary(runner.folder, whole)
        lags_s[end_s] = 200 + 24 * done - end_s

    runner.run(look)
    assert len(lags_s) >= 4
    assert max(lags_s.values()) > 3, "no block was still open when the next interval ended"
    assert "partial" not in json.loads((runner.folder / "summary.json").read_text())
    for name in ("timeseries.csv", "streams.csv"):
        assert (runner.folder / name).read_text() == whole.files(figures=False)[name]


@pytest.mark.usefixtures("eager")
def test_a_full_disk_keeps_the_last_save(command, whole, tmp_path):
    sizes = {name: len(text) for name, text in whole.files(figures=False).items()}
    assert sizes["report.html"] + 500 < sizes["timeseries.csv"]
    with files_limited_to(sizes["report.html"] + 500):
        status, out, err = command("--json")
    summary = partial_summary(tmp_path / "out", whole)
    assert 0 < summary["partial"]["finished_intervals"] < 12
    assert (status, json.loads(out)["schemes"]) == (2, summary["schemes"])
    assert "cannot be written" in json.loads(out)["partial"]["reason"]
    assert "These results are partial" in err


def test_a_forced_run_that_fails_leaves_the_old_run_or_its_own(command, at_burst, whole, tmp_path):
    folder = whole.write(tmp_path / "out").parent
    old = {file: file.read_bytes() for file in folder.iterdir()}
    with files_limited_to(len(old[folder / "scenario.toml"]) + 100):
        assert command("--force", "--seed", "9")[0] == 2
        with pytest.raises(InputError, match="cannot be written"):
            whole.write(folder, force=True)
    assert {file: file.read_bytes() for file in folder.iterdir()} == old

    at_burst(0, lambda: 1 / 0)
    status, out, _ = command("--force")
    assert (status, partial_summary(folder, whole)["window_s"]) == (1, [200, 200])
    assert "No interval was finished" in out
    assert "--force" in command()[2]


def test_a_schemes_name_is_no_formula_in_the_tables(whole):
    named = PassResults(whole.scenario, whole.graph, {"=1+1": whole.counters["rsma"]})
    files = named.files(figures=False)
    for name in ("timeseries.csv", "streams.csv"):
        assert {row.split(",")[1] for row in files[name].splitlines()[1:]} == {"'=1+1"}
    assert set(named.timeseries()["scheme"]) == {"=1+1"}
