"""The schemes of one pass, side by side."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from linksim.metrics.comparison import MEASURES, per_cent
from linksim.report.style import colour, new_figure

LABEL_ROOM = 1.9
"""An axis is this many times as long as its longest bar."""


def standings(comparison: Mapping[str, Mapping[str, Any]], rows: int = 2) -> Figure:
    """From the summary's `comparison`: a panel for each measure, in one row or two."""
    height_in = max(0.45 + 0.3 * len(comparison), 1.6)
    figure = new_figure(width_in=10.8 / rows, height_in=rows * height_in)
    *panels, last = figure.subplots(rows, 4 // rows, sharey=True, squeeze=False).flat
    for axes, (measure, title) in zip(panels, MEASURES.items(), strict=True):
        each = [own[measure] for own in comparison.values()]
        values = [standing["value"] for standing in each]
        _bars(axes, f"{title} (bit/s/Hz)", values, list(map(_label, each)), max(values) or 1)
    shares = [own["common_on_share"] for own in comparison.values()]
    _bars(last, "Common stream on", shares, [f"{100 * share:.0f} %" for share in shares], 1)
    names = [name.upper()[:12].replace("$", r"\$") for name in comparison]
    last.set_yticks(range(len(names)), names)
    last.invert_yaxis()
    return figure


def _label(standing: Mapping[str, Any]) -> str:
    gain = "" if standing["gain"] is None else f" ({per_cent(standing['gain'], '−')})"
    return f"{standing['value']:#.3g}{gain}"


def _bars(
    axes: Axes, title: str, values: Sequence[float], labels: Sequence[str], longest: float
) -> None:
    places = range(len(values))
    bars = axes.barh(places, values, 0.7, color=[colour(index) for index in places])
    axes.bar_label(bars, labels, padding=3, fontsize=8)
    axes.set_title(title, fontsize=9, loc="left")
    axes.set(xlim=(0, LABEL_ROOM * longest), xticks=[])
    axes.tick_params(left=False, labelsize=9)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
