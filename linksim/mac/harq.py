"""Hybrid ARQ at the transmitter: which blocks are open, and how much more of each to send.

A block that fails gets a repair: just enough further parity, in a share of a later burst.
"""

import math
from collections import Counter
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from itertools import takewhile

import numpy as np

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real
from linksim.phy.coding.codec import StreamCode
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.mcs_table import McsTable
from linksim.precoding.plan import Plan

BlockId = tuple[float, int]
"""When a transport block was first sent, and on which stream."""

MAX_TRANSMISSIONS = 32
REPAIR_STEPS = 128
"""Repairs take a stream's symbols in this many steps."""
NEW_BLOCK_SHARE = 1 / 8
"""The least that repairs leave to the new block."""
PATIENCE_ROUNDS = 48
"""A repair waits this long for a stream that suits it."""
STRANDED_ROUNDS = 1
"""After this long a scheduler gives it one."""


@dataclass(frozen=True)
class Harq:
    """Hybrid ARQ with incremental redundancy. A repair is a retransmission, sized to the need.

    Attributes:
        max_transmissions: Of a block, the first among them.
        processes: The bursts whose blocks may be open at once. None is as many as are needed.
        resend_lost: The bytes of a block that is given up are sent again in a new one.
        repair_price: What a missing bit costs link adaptation when it is sent later, over a channel
            that fades too.
        repair_margins: The waterfall's standard deviations that a repair adds to what is missing,
            with 1, 2, … transmissions left. The last holds for any more.
        repair_quantiles: Those of the forecast channel that it is sized for, likewise.
    """

    max_transmissions: int = 4
    processes: int | None = None
    resend_lost: bool = False
    _: KW_ONLY
    repair_price: float = 1.15
    repair_margins: tuple[float, ...] = (3.0, 1.0, 0.5)
    repair_quantiles: tuple[float, ...] = (0.02, 0.3, 0.5)

    def repair_sizing(self, transmissions_left: int) -> tuple[float, float]:
        """A retransmission's entries of `repair_margins` and `repair_quantiles`, as a pair."""
        margin, quantile = (
            values[min(transmissions_left, len(values)) - 1]
            for values in (self.repair_margins, self.repair_quantiles)
        )
        return margin, quantile

    def __post_init__(self) -> None:
        if not 1 <= self.max_transmissions <= MAX_TRANSMISSIONS:
            raise InputError(
                f"A block has 1 to {MAX_TRANSMISSIONS} transmissions, not {self.max_transmissions}."
            )
        if self.processes is not None and self.processes < 1:
            raise InputError(f"HARQ needs at least one process, not {self.processes}.")
        require_within("repair_price", self.repair_price, 0.5, 10)
        for name, highest in (("repair_margins", 20), ("repair_quantiles", 0.99)):
            for value in getattr(self, name) or [math.nan]:
                require_within(name, value, 0, highest)


@dataclass(frozen=True)
class Repair:
    """A HARQ retransmission: incremental redundancy for an earlier transport block.

    Attributes:
        block: That block, as (the time in seconds at which it was first sent, its stream).
        host_stream: The stream that carries the retransmission, after its own new block.
        start: The bits of each code block that earlier retransmissions have sent.
        symbols: How many of the host stream's symbols it takes.
    """

    block: BlockId
    host_stream: int = field(metadata={"stored_as": "carrier"})
    start: int
    symbols: int

    @property
    def carrier(self) -> int:
        """Another name for `host_stream`."""
        return self.host_stream


@dataclass(frozen=True)
class HarqRelease:
    """The transmitter's notice that no more will be sent of a transport block.

    Attributes:
        block: That block, as (the time in seconds at which it was first sent, its stream).
        lost_by: The users for whom it was given up. Empty if all of them decoded it.
    """

    block: BlockId
    lost_by: tuple[int, ...]


