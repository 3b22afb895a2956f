"""The pass of `linksim run`, with every block in sight.

python flowgraphs/default_pass.py [section.key=value]...
"""

import sys

from linksim import (
    Arranger,
    ChannelEncoder,
    Combiner,
    Counters,
    CsitReporter,
    Demodulator,
    FadingChannel,
    Flowgraph,
    LinkAdapter,
    Mapper,
    Modulator,
    Optimizer,
    PassRunner,
    Precoder,
    RandomSource,
    RateSplitter,
    Scenario,
    SicReceiver,
    SourceDecoder,
    SourceEncoder,
    named_rng,
)

scenario = Scenario.load(settings=sys.argv[1:])
[scheme] = scenario.schemes  # run_pass builds one such graph for each
if scenario.pilot_layout() or scenario.impairments():
    sys.exit("This graph has no pilots, amplifiers or oscillators. That of build_pass does.")
fading, timetable = scenario.fading(), scenario.timetable()
feedback_delay_s = scenario.csit.feedback_delay_s
graph, counters = Flowgraph(), Counters(fading, timetable)

# Control: a design for each report, and an allocation for each burst.
reporter = CsitReporter(fading, timetable, feedback_delay_s)
optimizer = Optimizer(
    timetable.frame,
    scheme,
    scenario.method(),
    objective=scenario.objective(),
    arrangement=scenario.fixed_arrangement(),
    receiver=scenario.receiver_model(),
    samples=scenario.optimizer.samples,
    latency_s=scenario.optimizer.latency_s,
    seed=scenario.seed,
    equalisation=scenario.equalisation(),
    scheduler=scenario.scheduling(),
    antenna_power=scenario.optimizer.antenna_power(scenario.array.antennas),
)
adapter = LinkAdapter(
    timetable,
    scenario.fixed_mcs(),
    scenario.seed,
    harq=scenario.harq.to_harq(),
    cancels_softly=scenario.receiver.soft_rounds > 0,
    settings=scenario.adaptation(),
)
graph.connect(reporter.report_out, optimizer.report_in)
graph.connect(optimizer.design_out, adapter.design_in)
graph.connect(optimizer.design_out, counters.design_in)
graph.connect(adapter, counters.allocation_in)

# The satellite.
splitter, modulator = RateSplitter(fading.users), Modulator()
graph.connect(adapter, splitter.allocation_in)
graph.chain(splitter, ChannelEncoder(), Mapper(), Arranger(), Precoder(), modulator)

# Each user's data, channel and receiver.
for user in range(fading.users):
    source = RandomSource(named_rng(scenario.seed, "data", user))
    settings = scenario.receiver.model_dump(exclude={"channel_knowledge"})
    receiver = SicReceiver(**settings, feedback_delay_s=feedback_delay_s)
    graph.chain(source, SourceEncoder(), splitter.packets_in[user])
    graph.chain(modulator, FadingChannel(fading, user), Demodulator(), receiver)
    graph.chain(receiver, Combiner(), SourceDecoder(), counters.data_in[user])
    graph.connect(receiver, counters.decoded_in[user])
    graph.connect(receiver.acknowledgement_out, adapter.acknowledgement_in)

runner = PassRunner(scenario, wired={scheme: (graph, counters)})
print(runner.run())
print("Report:", runner.report)
