"""Sampling HARQ where designs take turns.

A counted burst must carry as many retransmissions as a real link's would, and those come from
earlier bursts of the same turn. So each turn that is about to be counted has a lane of its own: a
burst in every slot, from the warm-up until its counted blocks are settled. A lane keeps its place
in the slot, so that its bursts are a round trip apart, and retransmits only its own blocks.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from itertools import count

from linksim.mac.forecasting import LinkTurn


@dataclass
class Lane:
    name: Hashable
    position: int
    """In bursts from the slot's start."""
    turn: LinkTurn
    last_counted_s: float = -math.inf


class Lanes:
    """With no room for lanes side by side, or with one turn, all bursts share the lane None."""

    def __init__(self, is_busy: Callable[[float, Hashable], bool]) -> None:
        self._is_busy = is_busy
        self._lanes: dict[Hashable, Lane] = {}

    @property
    def is_busy(self) -> bool:
        return any(self._is_busy(lane.last_counted_s, lane.name) for lane in self._lanes.values())

    def open(
        self, upcoming: Sequence[LinkTurn], turns: Sequence[LinkTurn], is_parallel: bool
    ) -> list[Lane]:
        """The lanes of the `upcoming` counted turns, the next first, and then those still busy."""

        def name_of(turn: LinkTurn) -> Hashable:
            forecast = turn.forecast
            return (forecast.design.plan.orders, *forecast.symbols) if is_parallel else None

        wanted = {name_of(turn): turn for turn in reversed(upcoming)}
        self._lanes = {
            name: lane
            for name, lane in self._lanes.items()
            if name in wanted or self._is_busy(lane.last_counted_s, name)
        }
        for name in dict.fromkeys(map(name_of, upcoming)):
            taken = {lane.position for lane in self._lanes.values()}
            position = next(place for place in count() if place not in taken)
            self._lanes.setdefault(name, Lane(name, position, wanted[name])).turn = wanted[name]
        if len(turns) == 1 and None in self._lanes:  # it follows a new design at once
            self._lanes[None].turn = turns[0]
        names = dict.fromkeys([*map(name_of, upcoming), *self._lanes])
        return [self._lanes[name] for name in names]
