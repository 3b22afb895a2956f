"""A burst's control information, and the receivers' answers. Users and streams count from 0."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from linksim.mac.harq import HarqControl, HarqRelease, Repair
from linksim.phy.coding.codec import StreamCode
from linksim.phy.coding.families import transport_code
from linksim.phy.constellations import Constellation
from linksim.phy.frame import FrameFormat
from linksim.phy.mcs import Mcs
from linksim.phy.mcs_table import McsTable
from linksim.phy.pilots import PilotLayout
from linksim.precoding.design import Design
from linksim.precoding.updates import DesignUpdate


@dataclass(frozen=True)
class PayloadSegment:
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
    parts: tuple[PayloadSegment, ...] = ()
    """Filled in by the rate splitter."""
    pilots: PilotLayout | None = None
    """If given, `design` leaves its guard empty."""
    harq: HarqControl | None = None
    is_counted: bool = True
    """If not, it is sent only to give a sampled pass's HARQ a real link's timing."""
    mcs_table: McsTable = field(default_factory=McsTable.shipped, metadata={"stored_as": None})
    """By it the receivers judge what a block lacks, and the meters what a code could carry."""

    @property
    def constellations(self) -> dict[int, Constellation]:
        """For each stream that is sent."""
        return {stream: mcs.constellation for stream, mcs in self.mcs.items()}

    @cached_property
    def stream_symbols(self) -> list[int]:
        """For every stream, the repairs' among them; 0 if it is not sent."""
        bins = np.count_nonzero(self.design.arrangement, axis=1).tolist()
        return [count * self.frames * (s in self.mcs) for s, count in enumerate(bins)]

    @cached_property
    def codes(self) -> dict[int, StreamCode]:
        """Of each stream's new block."""
        symbols = list(self.stream_symbols)
        for repair in self.repairs:
            symbols[repair.host_stream] -= repair.symbols
        return {s: transport_code(mcs, symbols[s]) for s, mcs in self.mcs.items()}

    @property
    def duration_s(self) -> float:
        return self.frames * self.frame.duration_s

    @property
    def repairs(self) -> tuple[Repair, ...]:
        return self.harq.repairs if self.harq else ()

    @property
    def closures(self) -> tuple[HarqRelease, ...]:
        return self.harq.closures if self.harq else ()

    @property
    def is_kept(self) -> bool:
        """Whether the new blocks stay open until a later burst closes them."""
        return self.harq is not None and not self.harq.stalled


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
