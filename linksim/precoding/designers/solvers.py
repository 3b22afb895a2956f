"""Choosing the convex and integer solvers. CVXPY is always told which one to use."""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

from linksim.errors import InputError, SolverError

SolverName = Literal["auto", "mosek", "open"]
_NO_CONES = "its licence lacks the feature PTON, for conic problems"


@dataclass(frozen=True)
class Solvers:
    convex: str
    integer: str

    def __str__(self) -> str:
        return "+".join(dict.fromkeys([self.convex, self.integer]))


def choose_solvers(name: SolverName) -> Solvers:
    """`auto` is MOSEK where its licence covers cones, and else `open`: Clarabel and HiGHS."""
    if name not in ("auto", "mosek", "open"):
        raise InputError(f"The solver is 'auto', 'mosek' or 'open', not {name!r}.")
    if name != "open" and mosek_obstacle() is None:
        return Solvers("MOSEK", "MOSEK")
    if name == "mosek":
        raise InputError(
            f"MOSEK cannot be used: {mosek_obstacle()}. "
            "The solver 'auto' falls back on Clarabel and HiGHS."
        )
    return Solvers("CLARABEL", "HIGHS")


@cache
def mosek_obstacle() -> str | None:
    """Why MOSEK cannot solve here, with the cure, or None if it can."""
    try:
        import mosek
    except ImportError:
        return "it is not installed (install linksim with its `mosek` extra)"
    # The base feature covers linear and integer programs. P4's cones need the second.
    for feature, lack in (("pts", "it has no valid licence"), ("pton", _NO_CONES)):
        try:
            with mosek.Env() as environment:
                environment.checkoutlicense(getattr(mosek.feature, feature))
        except mosek.Error as error:
            return (
                f"{lack} ({error.errno.__name__}); "
                "put a full one at ~/mosek/mosek.lic, or point MOSEKLM_LICENSE_FILE at it"
            )
    return None


def solve(problem: Any, solver: str) -> None:
    """Solve a CVXPY problem, or raise `SolverError`."""
    try:
        with warnings.catch_warnings():
            # Inaccuracy is common as a stream fades out, and every step is checked afterwards.
            warnings.filterwarnings("ignore", "Solution may be inaccurate")
            # A reused solver keeps the scaling of its first data, and then fails on later ones.
            problem.solve(solver=solver, warm_start=False)
    except Exception as error:  # each solver has its own exceptions
        raise SolverError(f"{solver} failed: {error}") from error
    if problem.status not in ("optimal", "optimal_inaccurate"):
        raise SolverError(f"{solver} ended with the status {problem.status!r}.")
