"""`linksim ber`."""

import re
from typing import Annotated, Any, Literal

import typer

from linksim.cli.console import AsJson, Plugins, levels_db, progress_bar, show_json, show_table
from linksim.errors import InputError

DEFAULT_TARGET_ERRORS = 100
PRESET_ESNO_DB = "5,10,15"


def ber(
    channel: Annotated[
        str | None,
        typer.Option(
            "--waveform", "--channel", metavar="NAME", help="awgn (default), or such as otfs."
        ),
    ] = None,
    modulation: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as qpsk (default) or 64qam.")
    ] = None,
    k: Annotated[int | None, typer.Option("--k", help="Message bits in a block: 512.")] = None,
    n: Annotated[int | None, typer.Option("--n", help="Sent bits: 1024, or k if uncoded.")] = None,
    ebno_db: Annotated[str | None, typer.Option(metavar="LIST", help="Such as 1.5,2.0.")] = None,
    esno_db: Annotated[str | None, typer.Option(metavar="LIST", help="In its place.")] = None,
    decoder: Annotated[
        Literal["layered", "sionna"] | None,
        typer.Option(case_sensitive=False, help="Default: layered."),
    ] = None,
    max_iterations: Annotated[int | None, typer.Option(help="Of the decoder: 20.")] = None,
    max_blocks: Annotated[int | None, typer.Option(help="For a point. Default: 100,000.")] = None,
    target_errors: Annotated[
        int | None, typer.Option(help="Block errors to stop at. Default: 100 without --max-blocks.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Default: 0.")] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Of the fading link's scenario."),
    ] = None,
    as_json: AsJson = False,
    code: Annotated[
        str | None, typer.Option(metavar="NAME", help="The block code's family: nr-ldpc.")
    ] = None,
    scheme: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as rsma: send it to all the users.")
    ] = None,
    plugins: Plugins = None,
    preset: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Start from this scenario's link, such as otfs_eva."),
    ] = None,
) -> None:
    """Measure bit and block error rates of one stream, or of a scheme with cancellation."""
    from linksim.experiments.ber_presets import on_preset
    from linksim.experiments.in_process import error_rates
    from linksim.experiments.study import Study
    from linksim.formats.schema import parse
    from linksim.scenario.overrides import apply_settings

    if preset is not None and ebno_db is None and esno_db is None:
        esno_db = PRESET_ESNO_DB
    if (ebno_db is None) == (esno_db is None):
        raise InputError("Give either --ebno-db or --esno-db, as a list such as 1.5,2.0.")
    if target_errors is None and max_blocks is None:
        target_errors = DEFAULT_TARGET_ERRORS
    axis, levels = ("ber.esno_db", esno_db) if ebno_db is None else ("ber.ebno_db", ebno_db)
    changes: dict[str, Any] = {"receiver": _given(decoder=decoder, max_iterations=max_iterations)}
    changes |= {"schemes": [scheme]} if scheme else {}
    apply_settings(changes, settings or [])
    fields: dict[str, Any] = {
        "kind": "ber",
        "seed": 0 if seed is None and preset is None else seed,
        "set": changes,
        "ber": _given(
            waveform=channel, modulation=modulation, code=code, k=k, n=n, multi_user=bool(scheme)
        ),
        "sweep": {axis: levels_db(str(levels))},
        "stop": {"max_trials": max_blocks, "target_errors": target_errors, "min_trials": 1},
    }
    study = parse(Study, fields if preset is None else on_preset(preset, fields), "The options")
    with progress_bar() as bar:
        task = bar.add_task("Simulating", total=1.0)
        points = error_rates(study, lambda done: bar.update(task, completed=done))
    if as_json:
        show_json(points)
        return
    if scheme:
        _show_links(points)
        return
    show_table(
        ["Eb/N0 dB", "Es/N0 dB", "BER", "BLER", "BLER, 95 %", "Block errors", "Blocks"],
        (
            [
                f"{point['ebno_db']:.2f}",
                f"{point['esno_db']:.2f}",
                *(
                    f"{point[rate]:.3e}" if point[rate] else f"< {point[f'{rate}_interval'][1]:.1e}"
                    for rate in ("ber", "bler")
                ),
                "{:.2e} to {:.2e}".format(*point["bler_interval"]),
                str(point["block_errors"]),
                str(point["blocks"]),
            ]
            for point in points
        ),
    )


def _given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _show_links(points: list[dict[str, Any]]) -> None:
    show_table(
        ["SNR dB", "User", "Stream", "BER", "BER, 95 %", "BLER", "Blocks"],
        (
            [
                f"{point['esno_db']:.2f}",
                *link.groups(),
                f"{point[key]:.3e}",
                "{:.2e} to {:.2e}".format(*point[f"{key}_interval"]),
                f"{point[key.replace('ber', 'bler')]:.3e}",
                str(point[key.replace("ber", "blocks")]),
            ]
            for point in points
            for key in point
            if (link := re.fullmatch(r"ber_user(\d+)_stream(\d+)", key))
        ),
    )
