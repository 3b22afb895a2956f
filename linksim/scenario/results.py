"""What a pass leaves behind: totals, tables and files."""

import json
import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from linksim.blocks.link.counters import Counters
from linksim.channel.fading import Fading
from linksim.channel.model import ChannelModel
from linksim.formats.output import (
    MODEL_REVISION,
    as_csv,
    claim_folder,
    library_versions,
    write_together,
)
from linksim.metrics.comparison import compare
from linksim.orbit.atmosphere import itu_r_editions
from linksim.orbit.budget import Budget
from linksim.runtime.flowgraph import Flowgraph
from linksim.scenario.antenna_notices import about_the_beams
from linksim.scenario.as_run import scenario_as_run
from linksim.scenario.notices import notices, warn_of_notices
from linksim.scenario.own_parts import HAND_WIRED, recorded_parts, recording
from linksim.scenario.printing import printed
from linksim.scenario.scenario import Scenario
from linksim.scenario.starvation import min_rate_shortfalls, starvation

RESULT_FILES = ("summary.json", "timeseries.csv", "streams.csv", "scenario.toml", "report.html")


@dataclass(frozen=True)
class Partial:
    """The mark of a pass's results that cover only part of it.

    Attributes:
        intervals: The CSIT intervals that every scheme has finished.
        reason: Why there are no more.
    """

    intervals: range
    reason: str


