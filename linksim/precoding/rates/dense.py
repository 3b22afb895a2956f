"""Exact rates and WMMSE statistics from dense matrices, as the paper writes them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.channel.paths import ChannelSamples
from linksim.numerics.arrays import Complex, Mask, Real, hermitian, power_of
from linksim.precoding.plan import Plan
from linksim.precoding.rates.base import BITS_PER_NAT, RateModel, Surrogate

ELEMENTS_AT_ONCE = 2**16
"""Samples go in batches whose matrices stay in the processor's cache."""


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
        heard = plan.present[..., None] * arrangement
        curvature = np.einsum("kjn,...knab->...kjab", heard, self.curvature)
        linear = np.einsum("kn,...kna->...ka", arrangement[plan.link_streams], self.linear)
        return Surrogate(self.rates, curvature, linear, self.noise)


@dataclass(frozen=True, eq=False)
class DenseModel(RateModel):
    """Stream j reaches a user through G_j = Σ_q g_q (a_qᵀ p_j) H_q Ψ_j, and a link's rate is

    log det T − log det (T − G_s G_sᴴ), where T = I + Σ G_j G_jᴴ over the streams present.

    On continuous frames T has each present stream's spill from other frames too, the link's own
    stream's among them. Cancelling a stream removes its spill.
    """

    channels: Sequence[ChannelSamples]
    responses: Sequence[Complex]
    """For each user, H_q from bins to bins: (Q, MN, MN). From each frame that spills into this
    one there are MN columns more."""
    arrangement: Mask
    time_bandwidth: float
    """What a frame's bits are divided by."""
    on_samples: Callable[[int], None] | None = None
    """Told how many samples each step has finished, for a progress bar."""

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        if precoders.ndim > 2:
            return np.array([self.rates(plan, each) for each in precoders])
        rates = np.zeros(len(plan.links))
        for user in dict.fromkeys(plan.link_users.tolist()):
            for nats in self._nats_batches(plan, precoders, user):
                rates[plan.link_users == user] += nats.sum(axis=1) * self._share(user)
                if self.on_samples:
                    self.on_samples(nats.shape[1])
        return np.maximum(rates, 0.0)

    @property
    def has_spill(self) -> bool:
        return any(each.shape[1] != each.shape[2] for each in self.responses)

    def surrogate(self, plan: Plan, precoders: Complex) -> Surrogate:
        return self.bin_surrogate(plan, precoders).summed(plan, self.arrangement)

    def bin_surrogate(self, plan: Plan, precoders: Complex) -> BinSurrogate:
        """Step 1 of Algorithm 1: each sample's equaliser and weight, then the sample averages."""
        *batch, _, antennas = precoders.shape
        links, bins = (*batch, len(plan.links)), self.arrangement.shape[1]
        rates, noise = np.zeros(links), np.zeros(links)
        curvature = np.zeros((*links, bins, antennas, antennas), complex)
        linear = np.zeros((*links, bins, antennas), complex)
        for user in dict.fromkeys(plan.link_users.tolist()):
            responses, share = self.responses[user], self._share(user)
            for samples, columns in self._stream_batches(precoders, user):
                streams = self._arranged(columns)
                covariances = _covariances(plan, user, streams)
                summed = _summed_by_paths if samples.phasors is None else _summed_by_samples
                for step, link in enumerate(np.flatnonzero(plan.link_users == user)):
                    own, unwanted = _apart(streams[plan.link_streams[link]], covariances[step + 1])
                    equaliser, weight = mmse_equaliser_and_weight(own, unwanted)
                    weighted = weight @ equaliser  # B A
                    penalty = hermitian(equaliser) @ weighted  # Aᴴ B A
                    rates[..., link] += share * _log_det(weight).sum(axis=0)
                    noise[..., link] += share * np.einsum("l...nn->...", penalty).real
                    harm, pull = summed(samples, responses, penalty, weighted)
                    curvature[..., link, :, :, :] += share * harm
                    linear[..., link, :, :] += share * pull
        return BinSurrogate(np.maximum(rates, 0.0), curvature, linear, noise)

    def flipped_rates(self, plan: Plan, precoders: Complex) -> Real:
        """The exact link rates after flipping each single bin: (streams, MN, links).

        A flip adds or removes one column g of G_j, which moves log det T by log(1 ± gᴴ T⁻¹ g).
        The change in the spill is left out, so on continuous frames this is only a guide.
        """
        changes = np.zeros((*self.arrangement.shape, len(plan.links)))
        signs = np.where(self.arrangement, -1.0, 1.0)[:, None]
        for user in dict.fromkeys(plan.link_users.tolist()):
            for _, columns in self._stream_batches(precoders, user):
                moves, own = [], columns[..., : self.arrangement.shape[1]]
                for step, covariance in enumerate(
                    _covariances(plan, user, self._arranged(columns))
                ):
                    whitened = np.linalg.solve(np.linalg.cholesky(covariance), own)
                    leverage = power_of(whitened).sum(axis=-2)
                    leverage[list(plan.orders[user][:step])] = 0
                    moves.append(np.log(np.maximum(1 + signs * leverage, 1e-300)).sum(axis=1))
                by_link = -np.diff(np.stack(moves, axis=-1))
                changes[..., plan.link_users == user] += self._share(user) * by_link
        return np.maximum(self.rates(plan, precoders) + changes, 0.0)

    def _share(self, user: int) -> float:
        """From one sample's nats in a frame to the mean in bit/s/Hz."""
        return float(BITS_PER_NAT / self.time_bandwidth / len(self.channels[user].gains))

    def _sample_batches(self, user: int, matrices: int) -> Iterator[ChannelSamples]:
        channel = self.channels[user]
        size = max(ELEMENTS_AT_ONCE // (matrices * self.responses[user][0].size), 1)
        return (channel.part(slice(at, at + size)) for at in range(0, len(channel.gains), size))

    def _stream_batches(
        self, precoders: Complex, user: int
    ) -> Iterator[tuple[ChannelSamples, Complex]]:
        """Some samples, and G_j before Ψ_j: (streams, samples, batch..., MN, MN)."""
        weights = np.moveaxis(precoders, -2, 0) @ self.channels[user].estimate.steering.T
        for samples in self._sample_batches(user, weights[..., 0].size):
            if samples.phasors is None:
                mixed = np.einsum("lq,j...q->jl...q", samples.gains, weights)
            else:
                mixed = np.einsum("lqa,...ja->jl...q", _antenna_gains(samples), precoders)
            yield samples, np.tensordot(mixed, self.responses[user], 1)

    def _arranged(self, columns: Complex) -> Complex:
        if self.arrangement.all():
            return columns
        frames = columns.shape[-1] // self.arrangement.shape[1]
        return np.einsum("j...n,jn->j...n", columns, np.tile(self.arrangement, frames))

    def _nats_batches(self, plan: Plan, precoders: Complex, user: int) -> Iterator[Real]:
        """What a frame carries on each of the user's links: (links, some samples)."""
        if not self.has_spill:
            for covariances in self._covariance_batches(plan, precoders, user):
                yield -np.diff([_log_det(covariance) for covariance in covariances], axis=0)
            return
        for _, columns in self._stream_batches(precoders, user):
            streams = self._arranged(columns)
            covariances = _covariances(plan, user, streams)
            steps = zip(plan.orders[user], covariances, covariances[1:], strict=False)
            yield np.array(
                [_log_det(now) - _log_det(_apart(streams[s], left)[1]) for s, now, left in steps]
            )

    def _covariance_batches(
        self, plan: Plan, precoders: Complex, user: int
    ) -> Iterator[list[Complex]]:
        """With many samples, it pays to form T as I + Σ_qr g_q g_r* T_qr from fixed T_qr."""
        channel, responses = self.channels[user], self.responses[user]
        paths, bins, _ = responses.shape
        has_fixed_terms = channel.antenna_phases is None and (paths * bins) ** 2 <= 2**21
        if len(channel.gains) < 4 * paths**2 or not has_fixed_terms:
            for _, columns in self._stream_batches(precoders, user):
                yield _covariances(plan, user, self._arranged(columns))
            return
        weights = precoders @ channel.estimate.steering.T
        stacked = self._arranged(weights[..., None, None] * responses).reshape(
            plan.streams, -1, bins
        )
        terms = [
            term.reshape(paths, bins, paths, bins).swapaxes(1, 2).reshape(paths**2, -1)
            for term in _covariances(plan, user, stacked, noise=0.0)
        ]
        for gains in (samples.gains for samples in self._sample_batches(user, 1)):
            pairs = (gains[:, :, None] * gains[:, None].conj()).reshape(len(gains), -1)
            flat = [pairs @ term for term in terms]
            for covariance in flat:
                covariance[:, :: bins + 1] += 1
            yield [covariance.reshape(-1, bins, bins) for covariance in flat]


def mmse_equaliser_and_weight(stream: Complex, unwanted: Complex) -> tuple[Complex, Complex]:
    """A = Gᴴ T⁻¹ and B = E⁻¹, from the covariance K = T − G Gᴴ of interference and noise.

    B = I + Gᴴ K⁻¹ G and A = B⁻¹ Gᴴ K⁻¹ keep their digits at high SNR, where E = I − A G does not.
    """
    matched = hermitian(np.linalg.solve(unwanted, stream))
    weight = np.eye(stream.shape[-1]) + matched @ stream
    equaliser = np.asarray(np.linalg.solve(weight, matched), complex)
    return equaliser, (weight + hermitian(weight)) / 2


def _summed_by_paths(
    samples: ChannelSamples, responses: Complex, penalty: Complex, weighted: Complex
) -> tuple[Complex, Complex]:
    """Each bin's C and d, from each sample's Aᴴ B A and B A, where only the gains differ."""
    gains, steering, bins = samples.gains, samples.estimate.steering, responses.shape[1]
    gain_pairs = gains.conj()[:, :, None] * gains[:, None]
    summed = np.moveaxis(np.tensordot(gain_pairs, penalty, (0, 0)), (0, 1), (-4, -3))
    by_paths = np.vecdot(responses.mT[:, None], (summed @ responses).mT)
    by_paths = by_paths.reshape(*by_paths.shape[:-1], -1, bins).sum(axis=-2)
    summed = np.tensordot(gains, weighted, (0, 0))
    by_path = np.einsum("q...ns,qsn->...nq", summed, responses[..., :bins])
    curvature = hermitian(steering) @ np.moveaxis(by_paths, -1, -3) @ steering
    return curvature, (by_path @ steering).conj()


def _summed_by_samples(
    samples: ChannelSamples, responses: Complex, penalty: Complex, weighted: Complex
) -> tuple[Complex, Complex]:
    """The same where the steering differs too, so that the sum over samples comes last."""
    gains, bins = _antenna_gains(samples), responses.shape[1]
    by_paths = np.vecdot(responses.mT[:, None], (penalty[..., None, None, :, :] @ responses).mT)
    by_paths = by_paths.reshape(*by_paths.shape[:-1], -1, bins).sum(axis=-2)
    curvature = np.einsum("lqa,l...qrn,lrb->...nab", gains.conj(), by_paths, gains, optimize=True)
    by_path = np.einsum("l...ns,qsn->l...nq", weighted, responses[..., :bins])
    return curvature, np.einsum("l...nq,lqa->...na", by_path, gains).conj()


def _antenna_gains(samples: ChannelSamples) -> Complex:
    """g_q a_q, with each sample's phases: (samples, Q, antennas)."""
    assert samples.phasors is not None
    return samples.gains[..., None] * samples.estimate.steering * samples.phasors[:, None]


def _apart(stream: Complex, others: Complex) -> tuple[Complex, Complex]:
    """A stream's columns for this frame, and the others' covariance with its own spill added."""
    own, spill = np.split(stream, [stream.shape[-2]], axis=-1)
    return own, others + spill @ hermitian(spill) if spill.size else others


def _covariances(plan: Plan, user: int, streams: Complex, noise: float = 1.0) -> list[Complex]:
    """T before each of the user's decoding steps, and after the last. Streams are on axis 0."""
    order, rows = plan.orders[user], streams.shape[-2]

    def plus(covariance: Complex, stream: int) -> Complex:
        own = streams[stream]
        return covariance + own @ hermitian(own) if own.any() else covariance

    covariance: Complex = np.broadcast_to(
        noise * np.eye(rows, dtype=complex), (*streams.shape[1:-1], rows)
    )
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
