"""What the figures share."""

import base64
import io

from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's palette, which colour-blind readers can tell apart.
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#8c6d31", "#7f7f7f")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def new_figure(width_in: float = 5.4, height_in: float = 3.2) -> Figure:
    return Figure((width_in, height_in), layout="constrained")


def over_time(label: str) -> tuple[Figure, Axes]:
    figure = new_figure()
    axes = figure.add_subplot(xlabel="Time since rise (s)", ylabel=label)
    axes.grid(color="#e3e7ec")
    axes.spines[["top", "right"]].set_visible(False)
    axes.ticklabel_format(useOffset=False)
    return figure, axes


def with_legend(figure: Figure) -> Figure:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        columns = 2 if max(map(len, labels)) > 8 else 4
        legend = figure.legend(
            handles, labels, loc="outside upper center", ncols=columns, frameon=False, fontsize=9
        )
        extra_rows = max(-(-len(labels) // columns) - 2, 0)
        figure.set_figheight(figure.get_figheight() + 0.2 * extra_rows)
        for text in legend.get_texts():  # a user's name for a scheme is never mathematics
            text.set_parse_math(False)
    return figure


def as_data_url(figure: Figure) -> str:
    image = io.BytesIO()
    with rc_context({"svg.hashsalt": "linksim"}):
        figure.savefig(image, format="svg", dpi=150, metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(image.getvalue()).decode()
