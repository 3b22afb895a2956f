"""Starting designs. The problem has local optima, and one start can lose 5 %."""

from functools import lru_cache
from itertools import combinations, islice
from typing import Any

import numpy as np

from linksim.numerics.arrays import Complex, Real, hermitian, power_of
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.precoding.designers.ties import without_rounding
from linksim.precoding.plan import COMMON, Plan
from linksim.precoding.power_limit import TOTAL_ONLY

SEED_POWER = 1e-3
"""A stream that starts at exactly zero stays there, so "off" starts at this power."""
LADDER_STEP = 0.3
"""In amplitude, about 10 dB: a stream must stand out above those that are decoded after it."""
MAX_SUBSETS = 8
RANDOM_STARTS = 4
FACTORISED_AT_ONCE = 2**12


class Starts:
    """The starting designs of every plan, from the covariances (users, antennas, antennas).

    If `brief`, there are none for subsets of the users, and none at random.
    """

    def __init__(self, covariances: Complex, brief: bool = False) -> None:
        self._random_count = 0 if brief else RANDOM_STARTS
        self.gains, self._covariances = mean_gains(covariances), covariances
        self._matched = np.linalg.eigh(covariances)[1][..., -1]
        self._beams = common_beams(covariances, self._matched)
        groups = [tuple(range(len(covariances)))]
        groups += [] if brief else _subsets(self.gains, covariances.shape[-1])
        batches = [groups] if covariances.size < FACTORISED_AT_ONCE else [[g] for g in groups]
        forcing = np.vstack([_zero_forcing(covariances, batch) for batch in batches])
        self._privates = np.zeros(
            (len(groups) + 1, len(covariances) + 1, forcing.shape[-1]), complex
        )
        self._privates[:, COMMON + 1 :] = [forcing[0], self._matched, *forcing[1:]]

    def of(self, plan: Plan) -> Complex:
        """(starts, streams, antennas) at unit power, the most promising first.

        Zero forcing, matched filters, each user alone, subsets of the users, and random designs;
        for RSMA with common streams of several powers, and for NOMA with ladders of power.
        """
        if not plan.is_standard:
            return self._for_any_streams(plan)
        privates, beams = self._privates, self._beams
        starts = [privates]
        if plan.used[COMMON]:
            forcing = privates[[0] * len(beams)]
            starts = [with_common(privates, beams[0], 0.5)]
            starts += [with_common(starts[0][[0] * len(beams)], beams, 0.9)]
            # At high SNR the best private streams may be no stronger than the noise.
            if (quiet := 3 / max(self.gains.mean(), 1.0)) < 0.01:
                starts += [with_common(forcing, beams, 1 - quiet)]
        if (plan.decoders[COMMON + 1 :].sum(axis=1) > 1).any() or plan.scheme == "noma":
            ladder = np.array([0, *(LADDER_STEP ** len(order) for order in plan.orders)])[:, None]
            starts += [ladder * privates[1:2], ladder * beams[:, None]]
        starts.append(_random_starts(*privates.shape[1:])[: self._random_count])
        return unit_power(np.concatenate(starts) * plan.used[:, None])

    def revived(self, plan: Plan, precoders: Complex) -> Complex:
        """The same designs, with a little power on each stream that they have switched off."""
        standard = np.vstack([self._beams[0], self._matched])
        seeds = (standard if plan.is_standard else self._towards(plan)) * np.sqrt(10 * SEED_POWER)
        silent = power_of(precoders).sum(axis=-1, keepdims=True) < 1e-6
        return unit_power(np.where(silent, seeds, precoders) * plan.used[:, None])

    def _for_any_streams(self, plan: Plan) -> Complex:
        """Matched beams, and those turned from the users who do not cancel the stream.

        Each has ladders of power down the decoding order, each layer alone, and each stream alone.
        """
        matched, antennas = self._towards(plan), self._matched.shape[1]
        leakage = np.tensordot(~plan.decoders, self._covariances, 1) + plan.users * np.eye(antennas)
        turned: Any = np.linalg.solve(leakage, matched[..., None])
        forcing = unit_power(turned)[..., 0]
        layers = np.zeros(plan.streams)
        np.maximum.at(layers, plan.link_streams, [plan.orders[u].index(s) for u, s in plan.links])
        ladders = np.array([LADDER_STEP, 1, LADDER_STEP**2])[:, None] ** layers
        alone = np.vstack(
            [np.unique(layers)[:, None] == layers, np.eye(plan.streams)[:MAX_SUBSETS]]
        )
        amplitudes = np.vstack([ladders, np.maximum(alone, SEED_POWER**0.5)])[..., None]
        starts = [amplitudes * forcing, amplitudes * matched, _random_starts(*matched.shape)]
        return unit_power(np.concatenate(starts) * plan.used[:, None])

    def _towards(self, plan: Plan) -> Complex:
        """For each stream, a beam that reaches all who decode it."""
        groups = np.where(plan.used[:, None], plan.decoders, True)
        return np.array([common_beams(self._covariances[g], self._matched[g])[0] for g in groups])


def with_common(precoders: Complex, beam: Complex, share: float) -> Complex:
    mixed = unit_power(precoders) * np.sqrt(1 - share)
    mixed[..., COMMON, :] = beam * np.sqrt(share)
    return mixed


def unit_power(precoders: Complex) -> Complex:
    return TOTAL_ONLY.scaled(precoders)


def mean_gains(covariances: Complex) -> Real:
    return without_rounding(np.trace(covariances, axis1=1, axis2=2).real)


@lru_cache(maxsize=16)
def _random_starts(streams: int, antennas: int) -> Complex:
    return complex_normal(named_rng(0, "starts"), RANDOM_STARTS, streams, antennas)


def _zero_forcing(covariances: Complex, groups: list[tuple[int, ...]]) -> Complex:
    """Each beam has the best ratio of its user's power to noise and leakage to those served."""
    users, antennas, _ = covariances.shape
    served = np.array([[user in group for user in range(users)] for group in groups])
    wanted = covariances * served[..., None, None]
    noise = served.sum(axis=1)[:, None, None, None] * np.eye(antennas)
    leakage = wanted.sum(axis=1, keepdims=True) - wanted + noise
    whiten: Any = np.linalg.inv(np.linalg.cholesky(leakage))
    whitened = np.linalg.eigh(whiten @ covariances @ hermitian(whiten))[1][..., -1:]
    beams = unit_power(hermitian(whiten) @ whitened)[..., 0]
    return beams * np.where(served, 1, np.sqrt(SEED_POWER))[..., None]


def _subsets(gains: Real, antennas: int) -> list[tuple[int, ...]]:
    """Each user alone, and groups as large as the array can separate, the strongest first."""
    ranked, users = np.argsort(-gains, kind="stable").tolist(), len(gains)
    sizes = {1, min(antennas, users - 1)} - {0, users}
    return [s for size in sorted(sizes) for s in islice(combinations(ranked, size), MAX_SUBSETS)]


def common_beams(covariances: Complex, matched: Complex) -> Complex:
    """Beams that reach everyone: sums of the matched filters, with several relative phases."""
    principal = np.linalg.eigh(covariances.sum(axis=0))[1][:, -1]
    aligned = matched * np.exp(-1j * np.angle(matched @ principal.conj()))[:, None]
    twists = np.exp(2j * np.pi * np.outer([0, 1 / 3, 2 / 3], np.arange(len(matched))))
    return unit_power((twists @ aligned + 1e-3 * principal)[..., None])[..., 0]
