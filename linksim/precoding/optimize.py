"""From a problem and a scheme to a design."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from linksim.errors import InputError, LinksimWarning
from linksim.numerics.arrays import Complex
from linksim.precoding.designers.ascent import compile_ascent
from linksim.precoding.designers.fast import FastSearch
from linksim.precoding.designers.multistart import Multistart
from linksim.precoding.designers.search import Search
from linksim.precoding.designers.solvers import SolverName, choose_solvers
from linksim.precoding.designers.ties import with_fixed_phases
from linksim.precoding.plan import Design, Scheme
from linksim.precoding.problem import Problem, RateModelName, Rates, evaluate
from linksim.precoding.rates.small_dense import compile_log_det


@dataclass(frozen=True)
class Method:
    """How to design: `fast`, or `ao`, the paper's Algorithm 1 with its `solver` and `tolerance`.

    `design_on` gives the baselines that are designed on the estimate alone or on the ideal model.
    `starts` limits the starting points; with one, `ao` is the paper's algorithm and no more.
    """

    name: Literal["fast", "ao"] = "fast"
    design_on: Literal["samples", "estimate", "ideal"] = "samples"
    starts: int | None = None
    solver: SolverName = "auto"
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        if self.name not in ("fast", "ao"):
            raise InputError(f"The method is 'fast' or 'ao', not {self.name!r}.")
        if self.design_on not in ("samples", "estimate", "ideal"):
            raise InputError(f"Design on 'samples', 'estimate' or 'ideal', not {self.design_on!r}.")
        if (self.starts is not None and self.starts < 1) or not self.tolerance > 0:
            raise InputError("The number of starts and the tolerance must be positive.")
        if self.name == "fast" and self.solver == "mosek":
            choose_solvers(self.solver)  # a missing MOSEK is the first thing to tell
            raise InputError(
                "The fast method calls no solver. To use MOSEK, choose the method 'ao'."
            )


@dataclass(frozen=True, eq=False)
class Solution:
    design: Design
    rates: Rates
    """On the problem as given, whatever the design was made on."""
    solver: str
    seconds: float
    """The design's own time, without imports or the evaluation of `rates`."""
    history: tuple[float, ...]
    """`ao` alone: the winning start's score, first and after each iteration."""
    arrangement_changes: int
    """`ao` alone: how often that start changed the arrangement."""
    solver_failures: tuple[str, ...] = ()
    """`ao` alone: a message for each start that a solver cut short."""


def optimize(
    problem: Problem,
    scheme: Scheme = "rsma",
    method: Method | None = None,
    *,
    warm_start: Complex | None = None,
    rate_model: RateModelName = "auto",
    on_iteration: Callable[[], None] | None = None,
) -> Solution:
    """The best design found from several starts, the precoders `warm_start` among them.

    RSMA also starts from the SDMA optimum and, for two users, the NOMA one, so it is never worse.
    Of equally good designs, the one with the fewest streams is returned.
    A solver's failure ends one start, with a warning; if no start moves, it raises `SolverError`.
    """
    method = method or Method()
    assumed = _as_assumed(problem, method)
    if method.name == "ao":
        if problem.receiver:
            raise InputError("The method 'ao' knows only Gaussian rates. Choose 'fast'.")
        from linksim.precoding.designers.ao import AlternatingSearch  # CVXPY is slow to import

        solvers = choose_solvers(method.solver)
        if rate_model == "auto":  # no dearer than one of its iterations
            rate_model = "exact"
    else:
        compile_ascent()
        if problem.is_exact(rate_model):
            compile_log_det()

    started = time.perf_counter()
    scaled, basis = _at_unit_power(assumed)
    search: Search = (
        AlternatingSearch(
            scaled,
            solvers,
            method.tolerance,
            on_iteration,
            stretch=method.starts != 1,
            explore=method.starts is None,
        )
        if method.name == "ao"
        else FastSearch(scaled, exact=scaled.is_exact(rate_model))
    )
    multistart = Multistart(scaled, search, method.starts, rate_model)
    plan = multistart.plan(scheme)
    warm = None if warm_start is None else warm_start @ np.linalg.pinv(basis)
    if scheme == "oma":
        found = multistart.time_shared(plan)
    else:
        found = search.simplified(plan, scaled.objective, multistart.best(plan, warm))
    design = Design(plan, with_fixed_phases(found.precoders @ basis), found.arrangement)
    seconds = time.perf_counter() - started

    rates = evaluate(problem, design, rate_model)
    if failures := tuple(search.failures):
        message = (
            f"The solver cut {len(failures)} of the starts short, so a better design may exist"
        )
        warnings.warn(f"{message}. {failures[0]}", LinksimWarning, stacklevel=2)
    return Solution(
        design, rates, search.solver, seconds, found.history, found.arrangement_changes, failures
    )


def _as_assumed(problem: Problem, method: Method) -> Problem:
    if method.design_on == "estimate":
        return problem.on_estimates()
    return replace(problem, ideal=True) if method.design_on == "ideal" else problem


def _at_unit_power(problem: Problem) -> tuple[Problem, Complex]:
    """The same problem at unit power, in the span of the steering vectors: P = P' basis.

    No optimum has power outside that span, so a large array costs no more than its paths.
    """
    steering = np.vstack([channel.estimate.steering for channel in problem.channels])
    _, strengths, directions = np.linalg.svd(steering, full_matrices=False)
    basis = np.sqrt(problem.power) * directions[strengths >= 1e-9 * strengths[0]].conj()
    channels = [
        replace(c, estimate=replace(c.estimate, steering=c.estimate.steering @ basis.T))
        for c in problem.channels
    ]
    return replace(problem, channels=channels, power=1.0), basis


DEFAULT_SAMPLES = {"fast": 1024, "ao": 64}
