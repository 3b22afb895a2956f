"""A scenario's transmitter and receivers as blocks, and the flowgraph of one scheme's pass."""

from linksim.blocks.link.counters import Counters
from linksim.blocks.link.data import RandomSource, SourceDecoder, SourceEncoder
from linksim.blocks.link.design_loop import Optimizer
from linksim.blocks.link.estimation import ChannelEstimator, PilotInserter
from linksim.blocks.link.link_adapter import LinkAdapter
from linksim.blocks.link.propagation import CsitReporter, FadingChannel
from linksim.blocks.link.receiver import OfdmDemodulator, OtfsDemodulator, SicReceiver
from linksim.blocks.link.splitting import Combiner, RateSplitter
from linksim.blocks.link.transmitter import (
    Arranger,
    ChannelEncoder,
    Mapper,
    OfdmModulator,
    OtfsModulator,
    Precoder,
)
from linksim.channel.fading import Fading
from linksim.mac.timetable import Timetable
from linksim.numerics.seeding import named_rng
from linksim.precoding.plan import Scheme
from linksim.runtime.flowgraph import Flowgraph
from linksim.runtime.wiring import HierBlock
from linksim.scenario.scenario import Scenario


class Transmitter(HierBlock):
    """From each user's data to the antennas' samples, steered by reports and acknowledgements."""

    def __init__(self, scenario: Scenario, scheme: Scheme, timetable: Timetable) -> None:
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
            equalisation=scenario.receiver.equalisation,
        )
        pilots = scenario.pilot_layout()
        adapter = LinkAdapter(
            timetable,
            scenario.fixed_mcs(),
            scenario.seed,
            pilots,
            harq=scenario.harq.to_harq(),
            cancels_softly=scenario.receiver.soft_rounds > 0,
        )
        inserter = [PilotInserter()] if pilots else []
        encoders = [SourceEncoder() for _ in scenario.users]
        splitter = RateSplitter(len(encoders))
        modulator = OtfsModulator() if timetable.frame.waveform == "otfs" else OfdmModulator()

        self.connect(optimizer.design_out, adapter.design_in)
        self.connect(adapter, splitter.allocation_in)
        for encoder, packets_in in zip(encoders, splitter.packets_in, strict=True):
            self.connect(encoder, packets_in)
        self.chain(
            splitter, ChannelEncoder(), Mapper(), Arranger(), Precoder(), *inserter, modulator
        )

        self.data_in = [encoder.data_in for encoder in encoders]
        self.report_in, self.acknowledgement_in = optimizer.report_in, adapter.acknowledgement_in
        self.samples_out = modulator.samples_out
        self.design_out, self.allocation_out = optimizer.design_out, adapter.allocation_out


class Receiver(HierBlock):
    """From one user's samples to its data."""

    def __init__(self, scenario: Scenario) -> None:
        demodulator = OtfsDemodulator() if scenario.frame.waveform == "otfs" else OfdmDemodulator()
        sic = SicReceiver(
            **scenario.receiver.model_dump(exclude={"channel_knowledge"}),
            feedback_delay_s=scenario.csit.feedback_delay_s,
        )
        decoder = SourceDecoder()
        estimator = [ChannelEstimator()] if scenario.receiver.channel_knowledge == "pilots" else []
        self.chain(demodulator, *estimator, sic, Combiner(), decoder)

        self.samples_in, self.data_out = demodulator.samples_in, decoder.data_out
        self.decoded_out, self.acknowledgement_out = sic.decoded_out, sic.acknowledgement_out


def wire_pass(
    scenario: Scenario, scheme: Scheme, fading: Fading, timetable: Timetable
) -> tuple[Flowgraph, Counters]:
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
    return graph, counters