@dataclass(frozen=True)
class HarqControl:
    """HARQ's part of a burst's control information, in `Allocation.harq`.

    Attributes:
        settings: The link's HARQ settings.
        repairs: The retransmissions in this burst.
        closures: The earlier blocks of which no more will be sent.
        busy_processes: The HARQ processes in use, this burst's among them. In a sampled pass, as
            many as a link that sent back to back would have.
        stalled: No process was free, so the new blocks hold only zeros, and are not kept.
    """

    settings: Harq
    repairs: tuple[Repair, ...] = ()
    closures: tuple[HarqRelease, ...] = ()
    busy_processes: int = 0
    stalled: bool = False


@dataclass(frozen=True, eq=False)
class HostStream:
    """What a stream of the coming burst offers to repairs."""

    symbols: int
    bits_per_symbol: int
    efficiencies: Mapping[int, Real]
    """For each user who decodes it: the bits that a symbol supports, in each CSIT sample."""
    least_symbols: int = MIN_SYMBOLS
    """What its new block needs to carry a byte."""

    @property
    def room(self) -> int:
        return self.symbols - max(self.least_symbols, math.ceil(NEW_BLOCK_SHARE * self.symbols))


@dataclass(eq=False)
class _OpenBlock:
    code: StreamCode
    transmissions: dict[int, int]
    """For each user who decodes its stream."""
    awaited: set[int]
    lane: Hashable
    missing_bits: dict[int, float] = field(default_factory=dict)
    lost_by: set[int] = field(default_factory=set)
    start: int = 0
    waited_rounds: float = 0.0


