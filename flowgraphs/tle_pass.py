"""The first high pass of a satellite from a TLE or OMM file.

python flowgraphs/tle_pass.py [--elements FILE] [--satellite NAME_OR_NUMBER] [section.key=value]...

The default file holds a made-up satellite. Place the users with settings such as
users.1.latitude_deg=48.1, and choose the day with orbit.start=2026-04-27T12:00:00Z.
"""

import argparse
import json
from pathlib import Path

from linksim import (
    Counters,
    CsitReporter,
    FadingChannel,
    Flowgraph,
    PassRunner,
    RandomSource,
    Receiver,
    Scenario,
    Transmitter,
    named_rng,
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
[scheme] = scenario.schemes
fading, timetable = scenario.fading(), scenario.timetable()
graph, counters = Flowgraph(), Counters(fading, timetable)

reporter = CsitReporter(fading, timetable, scenario.csit.feedback_delay_s)
transmitter = Transmitter(scenario, scheme, timetable)
graph.connect(reporter.report_out, transmitter.report_in)
graph.connect(transmitter.design_out, counters.design_in)
graph.connect(transmitter.allocation_out, counters.allocation_in)
for user in range(fading.users):
    source, receiver = RandomSource(named_rng(scenario.seed, "data", user)), Receiver(scenario)
    graph.connect(source, transmitter.data_in[user])
    graph.chain(transmitter.samples_out, FadingChannel(fading, user), receiver)
    graph.connect(receiver.acknowledgement_out, transmitter.acknowledgement_in)
    graph.connect(receiver.decoded_out, counters.decoded_in[user])
    graph.connect(receiver.data_out, counters.data_in[user])

runner = PassRunner(scenario, wired={scheme: (graph, counters)})
print(runner.run())
print("Report:", runner.report)
