"""A `ber` study of the link that a preset scenario describes."""

import copy
import warnings
from typing import Any

from linksim.errors import LinksimWarning
from linksim.experiments.ber_link import data_bins_on
from linksim.experiments.study import merged
from linksim.formats.schema import parse
from linksim.phy.constellations import CONSTELLATIONS
from linksim.scenario.presets import preset_tables
from linksim.scenario.scenario import Scenario

_AS_BER_KEYS = {"frame": ("waveform",), "link": ("modulation", "code_rate", "code")}


def on_preset(name: str, fields: dict[str, Any]) -> dict[str, Any]:
    """A study's fields, with what they leave open taken from the preset.

    That is its waveform and, if it fixes an MCS, a block of that MCS which fills one frame.
    """
    fields = copy.deepcopy(fields)
    tables, ber, changes = preset_tables(name), fields["ber"], fields["set"]
    if tables.get("radio", {}).get("doppler_compensation") == "beam_centre":
        tables["radio"]["doppler_compensation"] = "user"
        warnings.warn(
            f"The preset {name} has radio.doppler_compensation = 'beam_centre', which needs a "
            "pass. It starts from 'user' here.",
            LinksimWarning,
            stacklevel=2,
        )
    stated = {key: value for key, value in changes.items() if key not in ("users", "ber")}
    if ber.get("waveform", "awgn").lower() != "awgn":
        stated = merged(stated, {"frame": {"waveform": ber["waveform"]}})
    scenario = parse(Scenario, merged(tables, stated), f"The preset {name}, with its settings")
    for section, keys in _AS_BER_KEYS.items():  # a study would refuse them as having no effect
        if isinstance(table := changes.get(section), dict):
            changes[section] = {key: value for key, value in table.items() if key not in keys}

    ber.setdefault("waveform", scenario.frame.waveform)
    if mcs := scenario.fixed_mcs():
        ber = {"modulation": mcs.modulation, "code": mcs.code} | ber
        bits = CONSTELLATIONS[CONSTELLATIONS.spelling(ber["modulation"])].bits_per_symbol
        ber.setdefault("n", bits * int(data_bins_on(scenario, scenario.unfitted_frame()).sum()))
        ber.setdefault("k", round(ber["n"] * (mcs.code_rate or 1)))
    return fields | {"scenario": tables, "ber": ber}
