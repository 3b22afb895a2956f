"""Time division: which of a design's slots the next burst belongs to."""

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Generic, TypeVar

Turn = TypeVar("Turn", bound=Hashable)


class DeficitScheduler(Generic[Turn]):
    """Each turn is owed its share of every burst, and the one that is owed the most goes next."""

    def __init__(self) -> None:
        self._owed: dict[Turn, float] = defaultdict(float)

    def next(self, shares: Mapping[Turn, float]) -> Turn:
        for turn, share in shares.items():
            self._owed[turn] += share
        chosen = max(shares, key=self._owed.__getitem__)
        self._owed[chosen] -= 1
        return chosen
