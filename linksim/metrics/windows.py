"""One scheme's time series, pooled over windows of whole CSIT intervals.

Users may take turns, and a few bursts sample an interval, so one interval says little of a user.
"""

import math

import numpy as np
import pandas as pd


def intervals_holding(bursts: float, rows: pd.DataFrame, frames_per_burst: int) -> int:
    """How many of the table's intervals it takes to count so many bursts."""
    frames = rows["frames"][rows["frames"] > 0]
    return max(math.ceil(bursts * frames_per_burst / frames.median()), 1) if len(frames) else 1


def pooled(rows: pd.DataFrame, intervals: int) -> pd.DataFrame:
    """A row for each `window` and `user`, with its `start_s` and `end_s`.

    Windows are as equal as can be, and of at least so many intervals unless there is only one.
    `frames`, `delivered_bits` and `goodput_bit_s_hz` are those of the user's time in view. The
    last is NaN if no burst was counted in that time.
    """
    times_s, ranks = np.unique(rows["time_s"], return_inverse=True)
    frames = rows["frames"] * rows["in_view"]
    terms = rows.assign(
        window=ranks * max(len(times_s) // intervals, 1) // len(times_s),
        start_s=rows["time_s"] - rows["duration_s"] / 2,
        end_s=rows["time_s"] + rows["duration_s"] / 2,
        frames=frames,
        delivered_bits=rows["delivered_bits"] * rows["in_view"],
        goodput_bit_s_hz=rows["goodput_bit_s_hz"] * frames,
    ).groupby(["window", "user"])
    sums = terms[["frames", "delivered_bits", "goodput_bit_s_hz"]].sum()
    return sums.assign(
        goodput_bit_s_hz=sums["goodput_bit_s_hz"] / sums["frames"].where(sums["frames"] > 0),
        start_s=terms["start_s"].min(),
        end_s=terms["end_s"].max(),
    ).reset_index()
