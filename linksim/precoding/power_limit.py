"""The limit on each antenna's power, Σ_j |p_j[t]|² ≤ L_t, beside that on the total."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real, power_of

AntennaPower = Real | float | Sequence[float] | None
"""None, one limit for all antennas, or one for each."""

BEAM_ITERATIONS = 20


def antenna_limits(given: AntennaPower, antennas: int) -> Real | None:
    """(antennas,), or None if there are none. Raises `InputError` unless they fit."""
    if given is None:
        return None
    try:
        limits = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"antenna_power must be one or more numbers, not {given!r:.60}.") from None
    if limits.shape not in ((), (antennas,)):
        raise InputError(
            f"antenna_power has the shape {limits.shape}, and there are {antennas} antennas. Give "
            "one number, or one for each antenna."
        )
    if len(faulty := limits[~((limits > 0) & (limits < np.inf))]):
        raise InputError(
            f"antenna_power must be positive and finite, not {faulty[0]:g}. It is a power and not "
            "in decibels. Leave an antenna that sends nothing out of the steering vectors."
        )
    return np.full(antennas, limits)


def in_usable_power(power: float, limits: Real | None) -> tuple[float, Real | None]:
    """The most that can be sent in all, and the antennas' limits in that unit if any can bind."""
    if limits is None or limits.min() >= power:
        return power, None
    usable = min(power, float(limits.sum()))
    return usable, np.minimum(limits / usable, 2.0)  # any above 1 is as good as none


@dataclass(frozen=True, eq=False)
class PowerLimit:
    """What a search may send: a total power of 1 and, if given, `antennas` from each antenna.

    Those limits add up to 1 or more. Precoders are (..., streams, antennas).
    """

    antennas: Real | None = None

    def costs(self) -> Real | None:
        """W (limits, 1, antennas): each limit is Σ W |p|² ≤ 1. None if there is only the total."""
        if self.antennas is None:
            return None
        rows = np.diag(1 / self.antennas)
        if self.antennas.sum() > 1 + 1e-9:  # or the antennas' limits imply the total's
            rows = np.vstack([rows, np.ones(len(rows))])
        return rows[:, None]

    def load(self, precoders: Complex) -> Real:
        """(..., 1, 1): the largest share of any limit that is used."""
        powers = power_of(precoders)
        total = powers.sum(axis=(-2, -1), keepdims=True)
        if self.antennas is None:
            return total
        by_antenna = powers.sum(axis=-2, keepdims=True) / self.antennas
        return np.maximum(total, by_antenna.max(axis=-1, keepdims=True))

    def scaled(self, precoders: Complex) -> Complex:
        """As strong as the limits allow. The beams keep their shapes, and so their nulls."""
        return precoders / np.sqrt(np.maximum(self.load(precoders), 1e-300))

    def clipped(self, precoders: Complex) -> Complex:
        """`scaled`, once each antenna above its limit is turned down: for the end of a step."""
        if self.antennas is not None:
            excess = power_of(precoders).sum(axis=-2, keepdims=True) / self.antennas
            precoders = precoders / np.sqrt(np.maximum(excess, 1))
        return self.scaled(precoders)

    def filled(self, precoders: Complex) -> Complex:
        """All the power: the antennas rise together, and each stops at its limit.

        Of a matched filter this makes the beam with the most gain.
        """
        if self.antennas is None:
            return self.scaled(precoders)
        powers = power_of(precoders).sum(axis=-2)
        powers = np.maximum(powers, 1e-24 * powers.max(axis=-1, keepdims=True) + 1e-300)
        order = np.argsort(-powers / self.antennas, axis=-1)
        limits, rising = self.antennas[order], np.take_along_axis(powers, order, axis=-1)
        # The common gain if just the first so many have stopped. A wrong count gives too little.
        left = 1 - (limits.cumsum(axis=-1) - limits)
        gain = (left / rising[..., ::-1].cumsum(axis=-1)[..., ::-1]).max(axis=-1, keepdims=True)
        return precoders * np.sqrt(np.minimum(gain, self.antennas / powers))[..., None, :]

    def strongest_gains(self, covariances: Complex) -> Real:
        """(users,): the most mean power pᴴ R p that a beam brings each, by power iteration."""
        if self.antennas is None:
            return np.asarray(np.linalg.eigvalsh(covariances)[:, -1], float)
        pulls = np.linalg.eigh(covariances)[1][:, None, :, -1].astype(complex)
        for _ in range(BEAM_ITERATIONS):
            beams = self.filled(pulls)
            pulls = beams @ covariances.mT
        return np.vecdot(beams, pulls).real[:, 0]


TOTAL_ONLY = PowerLimit()


def scaled_to_costs(precoders: Complex, costs: Real | None) -> Complex:
    """As `PowerLimit.scaled`, for any W (limits, streams or 1, columns) like its `costs`."""
    if costs is None:
        return TOTAL_ONLY.scaled(precoders)
    loads = (costs * power_of(precoders)[..., None, :, :]).sum(axis=(-2, -1), keepdims=True)
    return precoders / np.sqrt(np.maximum(loads.max(axis=-3), 1e-300))
