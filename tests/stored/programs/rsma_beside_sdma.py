"""RSMA beside SDMA in one graph: the same reports, data, fading and noise.

python flowgraphs/rsma_beside_sdma.py [section.key=value]...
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

SETTINGS = ["name=RSMA beside SDMA", 'schemes=["rsma", "sdma"]']

scenario = Scenario.load(settings=[*SETTINGS, *sys.argv[1:]])
fading, timetable = scenario.fading(), scenario.timetable()
graph = Flowgraph()
reporter = CsitReporter(fading, timetable, scenario.csit.feedback_delay_s)
wired = {}

for scheme in scenario.schemes:
    transmitter = Transmitter(scenario, scheme, timetable).named(scheme.upper())
    counters = Counters(fading, timetable)
    wired[scheme] = graph, counters
    graph.connect(reporter.report_out, transmitter.report_in)
    graph.connect(transmitter.design_out, counters.design_in)
    graph.connect(transmitter.allocation_out, counters.allocation_in)
    for user in range(fading.users):
        source, receiver = RandomSource(named_rng(scenario.seed, "data", user)), Receiver(scenario)
        graph.connect(source, transmitter.data_in[user])
        # Fading and noise depend on the seed, the user and the time alone.
        graph.chain(transmitter.samples_out, FadingChannel(fading, user), receiver)
        graph.connect(receiver.acknowledgement_out, transmitter.acknowledgement_in)
        graph.connect(receiver.decoded_out, counters.decoded_in[user])
        graph.connect(receiver.data_out, counters.data_in[user])

runner = PassRunner(scenario, wired=wired)
print(runner.run())
print("Report:", runner.report)
