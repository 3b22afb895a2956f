"""The compiled way to a weighted sum rate's optimum, on a plain scalar model."""

from functools import cache
from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.designers.ascent_kernel import ascend
from linksim.precoding.designers.limited_ascent_kernel import ascend_within
from linksim.precoding.designers.limited_step_kernel import limited_steps
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import TOTAL_ONLY, PowerLimit
from linksim.precoding.rates.decodable import DecodableModel
from linksim.precoding.rates.goodput_kernel import GoodputCurve
from linksim.precoding.rates.scalar import Points, ScalarModel
from linksim.precoding.rates.scalar_kernel import RUN, Links


class Effort(NamedTuple):
    """Each round guesses the curvature afresh, as powers move by orders of magnitude."""

    rounds: int
    steps: int
    tolerance: float


class Ascent:
    """Precoders are a batch (designs, streams, antennas), within the `limit`."""

    def __init__(self, model: ScalarModel | DecodableModel, limit: PowerLimit = TOTAL_ONLY) -> None:
        self._limit = limit
        self._decodable = model if isinstance(model, DecodableModel) else None
        self._points = points = model.points if isinstance(model, DecodableModel) else model
        self._covariances = points.covariances()
        users, count, rank = points.taps.shape
        self._taps = np.zeros((users, rank, 2, -(-count // RUN) * RUN), np.float32)
        self._taps[:, :, 0, :count] = points.taps.real.swapaxes(1, 2)
        self._taps[:, :, 1, :count] = points.taps.imag.swapaxes(1, 2)
        spills = points.spill_powers
        self._spill_powers = np.zeros((*spills.shape[:2], self._taps.shape[-1]), np.float32)
        self._spill_powers[..., :count] = spills
        self._by_plan: dict[Plan, Links] = {}

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        designs, metrics = np.array(precoders, complex, order="C"), np.empty((0,) * 4, complex)
        return ascend(self.links(plan), np.zeros(plan.streams), _flat(designs), metrics, 0, 0.0)

    def climb(self, plan: Plan, objective: Objective, starts: Complex, effort: Effort) -> Complex:
        """The best design met from each start."""
        weights = plan.stream_weights(objective.weights_of(plan.users))
        weights = weights / max(weights.max(), 1e-300)  # the kernel's steps are sized for rates
        designs, links = np.array(starts, complex, order="C"), self.links(plan)
        sums: Real = np.zeros(len(designs))
        if (limits := self._limit.antennas) is not None:
            designs = self._within_limit(plan, weights, designs)
        for _ in range(effort.rounds):
            metrics = self._metrics(plan, designs)
            climb = links, weights, _flat(designs), metrics
            if limits is None:
                rates = ascend(*climb, effort.steps, effort.tolerance)
            else:
                rates = ascend_within(*climb, limits, effort.steps, effort.tolerance)
            before, sums = sums, plan.stream_rates(rates) @ weights
            if (sums <= before * (1 + 10 * effort.tolerance)).all():
                break
        return designs

    def links(self, plan: Plan) -> Links:
        if plan not in self._by_plan:
            decodable = self._decodable
            self._by_plan[plan] = Links(
                self._taps,
                self._points.taps.shape[1],
                np.ascontiguousarray(self._points.steering, complex),
                np.searchsorted(plan.link_users, np.arange(plan.users + 1)),
                plan.link_streams,
                plan.present,
                float(self._points.occupancy(plan)[0].sum()),
                decodable.samples if decodable else 0,
                float(decodable.joint_share) if decodable else 1.0,
                decodable.receiver.curve if decodable else GoodputCurve(*[0.0] * 5),
                decodable.receiver.cautions(plan) if decodable else np.empty(0),
                self._spill_powers,
                self._points.spill_steering,
                self._points.spill_weights(plan),
            )
        return self._by_plan[plan]

    def _within_limit(self, plan: Plan, weights: Real, starts: Complex) -> Complex:
        """Each start with its nulls kept or with all the power used, whichever is better."""
        both = np.concatenate([self._limit.scaled(starts), self._limit.filled(starts)])
        scaled, filled = np.split(plan.stream_rates(self.rates(plan, both)) @ weights, 2)
        return both[np.arange(len(starts)) + len(starts) * (filled > scaled)]

    def _metrics(self, plan: Plan, designs: Complex) -> Complex:
        """Each stream's inverse curvature, as mean powers give it. At high SNR a beam's leakage
        matters thousands of times more than its gain, which a plain gradient step cannot serve.
        """
        covariances, antennas = self._covariances, designs.shape[-1]
        powers = np.vecdot(designs[:, None], designs[:, None] @ covariances.swapaxes(1, 2)).real
        heard = np.maximum(powers[:, plan.link_users], 0) * plan.present
        total, rest = 1 + heard.sum(axis=-1), 1 + (heard * ~plan.decoded).sum(axis=-1)
        penalty = (heard * plan.decoded).sum(axis=-1) / (total * rest)
        by_link = np.where(plan.decoded, (penalty * rest / total)[..., None], penalty[..., None])
        by_user = (by_link * plan.present).swapaxes(1, 2) @ np.eye(plan.users)[plan.link_users]
        curvature = by_user @ covariances.reshape(plan.users, -1)
        curvature[..., :: antennas + 1] += penalty.sum(axis=1)[:, None, None] + 1e-100
        return np.linalg.inv(curvature.reshape(*designs.shape, antennas))


def _flat(designs: Complex) -> Real:
    return designs.reshape(len(designs), -1).view(np.float64)


@cache
def compile_ascent() -> None:
    """Compile or load the kernels, so that a design's time is its own."""
    one, plan = np.ones((1, 1), complex), Plan.of("sdma", [1.0])
    model = ScalarModel([Points.without_leakage(one, one)], np.ones((2, 1), bool), 1)
    Ascent(model).rates(plan, np.ones((1, 2, 1), complex))


@cache
def compile_limited_ascent() -> None:
    """The same for the kernels that a limit on each antenna needs."""
    one, plan, limits = np.ones((1, 1), complex), Plan.of("sdma", [1.0]), np.ones(1)
    model = ScalarModel([Points.without_leakage(one, one)], np.ones((2, 1), bool), 1)
    start = np.ones((1, 2, 1), complex)
    Ascent(model, PowerLimit(limits)).climb(plan, Objective(), start, Effort(1, 1, 0.0))
    limited_steps(limits, _flat(start), _flat(start), np.ones((1, 2, 1, 1), complex))