class HarqProcesses:
    """A block stays open until each user of its stream has it, or has had every transmission.

    A repair waits for all their answers, and is sized for the neediest.
    """

    def __init__(self, settings: Harq, table: McsTable | None = None) -> None:
        self.settings, self._table = settings, table or McsTable.shipped()
        self._open: dict[BlockId, _OpenBlock] = {}
        self._answered: set[BlockId] = set()
        self._by_burst: Counter[float] = Counter()

    def open(
        self, time_s: float, codes: Mapping[int, StreamCode], plan: Plan, lane: Hashable = None
    ) -> None:
        for stream, code in codes.items():
            users = {user for user, decoded in plan.links if decoded == stream}
            self._open[time_s, stream] = _OpenBlock(code, dict.fromkeys(users, 1), users, lane)
            self._by_burst[time_s] += 1

    def acknowledge(self, name: BlockId, user: int, passed: bool, supported_bits: float) -> None:
        if not (block := self._open.get(name)):
            return
        block.awaited.discard(user)
        if passed:
            block.missing_bits.pop(user, None)
            block.lost_by.discard(user)
        elif block.transmissions[user] >= self.settings.max_transmissions:
            block.lost_by.add(user)
        else:
            # A block that fails with bits to spare shows the estimate to be out by at least as
            # many, as in a deep fade under a large modulation. Repairs then double until it passes.
            block.missing_bits[user] = abs(block.code.message_bits - supported_bits)
        if not block.awaited:
            self._answered.add(name)

    def is_busy_with(self, sent_by_s: float, lane: Hashable = None) -> bool:
        """Whether a block sent by then may yet be sent again, or is still to be declared lost."""
        earlier = takewhile(lambda item: item[0][0] <= sent_by_s, self._open.items())
        own = (block for _, block in earlier if block.lane == lane)
        return any(block.awaited or block.missing_bits or block.lost_by for block in own)

    def stranded_user(self) -> int | None:
        """One whose repair has long found no stream."""
        waiting = (self._open[name] for name in sorted(self._answered))
        late = (block for block in waiting if block.waited_rounds > STRANDED_ROUNDS)
        return next((user for block in late for user in block.missing_bits), None)

    def control(
        self,
        host_streams: Mapping[int, HostStream],
        rounds: float,
        last: bool,
        lane: Hashable = None,
    ) -> HarqControl:
        """For a burst `rounds` round trips after the one before. With `last`, no repair can follow.

        Repairs go before new data, the oldest block first, and only in their block's `lane`.
        """
        rooms = {stream: host.room for stream, host in host_streams.items()}
        repairs, closures = [], []
        for name in sorted(self._answered):
            block = self._open[name]
            if block.waited_rounds > PATIENCE_ROUNDS:
                block.lost_by |= block.missing_bits.keys()
                block.missing_bits.clear()
            if not block.missing_bits:
                closures.append(self._close(name))
            elif block.lane != lane:
                block.waited_rounds += rounds
            elif repair := self._repair(name, host_streams, rooms, last):
                repairs.append(repair)
            else:
                # Between two sampled stretches a real link would have found room, but no stream.
                has_stream = _host_stream_for(block, name[1], host_streams) is not None
                block.waited_rounds += min(rounds, 1) if has_stream else rounds
        stalled = len(self._by_burst) >= (self.settings.processes or math.inf)
        own = (
            self._by_burst
            if lane is None
            else {t for (t, _), b in self._open.items() if b.lane == lane}
        )
        busy = len(own) + (not stalled)
        return HarqControl(self.settings, tuple(repairs), tuple(closures), busy, stalled)

    def _close(self, name: BlockId) -> HarqRelease:
        self._answered.remove(name)
        self._by_burst[name[0]] -= 1
        if not self._by_burst[name[0]]:
            del self._by_burst[name[0]]
        return HarqRelease(name, tuple(sorted(self._open.pop(name).lost_by)))

    def _repair(
        self,
        name: BlockId,
        host_streams: Mapping[int, HostStream],
        rooms: dict[int, int],
        last: bool,
    ) -> Repair | None:
        block = self._open[name]
        stream = _host_stream_for(block, name[1], host_streams)
        if stream is None or rooms[stream] < host_streams[stream].symbols // REPAIR_STEPS:
            return None
        host, code_blocks = host_streams[stream], block.code.code_blocks
        users = block.missing_bits.keys() & host.efficiencies.keys()
        wanted = max(self._symbols_for(block, user, host, last) for user in users)
        step = code_blocks * max(host.symbols // (REPAIR_STEPS * code_blocks), 1)
        symbols = step * min(math.ceil(wanted / step), rooms[stream] // step)
        # A sliver would use up a transmission for nothing.
        if symbols <= 0 or symbols < min(wanted, host.room / 2):
            return None

        repair = Repair(name, stream, block.start, symbols)
        rooms[stream] -= symbols
        block.start += symbols // code_blocks * host.bits_per_symbol
        block.waited_rounds = 0.0
        for user in users:
            del block.missing_bits[user]
            block.transmissions[user] += 1
            block.awaited.add(user)
        self._answered.remove(name)
        return repair

    def _symbols_for(self, block: _OpenBlock, user: int, host: HostStream, last: bool) -> float:
        left = self.settings.max_transmissions - block.transmissions[user]
        deviations, quantile = self.settings.repair_sizing(1 if last else left)
        _, efficiencies, spreads = self._table.thresholds(block.code.symbols)
        spread = np.interp(block.code.mcs.efficiency, efficiencies, spreads) * block.code.symbols
        ranked = np.sort(host.efficiencies[user])
        efficiency = max(ranked[int(quantile * len(ranked))], 1e-3)
        return float((block.missing_bits[user] + deviations * spread) / efficiency)


def _host_stream_for(
    block: _OpenBlock, own: int, host_streams: Mapping[int, HostStream]
) -> int | None:
    """The stream that reaches most of those in need, the block's own if it is as good.

    A user who never had the block could not cancel its repair, and would lose its own streams.
    """
    reach = {}
    for stream, host in host_streams.items():
        users = host.efficiencies.keys()
        needy, strangers = users & block.missing_bits.keys(), users - block.transmissions.keys()
        if needy and not strangers:
            reach[stream] = len(needy), stream == own
    return max(reach, key=reach.__getitem__, default=None)
