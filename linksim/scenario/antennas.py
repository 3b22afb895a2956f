"""The antennas that a scenario's sections describe together, and the users that they place."""

import warnings
from typing import Any

import numpy as np

from linksim.channel.antennas import AntennaArray
from linksim.channel.feeds import MultiBeam
from linksim.channel.patterns import Aperture, Pattern
from linksim.channel.terminal import TerminalAntenna
from linksim.errors import InputError, LinksimWarning
from linksim.numerics.arrays import to_db
from linksim.numerics.seeding import named_rng
from linksim.orbit.geometry import Site
from linksim.orbit.ground import coordinates_deg
from linksim.orbit.presets import payload, terminal
from linksim.scenario.antenna_sections import element_named
from linksim.scenario.radio_sections import altitude_km_of

_DECIMALS = 6
"""Of a placed user's degrees: a tenth of a metre, and the same on every processor."""


def beams_of(scenario: Any) -> MultiBeam | None:
    """For the scenario's pass."""
    section = scenario.beams
    if not section.is_on:
        return None
    over = scenario.satellite_pass()
    altitude_km = altitude_km_of(over) if scenario.orbit.elements else scenario.orbit.altitude_km
    centre = _given_centre(section) or Site.centre_of(over.sites)
    return _beams(scenario, section.pointing, centre, altitude_km)


def terminal_of(scenario: Any) -> TerminalAntenna | None:
    section = scenario.terminal
    pattern: Pattern | None
    if section.pattern == "aperture":
        pattern = _dish(scenario)
    else:
        pattern = element_named(section.pattern, section.cosine_exponent, section.pattern_table)
    if pattern is None:
        return None
    return TerminalAntenna(
        pattern, section.pointing, section.pointing_error_deg, section.pointing_error_azimuth_deg
    )


def beam_gain_db(array: AntennaArray, beams: MultiBeam | None) -> tuple[float, float]:
    """A beam's share of the transmit power, in dB, and its peak gain in dBi."""
    if beams:
        return -float(to_db(beams.feeds)), beams.aperture.peak_gain_dbi
    return 0.0, array.peak_gain_dbi


def check_beams(scenario: Any) -> None:
    """What needs neither a file nor the pass."""
    section, channel = scenario.beams, scenario.channel
    if not (section.is_on and channel.has_orbit):
        return
    if channel.scattering == "paper" and channel.scattered_paths:
        raise InputError(
            "'paper' scatterers leave the satellite in all directions, where its beams send "
            "nothing. Set channel.scattering to 'local' or a profile such as 'tdl-d'"
        )
    if not scenario.orbit.elements:
        centre = _given_centre(section) or Site(0, 0)
        _beams(scenario, section.pointing, centre, scenario.orbit.altitude_km)


def check_terminal(scenario: Any) -> None:
    if scenario.terminal.pattern == "aperture" and scenario.channel.has_orbit:
        _dish(scenario)


def place_users(scenario: Any) -> None:
    """Put those of `beams.users` in a scenario that is being validated.

    Each keeps the other keys of the listed user with its number, or else of the first.
    """
    section = scenario.beams
    if not (section.users and scenario.channel.has_orbit):
        return
    if not section.is_on:
        raise InputError("it needs beams. Set beams.pointing, or list the users")
    if scenario.orbit.elements and not section.cell_altitude_km:
        raise InputError(
            "a real satellite's pass is found from the users, so their cells cannot come from "
            "it. Give beams.cell_altitude_km"
        )
    altitude_km = (
        section.cell_altitude_km if scenario.orbit.elements else scenario.orbit.altitude_km
    )
    beams = _beams(scenario, "earth_fixed", _given_centre(section), altitude_km)
    seed = scenario.seed if section.users_seed == "auto" else section.users_seed
    listed, users = scenario.users, []
    for user in range(section.users):
        beam = beams.layout.co_channel[[user % beams.feeds]]
        (offset,) = beams.layout.scatter(beam, named_rng(seed, "place", user))
        if np.isnan(place_km := beams.cell_km(offset)).any():
            raise InputError("a cell reaches past the Earth's edge. Use fewer or narrower beams")
        latitude, longitude = (round(float(x), _DECIMALS) for x in coordinates_deg(place_km))
        place = {"latitude_deg": latitude, "longitude_deg": longitude}
        users.append(listed[user if user < len(listed) else 0].model_copy(update=place))
    vars(scenario)["users"] = tuple(users)


def warn_of_moved_users(listed: list[dict[str, Any]], scenario: Any) -> None:
    """`listed` are the file's, which a run's own scenario.toml has just as they were placed."""
    if not (scenario.beams.users and scenario.channel.has_orbit):
        return
    known = (*scenario.users, *type(scenario).model_fields["users"].default)
    places = [(user.latitude_deg, user.longitude_deg) for user in known]
    if any((user.get("latitude_deg"), user.get("longitude_deg")) not in places for user in listed):
        warnings.warn(
            "The listed users' coordinates have no effect, as beams.users places the users.",
            LinksimWarning,
            stacklevel=3,
        )


def _beams(scenario: Any, pointing: Any, centre: Site | None, altitude_km: float) -> MultiBeam:
    section, carrier_hz = scenario.beams, scenario.radio.carrier_hz
    if not (diameter_m := section.aperture_diameter_m):
        if not scenario.budget.satellite:
            raise InputError("give aperture_diameter_m, or budget.satellite for TR 38.821's")
        diameter_m = payload(scenario.budget.satellite, carrier_hz, altitude_km).aperture_diameter_m
    aperture = Aperture.from_diameter(diameter_m, carrier_hz, section.efficiency)
    return MultiBeam(
        aperture,
        section.to_layout(aperture),
        scenario.array.antennas,
        pointing=pointing,
        centre=None if pointing == "satellite_fixed" else centre,
        altitude_km=section.cell_altitude_km or altitude_km,
        interferes=section.interference,
    )


def _given_centre(section: Any) -> Site | None:
    if section.centre_latitude_deg is None:
        return None
    return Site(section.centre_latitude_deg, section.centre_longitude_deg)


def _dish(scenario: Any) -> Aperture:
    budget, carrier_hz = scenario.budget, scenario.radio.carrier_hz
    diameter_m = scenario.terminal.aperture_diameter_m or budget.dish_diameter_m
    if not diameter_m and budget.terminal:
        diameter_m = terminal(budget.terminal, carrier_hz).dish_diameter_m
    if not diameter_m:
        raise InputError("the budget has no dish, so give aperture_diameter_m")
    return Aperture.from_diameter(diameter_m, carrier_hz)
