"""A channel that does not move."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linksim.channel.model import ChannelModel
from linksim.channel.paths import Csit, Paths
from linksim.errors import InputError, require_within
from linksim.numerics.seeding import complex_normal, named_rng, whole_ns


class StaticChannel(ChannelModel):
    """The same paths for every burst, which the transmitter knows.

    Args:
        paths: One `Paths` for each user, or a single one for a single user. A `Csit` in its place
            fades: each burst is a new draw from it, and the transmitter knows only the `Csit`.
        delay_s: The one-way propagation delay.
        seed: Of those draws.

    >>> StaticChannel(Paths([10], [[1, 1j]], [0], [0])).users
    1
    """

    def __init__(
        self, paths: Paths | Csit | Sequence[Paths | Csit], delay_s: float = 0.0, seed: int = 0
    ) -> None:
        each = [paths] if isinstance(paths, Paths | Csit) else list(paths)
        if not each or not all(isinstance(one, Paths | Csit) for one in each):
            raise InputError("A static channel takes one Paths or Csit for each user.")
        require_within("delay_s", delay_s, 0, 10)
        self._known = [one if isinstance(one, Csit) else Csit.known(one) for one in each]
        if len({one.paths.antennas for one in self._known}) > 1:
            raise InputError("Give every user's steering vectors the same number of antennas.")
        self.users, self._delay_s, self._seed = len(each), delay_s, seed

    def paths(self, user: int, time_s: float) -> Paths:
        """The user's paths or, if it was given a `Csit`, this time's draw from that."""
        known = self._known[user]
        if not (known.error_variances.any() or known.phase_error_deg):
            return known.paths
        rng = named_rng(self._seed, "static channel", user, whole_ns(time_s))
        paths = known.with_errors(complex_normal(rng, len(known.error_variances)))
        if not known.phase_error_deg:
            return paths
        # The errors are the transmitter's, so all users meet the same ones.
        feeds = named_rng(self._seed, "static phases", whole_ns(time_s))
        phases = np.radians(known.phase_error_deg) * feeds.standard_normal(paths.antennas)
        return replace(paths, steering=paths.steering * np.exp(1j * phases))

    def report(self, user: int, time_s: float) -> Csit:
        """The user's `Csit` as given, or perfect knowledge of its `Paths`, at any time."""
        return self._known[user]

    def statistics(self, user: int, time_s: float) -> Csit:
        """The channel's true distribution, which is the same as its `report`."""
        return self._known[user]

    def delay_s(self, user: int, time_s: float) -> float:
        """The one-way propagation delay, the same for every user and time."""
        return self._delay_s
