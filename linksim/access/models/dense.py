"""Exact rates and WMMSE statistics from dense matrices, as the paper writes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.access.models.base import BITS_PER_NAT, Surrogate
from linksim.access.plan import Plan
from linksim.arrays import Complex, Mask, Real, hermitian, power_of
from linksim.channel.paths import ChannelSamples

ELEMENTS_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False)
class BinSurrogate:
    """A `Surrogate` before its sum over bins: the diagonals of the paper's C and d.

    The precoder step sums them under the arrangement; the arrangement step chooses which to sum.
    """

    rates: Real
    curvature: Complex
    """(links, MN, antennas, antennas)"""
    linear: Complex
    """(links, MN, antennas)"""
    noise: Real

    def summed(self, plan: Plan, arrangement: Mask) -> Surrogate:
        curvature = np.einsum("jn,knab->kjab", arrangement, self.curvature)
        linear = np.einsum("kn,kna->ka", arrangement[plan.link_streams], self.linear)
        return Surrogate(self.rates, curvature * plan.present[..., None, None], linear, self.noise)


@dataclass(frozen=True, eq=False)
class DenseModel:
    """Stream j reaches a user through G_j = Σ_q g_q (a_qᵀ p_j) H_q Ψ_j, and a link's rate is

    log det T − log det (T − G_s G_sᴴ), where T = I + Σ G_j G_jᴴ over the streams present.
    """

    channels: Sequence[ChannelSamples]
    responses: Sequence[Complex]
    """For each user, H_q from bins to bins: (Q, MN, MN)."""
    arrangement: Mask
    frame_samples: int
    """The air time that a frame's rate is divided by."""
    on_samples: Callable[[int], None] | None = None
    """Told how many samples each step has finished, for a progress bar."""

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        if precoders.ndim > 2:
            return np.array([self.rates(plan, each) for each in precoders])
        nats = np.zeros(len(plan.links))
        for user, gains, streams in self._batches(plan, precoders):
            links = np.flatnonzero(plan.link_users == user)
            log_dets = np.array([_log_det(t).sum() for t in _covariances(plan, user, streams)])
            nats[links] -= np.diff(log_dets) / len(self.channels[user].gains)
            if self.on_samples:
                self.on_samples(len(gains))
        return np.maximum(nats, 0.0) * self._scale

    def surrogate(self, plan: Plan, precoders: Complex) -> Surrogate:
        if precoders.ndim > 2:
            parts = [vars(self.surrogate(plan, each)).values() for each in precoders]
            return Surrogate(*map(np.array, zip(*parts, strict=True)))
        return self.bin_surrogate(plan, precoders).summed(plan, self.arrangement)

    def bin_surrogate(self, plan: Plan, precoders: Complex) -> BinSurrogate:
        """Step 1 of Algorithm 1: each sample's equaliser and weight, then the sample averages."""
        count, bins, antennas = len(plan.links), self.arrangement.shape[1], precoders.shape[1]
        rates, noise = np.zeros(count), np.zeros(count)
        curvature = np.zeros((count, bins, antennas, antennas), complex)
        linear = np.zeros((count, bins, antennas), complex)
        for user, gains, streams in self._batches(plan, precoders):
            responses, steering = self.responses[user], self.channels[user].estimate.steering
            share = self._scale / len(self.channels[user].gains)
            gain_pairs = gains.conj()[:, :, None] * gains[:, None]
            covariances = _covariances(plan, user, streams)
            for step, link in enumerate(np.flatnonzero(plan.link_users == user)):
                own = streams[:, plan.link_streams[link]]
                equaliser, weight = mmse_equaliser_and_weight(own, covariances[step])
                weighted = weight @ equaliser  # B A
                penalty = hermitian(equaliser) @ weighted  # Aᴴ B A
                rates[link] += share * _log_det(weight).sum()
                noise[link] += share * np.einsum("lnn->", penalty).real
                # Only the gains differ between samples, so sum over samples before paths.
                spread = np.tensordot(gain_pairs, penalty, (0, 0)) @ responses
                by_paths = np.einsum("qsn,qrsn->nqr", responses.conj(), spread)
                curvature[link] += share * hermitian(steering) @ by_paths @ steering
                by_path = np.einsum("qns,qsn->nq", np.tensordot(gains, weighted, (0, 0)), responses)
                linear[link] += share * (by_path @ steering).conj()
        return BinSurrogate(np.maximum(rates, 0.0), curvature, linear, noise)

    def flipped_rates(self, plan: Plan, precoders: Complex) -> Real:
        """The exact link rates after flipping each single bin: (streams, MN, links).

        A flip adds or removes one column g of G_j, which moves log det T by log(1 ± gᴴ T⁻¹ g).
        """
        nats = np.zeros((*self.arrangement.shape, len(plan.links)))
        signs = np.where(self.arrangement, -1.0, 1.0)
        for user, _, columns in self._batches(plan, precoders, arranged=False):
            order = plan.orders[user]
            changes = []
            covariances = _covariances(plan, user, columns * self.arrangement[:, None])
            for step, covariance in enumerate(covariances):
                whitened = np.linalg.solve(np.linalg.cholesky(covariance)[:, None], columns)
                leverage = power_of(whitened).sum(axis=-2)
                leverage[:, list(order[:step])] = 0
                changes.append(np.log(np.maximum(1 + signs * leverage, 1e-300)).sum(axis=0))
            change = -np.diff(np.stack(changes, axis=-1)) / len(self.channels[user].gains)
            nats[..., plan.link_users == user] += change
        return np.maximum(self.rates(plan, precoders) + nats * self._scale, 0.0)

    @property
    def _scale(self) -> float:
        return float(BITS_PER_NAT / self.frame_samples)

    def _batches(
        self, plan: Plan, precoders: Complex, arranged: bool = True
    ) -> Iterator[tuple[int, Complex, Complex]]:
        """A user, some of its samples' gains, and their G_j: (samples, streams, MN, MN)."""
        for user in dict.fromkeys(plan.link_users.tolist()):
            channel, responses = self.channels[user], self.responses[user]
            weights = precoders @ channel.estimate.steering.T
            size = max(ELEMENTS_AT_ONCE // (plan.streams * responses[0].size), 1)
            for start in range(0, len(channel.gains), size):
                gains = channel.gains[start : start + size]
                streams = np.tensordot(gains[:, None] * weights, responses, 1)
                if arranged and not self.arrangement.all():
                    streams *= self.arrangement[:, None]
                yield user, gains, streams


def mmse_equaliser_and_weight(stream: Complex, covariance: Complex) -> tuple[Complex, Complex]:
    """A = Gᴴ T⁻¹ and B = E⁻¹, where E = I − A G is the MSE matrix."""
    equaliser = hermitian(np.linalg.solve(covariance, stream))
    weight = np.linalg.inv(np.eye(stream.shape[-1], dtype=complex) - equaliser @ stream)
    return equaliser, (weight + hermitian(weight)) / 2


def _covariances(plan: Plan, user: int, streams: Complex) -> list[Complex]:
    """T before each of the user's decoding steps, and after the last."""
    order = plan.orders[user]
    samples, _, bins, _ = streams.shape

    def plus(covariance: Complex, stream: int) -> Complex:
        own = streams[:, stream]
        return covariance + own @ hermitian(own) if own.any() else covariance

    covariance: Complex = np.broadcast_to(np.eye(bins, dtype=complex), (samples, bins, bins))
    for stream in range(plan.streams):
        if stream not in order:
            covariance = plus(covariance, stream)
    covariances = [covariance]
    for stream in reversed(order):
        covariances.insert(0, plus(covariances[0], stream))
    return covariances


def _log_det(matrices: Complex) -> Real:
    diagonals = np.diagonal(np.linalg.cholesky(matrices), axis1=-2, axis2=-1)
    return 2 * np.log(diagonals.real).sum(axis=-1)
