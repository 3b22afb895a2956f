"""A scenario's transmitter and receivers as blocks, and the flowgraph of one scheme's pass."""

from collections.abc import Callable, Sequence

from linksim.blocks.link.amplifier import PowerAmplifier
from linksim.blocks.link.counters import Counters
from linksim.blocks.link.data import RandomSource, SourceDecoder, SourceEncoder
from linksim.blocks.link.design_loop import Optimizer
from linksim.blocks.link.estimation import ChannelEstimator, PilotInserter
from linksim.blocks.link.link_adapter import LinkAdapter
from linksim.blocks.link.modems import Demodulator, Modulator
from linksim.blocks.link.propagation import CsitReporter, FadingChannel
from linksim.blocks.link.receiver import SicReceiver
from linksim.blocks.link.splitting import Combiner, RateSplitter
from linksim.blocks.link.transmitter import Arranger, ChannelEncoder, Mapper, Precoder
from linksim.catalogue import as_name
from linksim.channel.model import ChannelModel
from linksim.errors import InputError
from linksim.mac.timetable import Timetable
from linksim.numerics.seeding import named_rng
from linksim.phy.detectors.detector import Detector
from linksim.phy.rf.impairments import Impairments
from linksim.precoding.designers.designer import Designer
from linksim.precoding.plan import Plan, Scheme
from linksim.provenance import OwnPart
from linksim.runtime.block import Block
from linksim.runtime.flowgraph import Flowgraph
from linksim.runtime.wiring import Endpoint, HierBlock
from linksim.scenario.scenario import Scenario


class Transmitter(HierBlock):
    """From each user's data to the antennas' samples, steered by reports and acknowledgements.

    Args:
        scenario: Its settings and parts.
        scheme: As in `optimize`. Each multicast stream of its plan has an input in `multicast_in`.
        timetable: When to send.
    """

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
            equalisation=scenario.equalisation(),
            scheduler=scenario.scheduling(),
            antenna_power=scenario.optimizer.antenna_power(scenario.array.antennas),
            impairments=scenario.impairments(),
        )
        pilots = scenario.pilot_layout()
        adapter = LinkAdapter(
            timetable,
            scenario.fixed_mcs(),
            scenario.seed,
            pilots,
            harq=scenario.harq.to_harq(),
            cancels_softly=scenario.receiver.soft_rounds > 0,
            settings=scenario.adaptation(),
            impairments=scenario.impairments(),
        )
        inserter, modulator = [PilotInserter()] if pilots else [], Modulator()
        users = len(scenario.users)
        splitter = RateSplitter(users, _multicast_streams(scenario, scheme))
        self.connect(optimizer.design_out, adapter.design_in)
        self.connect(adapter, splitter.allocation_in)
        data_in = []
        for packets_in in (*splitter.packets_in, *splitter.multicast_in):
            self.connect(encoder := SourceEncoder(), packets_in)
            data_in.append(encoder.data_in)
        self.chain(
            splitter, ChannelEncoder(), Mapper(), Arranger(), Precoder(), *inserter, modulator
        )

        self.data_in, self.multicast_in = data_in[:users], data_in[users:]
        self.report_in, self.acknowledgement_in = optimizer.report_in, adapter.acknowledgement_in
        self.samples_out = modulator.samples_out
        self.design_out, self.allocation_out = optimizer.design_out, adapter.allocation_out


class Receiver(HierBlock):
    """From one user's samples to its data.

    Args:
        scenario: Its settings and parts.
        multicast_streams: Each has an output in `multicast_out`, for its message.
    """

    def __init__(self, scenario: Scenario, multicast_streams: Sequence[int] = ()) -> None:
        settings = scenario.receiver.keywords()
        estimator = [ChannelEstimator()] if settings.pop("channel_knowledge") == "pilots" else []
        demodulator = Demodulator()
        sic = SicReceiver(**settings, feedback_delay_s=scenario.csit.feedback_delay_s)
        self.chain(demodulator, *estimator, sic)
        data_out = []
        for stream in (None, *multicast_streams):
            self.chain(sic, Combiner(stream), decoder := SourceDecoder())
            data_out.append(decoder.data_out)

        self.samples_in = demodulator.samples_in
        self.data_out, self.multicast_out = data_out[0], data_out[1:]
        self.decoded_out, self.acknowledgement_out = sic.decoded_out, sic.acknowledgement_out


