"""A study's figures, sized and styled for one column of a paper."""

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.report.style import colour

PAPER_STYLE: Any = {
    "font.size": 8,
    "font.family": "serif",
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "mathtext.fontset": "dejavuserif",
    "axes.linewidth": 0.6,
    "lines.linewidth": 1.0,
    "lines.markersize": 3.5,
}
COLUMN_WIDTH_IN = 3.5
MARKERS = "os^DPX<>*h"
LINES = ("-", "--", "-.", ":")
AXIS_LABELS = {
    "ber.ebno_db": "Eb/N0 (dB)",
    "ber.esno_db": "Es/N0 (dB)",
    "snr_db": "SNR (dB)",
    "radio.peak_snr_db": "SNR (dB)",
    "csit.rho": "CSIT correlation ρ",
    "csit.period_s": "CSIT period (s)",
    "users": "Users",
    "array.antennas": "Antennas",
    "array.phase_error_deg": "Phase error of a feed (°)",
    "amplifier.input_backoff_db": "Input back-off (dB)",
}


def curves_figure(
    rows: pd.DataFrame, axis: str | None, curves: Sequence[str], label: str, title: str
) -> Figure:
    """Each curve's `value` with its interval. Error rates go on a logarithmic scale, where a
    point with no errors is an arrow that hangs from its upper bound.
    """
    legend_rows = -(-len(curves) // _legend_columns(curves))
    figure = Figure((COLUMN_WIDTH_IN, 2.5 + 0.15 * legend_rows), layout="constrained")
    axes = figure.add_subplot(ylabel=_as_text(label))
    axes.set_title(_as_text(title), fontsize=8, wrap=True)
    axes.grid(color="#dddddd", linewidth=0.4)
    rows = rows.assign(x=_positions(axes, rows, axis))
    if "errors" in rows and rows["errors"].notna().any():
        axes.set_yscale("log")
        lowest = rows["high"].where(rows["upper_bound"], rows["value"]).min()
        axes.set_ylim(10 ** np.floor(np.log10(np.nan_to_num(lowest, nan=1) / 2)), 1.5)

    handles, names = [], []
    for index, (name, marker, line) in enumerate(zip(curves, cycle(MARKERS), cycle(LINES))):
        curve = rows[rows["curve"] == name].sort_values("x")
        if len(curve):
            joined = line if axis and pd.api.types.is_numeric_dtype(rows[axis]) else "none"
            handles.append(
                _draw(axes, curve, {"color": colour(index), "marker": marker, "linestyle": joined})
            )
            names.append(_as_text(name))
    figure.legend(
        handles,
        names,
        loc="outside lower center",
        ncols=_legend_columns(curves),
        frameon=False,
        fontsize=7,
        handlelength=3,
    )
    return figure


def _draw(axes: Axes, curve: pd.DataFrame, style: dict[str, Any]) -> Any:
    bounded = curve["upper_bound"] if "upper_bound" in curve else pd.Series(False, curve.index)
    value = curve["value"].mask(bounded)
    reach = np.abs([value - curve["low"], curve["high"] - value])
    (line,) = axes.plot(curve["x"], value, markerfacecolor="white", markeredgewidth=0.8, **style)
    axes.errorbar(
        curve["x"],
        value,
        reach,
        fmt="none",
        ecolor=style["color"],
        elinewidth=0.6,
        capsize=1.5,
        capthick=0.6,
    )
    if bounded.any():
        tops = curve["high"][bounded]
        axes.errorbar(
            curve["x"][bounded],
            tops,
            0.4 * tops,
            uplims=True,
            fmt="_",
            color=style["color"],
            elinewidth=0.6,
            capsize=1.5,
            markersize=6,
        )
    return line


def _positions(axes: Axes, rows: pd.DataFrame, axis: str | None) -> Any:
    """Numbers stand at their value, on a logarithmic scale if they span decades; others in turn."""
    column = rows[axis or "curve"]
    axes.set_xlabel(AXIS_LABELS.get(axis, _as_text(axis)) if axis else "")
    if pd.api.types.is_numeric_dtype(column) and not pd.api.types.is_bool_dtype(column):
        if not str(axis).endswith("_db") and column.max() >= 30 * column.min() > 0:
            axes.set_xscale("log")
            axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
            axes.xaxis.set_minor_formatter(lambda value, _: "")
        if column.nunique() <= 7:
            axes.set_xticks(column.unique())
        return column
    places, names = pd.factorize(column)
    axes.set_xticks(range(len(names)), [_as_text(str(name)[:24]) if axis else "" for name in names])
    axes.set_xlim(-0.5, len(names) - 0.5)
    beside, curves = pd.factorize(rows["curve"])
    return places + (0.5 * (beside - (len(curves) - 1) / 2) / len(curves) if axis else 0)


def _as_text(name: object) -> str:
    """Users' names are never typeset as mathematics."""
    return str(name).replace("$", r"\$")


def _legend_columns(curves: Sequence[str]) -> int:
    longest = max(map(len, curves))
    return 3 if longest <= 9 else 2 if longest <= 22 else 1
