"""One-tap rates, exact for OFDM: every bin of every sample is one scalar point."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from linksim.channel.paths import ChannelSamples
from linksim.numerics.arrays import Complex, Mask, Real
from linksim.phy.frame import FrameFormat
from linksim.precoding.plan import Plan
from linksim.precoding.rates.base import RateModel, Surrogate
from linksim.precoding.rates.points import one_tap_points
from linksim.precoding.rates.scalar import ScalarModel

POINTS_AT_ONCE = 2**15
GRAM_ENTRIES_AT_ONCE = 2**20
"""With phase errors each point has a matrix over the antennas."""


class OneTapModel(RateModel):
    """Samples go in batches, so memory does not grow with their number.

    A user who has run out of samples fills its batch with zero gains, which add nothing.
    """

    def __init__(
        self,
        channels: Sequence[ChannelSamples],
        frame: FrameFormat,
        arrangement: Mask,
        on_samples: Callable[[int], None] | None = None,
    ) -> None:
        self._channels, self._frame, self._on_samples = channels, frame, on_samples
        self._arrangement = arrangement
        self._counts = np.array([len(channel.gains) for channel in channels])
        points = POINTS_AT_ONCE
        if any(channel.antenna_phases is not None for channel in channels):
            points = min(points, GRAM_ENTRIES_AT_ONCE // channels[0].estimate.antennas ** 2)
        self._size = min(int(self._counts.max()), max(points // frame.bins, 1))
        self._first = self._batch(0)

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        total = np.sum([batch.rates(plan, precoders) for batch in self._batches()], axis=0)
        return total * self._shares(plan)

    def surrogate(self, plan: Plan, precoders: Complex) -> Surrogate:
        parts = [batch.surrogate(plan, precoders) for batch in self._batches()]
        return Surrogate(
            rates=np.sum([part.rates for part in parts], axis=0),
            curvature=np.sum([part.curvature for part in parts], axis=0),
            linear=np.sum([part.linear for part in parts], axis=0),
            noise=np.sum([part.noise for part in parts], axis=0),
        ).scaled(self._shares(plan))

    def _shares(self, plan: Plan) -> Real:
        return self._size / self._counts[plan.link_users]

    def _batches(self) -> Iterator[ScalarModel]:
        for start in range(0, self._counts.max(), self._size):
            yield self._batch(start) if start else self._first
            if self._on_samples:
                self._on_samples(int(np.clip(self._counts - start, 0, self._size).sum()))

    def _batch(self, start: int) -> ScalarModel:
        frame, users = self._frame, []
        for channel in self._channels:
            part = channel.part(slice(start, start + self._size))
            widths, phases = [(0, self._size - len(part.gains)), (0, 0)], part.antenna_phases
            phases = None if phases is None else np.pad(phases, widths)
            filled = ChannelSamples(part.estimate, np.pad(part.gains, widths), phases)
            users.append(one_tap_points(filled, frame, self._size * frame.bins))
        return ScalarModel(users, self._arrangement, frame.time_bandwidth)
