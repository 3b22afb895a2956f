"""When reports are made and bursts are sent."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np

from linksim.channel.model import Span
from linksim.channel.models.multipath import interval_index
from linksim.errors import InputError
from linksim.numerics.arrays import Mask, Real
from linksim.numerics.seeding import named_rng
from linksim.phy.frame import FrameFormat

GOLDEN_RATIO = (1 + 5**0.5) / 2
ROUND_TRIP_MARGIN = 1.005
"""So that an acknowledgement is in just before the burst that heeds it."""
ROUND_TRIP_HOLDS_S = 2.0


class Slot(NamedTuple):
    """A time at which a burst may be sent, as `Timetable.slots` gives it.

    Attributes:
        time_s: When the burst would start.
        gap_s: The time to the next slot: the air time that a burst stands for.
        role: Only "counted" bursts enter the results. A "warm_up" one builds HARQ's queue before
            them, and a "spare" one is sent if they need it.
    """

    time_s: float
    gap_s: float
    role: Literal["counted", "warm_up", "spare"] = "counted"


@dataclass(frozen=True, kw_only=True)
class Timetable:
    """When a run's CSIT reports are made and its bursts are sent.

    CSIT intervals start at multiples of the period, cut to the window from `start_s` to `end_s`.
    Each opens with a report. The bursts' place moves from one interval to the next, so that over a
    run they meet every age of a report equally often.

    Attributes:
        frame: The format of the bursts' frames.
        end_s: The window's end, on the channel's clock.
        start_s: The window's start.
        csit_period_s: The time between reports.
        bursts_per_interval: How many bursts sample each interval. None sends them back to back.
        frames_per_burst: How many frames a burst has.
        seed: It sets the bursts' place in the intervals.
        round_trip_s: A function from a span (start_s, end_s) to the longest round trip in it: to
            the users and back, with the delay of feedback. It spaces the `slots` under HARQ.

    >>> timetable = Timetable(frame=FrameFormat(64, 16), end_s=5.0)
    >>> timetable.intervals, timetable.span_s(2), len(list(timetable.burst_times_s()))
    (range(0, 3), (4.0, 5.0), 15)
    """

    frame: FrameFormat
    end_s: float
    start_s: float = 0.0
    csit_period_s: float = 2.0
    bursts_per_interval: int | None = 5
    frames_per_burst: int = 1
    seed: int = 0
    round_trip_s: Callable[[Span], float] | None = field(default=None, compare=False, repr=False)

    def __post_init__(self) -> None:
        if min(self.frames_per_burst, self._least_bursts) < 1:
            raise InputError(
                "An interval needs at least one burst, and a burst at least one frame."
            )
        if not (self.start_s >= 0 and self.end_s - self.start_s >= self.burst_s):
            raise InputError(
                f"The window from {self.start_s:g} s to {self.end_s:g} s does not hold one burst "
                f"of {self.burst_s:g} s. Make it longer."
            )
        if not self._least_bursts * self.burst_s <= self.csit_period_s:
            raise InputError(
                f"{self._least_bursts} bursts of {self.burst_s:g} s do not fit in a CSIT period "
                f"of {self.csit_period_s:g} s. Send fewer, or lengthen the period."
            )

    @property
    def burst_s(self) -> float:
        """One burst's time on the air, with prefixes."""
        return self.frames_per_burst * self.frame.duration_s

    @property
    def burst_gap_s(self) -> float:
        """From one burst's start to the next one's, in a whole interval."""
        if self.bursts_per_interval is None:
            return self.burst_s
        return min(self.csit_period_s, self.end_s - self.start_s) / self.bursts_per_interval

    @property
    def intervals(self) -> range:
        """The indices of the CSIT intervals in the window. Interval 0 starts at time 0."""
        first = self.interval_of(self.start_s)
        return range(first, max(math.ceil(self.end_s / self.csit_period_s - 1e-7), first + 1))

    def interval_of(self, time_s: float) -> int:
        """The index of the CSIT interval that holds this time."""
        return interval_index(time_s, self.csit_period_s)

    def span_s(self, interval: int) -> tuple[float, float]:
        """The start and the end of the CSIT interval of this index, cut to the window."""
        start_s, end_s = interval * self.csit_period_s, (interval + 1) * self.csit_period_s
        return max(start_s, self.start_s), min(end_s, self.end_s)

    def burst_times_s(self) -> Iterator[float]:
        """The start of each burst, in order, on a link with no HARQ. With HARQ, see `slots`."""
        if self.bursts_per_interval is None:
            count = int((self.end_s - self.start_s) / self.burst_s)
            yield from (self.start_s + index * self.burst_s for index in range(count))
            return
        for interval, offset in zip(self.intervals, self._offsets(), strict=True):
            start_s, end_s = self.span_s(interval)
            count = min(self.bursts_per_interval, int((end_s - start_s) / self.burst_s))
            gap_s = (end_s - start_s) / max(count, 1)
            late_s = min(offset * gap_s, gap_s - self.burst_s)
            yield from (start_s + index * gap_s + late_s for index in range(count))

    def slots(self, warm_up_rounds: int | None = None) -> Iterator[Slot]:
        """The times at which bursts may be sent, in order.

        Under HARQ a sample must be a stretch of the real link. Slots are a round trip apart, or a
        whole fraction of one, so a retransmission meets the channel that it really would. Each
        interval counts a run of them, after a warm-up that builds the queue of retransmissions.

        Args:
            warm_up_rounds: That warm-up's length in round trips, or None for a link with no HARQ.
                With None, with bursts back to back, or without `round_trip_s`, the slots are at
                `burst_times_s`, and all are counted.
        """
        if warm_up_rounds is None or self.bursts_per_interval is None or not self.round_trip_s:
            yield from (Slot(time_s, self.burst_gap_s) for time_s in self.burst_times_s())
            return
        times_s, gaps_s, rounds_s = self._round_trip_grid(self.round_trip_s)
        counted = self._counted(times_s)
        next_counted_s = np.minimum.accumulate(np.where(counted, times_s, np.inf)[::-1])[::-1]
        warming = next_counted_s - times_s < warm_up_rounds * rounds_s + gaps_s / 2
        for time_s, gap_s, counts, warms in zip(times_s, gaps_s, counted, warming, strict=True):
            role: Literal["warm_up", "spare"] = "warm_up" if warms else "spare"
            yield Slot(float(time_s), float(gap_s), "counted" if counts else role)

    def _offsets(self) -> Iterator[float]:
        """For each interval, from 0 to 1. The golden ratio spreads any run of them evenly."""
        first = named_rng(self.seed, "burst times").random()
        return ((first + interval * GOLDEN_RATIO) % 1 for interval in self.intervals)

    def _round_trip_grid(self, round_trip_s: Callable[[Span], float]) -> Real:
        """Every slot's time, its gap, and the round trip then: (3, slots)."""
        parts, time_s = [], None
        for start_s in np.arange(self.start_s, self.end_s, ROUND_TRIP_HOLDS_S).tolist():
            end_s = min(start_s + ROUND_TRIP_HOLDS_S, self.end_s)
            round_s = (round_trip_s((start_s, end_s)) + self.burst_s) * ROUND_TRIP_MARGIN
            gap_s = max(round_s / math.ceil(round_s / self.burst_gap_s), self.burst_s)
            if time_s is None:
                time_s = start_s + min(next(self._offsets()) * gap_s, gap_s - self.burst_s)
            count = max(math.ceil((end_s - time_s) / gap_s), 0)
            parts.append(np.broadcast_arrays(time_s + gap_s * np.arange(count), gap_s, round_s))
            time_s += count * gap_s
        grid = np.hstack(parts)
        return grid[:, grid[0] + self.burst_s <= self.end_s]

    def _counted(self, times_s: Real) -> Mask:
        """A run of each interval's slots, which wraps round so that all are equally likely."""
        counted = np.zeros(len(times_s), bool)
        owners = np.array([self.interval_of(time_s) for time_s in times_s.tolist()])
        for interval, offset in zip(self.intervals, self._offsets(), strict=True):
            first, last = np.searchsorted(owners, [interval, interval + 1]).tolist()
            if count := last - first:
                run = int(offset * count) + np.arange(min(self._least_bursts, count))
                counted[first + run % count] = True
        return counted

    @property
    def _least_bursts(self) -> int:
        return 1 if self.bursts_per_interval is None else self.bursts_per_interval
