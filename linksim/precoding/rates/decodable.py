"""The rates that real codes deliver behind a real equaliser, in place of Gaussian ones."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.plan import Plan
from linksim.precoding.rates.base import BITS_PER_NAT, RateModel, Surrogate
from linksim.precoding.rates.goodput_kernel import goodput
from linksim.precoding.rates.scalar import ScalarModel
from linksim.precoding.receiver_model import ReceiverModel


@dataclass(frozen=True, eq=False)
class DecodableModel(RateModel):
    """A model of the rates that real codes deliver, as `Problem.decodable_model` returns it.

    Each of the channel's samples takes a run of the points. With e the MSE at each, and β the joint
    share, its capacity is −(1 − β) log mean(e) − β mean(log e), which `goodput` rates.

    Its members may change between releases.
    """

    points: ScalarModel
    samples: int
    receiver: ReceiverModel
    joint_share: float

    def among(self, users: Sequence[int], streams: Sequence[int]) -> "DecodableModel":
        """The model of these users and streams alone, both numbered afresh."""
        return replace(self, points=self.points.among(users, streams))

    def capacities(self, plan: Plan, precoders: Complex) -> Real:
        """(links, samples), in bits for each of the stream's symbols."""
        return self._capacities(plan, self.points.errors(plan, precoders))[:, 0]

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        rates = self._weigh(plan, self.points.errors(plan, precoders))[0]
        return rates.reshape(*precoders.shape[:-2], -1)

    def surrogate(self, plan: Plan, precoders: Complex) -> Surrogate:
        """It has the rates' values and slopes, but is no bound on them."""
        return self.points.surrogate(plan, precoders, lambda errors: self._weigh(plan, errors))

    def _capacities(self, plan: Plan, errors: Real) -> Real:
        """(links, batch, groups, points) → (links, batch, samples)"""
        by_sample, share = errors.reshape(*errors.shape[:-1], self.samples, -1), self.joint_share
        nats = (share - 1) * np.log(by_sample.mean(axis=-1))
        if share:
            nats -= share * np.log(by_sample).mean(axis=-1)
        bins = self.points.occupancy(plan)
        bins = bins / np.maximum(bins.sum(axis=1, keepdims=True), 1e-300)
        return BITS_PER_NAT * np.einsum("kg,kbgl->kbl", bins, nats)

    def _weigh(self, plan: Plan, errors: Real) -> tuple[Real, Real]:
        """The rates (batch, links), and the weight that each point's log e has in them."""
        capacities, cautions = self._capacities(plan, errors), self.receiver.cautions(plan)
        rates, slopes = np.empty(capacities.shape[:2]), np.empty(capacities.shape)
        for index in np.ndindex(rates.shape):
            row = np.ascontiguousarray(capacities[index])
            rates[index] = goodput(
                row, self.receiver.curve, float(cautions[index[0]]), slopes[index]
            )
        by_sample = errors.reshape(*errors.shape[:-1], self.samples, -1)
        relative = by_sample / by_sample.mean(axis=-1, keepdims=True)
        weights = self.joint_share + (1 - self.joint_share) * relative
        weights *= self.samples * slopes[:, :, None, :, None]
        return rates.T * self.points.occupancy(plan).sum(axis=1), weights.reshape(errors.shape)