@dataclass(frozen=True, eq=False)
class PassResults:
    """A pass that has run: its totals, tables and files. Print it for a summary.

    Attributes:
        scenario: The settings, with the parts that linksim did not ship listed in `own_parts`.
        graph: The first scheme's flowgraph, which the report draws.
        counters: Each scheme's, by its name.
        wall_seconds: How long the run took.
        partial: If given, every table and total covers the finished intervals alone.
        lists_own_parts: The scenario lists them already. Otherwise they are found in the graph.
    """

    scenario: Scenario
    graph: Flowgraph
    counters: Mapping[str, Counters]
    wall_seconds: float | None = None
    partial: Partial | None = None
    _: KW_ONLY
    lists_own_parts: bool = False

    def __post_init__(self) -> None:
        if not self.lists_own_parts:
            scenario, parts = scenario_as_run(self.scenario, [self.graph])
            parts += [HAND_WIRED] * (len(self.counters) > 1)  # the others' graphs are unknown
            vars(self).update(scenario=recording(scenario, parts), lists_own_parts=True)

    def __str__(self) -> str:
        """The summary, as `linksim run` prints it."""
        return printed(self.summary())

    def summary(self) -> dict[str, Any]:
        """What summary.json holds. Each scheme's totals are under "schemes", by its name."""
        first = next(iter(self.counters.values()))
        channel, timetable = first.fading, first.timetable
        window_s, mark = [timetable.start_s, timetable.end_s], {}
        if self.partial:
            finished = self.partial.intervals
            mark["partial"] = {
                "reason": self.partial.reason,
                "finished_intervals": len(finished),
                "planned_intervals": len(timetable.intervals),
                "planned_window_s": window_s,
            }
            window_s = [window_s[0], timetable.span_s(finished[-1])[1] if finished else window_s[0]]
        schemes = {name: c.summary(self._intervals) for name, c in self.counters.items()}
        summary = {
            "format": 1,
            **mark,
            "comparison": compare(schemes),
            "notices": [],
            "name": self.scenario.name,
            "seed": self.scenario.seed,
            **_about_the_pass(channel, timetable.end_s),
            **about_the_beams(channel, self.geometry()),
            "window_s": window_s,
            "frame": {**asdict(timetable.frame), "bandwidth_hz": timetable.frame.bandwidth_hz},
            "wall_seconds": self.wall_seconds,
            "link_budget": _budget_lines(channel, self.geometry())
            if isinstance(channel, Fading) and channel.link_budget
            else [],
            "itu_r_editions": itu_r_editions() if _has_atmosphere(channel) else [],
            "own_parts": [asdict(part) for part in recorded_parts(self.scenario)],
            "schemes": schemes,
            "starvation": self._by_scheme(starvation),
            "min_rates": self._by_scheme(min_rate_shortfalls),
            "model_revision": MODEL_REVISION,
            "versions": library_versions(),
        }
        return summary | {"notices": notices(self.scenario, summary)}

    def timeseries(self) -> pd.DataFrame:
        """A row for each CSIT interval, scheme and user."""
        return self._timeseries.copy()

    def streams(self) -> pd.DataFrame:
        """A row for each CSIT interval, scheme, user and stream decoded."""
        return self._streams.copy()

    def geometry(self) -> pd.DataFrame:
        """The first scheme's time series, for what all schemes share."""
        return self._timeseries[self._timeseries["scheme"] == next(iter(self.counters))]

    def files(self, *, figures: bool = True) -> dict[str, str]:
        """Each result file's text. The summary, which vouches for the others, comes last."""
        from linksim.report.page import render_report  # Matplotlib is slow to import

        summary = self.summary()
        return {
            "scenario.toml": self.scenario.to_toml(),
            "timeseries.csv": as_csv(self._timeseries),
            "streams.csv": as_csv(self._streams),
            "report.html": render_report(self, summary, figures=figures),
            "summary.json": json.dumps(summary, indent=2) + "\n",
        }

    def write(self, folder: str | Path | None = None, *, force: bool = False) -> Path:
        """Write every result file, or none, by default into a new folder under results/.

        Warn of what the report's reader is told too, and return the report's path.
        """
        folder = claim_folder(folder, RESULT_FILES, force=force)
        write_together(folder, self.files(), afresh=True)
        warn_of_notices(self.summary())
        return folder / "report.html"

    def _by_scheme(self, judge: Callable[..., dict[str, Any]]) -> dict[str, dict[str, Any]]:
        table = self._timeseries
        return {
            name: judge(table[table["scheme"] == name], counters.timetable, self.scenario)
            for name, counters in self.counters.items()
        }

    @property
    def _intervals(self) -> range | None:
        return self.partial.intervals if self.partial else None

    @cached_property
    def _timeseries(self) -> pd.DataFrame:
        return self._stacked(Counters.timeseries)

    @cached_property
    def _streams(self) -> pd.DataFrame:
        return self._stacked(Counters.streams)

    def _stacked(self, table_of: Callable[[Counters, range | None], pd.DataFrame]) -> pd.DataFrame:
        tables = []
        for name, counters in self.counters.items():
            tables.append(table_of(counters, self._intervals))
            tables[-1].insert(1, "scheme", name)
        # An empty table would turn the others' numbers into objects.
        tables = [table for table in tables if not table.empty] or tables
        return pd.concat(tables).sort_values("time_s", kind="stable", ignore_index=True)


def _about_the_pass(channel: ChannelModel, end_s: float) -> dict[str, Any]:
    if not isinstance(channel, Fading):
        duration_s = end_s if math.isinf(channel.duration_s) else channel.duration_s
        return {"satellite": None, "rise": None, "pass_duration_s": duration_s}
    over = channel.satellite_pass
    rise = over.start and over.start.isoformat().replace("+00:00", "Z")
    return {"satellite": over.orbit.name, "rise": rise, "pass_duration_s": over.duration_s}


def _has_atmosphere(channel: ChannelModel) -> bool:
    budget = channel.link_budget if isinstance(channel, Fading) else None
    return budget is not None and budget.atmosphere is not None


def _budget_lines(fading: Fading, table: pd.DataFrame) -> list[dict[str, Any]]:
    """Each user's budget at the lowest and the highest elevation at which it was simulated."""
    budgets = []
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
                        **(_interference(fading, budget, user, time_s) if fading.beams else {}),
                    }
                )
    return budgets


def _interference(fading: Fading, budget: Budget, user: int, time_s: float) -> dict[str, Any]:
    return {
        "carrier_to_interference_db": budget.carrier_to_interference_db,
        "cnir_db": budget.cnir_db,
        "sinr_db": fading.geometry(user, time_s)["sinr_db"],
    }
