"""From a problem and a scheme to a design."""

import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np

from linksim.catalogue import Catalogue, as_name, require_members
from linksim.errors import InputError, LinksimWarning
from linksim.numerics.arrays import Complex
from linksim.precoding.design import Design
from linksim.precoding.designers.ascent import compile_ascent, compile_limited_ascent
from linksim.precoding.designers.designer import Designer, checked_design
from linksim.precoding.designers.fast import FastSearch
from linksim.precoding.designers.linear import MatchedFilter, RegularisedZeroForcing, ZeroForcing
from linksim.precoding.designers.multistart import Multistart, rows_of_standard_scheme
from linksim.precoding.designers.search import Candidate, Search
from linksim.precoding.designers.solvers import SolverName, choose_solvers
from linksim.precoding.designers.starts import mean_gains
from linksim.precoding.designers.ties import with_fixed_phases
from linksim.precoding.plan import Plan, Scheme
from linksim.precoding.problem import Problem, RateModelName, Rates, evaluate
from linksim.precoding.rates.small_dense import compile_log_det


@dataclass(frozen=True)
class Method:
    """How to design.

    Attributes:
        name: "fast"; "ao", the paper's Algorithm 1; "zf", "rzf" or "mf"; a registered name; or a
            `Designer`.
        design_on: "estimate" and "ideal" give the baselines that ignore the CSIT's errors, or the
            fractional delay and Doppler and the pulse.
        starts: Limits the starting points. With one, `ao` is the paper's algorithm and no more.
        solver: For `ao`: "mosek", "open" (Clarabel and HiGHS), or "auto".
        tolerance: For `ao`: ε, in nats a frame.
    """

    name: str | Designer = "fast"
    design_on: Literal["samples", "estimate", "ideal"] = "samples"
    starts: int | None = None
    solver: SolverName = "auto"
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        object.__setattr__(self, "name", as_name(self.name))
        DESIGNERS[self.name]
        if self.design_on not in ("samples", "estimate", "ideal"):
            raise InputError(f"Design on 'samples', 'estimate' or 'ideal', not {self.design_on!r}.")
        if (self.starts is not None and self.starts < 1) or not self.tolerance > 0:
            raise InputError("The number of starts and the tolerance must be positive.")
        if self.name != "ao" and self.solver == "mosek":
            choose_solvers(self.solver)  # a missing MOSEK is the first thing to tell
            raise InputError(
                f"The {self.name} method calls no solver. To use MOSEK, choose the method 'ao'."
            )

    @property
    def is_search(self) -> bool:
        """Whether it seeks the scheme's best design, as "fast" and "ao" do."""
        return self.name in ("fast", "ao")

    @property
    def default_samples(self) -> int:
        """The number of CSIT samples for a design in a pass: 64 for "ao", and otherwise 1024."""
        return 64 if self.name == "ao" else 1024

    def assumed(self, problem: Problem) -> Problem:
        """The problem as `design_on` makes it out to be."""
        if self.design_on == "estimate":
            return problem.on_estimates()
        return replace(problem, ideal=True) if self.design_on == "ideal" else problem


@dataclass(frozen=True, eq=False)
class Solution:
    """What `optimize` found.

    Attributes:
        design: The precoders and the arrangement.
        rates: On the problem as given, whatever the design was made on.
        solver: What computed it.
        seconds: The design's own time, without imports or the evaluation of `rates`.
        history: For `ao`, the winning start's score, first and after each iteration.
        arrangement_changes: For `ao`, how often that start changed the arrangement.
        solver_failures: For `ao`, a message for each start that a solver cut short.
    """

    design: Design
    rates: Rates
    solver: str
    seconds: float
    history: tuple[float, ...]
    arrangement_changes: int
    solver_failures: tuple[str, ...] = ()


def optimize(
    problem: Problem,
    scheme: Scheme = "rsma",
    method: Method | None = None,
    *,
    warm_start: Complex | Design | None = None,
    rate_model: RateModelName = "auto",
    on_iteration: Callable[[], None] | None = None,
) -> Solution:
    """A design for one problem: by default the best that is found from several starts.

    A scheme also starts from the optima of those that it contains, as RSMA contains SDMA, so it is
    never worse. Of equally good designs, the one with the fewest streams is returned.
    A solver's failure ends one start, with a warning; if no start moves, it raises `SolverError`.

    Args:
        problem: The channels, the limits on the power, and the objective.
        scheme: "rsma", "sdma", "noma", "oma", a registered name, a `Plan`, or a function from the
            users' gains to one.
        method: By default "fast".
        warm_start: An earlier design, or its precoders (streams, antennas), to start from too.
        rate_model: "exact", "spectral", or "auto", which is exact where that is quick.
        on_iteration: Called after each iteration of `ao`.
    """
    method = method or Method()
    assumed = method.assumed(problem)
    if not method.is_search:
        started = time.perf_counter()
        design = _designed_by(method, assumed, scheme, warm_start)
        seconds = time.perf_counter() - started
        return Solution(
            design, evaluate(problem, design, rate_model), str(method.name), seconds, (), 0
        )

    if method.name == "ao" and rate_model == "auto":  # no dearer than one of its iterations
        rate_model = "exact"
    search_on = _prepared_search(problem, method, rate_model, on_iteration)
    started = time.perf_counter()
    scaled, basis = assumed.at_unit_power()
    plan = Plan.of(scheme, mean_gains(scaled.covariances()))
    warm = _previous(warm_start, problem, plan)
    warm_precoders = None if warm is None else warm.precoders @ np.linalg.pinv(basis)
    found, search = _searched(scaled, plan, search_on, method.starts, rate_model, warm_precoders)
    precoders = with_fixed_phases(found.precoders @ basis)
    design = Design(plan, precoders, found.arrangement, found.time_shares)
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


