"""A block of your own in the chain: an amplifier that saturates.

python flowgraphs/own_block.py [section.key=value]...
"""

import sys
from dataclasses import replace

import numpy as np

from linksim import (
    Block,
    Counters,
    CsitReporter,
    FadingChannel,
    Flowgraph,
    Input,
    Output,
    PassRunner,
    RandomSource,
    Receiver,
    Scenario,
    Transmitter,
    Waveform,
    named_rng,
)


class Clipper(Block):
    """Limit each antenna's amplitude, as a saturated amplifier does."""

    samples_in = Input(Waveform)
    samples_out = Output(Waveform)

    def __init__(self, limit: float) -> None:
        self.limit = limit

    def work(self, wave: Waveform) -> Waveform:
        scale = self.limit / np.maximum(np.abs(wave.samples), self.limit)
        return replace(wave, samples=wave.samples * scale)


scenario = Scenario.load(settings=["name=A pass with clipped amplifiers", *sys.argv[1:]])
[scheme] = scenario.schemes
fading, timetable = scenario.fading(), scenario.timetable()
graph, counters = Flowgraph(), Counters(fading, timetable)

reporter = CsitReporter(fading, timetable, scenario.csit.feedback_delay_s)
transmitter = Transmitter(scenario, scheme, timetable)
graph.connect(reporter.report_out, transmitter.report_in)
graph.connect(transmitter.design_out, counters.design_in)
graph.connect(transmitter.allocation_out, counters.allocation_in)

clipper = Clipper(limit=(2 / scenario.array.antennas) ** 0.5)  # 3 dB over the mean power
graph.connect(transmitter.samples_out, clipper)

for user in range(fading.users):
    source, receiver = RandomSource(named_rng(scenario.seed, "data", user)), Receiver(scenario)
    graph.connect(source, transmitter.data_in[user])
    graph.chain(clipper, FadingChannel(fading, user), receiver)
    graph.connect(receiver.acknowledgement_out, transmitter.acknowledgement_in)
    graph.connect(receiver.decoded_out, counters.decoded_in[user])
    graph.connect(receiver.data_out, counters.data_in[user])

runner = PassRunner(scenario, wired={scheme: (graph, counters)})
print(runner.run())
print("Report:", runner.report)
