"""`linksim sweep` and `linksim report`."""

import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from linksim.cli.console import AsJson, Plugins, progress_bar, show_table, stoppable


def sweep(
    study_file: Annotated[Path, typer.Argument(metavar="STUDY.toml")],
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Run again with the same one to resume.")
    ],
    workers: Annotated[int | None, typer.Option(help="Local ones. Default: one a core.")] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Of a Dask cluster that you trust.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change the study. Repeatable."),
    ] = None,
    as_json: AsJson = False,
    plugins: Plugins = None,
) -> None:
    """Run or resume a study of error rates, ergodic rates or passes."""
    from linksim.experiments.studies import load_results, run_study
    from linksim.experiments.study import Study

    study = Study.load(study_file, settings or [])
    farewell = "Stopped. Finished work is kept, and the same command resumes."
    with stoppable(farewell), progress_bar(transient=False) as bar:
        task = bar.add_task(study.name, total=1.0)
        results = run_study(
            study,
            out,
            workers=workers,
            scheduler=scheduler,
            on_progress=lambda done: bar.update(task, completed=done),
        )
        bar.update(task, completed=1.0)
    if as_json:
        print(results.to_json(orient="records", double_precision=15))
        return
    metric = results["metric"].iloc[0]
    show_table(
        [*study.sweep, "Curve", metric, "95 % interval", "Trials"],
        (
            [
                *(str(row[axis]) for axis in study.sweep),
                row["curve"],
                f"< {row['high']:.4g}" if row["upper_bound"] else f"{row['value']:.4g}",
                f"{row['low']:.4g} to {row['high']:.4g}",
                str(row["trials"]),
            ]
            for row in results[results["metric"] == metric].to_dict("records")
        ),
    )
    if (out / "gains.csv").exists():
        _show_gains(list(study.sweep), load_results(out, "gains").to_dict("records"))
    print(f"Report: {(out / 'report.html').resolve()}")


def _show_gains(axes: Sequence[str], rows: Sequence[Mapping[Any, Any]]) -> None:
    def cells(row: Mapping[Any, Any]) -> list[str]:
        gain, low, high = (100 * row[f"gain_over_baseline{end}"] for end in ("", "_low", "_high"))
        return [
            *(str(row[key]) for key in (*axes, "metric", "curve", "baseline")),
            "no value" if math.isnan(gain) else f"{gain:+z.1f} %",
            "none" if math.isnan(low) else f"{low:z.1f} to {high:z.1f} %",
        ]

    print()
    headings = [*axes, "Metric", "Curve, x", "Best other, y", "Gain, x/y - 1", "95 % interval"]
    show_table(headings, map(cells, rows))


def report(folder: Annotated[Path, typer.Argument(metavar="DIR")], plugins: Plugins = None) -> None:
    """Draw a study's figures and report again, without simulating."""
    from linksim.experiments.studies import redraw_study

    print(f"Report: {redraw_study(folder).resolve()}")
