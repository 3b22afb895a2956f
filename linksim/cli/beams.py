"""`linksim beams`."""

from typing import Annotated, Any

import typer

from linksim.cli.console import AsJson, show_json, show_table
from linksim.errors import require_within

_LABELS = {"coupling_loss_db": "Coupling loss", "sir_db": "SIR", "sinr_db": "SINR"}


def beams(
    satellite: Annotated[str, typer.Option(metavar="set1|set2", help="The payload.")] = "set1",
    carrier_hz: Annotated[float, typer.Option(help="2e9 has handhelds, and 20e9 has VSATs.")] = 2e9,
    altitude_km: Annotated[float, typer.Option(help="600, 1200 or 35786.")] = 600.0,
    reuse: Annotated[int, typer.Option(metavar="1|3", help="The frequency reuse factor.")] = 1,
    seed: Annotated[int, typer.Option(help="Of the users' places and shadowing.")] = 0,
    as_json: AsJson = False,
) -> None:
    """Compute TR 38.821's downlink calibration: coupling loss, SIR and SINR over 19 beams."""
    from linksim.channel.calibration import PERCENTILES, calibrate_beams

    require_within("--carrier-hz, in hertz,", carrier_hz, 1e7, 1e12)
    name: Any = satellite.lower()
    users = calibrate_beams(name, carrier_hz, altitude_km, reuse, seed=seed)
    if as_json:
        show_json(users.percentiles())
        return
    print(
        f"TR 38.821's {name} at {altitude_km:g} km and {carrier_hz / 1e9:g} GHz, with frequency "
        f"reuse {reuse}: {len(users.sir_db):,} users in the inner 19 beams."
    )
    show_table(
        ["dB", *(f"{percent} %" for percent in PERCENTILES)],
        ([_LABELS[key], *(f"{v:.1f}" for v in row)] for key, row in users.percentiles().items()),
    )
