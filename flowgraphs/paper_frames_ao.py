"""A pass with the paper's 4×4 frames, designed by its Algorithm 1. It takes a few minutes.

python flowgraphs/paper_frames_ao.py [section.key=value]...
"""

import sys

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

SETTINGS = [
    "name=The paper's frames and Algorithm 1",
    "frame.delay_bins=4",
    "frame.doppler_bins=4",
    "channel.frame_edges=isolated",
    "optimizer.method=ao",
    # Each design solves hundreds of convex programs, so make fewer, from fewer starts.
    "csit.period_s=20",
    "timing.bursts_per_interval=20",
    "optimizer.starts=2",
]

scenario = Scenario.load(settings=[*SETTINGS, *sys.argv[1:]])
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
