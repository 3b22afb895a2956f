"""Which sets of users are worth a design: a beam search on a closed-form rate."""

import numpy as np

from linksim.numerics.arrays import Complex, Real

UserSet = tuple[int, ...]
BEAM_WIDTH = 4
SHORTFALL = 0.85
"""Sets grow until the best of a size has fallen to this share of the best of all."""


class UserSets:
    """Ranks sets by the weighted sum rate of the dual uplink, with equal powers and MMSE filters.

    `covariances` is (users, antennas, antennas), at unit power.
    """

    def __init__(self, covariances: Complex) -> None:
        strengths, directions = np.linalg.eigh(covariances)
        self._covariances = covariances
        self._channels = np.sqrt(np.maximum(strengths[:, -1:], 0)) * directions[..., -1]
        self._rates: dict[UserSet, Real] = {}

    def ranked(self, weights: Real) -> list[UserSet]:
        """Sets of two or more users of positive weight, the most promising first."""
        users, values = np.flatnonzero(weights > 0).tolist(), dict[UserSet, float]()
        level: list[UserSet] = [(user,) for user in users]
        while level:
            self._rate([each for each in level if each not in self._rates])
            values |= {each: float(self._rates[each] @ weights[list(each)]) for each in level}
            beam = sorted(level, key=lambda each: -values[each])[:BEAM_WIDTH]
            # Even the best three may be poor, while a common stream can serve them well.
            has_fallen = values[beam[0]] < SHORTFALL * max(values.values())
            if has_fallen and len(beam[0]) > 2 and len(users) > BEAM_WIDTH:
                break
            level = sorted({tuple(sorted({*s, u})) for s in beam for u in users if u not in s})
        return sorted((each for each in values if len(each) > 1), key=lambda each: -values[each])

    def _rate(self, sets: list[UserSet]) -> None:
        if not sets:
            return
        members, channels = np.array(sets), self._channels
        size, antennas = members.shape[1], channels.shape[1]
        chosen = (members[..., None] == np.arange(len(channels))).any(axis=1)
        heard = size * np.eye(antennas) + np.tensordot(chosen, self._covariances, 1)
        wanted = channels[members]
        kept = np.vecdot(wanted, np.linalg.solve(heard, wanted.swapaxes(1, 2)).swapaxes(1, 2)).real
        self._rates |= dict(zip(sets, -np.log2(np.maximum(1 - kept, 1e-12)), strict=True))
