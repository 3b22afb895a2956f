"""The way down from the Gaussian bound to the goodput."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.metrics.losses import LOSSES
from linksim.numerics.arrays import Real
from linksim.report.style import colour, new_figure, with_legend

DIGIT_PT = 6.6
"""The width of a bold digit, and a little more."""
ROOM_PT = 100
"""Columns of numbers that need more than this widen the figure."""


def losses(schemes: Mapping[str, Mapping[str, Any]]) -> Figure:
    """From each scheme's summary. A loss's bar starts where the one above it ended."""
    labels = ["Gaussian bound", *LOSSES.values(), "Goodput"]
    figure = new_figure(height_in=max(3.2, 2.4 + 0.4 * len(schemes)))
    bounds = (totals["bound_bit_s_hz"] for totals in schemes.values())
    column_pt = DIGIT_PT * (len(f"{max(bounds):.2f}") + 1)
    figure.set_figwidth(figure.get_figwidth() + max(len(schemes) * column_pt - ROOM_PT, 0) / 72)
    axes, height = figure.add_subplot(xlabel="bit/s/Hz"), 0.8 / len(schemes)
    for index, (name, totals) in enumerate(schemes.items()):
        bound, goodput = totals["bound_bit_s_hz"], totals["goodput_bit_s_hz"]
        lost = np.array([totals["losses_bit_s_hz"][cause] for cause in LOSSES])
        lefts = np.array([0, *(bound - lost.cumsum()), 0])
        widths = np.array([bound, *lost, goodput])
        rows = np.arange(len(labels)) + (index - (len(schemes) - 1) / 2) * height
        axes.barh(rows, widths, height, lefts, color=colour(index), label=name.upper())
        _write_column(axes, index, widths, column_pt)
    axes.set_yticks(range(len(labels)), labels, fontsize=9)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    for row in range(0, len(labels), 2):
        axes.axhspan(row - 0.5, row + 0.5, color="#f1f4f7", lw=0, zorder=0)
    axes.spines[["top", "right"]].set_visible(False)
    return with_legend(figure)


def _write_column(axes: Axes, index: int, values: Real, column_pt: float) -> None:
    """Beside the bars, where no number can fall on another scheme's."""
    for row, value in enumerate(values):
        axes.annotate(
            f"{round(value, 2) + 0.0:.2f}".replace("-", "−"),  # adding 0 drops the sign of −0
            (1, row),
            (column_pt * (index + 1), 0),
            xycoords=("axes fraction", "data"),
            textcoords="offset points",
            ha="right",
            va="center",
            color=colour(index),
            fontsize=9,
            fontweight="bold" if row in (0, len(values) - 1) else "normal",
        )
