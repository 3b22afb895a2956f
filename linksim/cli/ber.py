"""`linksim ber`."""

import re
from typing import Annotated, Any, Literal

import typer

from linksim.cli.console import AsJson, Plugins, progress_bar, show_json, show_table
from linksim.errors import InputError

DEFAULT_TARGET_ERRORS = 100


def ber(
    channel: Annotated[
        str,
        typer.Option(
            "--waveform", "--channel", metavar="NAME", help="awgn, or such as otfs or ofdm."
        ),
    ] = "awgn",
    modulation: Annotated[
        str, typer.Option(metavar="NAME", help="Such as qpsk or 64qam.")
    ] = "qpsk",
    k: Annotated[int, typer.Option("--k", help="Message bits in a block.")] = 512,
    n: Annotated[int, typer.Option("--n", help="Sent bits; equal to k for uncoded.")] = 1024,
    ebno_db: Annotated[str | None, typer.Option(metavar="LIST", help="Such as 1.5,2.0.")] = None,
    esno_db: Annotated[str | None, typer.Option(metavar="LIST", help="In its place.")] = None,
    decoder: Annotated[
        Literal["layered", "sionna"], typer.Option(case_sensitive=False)
    ] = "layered",
    max_iterations: Annotated[int, typer.Option(help="Of the decoder.")] = 20,
    max_blocks: Annotated[int | None, typer.Option(help="For a point. Default: 100,000.")] = None,
    target_errors: Annotated[
        int | None, typer.Option(help="Block errors to stop at. Default: 100 without --max-blocks.")
    ] = None,
    seed: Annotated[int, typer.Option()] = 0,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Of the fading link's scenario."),
    ] = None,
    as_json: AsJson = False,
    code: Annotated[str, typer.Option(metavar="NAME", help="The block code's family.")] = "nr-ldpc",
    scheme: Annotated[
        str | None, typer.Option(metavar="NAME", help="Such as rsma: send it to all the users.")
    ] = None,
    plugins: Plugins = None,
) -> None:
    """Measure bit and block error rates of one stream, or of a scheme with cancellation."""
    from linksim.experiments.in_process import error_rates
    from linksim.experiments.study import Study
    from linksim.formats.schema import parse
    from linksim.scenario.overrides import apply_settings

    if (ebno_db is None) == (esno_db is None):
        raise InputError("Give either --ebno-db or --esno-db, as a list such as 1.5,2.0.")
    if target_errors is None and max_blocks is None:
        target_errors = DEFAULT_TARGET_ERRORS
    axis, levels = ("ber.esno_db", esno_db) if ebno_db is None else ("ber.ebno_db", ebno_db)
    changes: dict[str, Any] = {"receiver": {"decoder": decoder, "max_iterations": max_iterations}}
    changes |= {"schemes": [scheme]} if scheme else {}
    apply_settings(changes, settings or [])
    fields = {
        "kind": "ber",
        "seed": seed,
        "set": changes,
        "ber": {
            "waveform": channel,
            "modulation": modulation,
            "code": code,
            "k": k,
            "n": n,
            "multi_user": bool(scheme),
        },
        "sweep": {axis: _numbers(str(levels))},
        "stop": {"max_trials": max_blocks, "target_errors": target_errors, "min_trials": 1},
    }
    study = parse(Study, fields, "The options")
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


def _numbers(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(
            f"{text!r} is not a list of levels in dB. Write it like 1.5,2.0."
        ) from None
