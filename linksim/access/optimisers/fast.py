"""The default optimiser: alternate on the spectral model from every start, then finish the best."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from linksim.access.models.base import RateModel
from linksim.access.objective import Objective
from linksim.access.optimisers.alternation import alternate
from linksim.access.optimisers.refinement import refine
from linksim.access.optimisers.search import Candidate
from linksim.access.plan import Plan
from linksim.access.problem import Problem
from linksim.arrays import Complex, power_of

SCREENING_POINTS, SCREENING_ITERATIONS = 128, 16
FINALISTS = 3
MARGIN = 0.03
"""A design this far behind the best may yet win, once finished or on a finer model."""
POLISH_UP_TO_WORK, EXACT_SCREENING_WORK = 1.2e6, 1e5


class FastSearch:
    """With `exact`, the last word is the exact model's; where it is cheap, the last steps too."""

    solver = "built-in"

    def __init__(self, problem: Problem, exact: bool) -> None:
        self._problem, self._exact = problem, exact
        self._rough = problem.spectral_model(SCREENING_POINTS)
        self._spectral = problem.spectral_model()

    def best(
        self, plan: Plan, objective: Objective, starts: Complex, rivals: list[Candidate]
    ) -> Candidate:
        def leaders(model: RateModel, designs: list[Complex], margin: float) -> list[Complex]:
            return _leaders(model, plan, objective, designs, margin)

        def finish(model: RateModel, designs: list[Complex]) -> list[Complex]:
            return [refine(model, plan, objective, p) for p in leaders(model, designs, MARGIN)]

        def screen(model: RateModel) -> list[Complex]:
            return list(alternate(model, plan, objective, starts, SCREENING_ITERATIONS))

        designs = finish(self._spectral, screen(self._rough))
        finished = [rival.precoders for rival in rivals]
        if self._exact and self._needs_polish(objective):
            # A small frame has optima that the spectral model does not show.
            designs += screen(self._thinned_model) if self._thinned_model else []
            designs = finished + finish(self._exact_model, designs)
        else:
            designs = finished + leaders(self._spectral, designs, 0.0)[:1]
        judge = self._exact_model if self._exact else self._spectral
        return Candidate(leaders(judge, designs, 0.0)[0], self._problem.first_arrangement)

    @cached_property
    def _exact_model(self) -> RateModel:
        return self._problem.exact_model()

    @cached_property
    def _thinned_model(self) -> RateModel | None:
        """The exact model on as many samples as are cheap, if any are."""
        share = EXACT_SCREENING_WORK / self._problem.exact_work
        channels = [
            replace(channel, gains=channel.gains[: round(share * len(channel.gains))])
            for channel in self._problem.channels
        ]
        if not all(len(channel.gains) for channel in channels):
            return None
        return replace(self._problem, channels=channels).exact_model()

    def _needs_polish(self, objective: Objective) -> bool:
        """A sum hardly feels the spectral model's error; a minimum or an arrangement does."""
        sensitive = objective.kind == "maxmin" or objective.has_floors
        sensitive |= not self._problem.first_arrangement.all()
        return self._problem.exact_work <= POLISH_UP_TO_WORK * (50 if sensitive else 1)


def _leaders(
    model: RateModel, plan: Plan, objective: Objective, designs: list[Complex], margin: float
) -> list[Complex]:
    """The few best designs that differ from each other and are within the margin, best first."""
    if len(designs) == 1:
        return designs
    scores = objective.score(plan, model.rates(plan, np.array(designs)))
    contends = scores >= scores.max() - margin * abs(scores.max())
    if objective.has_floors:  # near misses of a minimum rate may become the best of all
        contends |= (scores < 0) & (scores > min(scores.max(), 0) - 3 * margin)
    chosen: list[Complex] = []
    for index in np.argsort(-scores, kind="stable"):
        if contends[index] and not any(_alike(designs[index], other) for other in chosen):
            chosen.append(designs[index])
    return chosen[:FINALISTS]


def _alike(first: Complex, second: Complex) -> bool:
    """Close, once each stream's phase is left out."""
    overlap = np.abs(np.vecdot(first, second)).sum()
    return bool(power_of(first).sum() + power_of(second).sum() - 2 * overlap < 0.02)
