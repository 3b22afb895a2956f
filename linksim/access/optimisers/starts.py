"""Starting designs. The problem has local optima, and one start can lose 5 %."""

from itertools import combinations, islice
from typing import Any

import numpy as np

from linksim.access.plan import COMMON, Plan
from linksim.arrays import Complex, Real, hermitian
from linksim.seeding import complex_normal, named_rng

SEED_POWER = 1e-3
"""A stream that starts at exactly zero stays there, so "off" starts at this power."""
MAX_SUBSETS = 8
RANDOM_STARTS = 4


def starting_points(plan: Plan, covariances: Complex) -> Complex:
    """(starts, streams, antennas) at unit power, the most promising first.

    Zero forcing, matched filters, each user alone, subsets of the users, and random designs;
    for RSMA with common streams of several powers, and for NOMA with ladders of power.
    """
    users, antennas, _ = covariances.shape
    everyone = tuple(range(users))
    matched = np.linalg.eigh(covariances)[1][..., -1]
    privates = [_zero_forcing(covariances, everyone), matched]
    privates += [_zero_forcing(covariances, served) for served in _subsets(covariances)]
    starts = [np.vstack([np.zeros(antennas), private]) for private in privates]

    beams = _common_beams(covariances, matched)
    if plan.used[COMMON]:
        starts = [with_common(start, beams[0], 0.5) for start in starts] + [
            with_common(starts[0], beam, 0.9) for beam in beams
        ]
    if plan.scheme == "noma":
        ladder = np.array([0, *(0.3 ** len(order) for order in plan.orders)])[:, None]
        starts += [ladder * starts[1], *(ladder * beam for beam in beams)]
    random = complex_normal(named_rng(0, "starts"), RANDOM_STARTS, plan.streams, antennas)
    return unit_power(np.concatenate([starts, random]) * plan.used[:, None])


def revived(plan: Plan, precoders: Complex, covariances: Complex) -> Complex:
    """The same design, with a little power on each stream that it has switched off."""
    matched = np.linalg.eigh(covariances)[1][..., -1]
    seeds = np.vstack([_common_beams(covariances, matched)[0], matched]) * np.sqrt(10 * SEED_POWER)
    silent = np.linalg.norm(precoders, axis=1, keepdims=True) ** 2 < 1e-6
    return unit_power(np.where(silent, seeds, precoders) * plan.used[:, None])


def with_common(precoders: Complex, beam: Complex, share: float) -> Complex:
    mixed = unit_power(precoders) * np.sqrt(1 - share)
    mixed[COMMON] = beam * np.sqrt(share)
    return mixed


def unit_power(precoders: Complex) -> Complex:
    norms = np.linalg.norm(precoders, axis=(-2, -1), keepdims=True)
    return precoders / np.maximum(norms, 1e-150)


def mean_gains(covariances: Complex) -> Real:
    return np.trace(covariances, axis1=1, axis2=2).real


def _zero_forcing(covariances: Complex, served: tuple[int, ...]) -> Complex:
    """Each beam has the best ratio of its user's power to noise and leakage to those served."""
    users, antennas, _ = covariances.shape
    is_served = np.isin(np.arange(users), served)
    leakage = covariances[is_served].sum(axis=0) - covariances * is_served[:, None, None]
    whiten: Any = np.linalg.inv(np.linalg.cholesky(leakage + len(served) * np.eye(antennas)))
    whitened = np.linalg.eigh(whiten @ covariances @ hermitian(whiten))[1][..., -1:]
    beams = unit_power(hermitian(whiten) @ whitened)[..., 0]
    return beams * np.where(is_served, 1, np.sqrt(SEED_POWER))[:, None]


def _subsets(covariances: Complex) -> list[tuple[int, ...]]:
    """Each user alone, and groups as large as the array can separate, the strongest first."""
    users, antennas, _ = covariances.shape
    ranked = np.argsort(-mean_gains(covariances), kind="stable").tolist()
    sizes = {1, min(antennas, users - 1)} - {0, users}
    return [s for size in sorted(sizes) for s in islice(combinations(ranked, size), MAX_SUBSETS)]


def _common_beams(covariances: Complex, matched: Complex) -> Complex:
    """Beams that reach everyone: sums of the matched filters, with several relative phases."""
    principal = np.linalg.eigh(covariances.sum(axis=0))[1][:, -1]
    aligned = matched * np.exp(-1j * np.angle(matched @ principal.conj()))[:, None]
    twists = np.exp(2j * np.pi * np.outer([0, 1 / 3, 2 / 3], np.arange(len(matched))))
    return unit_power((twists @ aligned + 1e-3 * principal)[..., None])[..., 0]
