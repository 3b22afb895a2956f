"""Rates as means of scalar rates over points, at a cost that does not depend on the frame."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from linksim.numerics.arrays import Complex, Mask, Real, hermitian, power_of
from linksim.precoding.plan import Plan
from linksim.precoding.rates.base import BITS_PER_NAT, RateModel, Surrogate


@dataclass(frozen=True, eq=False)
class Spill:
    """From other frames, a precoder p puts Σ_q powers[l, q] |steering_q p|² on point l."""

    powers: Real
    steering: Complex


@dataclass(frozen=True, eq=False)
class Points:
    """One user's channel at L points. At point l, a precoder p, with c = steering p, gives

    the wanted amplitude Σ_q taps[l, q] c_q and the whole power Σ_qr grams[l, q, r] c_q c_r*.
    Without leakage there are no grams, as grams[l] would be the outer product of taps[l].
    Where there are grams, they include the spill.
    """

    taps: Complex
    grams: Complex | None
    steering: Complex
    spill: Spill | None = None

    @classmethod
    def without_leakage(
        cls, taps: Complex, steering: Complex, spill: Spill | None = None
    ) -> "Points":
        if steering.shape[0] > steering.shape[1]:  # the antennas are the smaller basis
            taps, steering = taps @ steering, np.eye(steering.shape[1], dtype=complex)
        return cls(taps, None, steering, spill)


class ScalarModel(RateModel):
    """The mean over points of log(1 + SINR). Precoders may have leading batch axes.

    Under an arrangement, bins are grouped by the streams that they carry, and the groups are
    taken not to leak into each other: an approximation, where all-ones needs none. A cancelled
    stream keeps the share `uncancelled_spill` of what it spills.

    `Problem.spectral_model` returns one. Its members may change between releases.
    """

    def __init__(
        self,
        users: Sequence[Points],
        arrangement: Mask,
        time_bandwidth: float,
        uncancelled_spill: float = 0.0,
    ) -> None:
        self._users, self._arrangement, self._time_bandwidth = users, arrangement, time_bandwidth
        rank = max(len(user.steering) for user in users)
        self.steering = np.stack([_padded(user.steering, rank, [0]) for user in users])
        self.taps = np.stack([_padded(user.taps, rank, [1]) for user in users])
        self._leaky = [_padded(u.grams, rank, [1, 2]) for u in users if u.grams is not None]
        self._by_link: dict[Plan, tuple[Complex, Complex, Real]] = {}
        if arrangement.all():
            groups, sizes = arrangement[:, :1], np.array([arrangement.shape[1]])
        else:
            groups, sizes = np.unique(arrangement, axis=1, return_counts=True)
        self._groups = groups.T
        self._group_shares = sizes * BITS_PER_NAT / time_bandwidth
        self._uncancelled_spill = uncancelled_spill
        paths = max(len(user.spill.steering) if user.spill else 0 for user in users)
        self.spill_powers = np.zeros((len(users), paths, self.taps.shape[1]))
        self.spill_steering = np.zeros((len(users), paths, self.steering.shape[2]), complex)
        for row, user in enumerate(users):
            if spill := user.spill:
                self.spill_powers[row, : len(spill.steering)] = spill.powers.T
                self.spill_steering[row, : len(spill.steering)] = spill.steering

    def among(self, users: Sequence[int], streams: Sequence[int]) -> "ScalarModel":
        """The model of these users and streams alone, both numbered afresh."""
        points, arrangement = [self._users[u] for u in users], self._arrangement[list(streams)]
        return ScalarModel(points, arrangement, self._time_bandwidth, self._uncancelled_spill)

    @property
    def is_plain(self) -> bool:
        """Nothing leaks, and a bin that carries one stream carries all."""
        return not self._leaky and bool((self._groups == self._groups[:, :1]).all())

    def covariances(self) -> Complex:
        """R_i with pᴴ R_i p the mean power that a user receives: (users, antennas, antennas)."""
        if self._leaky:
            by_paths = self._matrices(self._grams.mean(axis=1))
        else:
            by_paths = hermitian(self.taps) @ self.taps / self.taps.shape[1]
        return hermitian(self.steering) @ by_paths @ self.steering

    def occupancy(self, plan: Plan) -> Real:
        """(links, groups): the share of the air time in which each link's stream is in each."""
        return self._groups.T[plan.link_streams] * self._group_shares / BITS_PER_NAT

    def spill_weights(self, plan: Plan) -> Real:
        """(links, streams): how much of each stream's `Spill` a link hears, beside the grams'."""
        return np.where(plan.present, 0.0 if self._leaky else 1.0, self._uncancelled_spill)

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        _, total, rest = self._powers(plan, precoders)
        return self._over_groups(np.log(total / rest).mean(axis=-1), precoders)

    def errors(self, plan: Plan, precoders: Complex) -> Real:
        """Each link's MSE, 1/(1 + SINR): (links, batch, groups, L)."""
        _, total, rest = self._powers(plan, precoders)
        return self._by_group(rest / total)

    def surrogate(
        self,
        plan: Plan,
        precoders: Complex,
        weigh: Callable[[Real], tuple[Real, Real]] | None = None,
    ) -> Surrogate:
        """`weigh` turns `errors` into other rates, and the weight of each point in them."""
        steering, taps, grams = self._links(plan)
        wanted, total, rest = self._powers(plan, precoders)
        points = total.shape[-1]
        # The MMSE equaliser is u = wanted* / total, and its weight is w = total / rest.
        inverse_rest = 1 / rest
        penalty = inverse_rest - 1 / total  # w |u|²
        if weigh:
            rates, weights = weigh(self._by_group(rest / total))
            rates, weights = rates.reshape(*precoders.shape[:-2], -1), weights.reshape(total.shape)
            penalty, inverse_rest = weights * penalty, weights * inverse_rest
        else:
            rates = self._over_groups(np.log(total * inverse_rest).mean(axis=-1), precoders)
        by_paths = self._matrices(penalty @ grams / points)
        curvature = hermitian(steering)[:, None] @ by_paths @ steering[:, None]
        linear = ((wanted.conj() * inverse_rest) @ taps @ steering).conj() / points

        links, antennas = len(plan.links), precoders.shape[-1]
        curvature = self._by_stream(plan.present, curvature)
        if self.spill_powers.size:
            beams = self.spill_steering[plan.link_users][:, None]
            by_path = penalty @ self.spill_powers[plan.link_users].swapaxes(1, 2) / points
            spilled = hermitian(beams) @ (by_path[..., None] * beams)
            curvature += self._by_stream(self.spill_weights(plan), spilled)
        shape = (*precoders.shape[:-2], links, plan.streams, antennas, antennas)
        return Surrogate(
            rates=rates,
            curvature=curvature.swapaxes(0, 1).reshape(shape),
            linear=self._over_groups(linear, precoders),
            noise=self._over_groups(penalty.mean(axis=-1), precoders),
        )

    @cached_property
    def _grams(self) -> Real:
        """As real pairs, sums over points and over paths are both real matrix products."""
        taps = self.taps
        grams = np.stack(self._leaky) if self._leaky else taps[..., None] * taps[:, :, None].conj()
        return np.ascontiguousarray(grams.conj()).reshape(*grams.shape[:2], -1).view(np.float64)

    def _by_stream(self, heard: np.ndarray, curvature: Complex) -> Complex:
        """(links, batch × groups, A, A) → (links, batch, streams, A²), over each stream's bins."""
        shares = (heard[:, :, None] * self._groups.T * self._group_shares)[:, None]
        return shares @ curvature.reshape(len(heard), -1, len(self._groups), curvature[0, 0].size)

    def _noise(self, plan: Plan, sent: Complex) -> Real | float:
        """With the spill: (links, batch × groups, L)."""
        if not self.spill_powers.size:
            return 1.0
        beams = power_of(sent @ self.spill_steering[:, None].swapaxes(-1, -2))[plan.link_users]
        by_path = (self.spill_weights(plan)[:, None, None] @ beams)[:, :, 0]
        return 1 + by_path @ self.spill_powers[plan.link_users]

    def _by_group(self, values: Real) -> Real:
        return values.reshape(len(values), -1, len(self._groups), values.shape[-1])

    def _powers(self, plan: Plan, precoders: Complex) -> tuple[Complex, Real, Real]:
        """Wanted amplitude, total power, and the unwanted power: (links, batch × groups, L)."""
        sent = precoders[..., None, :, :] * self._groups[..., None]
        sent = sent.reshape(-1, *precoders.shape[-2:])
        noise = self._noise(plan, sent)
        if not self._leaky:
            users, rows = np.unique(plan.link_users, return_inverse=True)
            mixed = sent @ self.steering[users, None].swapaxes(-1, -2)
            amplitudes = mixed @ self.taps[users, None].swapaxes(-1, -2)
            others = (plan.present & ~plan.decoded)[:, None, None].astype(float)
            rest = noise + (others @ power_of(amplitudes)[rows])[:, :, 0]
            wanted = amplitudes[rows, :, plan.link_streams]
            return wanted, rest + power_of(wanted), rest
        steering, taps, grams = self._links(plan)
        mixed = sent @ steering[:, None].swapaxes(-1, -2)
        heard = mixed * plan.present[:, None, :, None]
        mixing = heard.swapaxes(-1, -2) @ heard.conj()
        total = mixing.reshape(*mixing.shape[:2], -1).view(np.float64) @ grams.swapaxes(-1, -2)
        wanted = mixed[np.arange(len(mixed)), :, plan.link_streams] @ taps.swapaxes(-1, -2)
        signal = power_of(wanted)
        rest = np.maximum(total - signal, 0.0) + noise
        return wanted, rest + signal, rest

    def _links(self, plan: Plan) -> tuple[Complex, Complex, Real]:
        if plan not in self._by_link:
            users = plan.link_users
            self._by_link[plan] = self.steering[users], self.taps[users], self._grams[users]
        return self._by_link[plan]

    def _over_groups(self, values: np.ndarray, precoders: Complex) -> np.ndarray:
        """(links, batch × groups, ...) → (batch..., links, ...), in bits."""
        links, _, *tail = values.shape
        summed = self._group_shares @ values.reshape(links, -1, len(self._groups), *tail or [1])
        return summed.swapaxes(0, 1).reshape(*precoders.shape[:-2], links, *tail)

    def _matrices(self, real_pairs: Real) -> Complex:
        rank = self.steering.shape[1]
        return real_pairs.view(np.complex128).reshape(*real_pairs.shape[:-1], rank, rank)


def _padded(array: Complex, size: int, axes: list[int]) -> Complex:
    """Users with fewer paths get empty ones."""
    widths = [(0, size - length if axis in axes else 0) for axis, length in enumerate(array.shape)]
    return np.pad(array, widths) if array.shape[axes[0]] < size else array
