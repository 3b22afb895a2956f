"""When reports are made and bursts are sent."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from linksim.channel.frame import FrameFormat
from linksim.channel.multipath import interval_index
from linksim.errors import InputError


@dataclass(frozen=True, kw_only=True)
class Timetable:
    """CSIT intervals start at multiples of the period, cut to the window from start_s to end_s.

    Each opens with a report and holds `bursts_per_interval` bursts, evenly spread; with None,
    bursts follow each other back to back.
    """

    frame: FrameFormat
    end_s: float
    start_s: float = 0.0
    csit_period_s: float = 2.0
    bursts_per_interval: int | None = 5
    frames_per_burst: int = 1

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
        return self.frames_per_burst * self.frame.duration_s

    @property
    def burst_gap_s(self) -> float:
        """From one burst's start to the next one's, in a whole interval."""
        if self.bursts_per_interval is None:
            return self.burst_s
        return min(self.csit_period_s, self.end_s - self.start_s) / self.bursts_per_interval

    @property
    def intervals(self) -> range:
        first = self.interval_of(self.start_s)
        return range(first, max(math.ceil(self.end_s / self.csit_period_s - 1e-7), first + 1))

    def interval_of(self, time_s: float) -> int:
        return interval_index(time_s, self.csit_period_s)

    def span_s(self, interval: int) -> tuple[float, float]:
        start_s, end_s = interval * self.csit_period_s, (interval + 1) * self.csit_period_s
        return max(start_s, self.start_s), min(end_s, self.end_s)

    def burst_times_s(self) -> Iterator[float]:
        if self.bursts_per_interval is None:
            count = int((self.end_s - self.start_s) / self.burst_s)
            yield from (self.start_s + index * self.burst_s for index in range(count))
            return
        for start_s, end_s in map(self.span_s, self.intervals):
            count = min(self.bursts_per_interval, int((end_s - start_s) / self.burst_s))
            for index in range(count):
                yield start_s + (index + 0.5) * (end_s - start_s) / count - self.burst_s / 2

    @property
    def _least_bursts(self) -> int:
        return 1 if self.bursts_per_interval is None else self.bursts_per_interval
