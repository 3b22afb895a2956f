"""Rates as means of scalar rates over points, at a cost that does not depend on the frame."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linksim.access.models.base import BITS_PER_NAT, Surrogate
from linksim.access.plan import Plan
from linksim.arrays import Complex, Mask, Real, hermitian, power_of


@dataclass(frozen=True, eq=False)
class Points:
    """One user's channel at L points. At point l, a precoder p, with c = steering p, gives

    the wanted amplitude Σ_q taps[l, q] c_q and the whole power Σ_qr grams[l, q, r] c_q c_r*.
    Without leakage, grams[l] is the outer product of taps[l].
    """

    taps: Complex
    grams: Complex
    steering: Complex

    @classmethod
    def without_leakage(cls, taps: Complex, steering: Complex) -> "Points":
        if steering.shape[0] > steering.shape[1]:  # the antennas are the smaller basis
            taps, steering = taps @ steering, np.eye(steering.shape[1], dtype=complex)
        return cls(taps, taps[:, :, None] * taps[:, None].conj(), steering)


class ScalarModel:
    """The mean over points of log(1 + SINR). Precoders may have leading batch axes.

    Under an arrangement, bins are grouped by the streams that they carry, and the groups are
    taken not to leak into each other: an approximation, where all-ones needs none.
    """

    def __init__(self, users: Sequence[Points], arrangement: Mask, frame_samples: int) -> None:
        rank = max(len(user.steering) for user in users)
        self._steering = np.stack([_padded(user.steering, rank, [0]) for user in users])
        self._taps = np.stack([_padded(user.taps, rank, [1]) for user in users])
        grams = np.stack([_padded(user.grams, rank, [1, 2]) for user in users])
        # As real pairs, sums over points and over paths are both real matrix products.
        self._grams = grams.conj().reshape(*grams.shape[:2], -1).view(np.float64)
        self._by_link: dict[Plan, tuple[Complex, Complex, Real]] = {}
        if arrangement.all():
            groups, sizes = arrangement[:, :1], np.array([arrangement.shape[1]])
        else:
            groups, sizes = np.unique(arrangement, axis=1, return_counts=True)
        self._groups = groups.T
        self._group_shares = sizes * BITS_PER_NAT / frame_samples

    def covariances(self) -> Complex:
        """R_i with pᴴ R_i p the mean power that a user receives: (users, antennas, antennas)."""
        return hermitian(self._steering) @ self._matrices(self._grams.mean(axis=1)) @ self._steering

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        _, total, rest = self._powers(plan, precoders)
        return self._over_groups(np.log(total / rest).mean(axis=-1), precoders)

    def sinrs(self, plan: Plan, precoders: Complex) -> tuple[Real, Real]:
        """Each link's SINR (links, groups, L), and the share of its bins in each group."""
        _, total, rest = self._powers(plan, precoders)
        bins = self._groups.T[plan.link_streams] * self._group_shares
        return total / rest - 1, bins / np.maximum(bins.sum(axis=1, keepdims=True), 1e-300)

    def surrogate(self, plan: Plan, precoders: Complex) -> Surrogate:
        steering, taps, grams = self._links(plan)
        wanted, total, rest = self._powers(plan, precoders)
        points = total.shape[-1]
        # The MMSE equaliser is u = wanted* / total, and its weight is w = total / rest.
        inverse_rest = 1 / rest
        penalty = inverse_rest - 1 / total  # w |u|²
        by_paths = self._matrices(penalty @ grams / points)
        curvature = hermitian(steering)[:, None] @ by_paths @ steering[:, None]
        linear = ((wanted.conj() * inverse_rest) @ taps @ steering).conj() / points

        links, antennas = len(plan.links), precoders.shape[-1]
        heard = (plan.present[:, :, None] * self._groups.T * self._group_shares)[:, None]
        curvature = heard @ curvature.reshape(links, -1, len(self._groups), antennas**2)
        shape = (*precoders.shape[:-2], links, plan.streams, antennas, antennas)
        return Surrogate(
            rates=self._over_groups(np.log(total * inverse_rest).mean(axis=-1), precoders),
            curvature=curvature.swapaxes(0, 1).reshape(shape),
            linear=self._over_groups(linear, precoders),
            noise=self._over_groups(penalty.mean(axis=-1), precoders),
        )

    def _powers(self, plan: Plan, precoders: Complex) -> tuple[Complex, Real, Real]:
        """Wanted amplitude, total power, and the unwanted power: (links, batch × groups, L)."""
        steering, taps, grams = self._links(plan)
        sent = precoders[..., None, :, :] * self._groups[..., None]
        mixed = sent.reshape(-1, *precoders.shape[-2:]) @ steering[:, None].swapaxes(-1, -2)
        heard = mixed * plan.present[:, None, :, None]
        mixing = heard.swapaxes(-1, -2) @ heard.conj()
        total = mixing.reshape(*mixing.shape[:2], -1).view(np.float64) @ grams.swapaxes(-1, -2)
        wanted = mixed[np.arange(len(mixed)), :, plan.link_streams] @ taps.swapaxes(-1, -2)
        signal = power_of(wanted)
        rest = np.maximum(total - signal, 0.0) + 1
        return wanted, rest + signal, rest

    def _links(self, plan: Plan) -> tuple[Complex, Complex, Real]:
        if plan not in self._by_link:
            users = plan.link_users
            self._by_link[plan] = self._steering[users], self._taps[users], self._grams[users]
        return self._by_link[plan]

    def _over_groups(self, values: np.ndarray, precoders: Complex) -> np.ndarray:
        """(links, batch × groups, ...) → (batch..., links, ...), in bits."""
        links, _, *tail = values.shape
        summed = self._group_shares @ values.reshape(links, -1, len(self._groups), *tail or [1])
        return summed.swapaxes(0, 1).reshape(*precoders.shape[:-2], links, *tail)

    def _matrices(self, real_pairs: Real) -> Complex:
        rank = self._steering.shape[1]
        return real_pairs.view(np.complex128).reshape(*real_pairs.shape[:-1], rank, rank)


def _padded(array: Complex, size: int, axes: list[int]) -> Complex:
    """Users with fewer paths get empty ones."""
    widths = [(0, size - length if axis in axes else 0) for axis, length in enumerate(array.shape)]
    return np.pad(array, widths) if array.shape[axes[0]] < size else array
