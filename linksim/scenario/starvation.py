"""How often a user who could be served gets nothing, or less than its minimum rate."""

import math
from typing import Any

import pandas as pd

from linksim.mac.timetable import Timetable
from linksim.metrics.windows import intervals_holding, pooled
from linksim.scenario.scenario import Scenario

CHANCE_OF_A_MISS = 0.1
"""A window has so many bursts that turns drawn at random would miss somebody no more often."""
FAIR_PATIENCE = 3
"""Under a fair objective it is this many times as long: a user may wait for a better channel."""


def starvation(rows: pd.DataFrame, timetable: Timetable, scenario: Scenario) -> dict[str, Any]:
    """From one scheme's time series. A user is judged if it is in view and has a weight."""
    unwanted = [number for number, user in enumerate(scenario.users, 1) if not user.weight]
    rows = rows[~rows["user"].isin(unwanted)]
    seen = rows[rows["in_view"] > 0]
    if seen.empty:
        return {
            "window_s": None,
            "windows": 0,
            "starved_windows": 0,
            "users_with_nothing": [],
            "fewest_blocks": None,
        }
    bursts = _bursts_for_turns(int(seen.groupby("time_s").size().max()))
    intervals = intervals_holding(bursts, rows, timetable.frames_per_burst)
    if scenario.optimizer.objective != "sum" or any(user.min_rate for user in scenario.users):
        intervals *= FAIR_PATIENCE
    else:  # nobody is owed a turn, so a short run tells too
        intervals = min(intervals, rows["time_s"].nunique())
    windows = pooled(rows, intervals)
    # One who is in view for only part of a window may not have had its turn.
    frames = windows.groupby("window")["frames"].transform("max")
    has_data = windows.groupby("window")["delivered_bits"].transform("sum") > 0
    is_long_enough = rows["time_s"].nunique() >= intervals
    judged = windows[(windows["frames"] == frames) & has_data & is_long_enough]
    blocks, in_view = (seen.groupby("user")[key].sum() for key in ("blocks", "in_view"))
    fed = rows["user"][rows["delivered_bits"] > 0]
    return {
        "window_s": intervals * timetable.csit_period_s,
        "windows": judged["window"].nunique(),
        "starved_windows": judged["window"][judged["delivered_bits"] == 0].nunique(),
        "users_with_nothing": sorted(set(judged["user"].tolist()) - set(fed.tolist())),
        "fewest_blocks": int(blocks[in_view >= in_view.max() / 2].min()),
    }


def min_rate_shortfalls(
    rows: pd.DataFrame, timetable: Timetable, scenario: Scenario
) -> dict[str, Any]:
    """From one scheme's time series, in windows no shorter than the scheduler's."""
    intervals = math.ceil(scenario.scheduler.window_s / timetable.csit_period_s - 1e-9)
    floors = {number: user.min_rate for number, user in enumerate(scenario.users, 1)}
    rows = rows[rows["user"].map(floors) > 0]
    if rows.empty:
        return {"window_s": None, "windows": 0, "missed_windows": 0}
    windows = pooled(rows, intervals).dropna()
    is_missed = windows["goodput_bit_s_hz"] < windows["user"].map(floors)
    return {
        "window_s": float((windows["end_s"] - windows["start_s"]).min()) if len(windows) else None,
        "windows": windows["window"].nunique(),
        "missed_windows": windows["window"][is_missed].nunique(),
    }


def _bursts_for_turns(users: int) -> float:
    """The n at which users × (1 − 1/users)ⁿ, the mean number who are missed, is small enough."""
    return math.log(CHANCE_OF_A_MISS / users) / math.log(1 - 1 / users) if users > 1 else 1
