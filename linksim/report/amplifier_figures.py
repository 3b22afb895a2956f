"""Figures of the amplified signal, and of what each back-off costs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.phy.rf.signal_quality import SignalQuality
from linksim.report.style import colour, over_time, with_legend

LOWEST_DB = -80
# Waveforms with a Gaussian envelope lie on top of each other.
_LINES, _MARKERS = ("-", "--", "-.", ":"), "os^Dx+"


def spectrum(qualities: Mapping[str, SignalQuality], sample_rate_hz: float) -> Figure:
    figure, axes = _axes("Frequency from the carrier (MHz)", "Power density (dB)")
    for index, (name, quality) in enumerate(qualities.items()):
        frequencies, levels_db = quality.spectrum()
        axes.plot(frequencies * sample_rate_hz / 1e6, levels_db, **_style(index, name))
    width_mhz = (1 + quality.roll_off) * sample_rate_hz / 1e6
    for side in (-1, 1):
        axes.axvspan(side * 0.5 * width_mhz, side * 1.5 * width_mhz, color="#f0f2f5", zorder=0)
    axes.set(xlim=(-1.5 * width_mhz, 1.5 * width_mhz), ylim=(LOWEST_DB, 5))
    return with_legend(figure)


def ccdf(qualities: Mapping[str, SignalQuality]) -> Figure:
    figure, axes = _axes("Instantaneous over mean power (dB)", "Share of samples above")
    axes.set(yscale="log", ylim=(1e-4, 1))
    for index, (name, quality) in enumerate(qualities.items()):
        levels_db, shares = quality.ccdf()
        axes.plot(levels_db[shares > 1e-5], shares[shares > 1e-5], **_style(index, name))
    return with_legend(figure)


def against_backoff(table: pd.DataFrame, column: str, label: str) -> Figure:
    """A curve for each waveform."""
    figure, axes = _axes("Output back-off (dB)", label)
    for index, (name, rows) in enumerate(table.groupby("waveform", sort=False)):
        finite = rows[np.isfinite(rows[column])].sort_values("input_backoff_db")
        marks: Any = {"marker": _MARKERS[index % len(_MARKERS)], "mfc": "none", "ms": 5}
        axes.plot(finite["output_backoff_db"], finite[column], **_style(index, str(name)), **marks)
    if column == "total_degradation_db":
        axes.axline((0, 0), slope=1, color="#7f7f7f", lw=0.8)
    return with_legend(figure)


def _axes(across: str, up: str) -> tuple[Figure, Axes]:
    figure, axes = over_time(up)
    axes.set_xlabel(across)
    return figure, axes


def _style(index: int, name: str) -> dict[str, Any]:
    return {"color": colour(index), "ls": _LINES[index % len(_LINES)], "label": name.upper()}
