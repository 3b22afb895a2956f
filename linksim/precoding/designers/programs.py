"""The two programs of Algorithm 1, in CVXPY. Each is built once and solved for many parameters."""

from typing import Any

import cvxpy as cp
import numpy as np

from linksim.numerics.arrays import Complex, Mask, Real, hermitian
from linksim.precoding.designers.solvers import solve
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import TOTAL_ONLY, PowerLimit
from linksim.precoding.rates.base import Surrogate
from linksim.precoding.rates.dense import BinSurrogate


def _maximise(objective: Objective, plan: Plan, link_rates: Any, *constraints: Any) -> Any:
    """The objective over the message split, given bounds on the link rates."""
    program = objective.as_program(plan)
    split = cp.Variable(len(program.gains), nonneg=True)
    limits = [program.loads @ split <= link_rates, *constraints]
    if len(program.rows):
        limits.append(program.rows @ split >= program.floors)
    return cp.Problem(cp.Maximize(program.gains @ split), limits)


class PrecoderProgram:
    """P4: the QCQP in the precoders and the message split, within the `limit`.

    Its variable is the step from the last precoders. That is the same program, without the large
    terms that cancel at high SNR: R_k ≥ R_k(P) + gradient · step − Σ_j ‖C_kj^½ step_j‖².
    """

    def __init__(
        self, plan: Plan, objective: Objective, antennas: int, limit: PowerLimit = TOTAL_ONLY
    ) -> None:
        self._plan, self._limit = plan, limit
        self._streams = np.flatnonzero(plan.used)
        size, links = 2 * antennas, len(plan.links)
        self._step = cp.Variable((len(self._streams), size))
        self._origin = cp.Parameter(self._step.shape)
        self._rates = cp.Parameter(links)
        self._gradients = cp.Parameter((links, self._step.size))
        self._roots = {
            (link, row): cp.Parameter((size, size))
            for link, row in np.argwhere(plan.present[:, self._streams]).tolist()
        }
        losses = [
            cp.sum_squares(
                cp.hstack(
                    [root @ self._step[row] for (k, row), root in self._roots.items() if k == link]
                )
            )
            for link in range(links)
        ]
        bounds = self._rates + self._gradients @ cp.vec(self._step, order="C") - cp.hstack(losses)
        stepped = self._origin + self._step
        power_limits = [cp.norm(stepped, "fro") <= 1]
        if limit.antennas is not None:
            by_antenna = cp.vstack([stepped[:, :antennas], stepped[:, antennas:]])
            power_limits.append(cp.norm(by_antenna, 2, axis=0) <= np.sqrt(limit.antennas))
        self.problem = _maximise(objective, plan, bounds, *power_limits)

    def load(self, surrogate: Surrogate, precoders: Complex) -> None:
        gradients = surrogate.gradient(self._plan, precoders)[:, self._streams]
        self._origin.value = _as_real(precoders[self._streams])
        self._rates.value = surrogate.rates
        self._gradients.value = _as_real(gradients).reshape(len(gradients), -1)
        values, vectors = np.linalg.eigh(surrogate.curvature[:, self._streams])
        roots = np.sqrt(np.maximum(values, 0))[..., None] * hermitian(vectors)
        real_roots = np.block([[roots.real, -roots.imag], [roots.imag, roots.real]])
        for index, root in self._roots.items():
            root.value = real_roots[index]

    def solve(self, surrogate: Surrogate, precoders: Complex, solver: str) -> Complex:
        self.load(surrogate, precoders)
        solve(self.problem, solver)
        real, imaginary = np.split(self._step.value, 2, axis=1)
        stepped = precoders.copy()
        stepped[self._streams] += real + 1j * imaginary
        if self._limit.antennas is not None:  # the solver meets limits only to its tolerance
            return self._limit.clipped(stepped)
        return stepped / max(float(np.linalg.norm(stepped)), 1.0)


class ArrangementProgram:
    """P5: the binary arrangement. As ψ² = ψ, the bounds on the rates are linear in it."""

    def __init__(self, plan: Plan, objective: Objective, bins: int) -> None:
        self._plan = plan
        self._on = cp.Variable(plan.streams * bins, boolean=True)
        self._offsets = cp.Parameter(len(plan.links))
        self._gains = cp.Parameter((len(plan.links), self._on.size))
        self.problem = _maximise(objective, plan, self._offsets + self._gains @ self._on)

    def load(
        self, bins: BinSurrogate, origin: Complex, arrangement: Mask, stepped: Complex
    ) -> None:
        """`bins` was made at `origin` and `arrangement`; `stepped` is P4's result."""
        at_origin = (self._bin_gains(bins, origin) * arrangement).sum(axis=(1, 2))
        # The slack keeps the present arrangement feasible despite rounding.
        self._offsets.value = bins.rates - at_origin + 1e-7
        self._gains.value = self._bin_gains(bins, stepped).reshape(len(bins.rates), -1)

    def solve(
        self, bins: BinSurrogate, origin: Complex, arrangement: Mask, stepped: Complex, solver: str
    ) -> Mask:
        self.load(bins, origin, arrangement, stepped)
        solve(self.problem, solver)
        chosen = self._on.value.reshape(arrangement.shape) > 0.5
        # The program cannot tell on from off for a stream with no power.
        audible = np.linalg.norm(stepped, axis=1, keepdims=True) ** 2 > 1e-6
        return np.where(audible, chosen, arrangement)

    def _bin_gains(self, bins: BinSurrogate, precoders: Complex) -> Real:
        """What each stream on each bin adds to each link's bound: (links, streams, MN)."""
        plan = self._plan
        gain = 2 * np.einsum("kna,ja->kjn", bins.linear.conj(), precoders).real
        harm = np.einsum("ja,knab,jb->kjn", precoders.conj(), bins.curvature, precoders).real
        return plan.decoded[..., None] * gain - plan.present[..., None] * harm


def _as_real(values: Complex) -> Real:
    return np.concatenate([values.real, values.imag], axis=-1)
