"""The default optimiser: alternate on the spectral model from every start, then finish the best."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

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
from linksim.access.optimisers.refinement import refine
from linksim.access.optimisers.search import Candidate
from linksim.access.plan import Plan
from linksim.access.problem import Problem
from linksim.access.receiver_model import ReceiverModel
from linksim.arrays import Complex, Real

SCREENING_POINTS, SCREENING_ITERATIONS = 128, 16
DECODABLE_SCREENING_SIZE = 8, 16
ROUGH_CLIMB, FINE_CLIMB = Effort(2, 12, 1e-4), Effort(8, 50, 1e-6)
FINALISTS, SEMIFINALISTS = 3, 12
MARGIN = 0.03
"""A design this far behind the best may yet win, once finished or on a finer model."""
EXACT_SCREENING_WORK, POLISH_UP_TO_WORK, POLISH_ONE_UP_TO_WORK = 2**15, 1.2e6, 2e7
FEW_SAMPLES_WORK, LOOSE = 2**19, 3e-5


class Judge(Protocol):
    def rates(self, plan: Plan, precoders: Complex) -> Real: ...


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
        finished = [rival.precoders for rival in rivals]
        # Such an objective has many optima, and feels every error of the spectral model.
        has_minimum = objective.kind == "maxmin" or objective.has_floors

        def leaders(
            model: Judge, designs: list[Complex], margin: float = MARGIN, count: int = FINALISTS
        ) -> list[Complex]:
            ranked = _distinct(model, plan, objective, finished + designs, margin)
            return [p for p in ranked if not any(p is rival for rival in finished)][:count]

        def finish(model: SmoothModel, designs: list[Complex]) -> list[Complex]:
            return [refine(model, plan, objective, design) for design in designs]

        def screen(model: RateModel) -> list[Complex]:
            return list(alternate(model, plan, objective, starts, SCREENING_ITERATIONS))

        cheap: Judge
        if self._rough.is_plain and not has_minimum:
            rough, cheap = self._ascents
            designs = leaders(cheap, list(rough.climb(plan, objective, starts, ROUGH_CLIMB)))
            if designs:
                designs = list(cheap.climb(plan, objective, np.array(designs), FINE_CLIMB))
        else:
            designs, cheap = screen(self._rough), self._spectral
            if has_minimum:
                designs = leaders(self._rough, designs, np.inf, SEMIFINALISTS)
                if objective.has_floors:  # screening can herd every start to one safe, poor design
                    designs += list(starts[:SEMIFINALISTS])
                designs = finish(self._rough, designs)
            # Screening knows only Gaussian rates, which rank designs otherwise than a receiver.
            margin = np.inf if self._problem.receiver else MARGIN
            designs = finish(self._spectral, leaders(cheap, designs, margin))
        if self._exact and self._polishes:
            # A small frame has optima that the spectral model does not show.
            designs += screen(self._screening_model) if self._screening_model else []
            designs = finish(self._exact_model, leaders(self._exact_model, designs))
        elif self._exact and has_minimum:
            designs = [
                refine_calibrated(self._spectral, self._exact_model, plan, objective, design)
                for design in leaders(self._spectral, designs)
            ]
        elif self._exact and self._problem.exact_work <= POLISH_ONE_UP_TO_WORK:
            few = self._few_samples_model
            designs = [refine(few, plan, objective, p, LOOSE) for p in leaders(few, designs)]
            designs = leaders(self._exact_model, designs, count=1)
            designs += [
                refine_tilted(few, self._exact_model, plan, objective, p, LOOSE) for p in designs
            ]
        else:
            designs = leaders(cheap, designs, count=1)
        judge: Judge = self._exact_model if self._exact else cheap
        if (receiver := self._problem.receiver) and receiver.pilots:
            judge = _NetOfPilots(judge, receiver)
        winner = _distinct(judge, plan, objective, finished + designs, 0.0)[0]
        return Candidate(winner, self._problem.first_arrangement)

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

    @property
    def _polishes(self) -> bool:
        """The spectral model is poorer under an arrangement, so more work is worth while."""
        arranged = not self._problem.first_arrangement.all()
        return self._problem.exact_work <= POLISH_UP_TO_WORK * (50 if arranged else 1)


def _fastest(model: RateModel) -> SmoothModel:
    if isinstance(model, DenseModel) and SmallDenseModel.suits(model):
        return SmallDenseModel(model)
    return model


def _distinct(
    model: Judge, plan: Plan, objective: Objective, designs: list[Complex], margin: float
) -> list[Complex]:
    """The designs within the margin of the best, best first, without near copies of better ones."""
    if len(designs) == 1:
        return designs
    link_rates = model.rates(plan, np.array(designs))
    scores, rates = objective.score(plan, link_rates), plan.stream_rates(link_rates)
    contends = scores >= scores.max() - margin * max(abs(scores.max()), 1e-300)
    if objective.has_floors:  # near misses of a minimum rate may become the best of all
        contends |= (scores < 0) & (scores > min(scores.max(), 0) - 3 * margin)

    stack = np.array(designs)
    overlaps = np.abs(np.vecdot(stack[:, None], stack)).sum(axis=-1)  # whatever a stream's phase
    distances = overlaps.diagonal()[:, None] + overlaps.diagonal() - 2 * overlaps
    # At high SNR a stream with next to no power still earns much, so rates count too.
    rate_gaps = np.abs(rates[:, None] - rates).sum(axis=-1)
    alike = ((distances < 0.02) & (rate_gaps <= 0.2 * rates.sum(axis=-1))).tolist()

    chosen: list[int] = []
    for index in np.argsort(-scores, kind="stable").tolist():
        if contends[index] and not any(alike[index][other] for other in chosen):
            chosen.append(index)
    return [designs[index] for index in chosen]
