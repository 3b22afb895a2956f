"""A study's figure files, and the report that gathers them."""

import base64
import io
import json
import warnings
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import pandas as pd
from matplotlib import rc_context
from matplotlib.figure import Figure

from linksim.errors import InputError, LinksimWarning
from linksim.experiments.folder import StudyFolder
from linksim.experiments.kinds import KINDS, Metric
from linksim.experiments.notices import prefix_notices
from linksim.experiments.tables import is_finished
from linksim.formats.output import make_folder, write_whole
from linksim.report.study_figures import PAPER_STYLE, curves_figure
from linksim.report.templates import render

MAX_FACETS = 24
"""Figures for each metric: one for each combination of the axes after the first."""


@dataclass(frozen=True)
class SavedFigure:
    name: str
    data_url: str


def write_report(
    folder: StudyFolder, results: pd.DataFrame, differences: pd.DataFrame | None
) -> None:
    study, kind = folder.study, KINDS[folder.study.kind]
    drawn = [metric for metric in kind.metrics if metric.drawn]
    with rc_context(PAPER_STYLE):
        figures = [
            _save(folder, name, figure)
            for metric in _worth_drawing(folder)
            for name, figure in _figures(
                folder, metric, results, differences if metric is drawn[0] else None
            )
        ]
    notices = _notices(folder, results)
    page = render(
        "study.html.j2",
        study=study,
        kind=kind,
        figures=figures,
        notices=notices,
        results={m: _records(results, m) for m in kind.metrics},
        differences={} if differences is None else {m: _records(differences, m) for m in drawn},
        record=json.dumps(folder.record["study"], indent=2, ensure_ascii=False),
        versions=folder.record["versions"],
    )
    write_whole(folder.path / "report.html", page)
    for notice in notices:
        warnings.warn(notice, LinksimWarning, stacklevel=2)


def _notices(folder: StudyFolder, results: pd.DataFrame) -> list[str]:
    happened = set(results["metric"][results["value"] > 0])
    found = []
    if not is_finished(folder.study, results):
        found.append("This study is unfinished. Run the same sweep again to complete it.")
    if folder.outdated_cells:
        found.append(
            f"These results are of model revision {folder.revision}, which has since been "
            "corrected: see the manual's page on upgrading. Use a new folder to run them again."
        )
    elif folder.study.kind == "ber":
        with suppress(InputError):  # results must open without their path table
            found += prefix_notices(folder.study)
    if "solver_failures" in happened:
        found.append("The solver failed in some trials. The counts are below.")
    if "min_rates_missed" in happened:
        found.append("Some designs could not meet the minimum rates. The counts are below.")
    if "notices" in happened:
        found.append("Some passes have notices: run one alone, with its seed from trials.csv.")
    if "rate_model" in results and any(results["rate_model"] != results["rate_model"].iloc[0]):
        found.append(
            "Some rates are exact and some spectral, which can differ by a few per cent. "
            "Set rate.model to compare like with like."
        )
    if len(_facets(folder, results)) > MAX_FACETS:
        found.append("There are too many combinations to draw them all. The tables are complete.")
    return found


def _worth_drawing(folder: StudyFolder) -> list[Metric]:
    """The usual metrics, and the lowest user's rate where fairness is the aim."""
    fair = "maxmin" in json.dumps(folder.record["study"])
    return [
        m
        for m in KINDS[folder.study.kind].metrics
        if m.drawn or (fair and m.name == "min_user_rate")
    ]


def _figures(
    folder: StudyFolder, metric: Metric, results: pd.DataFrame, differences: pd.DataFrame | None
) -> Iterator[tuple[str, Figure]]:
    axis = next(iter(folder.study.sweep), None)
    curves = [curve.name for curve in folder.study.named_curves]
    tables = {metric.name: (results, metric.label)}
    if differences is not None:
        against_first = differences[differences["curve"] == curves[0]]
        behind = against_first.assign(
            curve=against_first["baseline"], value=against_first["difference"]
        )
        tables[f"{metric.name}-difference"] = behind, f"{curves[0][:30]} minus each curve"
    for stem, (table, label) in tables.items():
        facets = _facets(folder, table[table["metric"] == metric.name])[:MAX_FACETS]
        for number, (title, rows) in enumerate(facets, 1):
            if table is not results:
                title = ", ".join(filter(None, [metric.label, title]))
            name = f"{stem}-{number}" if len(facets) > 1 else stem
            figure = curves_figure(rows, axis, curves, label, title)
            if table is not results and figure.axes[0].get_yscale() == "linear":
                figure.axes[0].axhline(0, color="black", linewidth=0.6)
            yield name, figure


def _facets(folder: StudyFolder, table: pd.DataFrame) -> list[tuple[str, pd.DataFrame]]:
    others = list(folder.study.sweep)[1:]
    if not others:
        return [("", table)] if len(table) else []
    return [
        (", ".join(f"{key} = {value}" for key, value in zip(others, values, strict=True)), rows)
        for values, rows in table.groupby(others, sort=False)
    ]


def _save(folder: StudyFolder, name: str, figure: Figure) -> SavedFigure:
    pdf, png = io.BytesIO(), io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    figure.savefig(png, format="png", dpi=300)
    figures = make_folder(folder.path / "figures")
    write_whole(figures / f"{name}.pdf", pdf.getvalue())
    write_whole(figures / f"{name}.png", png.getvalue())
    return SavedFigure(name, "data:image/png;base64," + base64.b64encode(png.getvalue()).decode())


def _records(table: pd.DataFrame, metric: Metric) -> list[dict[object, object]]:
    return list(table[table["metric"] == metric.name].to_dict("records"))
