"""What flows between blocks, in the order of the chain. Users and streams count from 0.

Nothing up to `Waveform` holds a true channel, so no block of the transmitter can be given one.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from linksim.access.harq import Closure, HarqControl, Repair
from linksim.access.plan import Design
from linksim.access.problem import Equalisation
from linksim.arrays import Bits, Complex, Real
from linksim.channel.frame import FrameFormat
from linksim.channel.paths import ChannelEstimate, Paths
from linksim.phy.coding.transport import TransportCode, transport_code
from linksim.phy.equalisers import EqualiserName
from linksim.phy.mcs import Mcs
from linksim.phy.pilots import PilotLayout
from linksim.phy.sic import DecodedStream


@dataclass(frozen=True, eq=False)
class CsitReport:
    """All that the transmitter learns of the channel."""

    time_s: float
    """When it was measured."""
    estimates: tuple[ChannelEstimate, ...]
    served: tuple[int, ...]
    """The users above the mask."""
    round_trip_s: float = 0.0
    """To the farthest of them and back, with the delay of feedback."""


@dataclass(frozen=True, eq=False)
class GaussianDesign:
    design: Design
    common_shares: Real


@dataclass(frozen=True, eq=False)
class DesignUpdate:
    """The optimiser's answer to a report."""

    report: CsitReport
    design: Design | None
    """After a failure, the last good one; None until there is one."""
    common_shares: Real
    """Each user's fraction of the common stream."""
    solver: str = ""
    failure: str | None = None
    min_rates_met: bool = True
    gaussian: GaussianDesign | None = None
    """Where `design` was made for a receiver: the one for log det, which sets the bound."""
    equalisation: Equalisation = "auto"
    """What the design takes the receivers to do. Link adaptation and the bound follow it."""


@dataclass(frozen=True)
class Part:
    """A run of one user's bytes in one stream's payload."""

    user: int
    stream: int
    start: int
    length: int
    offset: int
    """Where the run starts among all the user's bytes."""

    @property
    def bits(self) -> slice:
        return slice(8 * self.start, 8 * (self.start + self.length))


@dataclass(frozen=True, eq=False, kw_only=True)
class Allocation:
    """One burst's control information, which receivers are taken to get without error."""

    time_s: float
    frame: FrameFormat
    frames: int
    design: Design
    """As sent in this burst."""
    mcs: Mapping[int, Mcs]
    """For each stream that is sent."""
    update: DesignUpdate
    """The optimiser's design, from which `design` comes."""
    expected_error_rates: Mapping[tuple[int, int], float] = field(default_factory=dict)
    """By (user, stream)."""
    parts: tuple[Part, ...] = ()
    """Filled in by the rate splitter."""
    pilots: PilotLayout | None = None
    """If given, `design` leaves its guard empty."""
    harq: HarqControl | None = None
    is_counted: bool = True
    """If not, it is sent only to give a sampled pass's HARQ a real link's timing."""

    @cached_property
    def stream_symbols(self) -> list[int]:
        """For every stream, the repairs' among them; 0 if it is not sent."""
        bins = np.count_nonzero(self.design.arrangement, axis=1).tolist()
        return [count * self.frames * (s in self.mcs) for s, count in enumerate(bins)]

    @cached_property
    def codes(self) -> dict[int, TransportCode]:
        """Of each stream's new block."""
        symbols = list(self.stream_symbols)
        for repair in self.repairs:
            symbols[repair.carrier] -= repair.symbols
        return {s: transport_code(mcs, symbols[s]) for s, mcs in self.mcs.items()}

    @property
    def duration_s(self) -> float:
        return self.frames * self.frame.duration_s

    @property
    def repairs(self) -> tuple[Repair, ...]:
        return self.harq.repairs if self.harq else ()

    @property
    def closures(self) -> tuple[Closure, ...]:
        return self.harq.closures if self.harq else ()

    @property
    def is_kept(self) -> bool:
        """Whether the new blocks stay open until a later burst closes them."""
        return self.harq is not None and not self.harq.stalled


@dataclass(frozen=True, eq=False)
class Payloads:
    allocation: Allocation
    bits: Mapping[int, Bits]
    """One transport block for each stream."""


@dataclass(frozen=True, eq=False)
class Codewords:
    allocation: Allocation
    bits: Mapping[int, Bits]


@dataclass(frozen=True, eq=False)
class Symbols:
    allocation: Allocation
    symbols: Mapping[int, Complex]


@dataclass(frozen=True, eq=False)
class StreamBins:
    allocation: Allocation
    bins: Complex
    """(frames, streams, MN)"""


@dataclass(frozen=True, eq=False)
class AntennaBins:
    allocation: Allocation
    bins: Complex
    """(frames, antennas, MN)"""


@dataclass(frozen=True, eq=False)
class Waveform:
    allocation: Allocation
    samples: Complex
    """(frames, antennas, samples). At full power the antennas' mean powers add up to 1."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """The true channel that a burst met on its way to one user, known to that user alone.

    After a `ChannelEstimator`, the paths are the estimated ones.
    """

    user: int
    paths: Paths
    propagation_s: float


@dataclass(frozen=True, eq=False)
class ReceivedWaveform:
    allocation: Allocation
    arrival: Arrival
    samples: Complex
    """(frames, samples), with noise of unit variance."""


@dataclass(frozen=True, eq=False)
class ReceivedBins:
    allocation: Allocation
    arrival: Arrival
    bins: Complex
    """(frames, MN)"""


@dataclass(frozen=True, eq=False)
class Decoded:
    allocation: Allocation
    arrival: Arrival
    bins: Complex
    """As received, before any cancellation."""
    streams: tuple[DecodedStream, ...]
    """In decoding order."""
    latency_s: float = 0.0
    """From the burst's start until all its blocks, and all earlier ones, were settled."""
    decoding_latency_s: float = 0.0
    """Until its own blocks were."""
    equaliser: EqualiserName = "auto"


@dataclass(frozen=True)
class Acknowledgement:
    user: int
    stream: int
    passed: bool
    expected_error_rate: float | None
    """What the transmitter forecast for this block, if it made a forecast."""
    sent_s: float | None = None
    """Under HARQ: when the block was first sent."""
    supported_bits: float = 0.0
    """Under HARQ: the message bits that all that was heard of the block would carry."""
