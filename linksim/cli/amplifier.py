"""`linksim amplifier`."""

import math
from pathlib import Path
from typing import Annotated

import typer

from linksim.cli.console import (
    AsJson,
    Plugins,
    levels_db,
    progress_bar,
    show_json,
    show_table,
    show_warning,
)
from linksim.errors import InputError

FILES = ("results.csv", "report.html")


def amplifier(
    scenario_file: Annotated[
        Path | None,
        typer.Argument(metavar="[SCENARIO.toml]", help="For its amplifier and its frame."),
    ] = None,
    model: Annotated[
        str | None, typer.Option(metavar="NAME", help="rapp, saleh or clipper.")
    ] = None,
    curves: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In its place: AM/AM and AM/PM, as CSV.")
    ] = None,
    backoff_db: Annotated[
        str, typer.Option(metavar="LIST", help="Input back-offs.")
    ] = "-4,-2,0,2,4,6,9,12",
    waveforms: Annotated[
        str | None, typer.Option(metavar="LIST", help="Such as otfs,ofdm,dfts_ofdm.")
    ] = None,
    modulation: Annotated[str, typer.Option(metavar="NAME", help="Such as qpsk.")] = "16qam",
    code_rate: Annotated[float, typer.Option(help="Of the 5G LDPC code.")] = 0.5,
    blocks: Annotated[int, typer.Option(help="For a point.")] = 200,
    seed: Annotated[int | None, typer.Option(help="Replaces the scenario's.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change a setting. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write results.csv and report.html there.")
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Overwrite results in DIR.")] = False,
    as_json: AsJson = False,
    plugins: Plugins = None,
) -> None:
    """Measure PAPR, EVM, adjacent-channel leakage and total degradation against back-off."""
    import pandas as pd

    from linksim.experiments.backoff import backoff_curve
    from linksim.formats.keys import as_toml
    from linksim.formats.output import as_csv, claim_folder, write_together
    from linksim.phy.mcs import Mcs
    from linksim.report.amplifier_page import COLUMNS, render_amplifier_report
    from linksim.scenario.scenario import Scenario

    given = {"amplifier.model": model or (curves and "table"), "amplifier.curves": curves}
    changes = [f"{k}={as_toml(v)}" for k, v in (given | {"seed": seed}).items() if v is not None]
    scenario = Scenario.load(scenario_file, [*changes, *(settings or [])])
    if not (chosen := scenario.amplifier.to_amplifier()):
        raise InputError(
            "There is no amplifier. Give --model rapp, --model saleh or --curves FILE."
        )
    mcs, levels = Mcs(modulation, code_rate), levels_db(backoff_db)
    names = (waveforms or scenario.frame.waveform).split(",")
    frames = [scenario.with_parts(waveform=name.strip()).unfitted_frame() for name in names]
    folder = out and claim_folder(out, FILES, force=force)

    with progress_bar() as bar:
        task = bar.add_task("Simulating", total=len(frames) * len(levels))
        by_waveform = {
            str(frame.waveform): backoff_curve(
                chosen,
                frame,
                mcs,
                levels,
                blocks=blocks,
                seed=scenario.seed,
                on_point=lambda: bar.advance(task),
            )
            for frame in frames
        }
    for name, curve in by_waveform.items():
        best_db = min(curve, key=lambda point: point.total_degradation_db).input_backoff_db
        if len(levels) > 2 and best_db in (min(levels), max(levels)):
            show_warning(f"{name} does best at {best_db:g} dB, an end of --backoff-db. Widen it.")
    table = pd.DataFrame(
        {"waveform": name, **point.summary()}
        for name, curve in by_waveform.items()
        for point in curve
    )
    if folder:
        shown = levels.index(min(levels, key=lambda level: abs(level - chosen.input_backoff_db)))
        about = (
            f"Amplifier: {scenario.amplifier.model}. {mcs} in white noise, {blocks} blocks a "
            f"point. Frames: {frames[0].delay_bins}×{frames[0].doppler_bins}, with a roll-off of "
            f"{frames[0].roll_off:g}. Seed: {scenario.seed}."
        )
        qualities = {name: curve[shown].quality for name, curve in by_waveform.items()}
        page = render_amplifier_report(
            table, about, qualities, levels[shown], frames[0].sample_rate_hz
        )
        write_together(folder, dict(zip(FILES, (as_csv(table), page), strict=True)), afresh=True)
    rows = table.to_dict("records")
    if as_json:
        show_json([{k: None if v == math.inf else v for k, v in row.items()} for row in rows])
        return
    show_table(
        ["Waveform", *COLUMNS.values()],
        ([row["waveform"], *(f"{row[key]:.2f}" for key in COLUMNS)] for row in rows),
    )
    if folder:
        print(f"Report: {(folder / 'report.html').resolve()}")
