"""Record what the first user receives as SigMF, then decode the recording in a second graph.

python flowgraphs/sigmf_round_trip.py [section.key=value]...
"""

import sys
import tempfile
from pathlib import Path

from linksim import (
    CsitReporter,
    FadingChannel,
    Flowgraph,
    RandomSource,
    Receiver,
    Scenario,
    SigmfSink,
    SigmfSource,
    Transmitter,
    VectorSink,
    named_rng,
)

# The sum rate might leave the first user out.
SETTINGS = ["timing.start_s=200", "timing.duration_s=4", "optimizer.objective=maxmin"]

scenario = Scenario.load(settings=[*SETTINGS, *sys.argv[1:]])
[scheme] = scenario.schemes
fading, timetable = scenario.fading(), scenario.timetable()
Path("results").mkdir(exist_ok=True)
recording = Path(tempfile.mkdtemp(prefix="sigmf-", dir="results"), "user1")

graph, live = Flowgraph(), VectorSink()
reporter = CsitReporter(fading, timetable, scenario.csit.feedback_delay_s)
transmitter = Transmitter(scenario, scheme, timetable)
graph.connect(reporter.report_out, transmitter.report_in)
for user in range(fading.users):
    source = RandomSource(named_rng(scenario.seed, "data", user))
    channel, receiver = FadingChannel(fading, user), Receiver(scenario)
    graph.connect(source, transmitter.data_in[user])
    graph.chain(transmitter.samples_out, channel, receiver)
    graph.connect(receiver.acknowledgement_out, transmitter.acknowledgement_in)
    graph.connect(receiver.data_out, live if user == 0 else VectorSink())
    if user == 0:
        graph.connect(channel, SigmfSink(recording, fading.carrier_hz))
graph.run()

# To decode what GNU Radio made of the samples, add samples_path="from_gnu_radio.cf32".
graph, receiver, replayed = Flowgraph(), Receiver(scenario), VectorSink()
graph.connect(SigmfSource(recording), receiver)
graph.connect(receiver.data_out, replayed)
graph.run()

print("Bytes decoded live:", sum(len(piece.data) for piece in live.items))
print("The recording gives the same:", replayed.items == live.items)
print(f"Recording: {recording}.sigmf-meta")
