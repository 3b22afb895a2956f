"""The default optimiser: climb a little from every start, then finish the best on finer models."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from linksim.access.models.base import RateModel, SmoothModel
from linksim.access.models.decodable import DecodableModel
from linksim.access.models.dense import DenseModel
from linksim.access.models.scalar import ScalarModel
from linksim.access.models.small_dense import SmallDenseModel
from linksim.access.objective import Objective
from linksim.access.optimisers.alternation import alternate
from linksim.access.optimisers.ascent import Ascent, Effort
from linksim.access.optimisers.calibration import refine_calibrated, refine_tilted
from linksim.access.optimisers.contest import MARGIN, Contest, Judge
from linksim.access.optimisers.search import Candidate
from linksim.access.optimisers.ties import without_idle_streams
from linksim.access.plan import Plan
from linksim.access.problem import Problem
from linksim.access.receiver_model import ReceiverModel
from linksim.arrays import Complex, Real

SCREENING_POINTS, SCREENING_ITERATIONS, SEMIFINALISTS = 128, 16, 12
DECODABLE_SCREENING_SIZE = 8, 16
"""Samples, and points in each."""
ROUGH_CLIMB, FINE_CLIMB = Effort(2, 12, 1e-4), Effort(8, 50, 1e-6)
EXACT_SCREENING_WORK, FEW_SAMPLES_WORK = 2**15, 2**19
POLISH_UP_TO_WORK, POLISH_ONE_UP_TO_WORK = 1.2e6, 2e7
LOOSE_TOLERANCE = 3e-5
"""The tolerance on a model of few samples, which is itself no closer."""


@dataclass(frozen=True)
class _NetOfPilots:
    judge: Judge
    receiver: ReceiverModel

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        rates = self.judge.rates(plan, precoders)
        return rates * self.receiver.data_share(plan.stream_rates(rates))[:, None]


class FastSearch:
    """With `exact`, the last word is the exact model's; where it is cheap, the last steps too."""

    solver = "built-in"
    failures: Sequence[str] = ()

    def __init__(self, problem: Problem, exact: bool) -> None:
        self._problem, self._exact = problem, exact
        self._rough = problem.spectral_model(SCREENING_POINTS)

    def best(
        self, plan: Plan, objective: Objective, starts: Complex, rivals: list[Candidate]
    ) -> Candidate:
        contest = Contest(plan, objective, [rival.precoders for rival in rivals])
        search = self._climbed if self._climbs(objective) else self._alternated
        designs = search(contest, starts)
        if self._exact:
            designs = self._polished(contest, starts, designs, self._cheap_judge(objective))
        winner = contest.winner(self._judge(objective), designs)
        return Candidate(winner, self._problem.first_arrangement)

    def simplified(self, plan: Plan, objective: Objective, found: Candidate) -> Candidate:
        judge = self._judge(objective)
        screen = self._cheap_judge(objective) if self._exact else judge
        precoders = without_idle_streams(
            found.precoders,
            lambda designs: objective.score(plan, judge.rates(plan, designs)),
            lambda designs: objective.score(plan, screen.rates(plan, designs)),
        )
        return replace(found, precoders=precoders)

    def _climbs(self, objective: Objective) -> bool:
        """Whether the compiled search applies."""
        return self._rough.is_plain and not objective.has_minimum

    def _cheap_judge(self, objective: Objective) -> Judge:
        return self._ascents[1] if self._climbs(objective) else self._spectral

    def _judge(self, objective: Objective) -> Judge:
        judge = self._exact_model if self._exact else self._cheap_judge(objective)
        receiver = self._problem.receiver
        return _NetOfPilots(judge, receiver) if receiver and receiver.pilots else judge

    def _climbed(self, contest: Contest, starts: Complex) -> list[Complex]:
        (rough, fine), goal = self._ascents, (contest.plan, contest.objective)
        designs = contest.leaders(fine, list(rough.climb(*goal, starts, ROUGH_CLIMB)))
        return list(fine.climb(*goal, np.array(designs), FINE_CLIMB)) if designs else []

    def _alternated(self, contest: Contest, starts: Complex) -> list[Complex]:
        """For any objective and any spectral model."""
        designs = _screened(self._rough, contest, starts)
        if contest.objective.has_minimum:  # then there are many optima
            designs = contest.leaders(self._rough, designs, np.inf, SEMIFINALISTS)
            if contest.objective.has_floors:  # screening can herd every start to one safe design
                designs += list(starts[:SEMIFINALISTS])
            designs = contest.finish(self._rough, designs)
        # Screening knows only Gaussian rates, which rank designs otherwise than a receiver.
        margin = np.inf if self._problem.receiver else MARGIN
        return contest.finish(self._spectral, contest.leaders(self._spectral, designs, margin))

    def _polished(
        self, contest: Contest, starts: Complex, designs: list[Complex], spectral: Judge
    ) -> list[Complex]:
        """As much work on the exact model as its cost allows."""
        exact, goal = self._exact_model, (contest.plan, contest.objective)
        # The spectral model is poorer under an arrangement, so more work is worth while.
        effort = 1 if self._problem.first_arrangement.all() else 50
        if self._problem.exact_work <= effort * POLISH_UP_TO_WORK:
            # A small frame has optima that the spectral model does not show.
            if self._screening_model:
                designs = designs + _screened(self._screening_model, contest, starts)
            return contest.finish(exact, contest.leaders(exact, designs))
        if contest.objective.has_minimum:  # which feels every error of the spectral model
            leaders = contest.leaders(spectral, designs)
            return [refine_calibrated(self._spectral, exact, *goal, design) for design in leaders]
        if self._problem.exact_work > POLISH_ONE_UP_TO_WORK:
            return contest.leaders(spectral, designs, count=1)
        few = self._few_samples_model
        designs = contest.finish(few, contest.leaders(few, designs), LOOSE_TOLERANCE)
        designs = contest.leaders(exact, designs, count=1)
        return designs + [
            refine_tilted(few, exact, *goal, design, LOOSE_TOLERANCE) for design in designs
        ]

    @cached_property
    def _spectral(self) -> ScalarModel | DecodableModel:
        return self._problem.cheap_model()

    @cached_property
    def _ascents(self) -> tuple[Ascent, Ascent]:
        problem = self._problem
        rough = problem.decodable_model(*DECODABLE_SCREENING_SIZE) if problem.receiver else None
        return Ascent(rough or self._rough), Ascent(self._spectral)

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
            replace(channel, gains=channel.gains[: max(round(share * len(channel.gains)), 1)])
            for channel in self._problem.channels
        ]
        return replace(self._problem, channels=channels)


def _screened(model: RateModel, contest: Contest, starts: Complex) -> list[Complex]:
    return list(alternate(model, contest.plan, contest.objective, starts, SCREENING_ITERATIONS))


def _fastest(model: RateModel) -> SmoothModel:
    if isinstance(model, DenseModel) and SmallDenseModel.suits(model):
        return SmallDenseModel(model)
    return model
