"""`DenseModel`'s rates and slopes for small frames, vectorised across the samples.

With c_j = steering · p_j, the streams on one set of bins Ψ add Σ_qr X_qr H_q Ψ H_rᴴ to T, where
X_qr = g_q g_r* Σ_j c_jq c_jr*. X is Hermitian, so the real matrix Re X + Im X holds all of it.
"""

from functools import lru_cache

import numpy as np

from linksim.numerics.arrays import Complex, Mask, Real, hermitian, power_of
from linksim.precoding.plan import Plan
from linksim.precoding.rates.base import BITS_PER_NAT
from linksim.precoding.rates.dense import DenseModel
from linksim.precoding.rates.log_det_kernel import invert_and_log_det

MAX_BINS, MAX_TERMS = 64, 128
BYTES_AT_ONCE = 2**18
SINGLE_PRECISION_FROM_SAMPLES, SINGLE_PRECISION_UP_TO_SNR = 32, 1e4
"""Within these, rounding moves a mean rate by about 1e-6, and the work takes half the time."""


class SmallDenseModel:
    def __init__(self, dense: DenseModel) -> None:
        self._dense = dense
        masks, kinds = np.unique(dense.arrangement, axis=0, return_inverse=True)
        self._of_kind = kinds.ravel() == np.arange(len(masks))[:, None]
        dtype = _precision(dense)
        self._bases: list[Real] = [
            _packed_basis(each, masks).astype(dtype) for each in dense.responses
        ]
        self._pairs = [c.gains[:, :, None] * c.gains[:, None].conj() for c in dense.channels]
        self._remembered = lru_cache(maxsize=16)(self._slopes)

    @staticmethod
    def suits(dense: DenseModel) -> bool:
        """Beyond this, LAPACK on one matrix at a time is the faster."""
        masks, paths = len(np.unique(dense.arrangement, axis=0)), max(map(len, dense.responses))
        is_small = dense.arrangement.shape[1] <= MAX_BINS and masks * paths**2 <= MAX_TERMS
        return is_small and not dense.has_spill

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        if precoders.ndim > 2:
            return np.array([self.rates(plan, each) for each in precoders])
        return self.slopes(plan, precoders)[0]

    def slopes(self, plan: Plan, precoders: Complex) -> tuple[Real, Complex]:
        """A search rates its best designs again and again, so the last few are remembered."""
        return self._remembered(plan, np.asarray(precoders, complex).tobytes())

    def _slopes(self, plan: Plan, packed: bytes) -> tuple[Real, Complex]:
        precoders = np.frombuffer(packed, complex).reshape(plan.streams, -1)
        rates = np.zeros(len(plan.links))
        slopes = np.zeros((len(plan.links), *precoders.shape), complex)
        for user in dict.fromkeys(plan.link_users.tolist()):
            links = plan.link_users == user
            left = plan.present[links][-1] & ~plan.decoded[links][-1]
            nats, pulls = self._log_dets(user, precoders, np.vstack([plan.present[links], left]))
            rates[links], slopes[links] = nats[:-1] - nats[1:], pulls[:-1] - pulls[1:]
        scale = BITS_PER_NAT / self._dense.time_bandwidth
        return np.maximum(rates * scale, 0.0), slopes * scale

    def _log_dets(self, user: int, precoders: Complex, present: Mask) -> tuple[Real, Complex]:
        """The mean log det T with each row's streams present, and its gradient."""
        steering, pairs = self._dense.channels[user].estimate.steering, self._pairs[user]
        phasors = self._dense.channels[user].phasors
        # The samples' axis has the length 1, unless they differ in their phases.
        turned = precoders[None] if phasors is None else phasors[:, None] * precoders
        is_heard = (present[:, None] & self._of_kind)[:, None, :, :, None]
        heard = is_heard * (turned @ steering.T)[:, None]
        mixtures = heard.swapaxes(-1, -2) @ heard.conj() * pairs[:, None]
        flat = (mixtures.real + mixtures.imag).reshape(len(present) * len(pairs), -1)
        values, by_term = _log_dets_and_slopes(self._bases[user], flat)
        by_pair = by_term.reshape(mixtures.shape) * pairs[:, None]
        by_pair = (1 - 1j) * (by_pair.mean(axis=1, keepdims=True) if phasors is None else by_pair)
        pulls = (heard @ (by_pair + hermitian(by_pair))).sum(axis=2) @ steering.conj()
        pulls = pulls[:, 0] if phasors is None else (pulls * phasors[:, None].conj()).mean(axis=1)
        return values.reshape(len(present), -1).mean(axis=1), pulls


def compile_log_det() -> None:
    for dtype in (np.float32, np.float64):
        invert_and_log_det(np.ones((1, 1, 1), dtype))


def _precision(dense: DenseModel) -> type:
    """For precoders of unit power."""
    peak_snr = max(
        power_of(np.abs(channel.gains) @ np.linalg.norm(channel.estimate.steering, axis=1)).mean()
        for channel in dense.channels
    )
    many = min(len(channel.gains) for channel in dense.channels) >= SINGLE_PRECISION_FROM_SAMPLES
    return np.float32 if many and peak_snr < SINGLE_PRECISION_UP_TO_SNR else np.float64


def _log_dets_and_slopes(basis: Real, mixtures: Real) -> tuple[Real, Real]:
    """log det T and each tr(T⁻¹ B_m), for T = I + Σ_m x_m B_m and each row x of `mixtures`."""
    size, terms = len(basis), basis.reshape(-1, basis.shape[-1])
    counted = terms * (np.eye(size, dtype=basis.dtype).reshape(-1, 1) - 2)  # −T⁻¹, and twice
    mixtures, lanes = mixtures.astype(basis.dtype), max(BYTES_AT_ONCE // terms[:, 0].nbytes, 32)
    values, slopes = np.empty(len(mixtures)), np.empty(mixtures.shape)
    for start in range(0, len(mixtures), lanes):
        rows = slice(start, start + lanes)
        packed = terms @ mixtures[rows].T
        packed[:: size + 1] += 1
        values[rows] = invert_and_log_det(packed.reshape(size, size, -1))
        slopes[rows] = packed.T @ counted
    return values, slopes


def _packed_basis(responses: Complex, masks: Mask) -> Real:
    """(MN, MN, masks × Q × Q): what each entry of Re X + Im X multiplies."""
    products = (responses * masks[:, None, None])[:, :, None] @ hermitian(responses)
    basis = ((1 + 1j) * products + (1 - 1j) * products.swapaxes(1, 2)) / 2
    packed = np.tril(basis.real) - np.triu(basis.imag, 1)
    return np.ascontiguousarray(packed.reshape(-1, *packed.shape[-2:]).transpose(1, 2, 0))
