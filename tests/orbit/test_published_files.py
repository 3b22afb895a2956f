"""Files from CelesTrak and Space-Track, against the readers of sgp4 and Skyfield."""

import csv
import json
import re

import numpy as np
import pytest
from sgp4 import omm
from skyfield.api import EarthSatellite, load
from skyfield.framelib import itrs

from linksim.orbit.formats.elements import load_elements
from linksim.orbit.sgp4_orbit import Sgp4Orbit

TIMESCALE = load.timescale(builtin=True)


def satellites_in(path):
    text = path.read_text()
    match path.suffix:
        case ".json":
            records = json.loads(text)
        case ".csv":
            records = csv.DictReader(text.splitlines())
        case ".xml":
            records = omm.parse_xml(str(path))
        case ".kvn":
            messages = text.split("CCSDS_OMM_VERS")[1:]
            records = [dict(re.findall(r"(\w+) *= *(.*)", message)) for message in messages]
        case _:
            pairs = re.findall(r"^(1 .*)\n(2 .*)", text, re.MULTILINE)
            return [EarthSatellite(*pair, ts=TIMESCALE) for pair in pairs]
    return [EarthSatellite.from_omm(TIMESCALE, record) for record in records]


def test_every_published_element_set_gives_skyfields_position(shared):
    checked = 0
    for path in (shared / "elements").glob("*_*.*"):
        for satellite in satellites_in(path):
            epoch = satellite.epoch.utc_datetime()
            elements = load_elements(path, satellite.model.satnum, epoch)
            position_km, _ = Sgp4Orbit(elements, epoch).state(np.array([43_200.0]))
            expected_km = satellite.at(satellite.epoch + 0.5).frame_xyz(itrs).km
            assert position_km[0] == pytest.approx(expected_km, abs=2e-3), elements.source
            checked += 1
    assert checked > 100
