"""What a pass needs of any channel."""

import math
import warnings
from abc import ABC, abstractmethod
from numbers import Integral
from typing import Any

import numpy as np

from linksim.catalogue import require_members
from linksim.channel.paths import Csit, Paths, require_one_receive_antenna
from linksim.channel.sampling import Sampling
from linksim.channel.timing import require_within_frame
from linksim.errors import InputError, LinksimWarning
from linksim.limits import MAX_USERS
from linksim.numerics.arrays import power_of, to_db

Span = tuple[float, float]
"""From one time to another, in seconds."""
SILENT_SNR_DB, LEAST_SNR_DB = -290, -60
"""Between these, a channel is not blocked but has its path loss left in."""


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

    def statistics(self, user: int, time_s: float) -> Csit:
        """The true distribution now, over which the bound is a mean. By default the truth."""
        return Csit.known(self.paths(user, time_s))

    def statistics_given(self, user: int, time_s: float, reported_s: float) -> Csit:
        """That distribution, given a report made at `reported_s`. By default `statistics`."""
        return self.statistics(user, time_s)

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
        now = self.statistics(user, time_s)
        return float(to_db(now.mean_powers @ power_of(now.paths.steering).mean(axis=1)))

    def geometry(self, user: int, time_s: float) -> dict[str, float]:
        """The columns of `timeseries.csv` that describe the channel: NaN where it has none."""
        unknown = dict.fromkeys(
            ("elevation_deg", "azimuth_deg", "range_km", "doppler_hz"), math.nan
        )
        return unknown | {"snr_db": self.snr_db_at(user, time_s), "shadowing_db": 0.0}


class _Adopted(ChannelModel):
    """An object that has some of a channel's methods, with the defaults for the rest."""

    def __init__(self, model: Any) -> None:
        self._model = model
        for name in ("users", "seed", *dir(ChannelModel)):
            if not name.startswith("_") and hasattr(model, name):
                setattr(self, name, getattr(model, name))

    def paths(self, user: int, time_s: float) -> Paths:
        return self._model.paths(user, time_s)

    def delay_s(self, user: int, time_s: float) -> float:
        look = getattr(self._model, "look", None)  # as `Fading` has
        return float(look(user, time_s).delay_s) if look else 0.0


def as_channel(model: Any) -> ChannelModel:
    require_members(model, "channel", "users", "paths")
    if not (isinstance(model.users, Integral) and 1 <= int(model.users) <= MAX_USERS):
        raise InputError(
            f"A channel's `users` is a count from 1 to {MAX_USERS}, not {model.users!r}."
        )
    return model if isinstance(model, ChannelModel) else _Adopted(model)


def require_same_grid(channel: ChannelModel, frame: Sampling) -> None:
    """The grid sets the units of a path's delay and Doppler shift."""

    def grid(each: Sampling) -> str:
        return (
            f"{each.delay_bins} × {each.doppler_bins} bins, {each.subcarrier_spacing_hz!r} Hz apart"
        )

    own = channel.frame
    if (
        own
        and own is not frame
        and (own.bins, own.delay_bins, own.subcarrier_spacing_hz)
        != (frame.bins, frame.delay_bins, frame.subcarrier_spacing_hz)
    ):
        raise InputError(
            f"The burst has {grid(frame)}, but delays and Doppler shifts were drawn for "
            f"{grid(own)}. Take the channel's frame and the timetable from one scenario."
        )


def checked_antennas(
    channel: ChannelModel, frame: Sampling, time_s: float, *, may_combine: bool = False
) -> int:
    """Their number, from a trial of the channel at this time that looks for the usual faults."""
    require_same_grid(channel, frame)
    antennas = set()
    for user in range(channel.users):
        paths, again = channel.paths(user, time_s), channel.paths(user, time_s)
        if not (
            isinstance(paths, Paths) and isinstance(report := channel.report(user, time_s), Csit)
        ):
            raise InputError("A channel's `paths` must return Paths, and its `report` a Csit.")
        if not all(map(np.array_equal, vars(paths).values(), vars(again).values())):
            raise InputError(
                "The channel gives other paths each time that it is asked of one instant. Draw "
                "from named_rng(seed, user, round(time_s * 1e9)), so that all schemes meet "
                "one channel."
            )
        require_within_frame(paths, frame)
        if not may_combine:
            require_one_receive_antenna(paths)
        if np.abs(paths.dopplers_bins).max() > frame.bins:
            raise InputError(
                f"A path's Doppler shift is {np.abs(paths.dopplers_bins).max():g} bins, which is "
                "beyond the sample rate. Divide hertz by frame.doppler_bin_hz."
            )
        antennas |= {paths.antennas, report.paths.antennas}
    if len(antennas) > 1:
        raise InputError("Give every user's paths and reports the same number of antennas.")
    snr_db = max(channel.snr_db_at(user, time_s) for user in range(channel.users))
    if SILENT_SNR_DB < snr_db < LEAST_SNR_DB:
        warnings.warn(
            f"The channel's SNR is below {LEAST_SNR_DB} dB. Its gains are for unit power and unit "
            "noise: multiply them by the square root of transmit power over noise power.",
            LinksimWarning,
            stacklevel=1,
        )
    return antennas.pop()
