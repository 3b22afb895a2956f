"""`linksim run`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.console import AsJson, Plugins, progress_bar, show_json, stoppable
from linksim.errors import InputError


def run(
    scenario_file: Annotated[
        Path | None, typer.Argument(metavar="[SCENARIO.toml]", help="Default: the built-in one.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Default: a new folder under results/.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Replaces the scenario's.")] = None,
    schemes: Annotated[
        str | None, typer.Option(metavar="LIST", help="Such as rsma,sdma,noma,oma.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite results in DIR.")] = False,
    as_json: AsJson = False,
    plugins: Plugins = None,
    preset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="In place of a file. See linksim init --list."),
    ] = None,
) -> None:
    """Send coded bits through a satellite pass, and write tables and a report."""
    from linksim.scenario.presets import load_preset
    from linksim.scenario.running import PassRunner
    from linksim.scenario.scenario import Scenario

    changes = list(settings or [])
    if seed is not None:
        changes.append(f"seed={seed}")
    if schemes is not None:
        changes.append(f"schemes={json.dumps([s.strip().lower() for s in schemes.split(',')])}")
    source: Path | str | None
    if preset is None:
        scenario, source = Scenario.load(scenario_file, changes), scenario_file
    elif scenario_file is None:
        advice = "A scenario file needs no --preset."
        scenario, source = load_preset(preset, changes, if_a_file=advice), f"The preset {preset}"
    else:
        raise InputError(
            f"Give either {scenario_file} or --preset {preset}, not both. Change a preset with "
            "--set, or write it to a file with linksim init."
        )
    try:
        # A pass that cannot be found, or has no budget, should leave no folder behind.
        scenario.timetable()
        scenario.sized_for_channel().fading().report(0, 0.0)
    except InputError as error:
        raise InputError(f"{source or 'The built-in scenario'}:\n- {error}") from None
    runner = PassRunner(scenario, out, force=force)

    with stoppable("Stopped."):
        try:
            with progress_bar(transient=False) as bar:
                task = bar.add_task(", ".join(scenario.schemes).upper(), total=1.0)
                runner.run(lambda done: bar.update(task, completed=done))
        finally:
            if runner.results and as_json:
                show_json(runner.results.summary())
            elif runner.results:
                print(runner.results)
                print(f"Report: {runner.report.resolve()}")
