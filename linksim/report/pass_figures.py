"""Figures of the pass over time, from its tables."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from linksim.report.style import colour, new_figure, over_time, with_legend

WINDOWS = 36
"""Noisy figures are pooled over about this many windows of whole CSIT intervals."""
MARKERS = {2: "v", 4: "s", 6: "D", 8: "o"}
"""By the bits in a symbol. Any other number has a marker with as many points."""


def span_window(figure: Figure, start_s: float, end_s: float) -> None:
    """Give a figure over time the run's own axis, with ticks few enough for long labels."""
    axes = figure.axes[0]
    if not isinstance(axes, PolarAxes):
        axes.set_xlim(start_s, end_s)
        axes.locator_params(axis="x", nbins=5)


def sky_plot(table: pd.DataFrame, mask_deg: float) -> Figure:
    figure = new_figure()
    axes = figure.add_subplot(projection="polar", theta_offset=np.pi / 2, theta_direction=-1)
    assert isinstance(axes, PolarAxes)
    axes.fill_between(np.linspace(0, 2 * np.pi, 181), 90 - mask_deg, 90, color="#e3e7ec", lw=0)
    for user, rows in table[table["elevation_deg"] >= 0].groupby("user"):
        index = int(str(user)) - 1
        bearings, from_zenith = (
            np.unwrap(np.radians(rows["azimuth_deg"])),
            90 - rows["elevation_deg"],
        )
        axes.plot(bearings, from_zenith, color=colour(index), label=f"User {user}")
        axes.plot(bearings[0], from_zenith.iloc[0], "o", color=colour(index))
    axes.set_rlim(0, 90)
    axes.set_rgrids([30, 60], ["60°", "30°"], angle=0, fontsize=8)
    axes.set_thetagrids([0, 90, 180, 270], ["N", "E", "S", "W"])
    return with_legend(figure)


def geometry(table: pd.DataFrame, column: str, label: str, scale: float = 1.0) -> Figure:
    figure, axes = over_time(label)
    for index, (user, rows) in enumerate(table.groupby("user")):
        style = {"color": colour(index), "linestyle": "--" if index % 2 else "-", **_dots(rows)}
        axes.plot(rows["time_s"], scale * rows[column], label=f"User {user}", **style)
    return with_legend(figure)


def goodput(table: pd.DataFrame) -> Figure:
    figure, axes = over_time("Sum over users (bit/s/Hz)")
    for index, (scheme, rows) in enumerate(_by_scheme(table)):
        sums = rows.groupby("time_s", as_index=False)[["goodput_bit_s_hz", "bound_bit_s_hz"]].sum()
        means = sums.groupby(_windows(sums)).mean()
        style = {"color": colour(index), **_dots(means)}
        axes.plot(
            sums["time_s"], sums["goodput_bit_s_hz"], ".", color=colour(index), ms=3, alpha=0.25
        )
        axes.plot(means["time_s"], means["goodput_bit_s_hz"], label=f"{scheme} goodput", **style)
        axes.plot(means["time_s"], means["bound_bit_s_hz"], "--", label=f"{scheme} bound", **style)
    axes.set_ylim(0, 1.05 * axes.get_ylim()[1])
    return with_legend(figure)


def error_rates(table: pd.DataFrame) -> Figure:
    figure, axes = over_time("Bit error rate")
    axes.set_yscale("log")
    lowest = 0.1
    for index, (scheme, rows) in enumerate(_by_scheme(table)):
        windows = rows.groupby(_windows(rows))
        times_s, sums = windows["time_s"].mean(), windows.sum(numeric_only=True)
        for errors, bits, style, stage in (
            ("coded_bit_errors", "coded_bits", ".--", "before"),
            ("bit_errors", "bits", ".-", "after"),
        ):
            ber = sums[errors].where(sums[errors] > 0) / sums[bits]
            axes.plot(times_s, ber, style, color=colour(index), label=f"{scheme} {stage} decoding")
            clean = (sums[errors] == 0) & (sums[bits] > 0)
            axes.plot(times_s[clean], 1 / sums[bits][clean], "v", color=colour(index), mfc="none")
            lowest = min(lowest, (sums[errors].clip(lower=1) / sums[bits]).min())
    axes.set_ylim(lowest / 2, 1)
    return with_legend(figure)


def modulation(
    streams: pd.DataFrame, stream_names: Mapping[int, str], modulations: Mapping[int, str]
) -> Figure:
    """For one scheme. Streams come and go between intervals, so nothing is joined or pooled."""
    figure, axes = over_time("Data bits in a symbol")
    sent = streams.drop_duplicates(["time_s", "stream"])
    nearest = sent["bits_per_symbol"].map(
        lambda mean: min(modulations, key=lambda b: abs(b - mean))
    )
    markers: dict[int, Any] = {bits: MARKERS.get(bits, (bits + 2, 1, 0)) for bits in modulations}
    size = 5.0 if sent["time_s"].nunique() <= WINDOWS else 3.0
    for stream, rows in sent.groupby("stream"):
        index = int(str(stream))
        shade = colour(index - 1) if index else "#222222"
        axes.plot([], [], color=shade, lw=4, label=stream_names[index])
        for bits, marker in markers.items():
            shown = rows[nearest[rows.index] == bits]
            axes.plot(
                shown["time_s"],
                shown["efficiency"],
                ls="",
                marker=marker,
                color=shade,
                ms=size,
                mew=0,
            )
    for bits, name in modulations.items():
        if (nearest == bits).any():
            axes.plot([], [], ls="", marker=markers[bits], color="#7f7f7f", ms=5, label=name)
    axes.set_ylim(0, max(8, *modulations) + 0.3)
    return with_legend(figure)


def common_power(table: pd.DataFrame) -> Figure:
    figure, axes = over_time("Share of power")
    for index, (scheme, rows) in enumerate(_by_scheme(table)):
        rows = rows.drop_duplicates("time_s")
        means = rows.groupby(_windows(rows)).mean(numeric_only=True)
        style = {"color": colour(index), **_dots(means)}
        axes.plot(
            rows["time_s"], rows["common_power_share"], ".", color=colour(index), ms=3, alpha=0.25
        )
        axes.plot(means["time_s"], means["common_power_share"], label=scheme, **style)
    axes.set_ylim(-0.03, 1.03)
    return with_legend(figure)


def _by_scheme(table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    sent = table[table["frames"] > 0]
    return [(str(name).upper(), rows) for name, rows in sent.groupby("scheme", sort=False)]


def _windows(rows: pd.DataFrame) -> "pd.Series[int]":
    ranks = rows["time_s"].rank(method="dense").astype(int) - 1
    return ranks // -(-(int(ranks.max()) + 1) // WINDOWS)


def _dots(rows: pd.DataFrame) -> dict[str, Any]:
    """A line through very few points needs markers to show."""
    return {"marker": "o" if len(rows) < 10 else ""}
