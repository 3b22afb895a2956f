"""`linksim run`."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

import typer

from linksim.cli.console import AsJson, progress_bar, show_json, show_table, show_warning


def run(
    scenario_file: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIO.toml]", help="Default: the built-in one.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under results/.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Replaces the scenario's.")] = None,
    schemes: Annotated[
        str | None, typer.Option(metavar="LIST", help="Any of rsma,sdma,noma,oma.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite results in DIR.")] = False,
    as_json: AsJson = False,
) -> None:
    """Send coded bits through a satellite pass, and write tables and a report."""
    from linksim.study.notices import notices
    from linksim.study.results import prepare_folder, run_pass
    from linksim.study.scenario import Scenario

    changes = list(settings or [])
    if seed is not None:
        changes.append(f"seed={seed}")
    if schemes is not None:
        changes.append(f"schemes={json.dumps([s.strip().lower() for s in schemes.split(',')])}")
    scenario = Scenario.load(scenario_file, changes)
    scenario.timetable()  # a pass that cannot be found should leave no folder behind
    folder = prepare_folder(out or f"results/{datetime.now():%Y-%m-%d-%H%M%S}", force=force)

    with progress_bar(transient=False) as bar:
        tasks = {str(s): bar.add_task(s.upper(), total=1.0, start=False) for s in scenario.schemes}

        def advance(scheme: str, done: float) -> None:
            bar.start_task(tasks[scheme])
            bar.update(tasks[scheme], completed=done)

        results = run_pass(scenario, advance)
    report = results.write(folder, force=force)
    summary = results.summary()
    for notice in notices(summary):
        show_warning(notice)
    if as_json:
        show_json(summary)
    else:
        _show_summary(summary)
        print(f"Report: {report.resolve()}")


def _show_summary(summary: dict[str, Any]) -> None:
    print(
        f"A pass of {summary['pass_duration_s']:.0f} s ({summary['satellite']}), "
        f"simulated in {summary['wall_seconds']:.0f} s. Rates are in bit/s/Hz."
    )
    show_table(
        ["Scheme", "Goodput", "Bound", "Blocks lost", "BER", "Frames", "CSIT updates"],
        (
            [
                name.upper(),
                f"{totals['goodput_bit_s_hz']:.3f}",
                f"{totals['bound_bit_s_hz']:.3f}",
                f"{totals['block_errors']} of {totals['blocks']}",
                f"{totals['bit_errors'] / totals['bits']:.2e}" if totals["bits"] else "",
                str(totals["frames"]),
                str(totals["csit_updates"]),
            ]
            for name, totals in summary["schemes"].items()
        ),
    )