class PassGraph(Flowgraph):
    """A flowgraph that remembers what `build_pass` made it from, so that results can say."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.inserted: list[OwnPart] = []
        self.built_connections = 0


def build_pass(
    scenario: Scenario,
    scheme: Scheme | None = None,
    *,
    channel: str | ChannelModel | Callable[..., ChannelModel] | None = None,
    designer: str | Designer | None = None,
    detector: str | Detector | None = None,
    before_channel: Sequence[Callable[[], Block]] = (),
    after_channel: Sequence[Callable[[], Block]] = (),
) -> tuple[Flowgraph, Counters]:
    """Wire one scheme's pass. Run the graph and read the counters, or give this to `run_pass`.

    Args:
        scenario: The settings. `Scenario.with_parts` puts any other part in.
        scheme: By default the scenario's first.
        channel: As in `Scenario.with_parts`, like `designer` and `detector`.
        before_channel: Functions or classes that each make a block from `Waveform` to `Waveform`.
            The antennas' samples pass through them in turn, before any amplifiers.
        after_channel: The same for `ReceivedWaveform`. Each user gets blocks of its own.

    >>> from linksim import Scenario
    >>> short = Scenario.load(settings=["timing.duration_s=2"])
    >>> graph, counters = build_pass(short, designer="rzf")
    >>> _ = graph.run()
    >>> counters.summary()["csit_updates"]
    1
    """
    name = scenario.schemes[0] if scheme is None else as_name(scheme)
    scenario = scenario.with_parts(
        channel=channel, designer=designer, detector=detector, schemes=[name]
    )
    fading, timetable, seed = scenario.fading(), scenario.timetable(), scenario.seed
    multicast = _multicast_streams(scenario, name)
    graph, counters = PassGraph(scenario), Counters(fading, timetable, len(multicast))

    feedback_s, latency_s = scenario.csit.feedback_delay_s, scenario.optimizer.latency_s
    reporter = CsitReporter(fading, timetable, feedback_s, design_latency_s=latency_s)
    transmitter = Transmitter(scenario, name, timetable)
    graph.connect(reporter.report_out, transmitter.report_in)
    graph.connect(transmitter.design_out, counters.design_in)
    graph.connect(transmitter.allocation_out, counters.allocation_in)
    for stream, port in zip(multicast, transmitter.multicast_in, strict=True):
        graph.connect(RandomSource(named_rng(seed, "multicast data", stream)), port)
    sent: list[Endpoint] = [transmitter.samples_out, *_made(before_channel, graph)]
    impairments = scenario.impairments() or Impairments()
    sent += [PowerAmplifier(impairments.amplifier)] if impairments.amplifier else []
    graph.chain(*sent)

    multicast_in = iter(counters.multicast_in)
    for user in range(fading.users):
        receiver = Receiver(scenario, multicast)
        graph.connect(RandomSource(named_rng(seed, "data", user)), transmitter.data_in[user])
        downlink = FadingChannel(fading, user, seed=seed, oscillators=impairments.oscillators)
        graph.chain(sent[-1], downlink, *_made(after_channel, graph), receiver)
        graph.connect(receiver.acknowledgement_out, transmitter.acknowledgement_in)
        graph.connect(receiver.decoded_out, counters.decoded_in[user])
        graph.connect(receiver.data_out, counters.data_in[user])
        for message_out in receiver.multicast_out:
            graph.connect(message_out, next(multicast_in))
    graph.built_connections = len(graph._connections)
    return graph, counters


def _made(makers: Sequence[Callable[[], Block]], graph: PassGraph) -> list[Block]:
    if not isinstance(makers, Sequence) or not all(map(callable, makers)):
        raise InputError(
            "Give a list of functions that make blocks, such as [lambda: Clipper(0.7)]. Each "
            "scheme and user needs a block of its own."
        )
    blocks = [make() for make in makers]
    graph.inserted += [OwnPart.of("block", block) for block in blocks]
    return blocks


def _multicast_streams(scenario: Scenario, scheme: Scheme) -> tuple[int, ...]:
    return Plan.of(scheme, [1.0] * len(scenario.users)).multicast
