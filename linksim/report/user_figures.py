"""Each user's goodput over time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from linksim.metrics.windows import intervals_holding, pooled
from linksim.numerics.arrays import Real
from linksim.report.pass_figures import WINDOWS
from linksim.report.style import colour, new_figure, with_legend

BURSTS_FOR_EACH_USER = 10
"""In a window, so that one turn more or less does not make a spike."""
MOST_LINES = 4
"""More users get a row of colours each."""
MARKERS = "os^D"
LABEL = "Goodput (bit/s/Hz)"


@dataclass(frozen=True)
class UserGoodputs:
    """Means over windows that all schemes share.

    Attributes:
        edges_s: (windows + 1,)
        by_scheme: (users, windows), in bit/s/Hz. NaN where a user is out of view.
    """

    edges_s: Real
    by_scheme: Mapping[str, Real]

    @classmethod
    def of(cls, table: pd.DataFrame, frames_per_burst: int) -> Self:
        """From a pass's time series."""
        users = table["user"].nunique()
        bursts = BURSTS_FOR_EACH_USER * users if users > 1 else 1
        intervals = max(
            intervals_holding(bursts, table, frames_per_burst),
            math.ceil(table["time_s"].nunique() / WINDOWS),
        )
        by_scheme = {}
        for scheme, rows in table.groupby("scheme", sort=False):
            windows = pooled(rows, intervals)
            by_scheme[str(scheme)] = windows["goodput_bit_s_hz"].to_numpy().reshape(-1, users).T
        return cls(np.append(windows["start_s"][::users], windows["end_s"].max()), by_scheme)

    @property
    def window(self) -> str:
        """The windows' length, in words."""
        lengths_s = np.diff(self.edges_s)
        return f"{'about ' * (not np.allclose(lengths_s, lengths_s[0]))}{np.median(lengths_s):g} s"

    @property
    def highest(self) -> float:
        """The top of a scale for all schemes."""
        return float(np.nan_to_num(list(self.by_scheme.values())).max()) or 1.0


def goodput_by_user(goodputs: UserGoodputs, schemes: Sequence[str]) -> Figure:
    """A panel for each of these schemes, on the scale of all."""
    figure = new_figure(width_in=5.4 if len(schemes) == 1 else 10.8)
    panels = figure.subplots(
        1, len(schemes), sharey=True, squeeze=False, gridspec_kw={"wspace": 0.06}
    )[0]
    has_lines = len(goodputs.by_scheme[schemes[0]]) <= MOST_LINES
    for axes, scheme in zip(panels, schemes, strict=True):
        if has_lines:
            _lines(axes, goodputs, scheme)
        else:
            cells = _rows(axes, goodputs, scheme)
        axes.set(xlabel="Time since rise (s)", xlim=goodputs.edges_s[[0, -1]])
        axes.ticklabel_format(axis="x", useOffset=False)
        axes.spines[["top", "right"]].set_visible(False)
        if len(schemes) > 1:
            axes.set_title(scheme.upper(), fontsize=10, parse_math=False)
    label = f"{LABEL}\nmeans over {goodputs.window}"
    panels[0].set_ylabel(label if has_lines else "User")
    if has_lines:
        return with_legend(figure)
    figure.colorbar(cells, ax=panels, label=label)
    return figure


def _lines(axes: Axes, goodputs: UserGoodputs, scheme: str) -> None:
    middles_s = (goodputs.edges_s[:-1] + goodputs.edges_s[1:]) / 2
    size = 5 if len(middles_s) < 10 else 2.5
    for user, values in enumerate(goodputs.by_scheme[scheme]):
        style, label = f"{MARKERS[user]}-", f"User {user + 1}"
        axes.plot(middles_s, values, style, color=colour(user), lw=1.2, ms=size, label=label)
    axes.set_ylim(-0.02 * goodputs.highest, 1.05 * goodputs.highest)  # so that zero shows
    axes.grid(color="#e3e7ec")
    axes.set_axisbelow(True)


def _rows(axes: Axes, goodputs: UserGoodputs, scheme: str) -> QuadMesh:
    values = goodputs.by_scheme[scheme]
    edges = np.arange(len(values) + 1) + 0.5
    axes.set_ylim(edges[-1], edges[0])
    axes.yaxis.set_major_locator(MaxNLocator(17, integer=True))
    axes.tick_params(axis="y", labelsize=8)
    return axes.pcolormesh(
        goodputs.edges_s, edges, values, vmin=0, vmax=goodputs.highest, rasterized=True
    )
