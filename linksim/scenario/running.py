"""Running a pass: in memory, or into a folder that keeps whatever has finished."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from threadpoolctl import threadpool_limits

from linksim.blocks.link.counters import Counters
from linksim.errors import InputError
from linksim.formats.output import claim_folder, write_together
from linksim.precoding.plan import label_of
from linksim.runtime.flowgraph import Flowgraph, run_together
from linksim.scenario.as_run import scenario_as_run
from linksim.scenario.building import build_pass
from linksim.scenario.notices import warn_of_notices
from linksim.scenario.own_parts import recording, require_repeatable
from linksim.scenario.results import RESULT_FILES, Partial, PassResults
from linksim.scenario.scenario import Scenario

Wired = Mapping[str, tuple[Flowgraph, Counters]]
"""Each scheme's graph and counters, by name. Schemes may share a graph."""
Build = Callable[[Scenario, str], tuple[Flowgraph, Counters]]

LEAST_SAVE_GAP_S = 2.0
WORK_FOR_EACH_SAVE = 150
"""A pass runs for this many times as long as its last save took before it saves again."""
UNKNOWN_FATE = "It is still running, was killed, or could write no more."


def run_pass(
    scenario: Scenario,
    on_progress: Callable[[float], None] | None = None,
    *,
    build: Build = build_pass,
) -> PassResults:
    """Run each of the scenario's schemes on the same channel and noise, and write nothing.

    Args:
        scenario: The settings, with any parts of your own.
        on_progress: Told the share that is done, from 0 to 1.
        build: `build(scenario, scheme)` wires one scheme. Usually `partial(build_pass, …)`.
    """
    started_s, wired = time.perf_counter(), _wire(scenario, build)
    scenario = _as_run(scenario, wired)
    _run(wired, on_progress)
    return _results(scenario, wired, time.perf_counter() - started_s)


class PassRunner:
    """Run a pass into a folder, by default a new one under results/, saving as it goes.

    Until the run is complete, the files hold its finished intervals and are marked as partial.

    Args:
        scenario: The settings, with any parts of your own.
        folder: Where the result files go.
        wired: Flowgraphs wired by hand, in place of the scenario's: by name, with counters.
        force: Overwrite results that the folder holds.
        build: As in `run_pass`.
    """

    def __init__(
        self,
        scenario: Scenario,
        folder: str | Path | None = None,
        *,
        wired: Wired | None = None,
        force: bool = False,
        build: Build = build_pass,
    ) -> None:
        self._wired = wired or _wire(scenario, build)
        for graph, _ in self._wired.values():
            graph.validate()  # before earlier results make way
        self._scenario = _as_run(scenario, self._wired)
        self.folder = claim_folder(folder, RESULT_FILES, force=force)
        self.results: PassResults | None = None
        """What the folder holds of this run."""
        self._finished = range(0)
        self._started_s = self._next_save_s = self._wall_seconds = 0.0

    @property
    def report(self) -> Path:
        """The path of report.html."""
        return self.folder / "report.html"

    def run(self, on_progress: Callable[[float], None] | None = None) -> PassResults:
        """Whatever stops the run is raised again, once the finished intervals are saved."""
        if self.results:
            raise InputError(f"This pass has run, into {self.folder}. Make a new PassRunner.")
        self._save(UNKNOWN_FATE)
        self._started_s = time.perf_counter()
        self._next_save_s = self._started_s + LEAST_SAVE_GAP_S
        try:
            _run(self._wired, on_progress, self._on_time)
            self._wall_seconds = time.perf_counter() - self._started_s
            self._finished = _first(self._wired).timetable.intervals
            self._save(UNKNOWN_FATE)  # figures take seconds, and most of the space
            results = self._save(None, figures=True)
        except (Exception, KeyboardInterrupt) as error:
            self._salvage(error)
            raise
        warn_of_notices(results.summary())
        return results

    def _on_time(self, time_s: float) -> None:
        now_s, every = time.perf_counter(), (counters for _, counters in self._wired.values())
        self._wall_seconds = now_s - self._started_s
        finished = min((counters.finished_intervals(time_s) for counters in every), key=len)
        if len(finished) > len(self._finished):
            self._finished = finished
            if now_s >= self._next_save_s:
                self._save(UNKNOWN_FATE)

    def _save(self, reason: str | None, figures: bool = False) -> PassResults:
        partial = None if reason is None else Partial(self._finished, reason)
        results = _results(self._scenario, self._wired, self._wall_seconds, partial)
        results.timeseries()  # its geometry is worked out once in any case, so is no cost of saving
        began_s = time.perf_counter()
        files = results.files(figures=figures)
        write_together(self.folder, files, afresh=self.results is None)
        self.results, ended_s = results, time.perf_counter()
        gap_s = max(LEAST_SAVE_GAP_S, WORK_FOR_EACH_SAVE * (ended_s - began_s))
        self._next_save_s = ended_s + gap_s
        return results

    def _salvage(self, error: BaseException) -> None:
        assert self.results is not None
        interrupted = isinstance(error, KeyboardInterrupt)
        reason = "It was interrupted." if interrupted else str(error) or type(error).__name__
        if self.results.partial:
            partial = replace(self.results.partial, reason=reason)
            self.results = replace(self.results, partial=partial)
            with suppress(InputError):  # a full disk keeps the last save, which is marked already
                self._save(reason)
                self._save(reason, figures=True)
        warn_of_notices(self.results.summary())


def _wire(scenario: Scenario, build: Build) -> Wired:
    return {label_of(scheme): build(scenario, scheme) for scheme in scenario.schemes}


def _as_run(given: Scenario, wired: Wired) -> Scenario:
    scenario, parts = scenario_as_run(given, [graph for graph, _ in wired.values()])
    require_repeatable(given, parts)
    return recording(scenario, parts)


def _run(
    wired: Wired,
    on_progress: Callable[[float], None] | None,
    on_time: Callable[[float], None] | None = None,
) -> None:
    """All schemes on one clock, so that a run cut short compares them on the same intervals."""
    timetable = _first(wired).timetable

    def tell(time_s: float) -> None:
        if on_time:
            on_time(time_s)
        if on_progress:
            done = (time_s - timetable.start_s) / (timetable.end_s - timetable.start_s)
            on_progress(min(max(done, 0.0), 1.0))

    # The matrices are small, and one thread makes the results the same on any number of cores.
    with threadpool_limits(1):
        run_together([graph for graph, _ in wired.values()], on_time=tell)
    if on_progress:
        on_progress(1.0)


def _first(wired: Wired) -> Counters:
    return next(iter(wired.values()))[1]


def _results(
    scenario: Scenario, wired: Wired, wall_seconds: float, partial: Partial | None = None
) -> PassResults:
    graph, counters = next(iter(wired.values()))[0], {name: c for name, (_, c) in wired.items()}
    return PassResults(scenario, graph, counters, wall_seconds, partial, lists_own_parts=True)
