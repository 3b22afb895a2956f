"""The way down from the Gaussian bound to the goodput."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from linksim.blocks.losses import LOSSES
from linksim.study.report.style import colour, new_figure, with_legend


def losses(schemes: Mapping[str, Mapping[str, Any]]) -> Figure:
    """From each scheme's summary. A loss's bar starts where the one above it ended."""
    labels = ["Gaussian bound", *LOSSES.values(), "Goodput"]
    figure = new_figure(height_in=max(3.2, 1 + 1.15 * len(schemes)))
    axes, height = figure.add_subplot(xlabel="bit/s/Hz"), 0.84 / len(schemes)
    for index, (name, totals) in enumerate(schemes.items()):
        bound, goodput = totals["bound_bit_s_hz"], totals["goodput_bit_s_hz"]
        lost = np.array([totals["losses_bit_s_hz"][cause] for cause in LOSSES])
        lefts = np.array([0, *(bound - lost.cumsum()), 0])
        widths = np.array([bound, *lost, goodput])
        rows = np.arange(len(labels)) + (index - (len(schemes) - 1) / 2) * height
        axes.barh(rows, widths, height, lefts, color=colour(index), label=name.upper())
        for row, left, width in zip(rows, lefts, widths, strict=True):
            place = (max(left, left + width), row)
            style = {"textcoords": "offset points", "va": "center", "fontsize": 8}
            axes.annotate(f"{width:.2f}".replace("-", "−"), place, (3, 0), **style)  # type: ignore[arg-type]
    axes.set_yticks(range(len(labels)), labels)
    axes.set_ylim(len(labels) - 0.5, -0.5)
    axes.set_xlim(0, 1.1 * axes.get_xlim()[1])
    axes.spines[["top", "right"]].set_visible(False)
    return with_legend(figure)
