"""What a pass needs of any channel."""

import math
from abc import ABC, abstractmethod

from linksim.channel.paths import Csit, Paths
from linksim.channel.sampling import Sampling
from linksim.numerics.arrays import power_of, to_db

Span = tuple[float, float]
"""From one time to another, in seconds."""


class ChannelModel(ABC):
    """Every user's channel over time. Set `users` and write `paths`; the rest have defaults.

    Users count from 0. Each method must depend on its arguments alone, because the channel, the
    reporter and the meters all ask about one instant, and each scheme asks again. For random
    draws use `named_rng(seed, user, round(time_s * 1e9))`.

    Attributes:
        users: How many there are.
        duration_s: How long the channel lasts, from time 0. By default for ever.
        frame: The frame in whose samples and Doppler bins the paths are given, if it should be
            checked against the link's.

    >>> class Setting(ChannelModel):
    ...     users = 1
    ...     def paths(self, user, time_s):
    ...         return Paths([10 / (1 + time_s)], [[1]], [0], [0])
    >>> Setting().snr_db_at(0, 0.0)
    20.0
    """

    users: int
    duration_s: float = math.inf
    frame: Sampling | None = None

    @abstractmethod
    def paths(self, user: int, time_s: float) -> Paths:
        """The true channel of a burst sent now, for a transmit power of 1 and unit noise."""

    def report(self, user: int, time_s: float) -> Csit:
        """What a report made now tells the transmitter. By default the truth, which then ages."""
        return Csit.known(self.paths(user, time_s))

    def forecast(self, user: int, made_s: float, in_use_s: Span) -> Csit:
        """A report, for a transmitter that knows when it will be in use. By default `report`."""
        return self.report(user, made_s)

    def statistics(self, user: int, time_s: float, reported_s: float | None = None) -> Csit:
        """The true distribution now, given a report made at `reported_s`.

        The Gaussian bound is a mean over it. By default it is the true channel alone.
        """
        return Csit.known(self.paths(user, time_s))

    def delay_s(self, user: int, time_s: float) -> float:
        """The one-way propagation delay, of bursts, reports and acknowledgements. By default 0."""
        return 0.0

    def is_visible(self, user: int, time_s: float) -> bool:
        """Whether the user can be served now. By default always."""
        return True

    def served(self, span_s: Span) -> tuple[int, ...]:
        """The users who are visible at both ends of this span."""
        return tuple(u for u in range(self.users) if all(self.is_visible(u, t) for t in span_s))

    def round_trip_s(self, span_s: Span) -> float:
        """To the farthest user who is visible at some end of the span, and back."""
        users = range(self.users)
        seen = [user for user in users if any(self.is_visible(user, t) for t in span_s)]
        return 2 * max(self.delay_s(user, time_s) for user in seen or users for time_s in span_s)

    def snr_db_at(self, user: int, time_s: float) -> float:
        """From one antenna at full power: the mean over the antennas, summed over the paths."""
        now = self.statistics(user, time_s, time_s)
        powers = power_of(now.paths.gains) + now.error_variances
        return float(to_db(powers @ power_of(now.paths.steering).mean(axis=1)))

    def geometry(self, user: int, time_s: float) -> dict[str, float]:
        """The columns of `timeseries.csv` that describe the channel: NaN where it has none."""
        unknown = dict.fromkeys(
            ("elevation_deg", "azimuth_deg", "range_km", "doppler_hz"), math.nan
        )
        return unknown | {"snr_db": self.snr_db_at(user, time_s), "shadowing_db": 0.0}
