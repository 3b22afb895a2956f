"""A burst's control information, and the receivers' answers. Users and streams count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from linksim.mac.harq import HarqControl, HarqRelease, Repair
from linksim.phy.coding.codec import StreamCode
from linksim.phy.coding.families import transport_code
from linksim.phy.coding.segmentation import BaseGraphRule
from linksim.phy.constellations import Constellation
from linksim.phy.frame import FrameFormat
from linksim.phy.mcs import Mcs
from linksim.phy.mcs_table import McsTable
from linksim.phy.pilots.estimation import Pilots
from linksim.precoding.design import Design
from linksim.precoding.updates import DesignUpdate


@dataclass(frozen=True)
class PayloadSegment:
    """A run of one user's bytes in one stream's transport block.

    Attributes:
        user: Whose bytes they are, from 0.
        stream: The stream that carries them, from 0.
        start: Where the run starts in the stream's payload, in bytes.
        length: Its length in bytes.
        offset: Where the run starts among all the user's bytes.

    >>> PayloadSegment(user=0, stream=1, start=2, length=3, offset=100).bits
    slice(16, 40, None)
    """

    user: int
    stream: int
    start: int
    length: int
    offset: int

    @property
    def bits(self) -> slice:
        """The run's place in the payload, as a slice of its bits."""
        return slice(8 * self.start, 8 * (self.start + self.length))


@dataclass(frozen=True, eq=False, kw_only=True)
class Allocation:
    """One burst's control information, which receivers are taken to get without error.

    `LinkAdapter` makes one for each burst, and every later item of the chain carries it.

    Attributes:
        time_s: When the burst is sent.
        frame: The format of its frames.
        frames: How many frames it has.
        design: The precoders and the arrangement, as sent in this burst.
        mcs: The modulation and coding scheme (MCS) of each stream that is sent.
        update: The optimiser's answer, from which `design` comes.
        expected_error_rates: The block error rate (BLER) that link adaptation forecasts, by (user,
            stream).
        parts: Whose bytes lie where in the payloads. `RateSplitter` fills them in.
        pilots: A `PilotLayout` or `SharedPilots`, whose bins `design` then leaves empty.
        harq: The burst's retransmissions and releases, or None without HARQ.
        is_counted: Whether the burst enters the results. If not, it is sent only to give a sampled
            pass's HARQ a real link's timing.
        mcs_table: By it the receivers judge what a block lacks, and the meters what a code could
            carry.
        base_graph_rule: What chooses the base graph of the 5G LDPC code. "ts38212" is §7.2.2 of
            that standard. "code_block", each code block's own size, decodes older recordings.
        is_below_table: Whether link adaptation expects even its lowest MCS to fail, mostly.
    """

    time_s: float
    frame: FrameFormat
    frames: int
    design: Design
    mcs: Mapping[int, Mcs]
    update: DesignUpdate
    expected_error_rates: Mapping[tuple[int, int], float] = field(default_factory=dict)
    parts: tuple[PayloadSegment, ...] = ()
    pilots: Pilots | None = None
    harq: HarqControl | None = None
    is_counted: bool = True
    mcs_table: McsTable = field(default_factory=McsTable.shipped, metadata={"stored_as": None})
    base_graph_rule: BaseGraphRule = "ts38212"
    is_below_table: bool = field(default=False, metadata={"stored_as": None})

    @property
    def constellations(self) -> dict[int, Constellation]:
        """The constellation of each stream that is sent, by stream."""
        return {stream: mcs.constellation for stream, mcs in self.mcs.items()}

    @cached_property
    def stream_symbols(self) -> list[int]:
        """Each stream's number of symbols in the burst, with retransmissions; 0 if not sent."""
        bins = np.count_nonzero(self.design.arrangement, axis=1).tolist()
        return [count * self.frames * (s in self.mcs) for s, count in enumerate(bins)]

    @cached_property
    def codes(self) -> dict[int, StreamCode]:
        """The code of each stream's new transport block, on the symbols that repairs leave it."""
        symbols = list(self.stream_symbols)
        for repair in self.repairs:
            symbols[repair.host_stream] -= repair.symbols
        return {
            s: transport_code(mcs, symbols[s], base_graph_rule=self.base_graph_rule)
            for s, mcs in self.mcs.items()
        }

    @property
    def duration_s(self) -> float:
        """The burst's time on the air, with prefixes."""
        return self.frames * self.frame.duration_s

    @property
    def repairs(self) -> tuple[Repair, ...]:
        """The HARQ retransmissions that the burst carries: none without HARQ."""
        return self.harq.repairs if self.harq else ()

    @property
    def closures(self) -> tuple[HarqRelease, ...]:
        """The earlier blocks of which no more will be sent: none without HARQ."""
        return self.harq.closures if self.harq else ()

    @property
    def is_kept(self) -> bool:
        """Whether the new blocks stay open until a later burst closes them."""
        return self.harq is not None and not self.harq.stalled


@dataclass(frozen=True)
class Acknowledgement:
    """One user's ACK or NACK of one transport block: from `SicReceiver` to `LinkAdapter`.

    Attributes:
        user: Who answers, from 0.
        stream: The stream on which the block was first sent.
        passed: True for an ACK.
        expected_error_rate: The block error rate that the transmitter forecast for this block. None
            if it made no forecast or, under HARQ, if this is not the outcome of a first attempt.
        sent_s: When the block was first sent.
        supported_bits: For a NACK under HARQ: the message bits that all that was heard of the block
            would carry.
    """

    user: int
    stream: int
    passed: bool
    expected_error_rate: float | None
    sent_s: float | None = field(default=None, compare=False)
    supported_bits: float = 0.0
