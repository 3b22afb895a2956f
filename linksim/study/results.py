"""Running a scenario, and what a run leaves behind."""

import json
import time
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
from threadpoolctl import threadpool_limits

from linksim.blocks.counters import Counters
from linksim.errors import InputError, LinksimWarning
from linksim.runtime.flowgraph import Flowgraph
from linksim.study.notices import notices
from linksim.study.output import library_versions, write_whole
from linksim.study.scenario import Scenario
from linksim.study.wiring import wire_pass

RESULT_FILES = ("summary.json", "timeseries.csv", "streams.csv", "scenario.toml", "report.html")


@dataclass(frozen=True, eq=False)
class PassResults:
    """A finished pass: the counters of each scheme, by name, and a graph to show in the report."""

    scenario: Scenario
    graph: Flowgraph
    counters: Mapping[str, Counters]
    wall_seconds: float | None = None

    def __str__(self) -> str:
        """The summary, as `linksim run` prints it."""
        summary = self.summary()
        rows = [
            {
                "Scheme": name.upper(),
                "Goodput": f"{totals['goodput_bit_s_hz']:.3f}",
                "Bound": f"{totals['bound_bit_s_hz']:.3f}",
                "Blocks lost": f"{totals['block_errors']} of {totals['blocks']}",
                "BER": f"{totals['bit_errors'] / totals['bits']:.2e}" if totals["bits"] else "",
                "Frames": totals["frames"],
                "CSIT updates": totals["csit_updates"],
            }
            for name, totals in summary["schemes"].items()
        ]
        start_s, end_s = summary["window_s"]
        took = "" if self.wall_seconds is None else f" in {self.wall_seconds:.0f} s"
        table = pd.DataFrame(rows).to_string(index=False, col_space=[6, 9, 7, 14, 10, 8, 14])
        return (
            f"A pass of {summary['pass_duration_s']:.0f} s ({summary['satellite']}): simulated "
            f"{end_s - start_s:.3g} s of it{took}. Rates are in bit/s/Hz.\n{table}"
        )

    def summary(self) -> dict[str, Any]:
        first = next(iter(self.counters.values()))
        satellite_pass = first.fading.satellite_pass
        return {
            "format": 1,
            "name": self.scenario.name,
            "seed": self.scenario.seed,
            "satellite": satellite_pass.orbit.name,
            "rise": satellite_pass.start
            and satellite_pass.start.isoformat().replace("+00:00", "Z"),
            "pass_duration_s": satellite_pass.duration_s,
            "window_s": [first.timetable.start_s, first.timetable.end_s],
            "wall_seconds": self.wall_seconds,
            "link_budget": _budget_lines(first),
            "schemes": {name: counters.summary() for name, counters in self.counters.items()},
            "versions": library_versions(),
        }

    def timeseries(self) -> pd.DataFrame:
        """A row for each CSIT interval, scheme and user."""
        return self._stacked(Counters.timeseries)

    def streams(self) -> pd.DataFrame:
        """A row for each CSIT interval, scheme, user and stream decoded."""
        return self._stacked(Counters.streams)

    def write(self, folder: str | Path | None = None, *, force: bool = False) -> Path:
        """Write every result file, by default into a new folder under results/.

        Warn of what the report's reader is told too, and return the report's path.
        """
        from linksim.study.report.page import render_report  # Matplotlib is slow to import

        folder, summary = prepare_folder(folder, force=force), self.summary()
        write_whole(folder / "scenario.toml", self.scenario.to_toml())
        write_whole(
            folder / "timeseries.csv", self.timeseries().to_csv(index=False, lineterminator="\n")
        )
        write_whole(folder / "streams.csv", self.streams().to_csv(index=False, lineterminator="\n"))
        write_whole(folder / "summary.json", json.dumps(summary, indent=2) + "\n")
        write_whole(folder / "report.html", render_report(self))
        for notice in notices(self.scenario, summary):
            warnings.warn(notice, LinksimWarning, stacklevel=2)
        return folder / "report.html"

    def _stacked(self, table_of: Callable[[Counters], pd.DataFrame]) -> pd.DataFrame:
        tables = []
        for name, counters in self.counters.items():
            tables.append(table_of(counters))
            tables[-1].insert(1, "scheme", name)
        # An empty table would turn the others' numbers into objects.
        tables = [table for table in tables if not table.empty] or tables
        return pd.concat(tables).sort_values("time_s", kind="stable", ignore_index=True)


def run_pass(
    scenario: Scenario, on_progress: Callable[[str, float], None] | None = None
) -> PassResults:
    """Run each of the scenario's schemes. `on_progress` is told the scheme and the share done."""
    started = time.perf_counter()
    fading, timetable = scenario.fading(), scenario.timetable()
    wired = {scheme: wire_pass(scenario, scheme, fading, timetable) for scheme in scenario.schemes}

    def tell(scheme: str, time_s: float) -> None:
        done = (time_s - timetable.start_s) / (timetable.end_s - timetable.start_s)
        if on_progress:
            on_progress(scheme, min(max(done, 0.0), 1.0))

    # The matrices are small, and one thread makes the results the same on any number of cores.
    with threadpool_limits(1):
        for scheme, (graph, _) in wired.items():
            graph.run(on_time=partial(tell, scheme))
            tell(scheme, timetable.end_s)
    counters: dict[str, Counters] = {scheme: counted for scheme, (_, counted) in wired.items()}
    return PassResults(
        scenario, wired[scenario.schemes[0]][0], counters, time.perf_counter() - started
    )


def _budget_lines(counters: Counters) -> list[dict[str, Any]]:
    """Each user's budget at the lowest and the highest elevation at which it was simulated."""
    fading, table, budgets = counters.fading, counters.timeseries(), []
    visible = table[table["elevation_deg"] >= fading.satellite_pass.min_elevation_deg]
    for user in range(fading.users):
        times_s = (
            visible[visible["user"] == user + 1].sort_values("elevation_deg")["time_s"].tolist()
        )
        for time_s in dict.fromkeys(times_s[:1] + times_s[-1:]):
            look = fading.look(user, time_s)
            if budget := fading.budget(user, look):
                budgets.append(
                    {
                        "user": user + 1,
                        "time_s": time_s,
                        "elevation_deg": float(look.elevation_deg),
                        "range_km": float(look.range_km),
                        "lines": [list(line) for line in budget.lines()],
                        "cnr_db": budget.cnr_db,
                        "snr_db": fading.snr_db(user, look),
                    }
                )
    return budgets


def prepare_folder(folder: str | Path | None = None, *, force: bool = False) -> Path:
    """Make the folder, or a new one under results/, and refuse one that holds results already."""
    try:
        folder = _new_folder() if folder is None else Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder or 'results'}: cannot be made ({error.strerror}). Choose another folder."
        ) from None
    if not force and (taken := [name for name in RESULT_FILES if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another folder, or overwrite with --force."
        )
    return folder


def _new_folder() -> Path:
    """Named for the time, and numbered if another run began in the same second."""
    parent, stamp = Path("results"), f"{datetime.now():%Y-%m-%d-%H%M%S}"
    parent.mkdir(exist_ok=True)
    numbers = count(2)
    folder = parent / stamp
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = parent / f"{stamp}-{next(numbers)}"
        else:
            return folder
