"""Whether each package and solver works here.

They are tried in another process, as a broken library can crash the one that imports it.
"""

import json
import platform
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Literal

from packaging.requirements import Requirement

State = Literal["ok", "missing", "broken", "unsupported", "unlicensed"]

_OPTIONAL = {
    "itur": "Only the atmosphere needs it: the extra `atmosphere`.",
    "mosek": "Nothing needs it: the extra `mosek`.",
    "torch": "Only the decoder 'sionna' needs it.",
}
_SOLVERS = {"fast": "linksim", "CLARABEL": "clarabel", "HIGHS": "highspy", "MOSEK": "mosek"}
_MODULES = {"sionna-no-rt": "sionna"}
_MARK = "linksim-health "
"""Sets our lines apart from what libraries print."""
_TIMEOUT_S = 300


@dataclass(frozen=True)
class Finding:
    kind: Literal["package", "solver"]
    name: str
    version: str | None
    required: bool
    state: State = "ok"
    detail: str = ""


def system() -> dict[str, str | None]:
    return {
        "linksim": _version("linksim"),
        "location": str(Path(__file__).parents[1]),
        "python": platform.python_version(),
        "platform": platform.platform(),
    }


def examine() -> list[Finding]:
    findings = [*_packages()]
    findings += [Finding("solver", s, _version(p), s != "MOSEK") for s, p in _SOLVERS.items()]
    outcomes = _tried([finding.name for finding in findings if finding.state == "ok"])
    return [replace(finding, **outcomes.get(finding.name, {})) for finding in findings]


def _packages() -> Iterator[Finding]:
    declared = metadata.requires("linksim") if _version("linksim") else None
    needed = [r for r in map(Requirement, declared or []) if r.marker is None]
    for wanted in [*needed, *map(Requirement, _OPTIONAL)]:
        name, version = wanted.name, _version(wanted.name)
        finding = Finding("package", name, version, required=name not in _OPTIONAL)
        cure = _OPTIONAL.get(name, f"pip install '{wanted}'")
        if version is None:
            yield replace(finding, state="missing", detail=cure)
        elif not wanted.specifier.contains(version, prereleases=True):
            yield replace(finding, state="unsupported", detail=cure)
        else:
            yield finding


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _tried(names: list[str]) -> dict[str, dict[str, Any]]:
    """Each one's state and detail. After a crash, a new process goes on with the rest."""
    outcomes: dict[str, dict[str, Any]] = {}
    while waiting := [name for name in names if name not in outcomes]:
        command = [sys.executable, "-P", "-m", __name__, *waiting]
        try:
            done = subprocess.run(command, capture_output=True, timeout=_TIMEOUT_S)
            output, ending = done.stdout, f"It ends Python, with status {done.returncode}."
        except subprocess.TimeoutExpired as error:
            output, ending = error.stdout or b"", "It hangs."
        for line in output.decode(errors="replace").splitlines():
            if line.startswith(_MARK):
                outcomes |= json.loads(line.removeprefix(_MARK))
        if culprit := next((name for name in waiting if name not in outcomes), None):
            outcomes[culprit] = {"state": "broken", "detail": f"{ending} Install it again."}
    return outcomes


def _try(name: str) -> tuple[State, str]:
    try:
        if name == "fast":
            return _try_default_optimiser()
        if name in _SOLVERS:
            return _try_solver(name)
        import_module(_MODULES.get(name, name.replace("-", "_")))
    except Exception as error:  # a broken library may raise anything
        return "broken", " ".join(f"{type(error).__name__}: {error}".split())[:200]
    return "ok", ""


def _try_default_optimiser() -> tuple[State, str]:
    """It leans on Numba's internals and on SciPy's SLSQP, which an import would not try."""
    import numpy as np

    from linksim import ChannelSamples, FrameFormat, Objective, Paths, Problem, optimize

    # Two users on orthogonal channels each get log2(1 + 6/2).
    gain, zero, directions = np.ones(1, complex), np.zeros(1), np.eye(2, dtype=complex)[:, None]
    users = [ChannelSamples.known(Paths(gain, way, zero, zero)) for way in directions]
    solution = optimize(Problem(FrameFormat(1, 1), users, 6.0, Objective("maxmin")))
    if abs((rate := solution.rates.user_rates.min()) - 2) > 1e-2:
        return "broken", f"It gives {rate:.3f} bit/s/Hz where the optimum is 2."
    return "ok", "The default optimiser."


def _try_solver(name: str) -> tuple[State, str]:
    from linksim.precoding.designers.solvers import mosek_obstacle, solve

    if name == "MOSEK" and (obstacle := mosek_obstacle()):
        return "unlicensed" if _version("mosek") else "missing", f"Optional, and {obstacle}."
    import cvxpy

    # The method 'ao' gives HiGHS integer programs, Clarabel cones, and MOSEK both.
    x = cvxpy.Variable(integer=name != "CLARABEL")
    solve(cvxpy.Problem(cvxpy.Minimize(x), [x >= 2]), name)
    if abs(x.value - 2) > 1e-4:
        return "broken", f"It gives {x.value} for the least x from 2 up."
    return "ok", "Licensed." if name == "MOSEK" else ""


if __name__ == "__main__":
    for each in sys.argv[1:]:
        state, detail = _try(each)
        print(f"\n{_MARK}{json.dumps({each: {'state': state, 'detail': detail}})}", flush=True)
