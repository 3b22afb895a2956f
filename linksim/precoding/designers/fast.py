"""The default optimiser: climb a little from every start, then finish the best on finer models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.designers.alternation import alternate
from linksim.precoding.designers.ascent import Ascent, Effort
from linksim.precoding.designers.calibration import refine_calibrated, refine_tilted
from linksim.precoding.designers.ranking import MARGIN, Ranking, Rater
from linksim.precoding.designers.search import Candidate
from linksim.precoding.designers.ties import without_idle_streams
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import PowerLimit
from linksim.precoding.problem import Problem
from linksim.precoding.rates.base import RateModel, SmoothModel
from linksim.precoding.rates.choice import designs_exactly, searches_exactly
from linksim.precoding.rates.decodable import DecodableModel
from linksim.precoding.rates.dense import DenseModel
from linksim.precoding.rates.scalar import ScalarModel
from linksim.precoding.rates.small_dense import SmallDenseModel
from linksim.precoding.receiver_model import ReceiverModel

SCREENING_POINTS, SCREENING_ITERATIONS, SEMIFINALISTS = 128, 16, 12
DECODABLE_SCREENING_SIZE = 8, 16
"""Samples, and points in each."""
ROUGH_CLIMB, FINE_CLIMB = Effort(2, 12, 1e-4), Effort(8, 50, 1e-6)
EXACT_SCREENING_WORK, FEW_SAMPLES_WORK = 2**15, 2**19
LOOSE_TOLERANCE = 3e-5
"""The tolerance on a model of few samples, which is itself no closer."""


@dataclass(frozen=True)
class _NetOfPilots:
    rater: Rater
    receiver: ReceiverModel

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        return self.receiver.net_of_pilots(plan, self.rater.rates(plan, precoders))


class FastSearch:
    """With `exact`, the last word is the exact model's; where it is cheap, the last steps too."""

    solver = "built-in"
    failures: Sequence[str] = ()

    def __init__(self, problem: Problem, exact: bool) -> None:
        self._problem, self._exact = problem, exact
        self._limit = PowerLimit(problem.antenna_limits)
        self._rough = problem.spectral_model(SCREENING_POINTS)

    def best(
        self, plan: Plan, objective: Objective, starts: Complex, incumbents: list[Candidate]
    ) -> Candidate:
        finished = [incumbent.precoders for incumbent in incumbents]
        ranking = Ranking(plan, objective, finished, self._limit)
        search = self._climbed if self._climbs(objective) else self._alternated
        designs = search(ranking, starts)
        if self._exact:
            designs = self._polished(ranking, starts, designs, self._cheap_rater(objective))
        winner = ranking.winner(self._rater(objective), designs)
        return Candidate(winner, self._problem.first_arrangement)

    def simplified(self, plan: Plan, objective: Objective, found: Candidate) -> Candidate:
        rater = self._rater(objective)
        screen = self._cheap_rater(objective) if self._exact else rater
        precoders = without_idle_streams(
            found.precoders,
            lambda designs: objective.score(plan, rater.rates(plan, designs)),
            lambda designs: objective.score(plan, screen.rates(plan, designs)),
            self._limit.costs(),
        )
        return replace(found, precoders=precoders)

    def _climbs(self, objective: Objective) -> bool:
        """Whether the compiled search applies."""
        return self._rough.is_plain and not objective.has_minimum

    def _cheap_rater(self, objective: Objective) -> Rater:
        return self._ascents[1] if self._climbs(objective) else self._spectral

    def _rater(self, objective: Objective) -> Rater:
        rater = self._exact_model if self._exact else self._cheap_rater(objective)
        receiver = self._problem.receiver
        return _NetOfPilots(rater, receiver) if receiver and receiver.pilots else rater

    def _climbed(self, ranking: Ranking, starts: Complex) -> list[Complex]:
        (rough, fine), goal = self._ascents, (ranking.plan, ranking.objective)
        designs = ranking.leaders(fine, list(rough.climb(*goal, starts, ROUGH_CLIMB)))
        return list(fine.climb(*goal, np.array(designs), FINE_CLIMB)) if designs else []

    def _alternated(self, ranking: Ranking, starts: Complex) -> list[Complex]:
        """For any objective and any spectral model."""
        designs = _screened(self._rough, ranking, starts)
        if ranking.objective.has_minimum:  # then there are many optima
            designs = ranking.leaders(self._rough, designs, np.inf, SEMIFINALISTS)
            if ranking.objective.has_floors:  # screening can herd every start to one safe design
                designs += list(starts[:SEMIFINALISTS])
            designs = ranking.finish(self._rough, designs)
        # Screening knows only Gaussian rates, which rank designs otherwise than a receiver.
        margin = np.inf if self._problem.receiver else MARGIN
        return ranking.finish(self._spectral, ranking.leaders(self._spectral, designs, margin))

    def _polished(
        self, ranking: Ranking, starts: Complex, designs: list[Complex], spectral: Rater
    ) -> list[Complex]:
        """As much work on the exact model as its cost allows."""
        exact, goal = self._exact_model, (ranking.plan, ranking.objective)
        costs = self._limit.costs()
        is_arranged = bool((self._problem.first_arrangement != self._problem.frame.data_bins).any())
        if searches_exactly(self._problem.exact_work, is_arranged):
            # A small frame has optima that the spectral model does not show.
            if self._screening_model:
                designs = designs + _screened(self._screening_model, ranking, starts)
            return ranking.finish(exact, ranking.leaders(exact, designs))
        if ranking.objective.has_minimum:  # which feels every error of the spectral model
            leaders = ranking.leaders(spectral, designs)
            return [refine_calibrated(self._spectral, exact, *goal, p, costs) for p in leaders]
        if not designs_exactly(self._problem.exact_work):
            return ranking.leaders(spectral, designs, count=1)
        few = self._few_samples_model
        designs = ranking.finish(few, ranking.leaders(few, designs), LOOSE_TOLERANCE)
        designs = ranking.leaders(exact, designs, count=1)
        return designs + [
            refine_tilted(few, exact, *goal, design, LOOSE_TOLERANCE, costs) for design in designs
        ]

    @cached_property
    def _spectral(self) -> ScalarModel | DecodableModel:
        return self._problem.cheap_model()

    @cached_property
    def _ascents(self) -> tuple[Ascent, Ascent]:
        problem = self._problem
        rough = problem.decodable_model(*DECODABLE_SCREENING_SIZE) if problem.receiver else None
        return Ascent(rough or self._rough, self._limit), Ascent(self._spectral, self._limit)

    @cached_property
    def _exact_model(self) -> SmoothModel:
        return _fastest(self._problem.exact_model())

    @cached_property
    def _few_samples_model(self) -> SmoothModel:
        return _fastest(self._thinned(FEW_SAMPLES_WORK).exact_model())

    @cached_property
    def _screening_model(self) -> RateModel | None:
        """The exact model on as many samples as are cheap, if any are."""
        thinned = self._thinned(EXACT_SCREENING_WORK)
        return thinned.exact_model() if thinned.exact_work <= 2 * EXACT_SCREENING_WORK else None

    def _thinned(self, work: float) -> Problem:
        share = work / self._problem.exact_work
        channels = [
            channel.part(slice(max(round(share * len(channel.gains)), 1)))
            for channel in self._problem.channels
        ]
        return replace(self._problem, channels=channels)


def _screened(model: RateModel, ranking: Ranking, starts: Complex) -> list[Complex]:
    goal = ranking.plan, ranking.objective
    return list(alternate(model, *goal, starts, SCREENING_ITERATIONS, ranking.limit))


def _fastest(model: RateModel) -> SmoothModel:
    if isinstance(model, DenseModel) and SmallDenseModel.suits(model):
        return SmallDenseModel(model)
    return model
