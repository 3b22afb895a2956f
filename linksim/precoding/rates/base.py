"""What every rate model offers the optimisers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.precoding.plan import Plan

BITS_PER_NAT = 1 / np.log(2)


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The WMMSE bound at given precoders, averaged over the samples, in bit/s/Hz.

    With equalisers and weights held fixed, link k of stream s has, for all precoders,

        R_k ≥ constant + 2 Re(b_kᴴ p_s) − Σ_j p_jᴴ C_kj p_j,

    with equality at the given ones. Every array may have leading batch axes.
    """

    rates: Real
    """(links,) at the given precoders."""
    curvature: Complex
    """C: (links, streams, antennas, antennas); zero for streams already cancelled."""
    linear: Complex
    """b: (links, antennas)"""
    noise: Real
    """(links,): the part of the weighted MSE that the noise causes."""

    def gradient(self, plan: Plan, precoders: Complex) -> Complex:
        """∂R_k/∂Re p + j ∂R_k/∂Im p at the given precoders: (links, streams, antennas)."""
        pull = plan.decoded[..., None] * self.linear[..., None, :]
        return 2 * (pull - (self.curvature @ precoders[..., None, :, :, None])[..., 0])

    def scaled(self, factors: Real) -> "Surrogate":
        """The bound on each link's rate times its factor."""
        return Surrogate(
            self.rates * factors,
            self.curvature * factors[:, None, None, None],
            self.linear * factors[:, None],
            self.noise * factors,
        )


class SmoothModel(Protocol):
    """Precoders are (streams, antennas), or for `rates` a batch of such."""

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        """Each link's mean rate in bit/s/Hz."""

    def slopes(self, plan: Plan, precoders: Complex) -> tuple[Real, Complex]:
        """The rates, and their `Surrogate.gradient`."""


class RateModel(SmoothModel, Protocol):
    """A model of each link's Gaussian rate and of its WMMSE bound, as functions of the precoders.

    `Problem.exact_model` returns one. Its members may change between releases.
    """

    def surrogate(self, plan: Plan, precoders: Complex) -> Surrogate: ...

    def slopes(self, plan: Plan, precoders: Complex) -> tuple[Real, Complex]:
        surrogate = self.surrogate(plan, precoders)
        return surrogate.rates, surrogate.gradient(plan, precoders)
