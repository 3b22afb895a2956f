"""The paper's Algorithm 1, on the exact model."""

import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np

from linksim.errors import LinksimWarning, SolverError
from linksim.numerics.arrays import Complex, Mask, Real
from linksim.precoding.arrangements import fixed_arrangement
from linksim.precoding.designers.programs import ArrangementProgram, PrecoderProgram
from linksim.precoding.designers.search import Candidate
from linksim.precoding.designers.solvers import Solvers
from linksim.precoding.designers.ties import best_of, without_idle_streams
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import PowerLimit
from linksim.precoding.problem import Problem
from linksim.precoding.rates.base import BITS_PER_NAT, RateModel
from linksim.precoding.rates.dense import DenseModel

MAX_ITERATIONS = 3000
LARGEST_ROUNDING = 1e-4
TRIAL_ITERATIONS = 12
"""Every start gets this many; then the better half gets as many again, until two are left."""
STRETCHES = 3.0 ** np.arange(1, 9)


class AlternatingSearch:
    """Equalisers and weights, then precoders (P4), then arrangements (P5), until t settles.

    Alone, that crawls at high SNR. With `stretch`, each step goes on while the true score rises.
    It also silences a stream sooner than move it to other bins. With `explore`, two more runs
    start from other arrangements than all-ones.
    """

    def __init__(
        self,
        problem: Problem,
        solvers: Solvers,
        tolerance: float,
        on_iteration: Callable[[], None] | None = None,
        *,
        stretch: bool = False,
        explore: bool = False,
    ) -> None:
        self._explores = explore
        self._stretches = STRETCHES if stretch else STRETCHES[:0]
        self.solver = str(solvers)
        self._problem, self._solvers, self._on_iteration = problem, solvers, on_iteration
        self.failures: list[str] = []
        self._model = problem.exact_model()
        # To switch off a frame's only bin is to send no power, which P4 has already weighed.
        frame = problem.frame
        is_fixed = frame.is_ofdm or frame.padding_rows or problem.is_one_tap
        self._arranges = problem.arrangement is None and not is_fixed and frame.bins > 1
        # The paper's t counts nats in a whole frame.
        self._tolerance = tolerance * BITS_PER_NAT / problem.frame.time_bandwidth
        self._limit = PowerLimit(problem.antenna_limits)
        self._precoder_program = cache(
            partial(PrecoderProgram, antennas=problem.antennas, limit=self._limit)
        )
        self._arrangement_program = cache(partial(ArrangementProgram, bins=problem.frame.bins))

    def best(
        self, plan: Plan, objective: Objective, starts: Complex, incumbents: list[Candidate]
    ) -> Candidate:
        runs = [self.iterate(plan, objective, p, self._problem.first_arrangement) for p in starts]
        for arrangement in self._other_arrangements(plan, objective, starts[0]):
            runs.append(self.iterate(plan, objective, starts[0], arrangement))
        reached = {run: next(run) for run in runs}
        while runs:
            last_round = len(runs) <= 2
            for run in runs.copy():
                try:
                    for state in islice(run, MAX_ITERATIONS if last_round else TRIAL_ITERATIONS):
                        reached[run] = state
                except SolverError as failure:  # the run ends, and keeps what it has reached
                    self.failures.append(str(failure))
                    runs.remove(run)
            runs.sort(key=lambda run: -reached[run].history[-1])
            runs = [] if last_round else runs[: (len(runs) + 1) // 2]
        if all(len(state.history) == 1 for state in reached.values()):
            raise SolverError(f"No {plan.scheme} design: from every start, {self.failures[-1]}")
        found = [*incumbents, max(reached.values(), key=_merit)]
        scores = [self._score(plan, objective, each.precoders, each.arrangement) for each in found]
        return found[best_of([each.precoders for each in found], np.array(scores))]

    def simplified(self, plan: Plan, objective: Objective, found: Candidate) -> Candidate:
        def scores(designs: Complex) -> Real:
            return objective.score(plan, self._under(found.arrangement).rates(plan, designs))

        precoders = without_idle_streams(found.precoders, scores, scores, self._limit.costs())
        last = max(found.history[-1], float(scores(precoders)))
        return replace(found, precoders=precoders, history=(*found.history[:-1], last))

    def iterate(
        self, plan: Plan, objective: Objective, start: Complex, arrangement: Mask
    ) -> Iterator[Candidate]:
        """The start, then the design after each iteration. Its history of scores never falls."""
        moved = not np.array_equal(arrangement, self._problem.first_arrangement)
        history: tuple[float, ...] = (self._score(plan, objective, start, arrangement),)
        state = Candidate(start, arrangement, history, int(moved))
        yield state
        earlier = start
        while True:
            last = state.history[-1]
            # Until the minimum rates are met, raise the fraction of them that is.
            aim = objective.reaching_floors() if last < 0 else objective
            precoders, arrangement = self._step(plan, aim, state)
            score = self._score(plan, objective, precoders, arrangement)
            if score < last:  # WMMSE's bound allows only the solver's rounding
                _warn_of_fall(last, score)
                precoders, arrangement, score = state.precoders, state.arrangement, last
            # Over two steps, their zigzag cancels.
            stride, earlier = precoders - earlier, state.precoders
            stretched = precoders + np.multiply.outer(self._stretches, stride / 2)
            for further in self._limit.clipped(stretched):
                if (better := self._score(plan, objective, further, arrangement)) <= score:
                    break
                precoders, score = further, better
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

    def _other_arrangements(self, plan: Plan, objective: Objective, start: Complex) -> list[Mask]:
        """Where flips alone lead, and a band for each user, to which no single flip may lead."""
        if not (self._explores and self._arranges and isinstance(self._model, DenseModel)):
            return []
        full, frame = self._problem.first_arrangement, self._problem.frame
        flipped = full
        for _ in range(full.size):
            score, last = self._score(plan, objective, start, flipped), flipped
            if (flipped := self._flip(plan, objective, start, last, score)) is last:
                break
        others = [flipped]
        if plan.users <= max(frame.delay_bins, frame.doppler_bins):
            wide = frame.delay_bins > frame.doppler_bins
            bands = fixed_arrangement(frame, plan.users, split="delay" if wide else "doppler")
            others += [plan.from_standard(bands)]
        return [other for other in others if not other.all()]

    def _step(self, plan: Plan, aim: Objective, state: Candidate) -> tuple[Complex, Mask]:
        origin, arrangement = state.precoders, state.arrangement
        model, solve_p4 = self._under(arrangement), self._precoder_program(plan, aim).solve
        if not (self._arranges and isinstance(model, DenseModel)):
            surrogate = model.surrogate(plan, origin)
            return solve_p4(surrogate, origin, self._solvers.convex), arrangement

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
        flipped = model.flipped_rates(plan, precoders)
        gains = objective.score(plan, flipped) - score
        if gains.max() <= self._tolerance:
            # Of two users level at the minimum, a flip may help one; the next P4 shares the gain.
            added = plan.stream_rates(flipped) - plan.stream_rates(model.rates(plan, precoders))
            gains = np.where(gains > -1e-12, added.sum(axis=-1), 0.0)
        if gains.max() <= self._tolerance:
            return arrangement
        chosen = arrangement ^ (np.arange(gains.size) == gains.argmax()).reshape(gains.shape)
        if model.has_spill and self._score(plan, objective, precoders, chosen) <= score:
            return arrangement
        return chosen

    def _under(self, arrangement: Mask) -> RateModel:
        if isinstance(self._model, DenseModel):
            return replace(self._model, arrangement=arrangement)
        return self._model

    def _score(self, plan: Plan, objective: Objective, precoders: Complex, on: Mask) -> float:
        return float(objective.score(plan, self._under(on).rates(plan, precoders)))


def _warn_of_fall(last: float, score: float) -> None:
    if last - score > LARGEST_ROUNDING * max(abs(last), 1.0) and (last < 0) == (score < 0):
        warnings.warn(
            f"A step of the method 'ao' lowered the objective from {last:.6g} to {score:.6g}, "
            "and was undone. The solver is inaccurate here, so the design may not be the best.",
            LinksimWarning,
            stacklevel=1,
        )


def _merit(run: Candidate) -> float:
    """Bins are left empty only for a gain beyond the scatter of where runs stop."""
    score = run.history[-1]
    return score if run.arrangement.all() else score - 1e-4 * abs(score)
