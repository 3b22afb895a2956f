"""A channel from snapshots that were traced or measured, with no orbit."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self, cast

import numpy as np
from numpy.typing import ArrayLike

from linksim.channel.model import ChannelModel
from linksim.channel.models.trace_arrays import (
    TraceArrays,
    checked_arrays,
    numbers_of,
    rising_times,
    sionna_arrays,
)
from linksim.channel.paths import Csit, Paths
from linksim.channel.sampling import Sampling
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real, power_of


class TraceChannel(ChannelModel):
    """Snapshots of every user's paths. A burst meets the latest one.

    Time counts from the first snapshot. The channel lasts until one mean step after the last,
    which it then holds, and a single snapshot lasts for ever. A user whose gains are all zero is
    not visible. `from_arrays` and `from_sionna` take seconds and hertz in place of `Paths`.

    Args:
        times_s: (times,), rising.
        paths: `paths[t][user]` is a `Paths`. For a single user, `paths[t]` may be.
        frame: The frame whose samples and Doppler bins the paths are given in. With it, each
            path's phase goes on turning at its Doppler shift between snapshots.
        delays_s: (times, users): the one-way propagation delays. By default 0.
        rho: How far the transmitter trusts every reported path but the strongest, from 0 to 1.
            It takes a gain g to have the mean ρ g and the error variance (1 − ρ²) |g|².

    >>> channel = TraceChannel([5.0, 5.5], [Paths([g], [[1]], [0], [0]) for g in (10, 100)])
    >>> channel.duration_s, channel.snr_db_at(0, 0.4), channel.snr_db_at(0, 0.5)
    (1.0, 20.0, 40.0)
    """

    def __init__(
        self,
        times_s: ArrayLike,
        paths: Sequence[Paths | Sequence[Paths]],
        *,
        frame: Sampling | None = None,
        delays_s: ArrayLike | None = None,
        rho: float = 1.0,
    ) -> None:
        require_within("rho", rho, 0, 1)
        times = rising_times(times_s)
        given: Any = (
            paths  # the other constructors pass arrays, from which each is made when needed
        )
        self._snapshots = given if isinstance(given, TraceArrays) else _Listed(paths)
        if len(self._snapshots) != len(times):
            raise InputError(
                f"There are {len(times)} times for {len(self._snapshots)} snapshots. Give one each."
            )
        self.frame, self.users, self._rho = frame, self._snapshots.users, rho
        self._delays_s = _propagation_s(delays_s, (len(times), self.users))
        self._times_s = times - times[0]
        steps_s = np.diff(times)
        if steps_s.size:
            self.duration_s = float(self._times_s[-1] + steps_s.mean())
        # A burst at a snapshot's time meets that snapshot, however the two were rounded.
        rounding_s = 1e-9 + 2 * np.spacing(abs(times).max())
        self._slack_s = min(rounding_s, steps_s.min(initial=math.inf) / 4)

    @classmethod
    def from_arrays(
        cls,
        frame: Sampling,
        gains: ArrayLike,
        delays_s: ArrayLike,
        *,
        times_s: ArrayLike | None = None,
        dopplers_hz: ArrayLike | None = None,
        snr_db: float | None = None,
        rho: float = 1.0,
    ) -> Self:
        """The channel y(t) = Σ_q exp(j2π ν_q t) · g_qᵀ x(t − τ_q), t counting from each snapshot.

        Axes keep their places, and only last ones of length 1 may be left out. Gains with fewer
        than three axes are refused, unless they are one value for each time. A path of zero gain,
        or with NaN for both gain and delay, is padding. The strongest 64 paths are kept.

        Args:
            frame: The link's `FrameFormat`.
            gains: g (times, users, paths, antennas): complex baseband amplitudes, over the noise's
                standard deviation at a transmit power of 1.
            delays_s: τ (times, users, paths), with 1 for the times or the users if they share
                values. A user's first arrival is its propagation delay, and the rest count from it.
            times_s: (times,), rising. A single snapshot needs none.
            dopplers_hz: ν, with the axes of `delays_s`. By default 0.
            snr_db: Scales all gains by one factor, to this SNR from one antenna: the sum over the
                paths, and the mean over times, users and antennas.
            rho: How far the transmitter trusts every reported path but the strongest, from 0 to 1.

        >>> from linksim import FrameFormat
        >>> frame = FrameFormat(64, 16, subcarrier_spacing_hz=15625)
        >>> channel = TraceChannel.from_arrays(frame, [[[8, 6j]]], [[[2e-3, 2.003e-3]]])
        >>> channel.delay_s(0, 0.0), channel.paths(0, 0.0).delays_samples
        (0.002, array([0., 3.]))
        """
        times = np.zeros(1) if times_s is None else rising_times(times_s)
        count = None if times_s is None else len(times)
        arrays = checked_arrays(frame, gains, delays_s, dopplers_hz, count, snr_db)
        return cls(times, cast(Any, arrays), frame=frame, delays_s=arrays.arrivals_s, rho=rho)

    @classmethod
    def from_sionna(
        cls,
        frame: Sampling,
        a: Any,
        tau: Any,
        sampling_frequency_hz: float | None = None,
        *,
        snr_db: float | None = None,
        rho: float = 1.0,
        receive_antenna: int | None = None,
    ) -> Self:
        """The impulse responses of a `sionna.phy` channel model, or of Sionna RT's `Paths.cir`.

        Receivers are users, each time step is a snapshot, and a batch's examples follow one
        another in time. A path's Doppler shift is its phase advance to the next time step, so it
        must lie within half the sampling frequency. With one time step it is 0.

        Args:
            frame: The link's `FrameFormat`.
            a: A tensor or an array (batch, receivers, receive antennas, 1 transmitter, transmit
                antennas, paths, time steps). Sionna RT's has no batch axis, and may be a pair of
                real and imaginary parts.
            tau: Seconds: (batch, receivers, 1, paths), or with the axes of `a` but the last.
            sampling_frequency_hz: Of the time steps. A single snapshot needs none.
            snr_db: Scales all gains by one factor, to this mean SNR from one antenna. Without it,
                they are amplitudes over the noise's standard deviation at a transmit power of 1.
            rho: How far the transmitter trusts every reported path but the strongest, from 0 to 1.
            receive_antenna: Which one each user has, from 0, if the receivers have several.
        """
        times, gains, delays_s, dopplers_hz = sionna_arrays(
            frame, a, tau, sampling_frequency_hz, receive_antenna
        )
        names = ("a", "tau", "The Doppler shift of a")
        arrays = checked_arrays(frame, gains, delays_s, dopplers_hz, len(times), snr_db, names)
        return cls(times, cast(Any, arrays), frame=frame, delays_s=arrays.arrivals_s, rho=rho)

    def paths(self, user: int, time_s: float) -> Paths:
        """The latest snapshot, turned on by its Doppler shifts if the frame is known."""
        snapshot = self._snapshot(user, time_s)
        paths = self._snapshots.paths(snapshot, user)
        if self.frame is None:
            return paths
        age_s = time_s - self._times_s[snapshot]
        cycles = paths.dopplers_bins * self.frame.doppler_bin_hz * age_s
        return replace(paths, gains=paths.gains * np.exp(2j * np.pi * cycles))

    def report(self, user: int, time_s: float) -> Csit:
        """The paths now: the strongest as it is, and the others trusted as far as `rho`."""
        paths = self.paths(user, time_s)
        powers = power_of(paths.gains)
        trust = np.full(len(powers), self._rho, float)
        trust[np.argmax(powers * power_of(paths.steering).sum(axis=1))] = 1
        return Csit(replace(paths, gains=trust * paths.gains), (1 - trust**2) * powers)

    def delay_s(self, user: int, time_s: float) -> float:
        """The one-way propagation delay in the latest snapshot."""
        return float(self._delays_s[self._snapshot(user, time_s), user])

    def is_visible(self, user: int, time_s: float) -> bool:
        """Whether the latest snapshot has a path with any power to this user."""
        paths = self._snapshots.paths(self._snapshot(user, time_s), user)
        return bool(paths.steering[paths.gains != 0].any())

    def _snapshot(self, user: int, time_s: float) -> int:
        if not 0 <= user < self.users:
            raise InputError(f"There is no user {user}: they count from 0 to {self.users - 1}.")
        return max(int(self._times_s.searchsorted(time_s + self._slack_s, "right")) - 1, 0)


class _Listed:
    """Snapshots that were given as `Paths`."""

    def __init__(self, paths: Sequence[Paths | Sequence[Paths]]) -> None:
        try:
            rows = [[row] if isinstance(row, Paths) else list(row) for row in paths]
        except TypeError:
            rows = []
        if not rows or not all(row and all(isinstance(p, Paths) for p in row) for row in rows):
            raise InputError("A trace takes a list of snapshots, each one Paths for each user.")
        self._rows, self.users = rows, len(rows[0])
        for index, row in enumerate(rows):
            if [each.antennas for each in row] != [rows[0][0].antennas] * self.users:
                raise InputError(
                    f"Snapshot {index} differs in its users or antennas. Give each snapshot "
                    f"{self.users} Paths, with steering for {rows[0][0].antennas} antennas."
                )

    def __len__(self) -> int:
        return len(self._rows)

    def paths(self, snapshot: int, user: int) -> Paths:
        return self._rows[snapshot][user]


def _propagation_s(delays_s: ArrayLike | None, shape: tuple[int, int]) -> Real:
    if delays_s is None:
        return np.zeros(shape)
    delays = numbers_of("delays_s", delays_s, float)
    if delays.shape + (1,) * (2 - delays.ndim) != shape:
        raise InputError(f"delays_s has the shape {delays.shape}. Give (times, users) = {shape}.")
    for extreme_s in (delays.min(), delays.max()):
        require_within("One of delays_s", extreme_s, 0, 10)
    return delays.reshape(shape)
