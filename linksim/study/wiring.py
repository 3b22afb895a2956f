"""The flowgraph of one scheme over a scenario's pass."""

from linksim.access.plan import Scheme
from linksim.blocks.control import LinkAdapter, Optimizer
from linksim.blocks.counters import Counters
from linksim.blocks.data import RandomSource, SourceDecoder, SourceEncoder
from linksim.blocks.propagation import CsitReporter, FadingChannel
from linksim.blocks.receiver import OfdmDemodulator, OtfsDemodulator, SicReceiver
from linksim.blocks.splitting import Combiner, RateSplitter
from linksim.blocks.timetable import Timetable
from linksim.blocks.transmitter import (
    Arranger,
    ChannelEncoder,
    Mapper,
    OfdmModulator,
    OtfsModulator,
    Precoder,
)
from linksim.channel.fading import Fading
from linksim.runtime.flowgraph import Flowgraph
from linksim.seeding import named_rng
from linksim.study.scenario import Scenario


def wire_pass(
    scenario: Scenario, scheme: Scheme, fading: Fading, timetable: Timetable
) -> tuple[Flowgraph, Counters]:
    graph, seed, otfs = Flowgraph(), scenario.seed, fading.frame.waveform == "otfs"
    feedback_delay_s, samples = scenario.csit.feedback_delay_s, scenario.optimizer.samples
    reporter = CsitReporter(fading, timetable, feedback_delay_s)
    optimizer = Optimizer(
        fading.frame,
        scheme,
        scenario.method(),
        objective=scenario.objective(),
        arrangement=scenario.fixed_arrangement(),
        samples=None if samples == "auto" else samples,
        latency_s=scenario.optimizer.latency_s,
        seed=seed,
    )
    adapter = LinkAdapter(timetable, scenario.fixed_mcs(), seed)
    splitter = RateSplitter(fading.users)
    modulator = OtfsModulator() if otfs else OfdmModulator()
    counters = Counters(fading, timetable)

    graph.connect(reporter.report_out, optimizer.report_in)
    graph.connect(optimizer.design_out, adapter.design_in)
    graph.connect(adapter, splitter.allocation_in)
    graph.chain(splitter, ChannelEncoder(), Mapper(), Arranger(), Precoder(), modulator)
    for user in range(fading.users):
        source = RandomSource(named_rng(seed, "data", user))
        demodulator = OtfsDemodulator() if otfs else OfdmDemodulator()
        receiver = SicReceiver(**scenario.receiver.model_dump(), feedback_delay_s=feedback_delay_s)
        graph.chain(source, SourceEncoder(), splitter.packets_in[user])
        graph.chain(modulator, FadingChannel(fading, user), demodulator, receiver)
        graph.chain(receiver, Combiner(), SourceDecoder(), counters.data_in[user])
        graph.connect(receiver, counters.decoded_in[user])
        graph.connect(receiver.acknowledgement_out, adapter.acknowledgement_in)
    graph.connect(optimizer.design_out, counters.design_in)
    graph.connect(adapter, counters.allocation_in)
    return graph, counters
