"""What both optimisers are: a search from given starts for one plan's best design."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from linksim.numerics.arrays import Complex, Mask, Real
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan


@dataclass(frozen=True, eq=False)
class Candidate:
    """A design within the limits of `Problem.at_unit_power`, with how it was reached."""

    precoders: Complex
    arrangement: Mask
    history: tuple[float, ...] = ()
    arrangement_changes: int = 0
    time_shares: Real | None = None


class Search(Protocol):
    solver: str

    @property
    def failures(self) -> Sequence[str]:
        """A message for each start that a solver has cut short so far."""

    def best(
        self, plan: Plan, objective: Objective, starts: Complex, incumbents: list[Candidate]
    ) -> Candidate:
        """The best design from these starts; never worse than any of the finished incumbents."""

    def simplified(self, plan: Plan, objective: Objective, found: Candidate) -> Candidate:
        """The same design, without the streams that add nothing to its score."""
