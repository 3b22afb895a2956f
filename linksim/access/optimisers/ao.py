"""The paper's Algorithm 1, on the exact model."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np

from linksim.access.models.base import BITS_PER_NAT, RateModel
from linksim.access.models.dense import DenseModel
from linksim.access.objective import Objective
from linksim.access.optimisers.programs import ArrangementProgram, PrecoderProgram
from linksim.access.optimisers.search import Candidate
from linksim.access.optimisers.solvers import Solvers
from linksim.access.plan import Plan
from linksim.access.problem import Problem
from linksim.arrays import Complex, Mask
from linksim.errors import SolverError

MAX_ITERATIONS = 3000
TRIAL_ITERATIONS = 12
"""Every start gets this many; then the better half gets as many again, until two are left."""


class AlternatingSearch:
    """Equalisers and weights, then precoders (P4), then arrangements (P5), until t settles."""

    def __init__(
        self,
        problem: Problem,
        solvers: Solvers,
        tolerance: float,
        on_iteration: Callable[[], None] | None = None,
    ) -> None:
        self.solver = str(solvers)
        self._problem, self._solvers, self._on_iteration = problem, solvers, on_iteration
        self._model = problem.exact_model()
        self._arranges = problem.arrangement is None and isinstance(self._model, DenseModel)
        # The paper's t counts nats in a whole frame.
        self._tolerance = tolerance * BITS_PER_NAT / problem.frame.samples
        self._precoder_program = cache(partial(PrecoderProgram, antennas=problem.antennas))
        self._arrangement_program = cache(partial(ArrangementProgram, bins=problem.frame.bins))

    def best(
        self, plan: Plan, objective: Objective, starts: Complex, rivals: list[Candidate]
    ) -> Candidate:
        runs = [self.iterate(plan, objective, start) for start in starts]
        reached = {run: next(run) for run in runs}
        failures: list[SolverError] = []
        while runs:
            last_round = len(runs) <= 2
            for run in runs:
                try:
                    for state in islice(run, MAX_ITERATIONS if last_round else TRIAL_ITERATIONS):
                        reached[run] = state
                except SolverError as failure:
                    # A run that has made progress keeps it; one that has made none is lost.
                    failures += [failure] * (len(reached[run].history) == 1)
            runs.sort(key=lambda run: -reached[run].history[-1])
            runs = [] if last_round else runs[: (len(runs) + 1) // 2]
        if len(failures) == len(starts):
            raise failures[0]
        return max(
            [*rivals, *reached.values()],
            key=lambda found: self._score(plan, objective, found.precoders, found.arrangement),
        )

    def iterate(self, plan: Plan, objective: Objective, start: Complex) -> Iterator[Candidate]:
        """The start, then the design after each iteration. Its history of scores never falls."""
        arrangement = self._problem.first_arrangement
        state = Candidate(start, arrangement, (self._score(plan, objective, start, arrangement),))
        yield state
        while True:
            last = state.history[-1]
            # Until the minimum rates are met, raise the fraction of them that is.
            aim = objective.reaching_floors() if last < 0 else objective
            precoders, arrangement = self._step(plan, aim, state)
            score = self._score(plan, objective, precoders, arrangement)
            if score < last:  # the solver's rounding, at convergence
                precoders, arrangement, score = state.precoders, state.arrangement, last
            settled = score - last < self._tolerance * min(max(abs(score), 1e-3), 1.0)
            if settled:
                arrangement = self._flip(plan, objective, precoders, arrangement, score)
                score = max(self._score(plan, objective, precoders, arrangement), score)
            changed = not np.array_equal(arrangement, state.arrangement)
            history = (*state.history, score)
            state = Candidate(precoders, arrangement, history, state.arrangement_changes + changed)
            if self._on_iteration:
                self._on_iteration()
            yield state
            if settled and not changed:
                return

    def _step(self, plan: Plan, aim: Objective, state: Candidate) -> tuple[Complex, Mask]:
        model, origin, arrangement = (
            self._under(state.arrangement),
            state.precoders,
            state.arrangement,
        )
        solve_p4 = self._precoder_program(plan, aim).solve
        if not (self._arranges and isinstance(model, DenseModel)):
            return solve_p4(
                model.surrogate(plan, origin), origin, self._solvers.convex
            ), arrangement

        bins = model.bin_surrogate(plan, origin)
        precoders = solve_p4(bins.summed(plan, arrangement), origin, self._solvers.convex)
        solve_p5 = self._arrangement_program(plan, aim).solve
        chosen = solve_p5(bins, origin, arrangement, precoders, self._solvers.integer)
        if not np.array_equal(chosen, arrangement):
            kept, changed = (self._score(plan, aim, precoders, a) for a in (arrangement, chosen))
            if changed > kept + self._tolerance:
                return precoders, chosen
        return precoders, arrangement

    def _flip(
        self, plan: Plan, objective: Objective, precoders: Complex, arrangement: Mask, score: float
    ) -> Mask:
        """Make the single flip that most raises the true objective, if one does.

        P5 alone never switches a bin back on: with its equaliser at zero, the bin earns nothing.
        """
        model = self._under(arrangement)
        if not (self._arranges and isinstance(model, DenseModel)):
            return arrangement
        scores = objective.score(plan, model.flipped_rates(plan, precoders))
        if scores.max() <= score + self._tolerance:
            return arrangement
        return arrangement ^ (np.arange(scores.size) == scores.argmax()).reshape(scores.shape)

    def _under(self, arrangement: Mask) -> RateModel:
        if isinstance(self._model, DenseModel):
            return replace(self._model, arrangement=arrangement)
        return self._model

    def _score(self, plan: Plan, objective: Objective, precoders: Complex, on: Mask) -> float:
        return float(objective.score(plan, self._under(on).rates(plan, precoders)))