def _designed_by(
    method: Method, problem: Problem, scheme: Scheme, warm_start: Complex | Design | None
) -> Design:
    plan = Plan.of(scheme, mean_gains(problem.covariances()))
    problem = problem.for_plan(plan)
    found = DESIGNERS[method.name](problem, plan, _previous(warm_start, problem, plan))
    return checked_design(found, problem, plan, str(method.name).removeprefix("own "))


def _previous(given: Complex | Design | None, problem: Problem, plan: Plan) -> Design | None:
    """None if it is for other streams, as after a scheme has regrouped its users."""
    if given is not None and not isinstance(given, Design):
        if np.shape(given) != (plan.streams, problem.antennas):
            raise InputError(
                f"warm_start must be {plan.streams} streams × {problem.antennas} antennas."
            )
        return Design(plan, np.asarray(given), problem.for_plan(plan).first_arrangement)
    return given if given and given.plan.streams == plan.streams else None


def _prepared_search(
    problem: Problem,
    method: Method,
    rate_model: RateModelName,
    on_iteration: Callable[[], None] | None,
) -> Callable[[Problem], Search]:
    """Import and compile first, so that a design's time is its own."""
    if method.name == "fast":
        compile_ascent()
        if problem.antenna_power is not None:
            compile_limited_ascent()
        if problem.is_exact(rate_model):
            compile_log_det()
        return lambda scaled: FastSearch(scaled, exact=scaled.is_exact(rate_model))
    if problem.receiver:
        raise InputError("The method 'ao' knows only Gaussian rates. Choose 'fast'.")
    if problem.objective.kind == "proportional_fair":
        raise InputError("The method 'ao' has the objectives 'sum' and 'maxmin'. Choose 'fast'.")
    from linksim.precoding.designers.ao import AlternatingSearch  # CVXPY is slow to import

    return partial(
        AlternatingSearch,
        solvers=choose_solvers(method.solver),
        tolerance=method.tolerance,
        on_iteration=on_iteration,
        stretch=method.starts != 1,
        explore=method.starts is None,
    )


def _searched(
    problem: Problem,
    plan: Plan,
    search_on: Callable[[Problem], Search],
    starts: int | None,
    rate_model: RateModelName,
    warm: Complex | None = None,
) -> tuple[Candidate, Search]:
    own, incumbents = problem.for_plan(plan), []
    if starts is None and not plan.is_standard and (contained := rows_of_standard_scheme(plan)):
        scheme, rows = contained
        fixed = None if own.arrangement is None else own.first_arrangement
        sources = [rows.get(stream, 0) for stream in range(plan.users + 1)]
        standard = replace(own, streams=None, arrangement=None if fixed is None else fixed[sources])
        simpler = Plan.of(scheme, np.ones(plan.users))
        best = _searched(standard, simpler, search_on, starts, rate_model)[0]
        precoders = np.zeros((plan.streams, own.antennas), complex)
        arrangement, targets = own.first_arrangement.copy(), list(rows.values())
        precoders[targets], arrangement[targets] = (
            best.precoders[[*rows]],
            best.arrangement[[*rows]],
        )
        incumbents.append(replace(best, precoders=precoders, arrangement=arrangement))
    search = search_on(own)
    multistart = Multistart(own, search, starts, rate_model)
    if plan.takes_turns:
        return multistart.time_shared(plan), search
    found = multistart.best(plan, warm, incumbents=incumbents)
    return search.simplified(plan, own.objective, found), search


@dataclass(frozen=True)
class _SearchDesigner:
    name: str

    def __call__(self, problem: Problem, plan: Plan, previous: Design | None) -> Design:
        return optimize(problem, plan, Method(self.name), warm_start=previous).design


def _checked(designer: Any) -> Designer:
    return require_members(designer, "designer", "__call__")


DESIGNERS = Catalogue(
    "designer",
    _checked,
    fast=_SearchDesigner("fast"),
    ao=_SearchDesigner("ao"),
    zf=ZeroForcing,
    rzf=RegularisedZeroForcing,
    mf=MatchedFilter,
)
