"""The first high pass of a satellite from a TLE or OMM file.

python flowgraphs/tle_pass.py [--elements FILE] [--satellite NAME_OR_NUMBER] [section.key=value]...

The default file holds a made-up satellite. Place the users with settings such as
users.1.latitude_deg=48.1, and choose the day with orbit.start=2026-04-27T12:00:00Z.
"""

import argparse
import json
from pathlib import Path

from linksim import (
    PassRunner,
    Scenario,
)

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("--elements", default=str(Path(__file__).with_name("made_up.tle")))
parser.add_argument("--satellite", help="its name or number, if the file holds several")
parser.add_argument("settings", nargs="*", metavar="section.key=value")
arguments = parser.parse_intermixed_args()
orbit = [
    f"orbit.{key}={json.dumps(value, ensure_ascii=False)}"  # quoted, so that it stays text
    for key in ("elements", "satellite")
    if (value := getattr(arguments, key))
]

scenario = Scenario.load(settings=["name=A pass from an element set", *orbit, *arguments.settings])
runner = PassRunner(scenario)
print(runner.run())
print("Report:", runner.report)
