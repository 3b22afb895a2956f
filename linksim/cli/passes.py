"""`linksim passes`."""

from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from linksim.cli.console import AsJson, show_json, show_table
from linksim.errors import InputError, require_within

if TYPE_CHECKING:
    from linksim.orbit.geometry import Site


def passes(
    elements_file: Annotated[Path, typer.Argument(metavar="ELEMENTS", help="A TLE or OMM file.")],
    site: Annotated[str, typer.Option(metavar="LAT,LON[,ALT_M]", help="North and east positive.")],
    satellite: Annotated[
        str | None, typer.Option(metavar="NAME_OR_NUMBER", help="If the file holds several.")
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="ISO 8601. Default: now.")
    ] = None,
    hours: Annotated[float, typer.Option(help="The length of the search.")] = 24.0,
    min_elevation: Annotated[float, typer.Option(metavar="DEG", help="The mask.")] = 10.0,
    carrier_hz: Annotated[float, typer.Option(help="For the Doppler shift.")] = 7.6e9,
    as_json: AsJson = False,
) -> None:
    """List a satellite's passes over a site."""
    from linksim.orbit.formats.elements import load_elements
    from linksim.orbit.passes import find_passes
    from linksim.orbit.sgp4_orbit import Sgp4Orbit
    from linksim.orbit.utc import parse_utc

    require_within("--hours", hours, 1e-3, 8784)
    require_within("--carrier-hz, in hertz,", carrier_hz, 1e7, 1e12)
    require_within("--min-elevation", min_elevation, -90, 90)
    opening = parse_utc(start) if start is not None else datetime.now(UTC)
    place = _parse_site(site)
    orbit = Sgp4Orbit(load_elements(elements_file, satellite, opening), opening)

    def clock(time_s: float) -> str:
        instant = opening + timedelta(seconds=time_s)
        return instant.isoformat(timespec="milliseconds").replace("+00:00", "Z")

    found = find_passes(orbit, place, 0.0, 3600 * hours, min_elevation)
    if as_json:
        show_json(
            [
                {
                    "rise": clock(each.rise_s),
                    "culmination": clock(each.culmination_s),
                    "set": clock(each.set_s),
                    "max_elevation_deg": each.max_elevation_deg,
                    "min_range_km": each.min_range_km,
                    "max_doppler_hz": each.max_doppler_hz(carrier_hz),
                    "cut_at_start": each.cut_at_start,
                    "cut_at_end": each.cut_at_end,
                }
                for each in found
            ]
        )
        return
    print(f"{orbit.name}: {len(found) or 'no'} passes above {min_elevation:g}° in {hours:g} h.")
    if found:
        show_table(
            ["Rise (UTC)", "Culmination", "Set", "Peak °", "Range km", "Doppler kHz"],
            (
                [
                    "<" * each.cut_at_start + clock(each.rise_s)[:19].replace("T", " "),
                    clock(each.culmination_s)[11:19],
                    ">" * each.cut_at_end + clock(each.set_s)[11:19],
                    f"{each.max_elevation_deg:.1f}",
                    f"{each.min_range_km:.0f}",
                    f"{each.max_doppler_hz(carrier_hz) / 1e3:.1f}",
                ]
                for each in found
            ),
        )


def _parse_site(text: str) -> "Site":
    from linksim.orbit.geometry import Site

    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (2, 3):
        raise InputError(f"--site={text} is not LAT,LON[,ALT_M]. Write it like --site=51.5,-0.12.")
    try:
        return Site(*numbers)
    except InputError as error:
        raise InputError(f"--site={text}: {error}") from None
