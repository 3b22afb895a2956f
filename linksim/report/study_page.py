"""A study's figure files, and the report that gathers them."""

import base64
import io
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from linksim.errors import LinksimWarning
from linksim.formats.output import make_folder, write_whole
from linksim.metrics.metric import Metric
from linksim.report.study_figures import PAPER_STYLE, curves_figure
from linksim.report.templates import render

MAX_FACETS = 24
"""Figures for each metric: one for each combination of the axes after the first."""


@dataclass(frozen=True)
class SavedFigure:
    name: str
    data_url: str


@dataclass(frozen=True, kw_only=True)
class StudyView:
    """What the report shows of a study, beside its tables."""

    name: str
    axes: Sequence[str]
    curves: Sequence[str]
    metrics: Sequence[Metric]
    shown: Sequence[Metric]
    """Those that get figures."""
    trial_noun: str
    notices: Sequence[str]
    record: Mapping[str, Any]


def write_report(
    folder: Path,
    study: StudyView,
    results: pd.DataFrame,
    differences: pd.DataFrame | None,
    gains: pd.DataFrame | None,
) -> None:
    compared = [metric for metric in study.metrics if metric.drawn]
    with rc_context(PAPER_STYLE):
        figures = [
            _save(folder, name, figure)
            for metric in study.shown
            for name, figure in _figures(
                study, metric, results, differences if metric is compared[0] else None, gains
            )
        ]
    notices = list(study.notices)
    if len(_facets(study, results)) > MAX_FACETS:
        notices.append("There are too many combinations to draw them all. The tables are complete.")
    page = render(
        "study.html.j2",
        study=study,
        figures=figures,
        notices=notices,
        results={m: _records(results, m) for m in study.metrics},
        differences={} if differences is None else {m: _records(differences, m) for m in compared},
        gains={} if gains is None else {m: _records(gains, m) for m in compared},
        record=json.dumps(study.record["study"], indent=2, ensure_ascii=False),
        own_parts=study.record.get("own_parts", []),
        versions=study.record["versions"],
    )
    write_whole(folder / "report.html", page)
    for notice in notices:
        warnings.warn(notice, LinksimWarning, stacklevel=2)


def _figures(
    study: StudyView,
    metric: Metric,
    results: pd.DataFrame,
    differences: pd.DataFrame | None,
    gains: pd.DataFrame | None,
) -> Iterator[tuple[str, Figure]]:
    axis = next(iter(study.axes), None)
    curves = study.curves
    tables = {metric.name: (results, metric.label)}
    if differences is not None:
        against_first = differences[differences["curve"] == curves[0]]
        behind = against_first.assign(
            curve=against_first["baseline"], value=against_first["difference"]
        )
        tables[f"{metric.name}-difference"] = behind, f"{curves[0][:30]} minus each curve"
    if gains is not None:
        per_cent = gains.assign(
            # A point with no bar would look exact.
            value=100 * gains["gain_over_baseline"].where(gains["gain_over_baseline_low"].notna()),
            low=100 * gains["gain_over_baseline_low"],
            high=100 * gains["gain_over_baseline_high"],
        )
        tables[f"{metric.name}-gain"] = per_cent, "Over the best other, x/y − 1 (%)"
    for stem, (table, label) in tables.items():
        facets = _facets(study, table[(table["metric"] == metric.name) & table["value"].notna()])[
            :MAX_FACETS
        ]
        for number, (title, rows) in enumerate(facets, 1):
            if table is not results:
                title = ", ".join(filter(None, [metric.label, title]))
            name = f"{stem}-{number}" if len(facets) > 1 else stem
            figure = curves_figure(rows, axis, curves, label, title)
            if table is not results and figure.axes[0].get_yscale() == "linear":
                figure.axes[0].axhline(0, color="black", linewidth=0.6)
            yield name, figure


def _facets(study: StudyView, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    others = list(study.axes[1:])
    if not others:
        return [("", table)] if len(table) else []
    return [
        (", ".join(f"{key} = {value}" for key, value in zip(others, values, strict=True)), rows)
        for values, rows in table.groupby(others, sort=False)
    ]


def _save(folder: Path, name: str, figure: Figure) -> SavedFigure:
    pdf, png = io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.savefig(png, format="png", dpi=300)
    figures = make_folder(folder / "figures")
    write_whole(figures / f"{name}.pdf", pdf.getvalue())
    write_whole(figures / f"{name}.png", png.getvalue())
    return SavedFigure(name, "data:image/png;base64," + base64.b64encode(png.getvalue()).decode())


def _records(table: pd.DataFrame, metric: Metric) -> list[dict[object, object]]:
    return list(table[table["metric"] == metric.name].to_dict("records"))
