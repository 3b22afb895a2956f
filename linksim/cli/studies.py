"""`linksim sweep` and `linksim report`."""

from pathlib import Path
from typing import Annotated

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
    from linksim.experiments.studies import run_study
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
    print(f"Report: {(out / 'report.html').resolve()}")


def report(folder: Annotated[Path, typer.Argument(metavar="DIR")], plugins: Plugins = None) -> None:
    """Draw a study's figures and report again, without simulating."""
    from linksim.experiments.studies import redraw_study

    print(f"Report: {redraw_study(folder).resolve()}")
