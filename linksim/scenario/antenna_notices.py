"""What a pass's summary says of its beams, and the notices of its antennas."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from linksim.channel.fading import Fading
from linksim.channel.model import ChannelModel
from linksim.scenario.scenario import Scenario

OUTSIDE_DB, NOTICED_OUTSIDE_SHARE = 4.0, 0.1
"""A cell's corners are 3 dB below the beam's peak, so a user that is this far below is outside."""
NOTICED_SWEEP = 0.25
"""Of a beam's width on the ground, in one CSIT period."""


def about_the_beams(channel: ChannelModel, geometry: pd.DataFrame) -> dict[str, Any]:
    """The summary's entry "beams", if there are any."""
    if not (isinstance(channel, Fading) and (beams := channel.beams)):
        return {}
    outside = np.zeros(0, bool)
    if not geometry.empty:
        outside = geometry["pattern_loss_db"][geometry["in_view"] == 1].to_numpy() > OUTSIDE_DB
    about = {
        "pointing": beams.pointing,
        "feeds": beams.feeds,
        "interfering_beams": (len(beams.layout.co_channel) - beams.feeds) * beams.interferes,
        "reuse": beams.layout.reuse,
        "beamwidth_deg": beams.aperture.beamwidth_deg,
        "outside_share": float(outside.mean()) if outside.size else 0.0,
    }
    if beams.pointing == "satellite_fixed":
        over = channel.satellite_pass
        speed_km_s = float(over.look(0, over.duration_s / 2).speed_km_s)
        width_km = math.radians(beams.aperture.beamwidth_deg) * over.min_range_km
        about["crossing_s"] = width_km / speed_km_s
    return {"beams": about}


def antenna_notices(scenario: Scenario, summary: Mapping[str, Any]) -> list[str]:
    if beams := summary.get("beams"):
        return _coverage_notices(beams) + _sweep_notices(scenario, beams)
    return _gain_notices(scenario) if summary.get("link_budget") else []


def _coverage_notices(beams: Mapping[str, Any]) -> list[str]:
    if beams["outside_share"] <= NOTICED_OUTSIDE_SHARE:
        return []
    cure = "Move them, simulate more feeds, or let beams.users place them."
    if beams["pointing"] == "satellite_fixed":
        cure = "Beams that are fixed to the satellite pass in seconds: simulate that window alone."
    return [
        f"For {100 * beams['outside_share']:.0f} % of their time in view the users were outside "
        f"the simulated beams, over {OUTSIDE_DB:g} dB below the peak of each. {cure}"
    ]


def _sweep_notices(scenario: Scenario, beams: Mapping[str, Any]) -> list[str]:
    crossing_s = beams.get("crossing_s", math.inf)
    if scenario.csit.period_s <= NOTICED_SWEEP * crossing_s:
        return []
    return [
        f"A beam sweeps over a user in about {crossing_s:.2g} s, and each design must last "
        f"{scenario.csit.period_s:g} s. Shorten csit.period_s for precoding to follow the beams."
    ]


def _gain_notices(scenario: Scenario) -> list[str]:
    """Elements that overlap in area cannot each keep the gain that they have alone."""
    section = scenario.array
    if scenario.budget.transmit_power_dbw is None or not 1 < section.rows < section.antennas:
        return []
    area = section.spacing_wavelengths * (
        section.row_spacing_wavelengths or section.spacing_wavelengths
    )
    most_dbi = 10 * math.log10(4 * math.pi * area * section.antennas)
    if (gain_dbi := section.to_array().peak_gain_dbi) <= most_dbi + 0.1:
        return []
    return [
        f"The array's gain of {gain_dbi:.1f} dBi is its element's times their number, but its area "
        f"allows only {most_dbi:.1f} dBi. Widen the spacing, or put the difference in "
        "budget.other_loss_db."
    ]
