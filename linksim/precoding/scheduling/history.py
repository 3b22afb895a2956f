"""Each user's mean rate over the recent past."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Real


class Outlook(NamedTuple):
    """If the users get the rates r until the horizon, their means will be offsets + scales · r."""

    offsets: Real
    scales: Real

    @classmethod
    def without_past(cls, users: int) -> "Outlook":
        return cls(np.zeros(users), np.ones(users))


class RateHistory:
    """Exponentially weighted means, each over the time in which its user could be served."""

    def __init__(self, users: int, window_s: float) -> None:
        self._window_s = window_s
        self.sums, self._spans_s = np.zeros(users), np.zeros(users)

    def add(self, rates: Real, served: Sequence[int], duration_s: float) -> None:
        kept, fresh_s = self._weights(duration_s)
        self.sums = kept * self.sums + fresh_s * rates
        self._spans_s *= kept
        self._spans_s[list(served)] += fresh_s

    def take_back(self, rates: Real, duration_s: float, age_s: float) -> None:
        """Undo part of what was added `age_s` ago."""
        weight_s = self._weights(duration_s)[1] * self._weights(age_s)[0]
        self.sums = self.sums - weight_s * rates

    def outlook(self, served: Sequence[int], horizon_s: float) -> Outlook:
        kept, fresh_s = self._weights(horizon_s)
        spans_s = kept * self._spans_s[list(served)] + fresh_s
        return Outlook(kept * np.maximum(self.sums[list(served)], 0) / spans_s, fresh_s / spans_s)

    def _weights(self, duration_s: float) -> tuple[float, float]:
        """What is left of the past after this long, and the weight of that time itself."""
        lost = -math.expm1(-duration_s / self._window_s)
        return 1 - lost, lost * self._window_s
