"""Traces as arrays in seconds and hertz: checked once, and turned into `Paths` on demand.

A trace means y(t) = Σ_q exp(j2π ν_q t) · g_qᵀ x(t − τ_q), with t counted from its snapshot.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from linksim.channel.model import LEAST_SNR_DB
from linksim.channel.paths import Paths
from linksim.channel.sampling import Sampling
from linksim.errors import InputError, LinksimWarning, require_within
from linksim.limits import MAX_ANTENNAS, MAX_DENSE_BYTES, MAX_PATHS, MAX_USERS, require_memory
from linksim.numerics.arrays import Complex, Mask, Real, as_numpy, from_db, power_of

MOST_SNR_DB = 100
LATEST_ARRIVAL_S = 1.0
SIONNA_RANKS = ((7, 4), (7, 6), (6, 3), (6, 5))
"""The axes of `a` and `tau`: with a batch or without, and with delays per link or per antenna."""

_AXES = "(times, users, paths, antennas)"
_ONE_DELAY_SAMPLES = 0.01  # moving a path this far is an error below −34 dB
_COARSE_STEP_SAMPLES = 0.05
_Shape = tuple[int, ...]


@dataclass(frozen=True, eq=False)
class TraceArrays:
    """Checked snapshots, in which padding has zero gain."""

    frame: Sampling
    gains: Complex
    """(times, users, paths, antennas)"""
    delays_s: Real
    """(times, users, paths), after the first arrival."""
    dopplers_hz: Real
    arrivals_s: Real
    """(times, users)"""

    def __len__(self) -> int:
        return len(self.gains)

    @property
    def users(self) -> int:
        return int(self.gains.shape[1])

    def paths(self, snapshot: int, user: int) -> Paths:
        """For a burst whose first sample, prefix included, is sent at the snapshot's time."""
        rows, frame = self.gains[snapshot, user], self.frame
        amplitudes = np.sqrt(power_of(rows).mean(axis=1))
        if not (live := np.flatnonzero(amplitudes)).size:
            return Paths(np.zeros(1, complex), np.ones_like(rows[:1]), np.zeros(1), np.zeros(1))
        gains = amplitudes[live] * np.exp(1j * np.angle(rows[live, 0]))
        delays_samples = self.delays_s[snapshot, user, live] * frame.sample_rate_hz
        # A delay that is whole but for rounding must not grow the pulse's tails.
        whole = delays_samples.round()
        delays_samples = np.where(abs(delays_samples - whole) < 1e-9, whole, delays_samples)
        dopplers_bins = self.dopplers_hz[snapshot, user, live] / frame.doppler_bin_hz
        # `Paths` count their phase from the end of the prefix, and before the delay.
        cycles = dopplers_bins * (delays_samples + frame.prefix_samples) / frame.bins
        steering = rows[live] / gains[:, None]
        return Paths(gains * np.exp(2j * np.pi * cycles), steering, delays_samples, dopplers_bins)


def numbers_of(name: str, values: Any, dtype: type) -> NDArray[Any]:
    """A copy of a list, an array or a tensor, as `float` or `complex`."""
    try:
        array = as_numpy(values)
    except (TypeError, ValueError, RuntimeError):
        array = np.array(None)
    if array.dtype.kind not in "iufc" or np.ma.is_masked(values):
        raise InputError(
            f"{name} is no plain array of numbers. Give one, with rows of one length and no mask."
        )
    cure = "use a part of the trace"
    require_memory(6 * np.dtype(dtype).itemsize * array.size, name, cure, MAX_DENSE_BYTES)
    if dtype is float and array.dtype.kind == "c":
        if np.nan_to_num(array.imag).any():
            raise InputError(f"{name} is complex. Give real numbers.")
        array = array.real
    with np.errstate(invalid="ignore"):  # a signalling NaN is reported later, like any other
        return array.astype(dtype, "C")


def rising_times(times_s: Any) -> Real:
    """A vector of times, from a row or a column."""
    times = numbers_of("times_s", times_s, float)
    if not times.size or times.size != max(times.shape, default=1):
        raise InputError(f"times_s has the shape {times.shape}. Give one time for each snapshot.")
    times = times.ravel()
    if (wrong := np.flatnonzero(~(abs(times) < 1e12))).size:
        raise InputError(
            f"times_s is {times[wrong[0]]:g} at snapshot {wrong[0]}, counting from 0. "
            "Give each snapshot a time in seconds."
        )
    if (stalled := np.flatnonzero(np.diff(times) <= 0) + 1).size:
        raise InputError(
            f"times_s does not rise at snapshot {stalled[0]}, counting from 0: {times[stalled[0]]} "
            f"follows {times[stalled[0] - 1]}. Sort the snapshots, and drop repeated ones."
        )
    return times


def checked_arrays(
    frame: Sampling,
    gains: Any,
    delays_s: Any,
    dopplers_hz: Any,
    times: int | None,
    snr_db: float | None,
    names: tuple[str, str, str] = ("gains", "delays_s", "dopplers_hz"),
) -> TraceArrays:
    """As `TraceChannel.from_arrays` describes. Errors call the three arrays by their `names`."""
    gain, delay, doppler = names
    gains = _with_four_axes(gain, numbers_of(gain, gains, complex), times)
    delays = _for_each_path(delay, delays_s, gains.shape)
    dopplers = np.zeros(delays.shape)
    if dopplers_hz is not None:
        dopplers = _for_each_path(doppler, dopplers_hz, gains.shape)

    gains[np.isnan(gains).all(axis=3) & np.isnan(delays)] = 0
    padding = "Pad with zero gains, or with NaN in both the gains and the delay"
    _refuse(~np.isfinite(gains).all(axis=3), f"{gain} holds NaN or infinity", padding)
    live = gains.any(axis=3)
    if not live.any():
        raise InputError(f"{gain} holds no path with any power. Give at least one.")
    _refuse(live & ~np.isfinite(delays), f"{delay} holds NaN or infinity", padding)
    _refuse(
        live & (delays < -frame.duration_s),
        f"{delay} is earlier than a frame's length, and negative",
        f"Give delays in seconds. {padding}",
    )
    _refuse(
        live & ~(abs(dopplers) <= frame.sample_rate_hz / 2),
        f"{doppler} is NaN or beyond half the sample rate of {frame.sample_rate_hz:g} Hz",
        "Give the shift from the carrier, in hertz",
    )

    peak = max(abs(gains.real).max(), abs(gains.imag).max())
    gains.view(float)[...] /= peak  # so that no power overflows
    powers = power_of(gains).mean(axis=3)
    if powers.shape[2] > MAX_PATHS:
        kept = _strongest(gain, powers)
        gains = np.take_along_axis(gains, kept[..., None], axis=2)
        powers, live, delays, dopplers = (
            np.take_along_axis(each, kept, axis=2) for each in (powers, live, delays, dopplers)
        )
    delays, arrivals_s = _after_first_arrival(delay, delays, live, frame)
    gains *= _scale(gain, powers.sum(axis=2).mean(), peak, snr_db)
    return TraceArrays(frame, gains, delays, np.where(live, dopplers, 0), arrivals_s)


def _refuse(is_wrong: Mask, fault: str, cure: str) -> None:
    if is_wrong.any():
        first = np.unravel_index(is_wrong.argmax(), is_wrong.shape)
        axes = zip(("snapshot", "user", "path"), first, strict=False)
        place = ", ".join(f"{axis} {index}" for axis, index in axes)
        raise InputError(f"{fault} at {place}, counting from 0. {cure}.")


def _with_four_axes(name: str, gains: Complex, times: int | None) -> Complex:
    given = f"{name} has the shape {gains.shape}"
    if gains.ndim > 4 or not gains.size:
        raise InputError(f"{given}. Give {_AXES}, with at least one of each.")
    if gains.ndim < 3:
        if not gains.size == max(gains.shape, default=1) == (times or 1):
            raise InputError(
                f"{given}, which does not tell times, users, paths and antennas apart. Reshape it "
                f"to {_AXES}. If MATLAB drops the last two, add a second path of zero gain."
            )
        gains = gains.ravel()
    gains = gains.reshape(gains.shape + (1,) * (4 - gains.ndim))
    if len(gains) != (times or 1):
        found = "is missing" if times is None else f"has {times}"
        raise InputError(
            f"{given}, so {len(gains)} snapshots, but times_s {found}. Order the axes as {_AXES}, "
            "and give one time for each snapshot."
        )
    for axis, limit, what in ((1, MAX_USERS, "users"), (3, MAX_ANTENNAS, "antennas")):
        if gains.shape[axis] > limit:
            raise InputError(
                f"{name} has {gains.shape[axis]} {what}, over the limit of {limit}. "
                "Check the order of its axes, or keep fewer."
            )
    return gains


def _for_each_path(name: str, values: Any, gains_shape: _Shape) -> Real:
    array, (times, users, paths, _) = numbers_of(name, values, float), gains_shape
    shape = array.shape + (1,) * (3 - array.ndim)
    fits = shape[0] in (1, times) and shape[1] in (1, users) and shape[2:] == (paths,)
    if not fits or (array.ndim == 1 and array.size > 1 and users > 1):
        raise InputError(
            f"{name} has the shape {array.shape}, but the gains are {_AXES} = {gains_shape}. "
            f"Give {(times, users, paths)}, with 1 for the times or the users if they share values."
        )
    return np.broadcast_to(array.reshape(shape), (times, users, paths))


def _strongest(name: str, powers: Real) -> NDArray[np.intp]:
    kept = np.sort(np.argsort(-powers, axis=2, kind="stable")[..., :MAX_PATHS], axis=2)
    totals = powers.sum(axis=2)
    lost = (totals - np.take_along_axis(powers, kept, 2).sum(axis=2)) / np.where(totals, totals, 1)
    if lost.max() > 0.01:
        snapshot, user = np.unravel_index(lost.argmax(), lost.shape)
        warnings.warn(
            f"{name} has {powers.shape[2]} paths. Keeping the strongest {MAX_PATHS} drops up to "
            f"{100 * lost.max():.1f} % of the power (snapshot {snapshot}, user {user}). "
            "Merge paths of nearly the same delay and Doppler shift first.",
            LinksimWarning,
            stacklevel=4,
        )
    return kept


def _after_first_arrival(name: str, delays: Real, live: Mask, frame: Sampling) -> tuple[Real, Real]:
    seen = np.asarray(live.any(axis=2))
    arrivals_s = np.where(seen, np.where(live, delays, np.inf).min(axis=2), 0)
    excess_s = np.where(live, delays, arrivals_s[..., None]) - arrivals_s[..., None]
    unit = "Give delays in seconds, not in nanoseconds, microseconds or samples"
    _refuse(
        excess_s.max(axis=2) > frame.duration_s,
        f"{name} spreads over as much as {excess_s.max():g} s. It outlasts the frame of "
        f"{frame.duration_s:g} s first",
        f"{unit}, or lengthen the frame",
    )
    _refuse(arrivals_s > LATEST_ARRIVAL_S, f"{name} starts after {LATEST_ARRIVAL_S:g} s", unit)
    _warn_of_single_precision(name, delays[live], frame)
    # A user does not come nearer by being blocked: it keeps its last delay, or else its next.
    latest = np.where(seen, np.arange(len(seen))[:, None], seen.argmax(axis=0))
    arrivals_s = arrivals_s.clip(0)  # delays that count from the strongest path hold no propagation
    return excess_s, np.take_along_axis(arrivals_s, np.maximum.accumulate(latest), axis=0)


def _warn_of_single_precision(name: str, delays: Real, frame: Sampling) -> None:
    single = delays.astype(np.float32)
    step_samples = float(np.spacing(single.max())) * frame.sample_rate_hz
    if step_samples > _COARSE_STEP_SAMPLES and np.ptp(delays) and (single == delays).all():
        warnings.warn(
            f"{name} is in single precision, which at {delays.max():.3g} s has steps of "
            f"{step_samples:.2g} samples. Compute it in double precision, or from the first path.",
            LinksimWarning,
            stacklevel=5,
        )


def _scale(name: str, mean_power: float, peak: float, snr_db: float | None) -> float:
    """For gains that were divided by `peak`, and then had this mean power."""
    if snr_db is not None:
        require_within("snr_db", snr_db, LEAST_SNR_DB, MOST_SNR_DB)
        return (from_db(snr_db) / mean_power) ** 0.5
    mean_db = 10 * np.log10(mean_power) + 20 * np.log10(peak)
    if not LEAST_SNR_DB <= mean_db <= MOST_SNR_DB:
        raise InputError(
            f"{name} gives a mean SNR of {mean_db:.1f} dB, outside {LEAST_SNR_DB} to {MOST_SNR_DB} "
            "dB. Set snr_db, or multiply by the square root of transmit power over noise power."
        )
    return peak


def sionna_shapes(a: _Shape, tau: _Shape) -> tuple[_Shape, _Shape] | None:
    """Both with a batch axis, and `tau` with antenna axes. None if they are no pair of Sionna's."""
    if (len(a), len(tau)) not in SIONNA_RANKS:
        return None
    if len(a) == 6:
        a, tau = (1, *a), (1, *tau)
    if len(tau) == 6:
        return (a, tau) if tau == a[:6] else None
    is_pair = tau == (a[0], a[1], a[3], a[5])
    return (a, (a[0], a[1], 1, a[3], 1, a[5])) if is_pair else None


def sionna_arrays(
    frame: Sampling, a: Any, tau: Any, sampling_frequency_hz: Any, receive_antenna: int | None
) -> tuple[Real, Complex, Real, Real]:
    """Sionna's impulse responses as the times, gains, delays and Doppler shifts of a trace."""
    gains, delays = _one_link_each(a, tau, receive_antenna)
    batch, users, antennas, _, steps = gains.shape
    rate_hz = _step_rate_hz(sampling_frequency_hz, batch * steps)
    if (delays == delays[:, :, :1]).all() or delays.shape[2] == 1:
        delays = delays[:, :, 0]
    else:
        gains, delays = _grouped_by_delay(gains, delays, frame)
    gains = gains.transpose(0, 4, 1, 3, 2)
    shape = (batch * steps, users, delays.shape[2])
    return (
        np.arange(batch * steps) / rate_hz,
        gains.reshape(*shape, antennas),
        delays.repeat(steps, axis=0),
        _cycles_per_step(gains).reshape(shape) * rate_hz,
    )


def _one_link_each(a: Any, tau: Any, receive_antenna: int | None) -> tuple[Complex, Real]:
    """(batch, users, antennas, paths, steps) and (batch, users, antennas or 1, paths)"""
    if isinstance(a, tuple | list) and len(a) == 2 and len(getattr(a[0], "shape", ())) == 6:
        real, imaginary = numbers_of("Each part of the pair a", a, float)  # Dr.Jit's form
        a = real + 1j * imaginary
    gains, delays = numbers_of("a", a, complex), numbers_of("tau", tau, float)
    if not (shapes := sionna_shapes(gains.shape, delays.shape)):
        raise InputError(
            f"a has the shape {gains.shape} and tau {delays.shape}. Give them as Sionna does: "
            "(batch, receivers, their antennas, transmitters, their antennas, paths, time steps) "
            "and (batch, receivers, transmitters, paths), or both without the batch."
        )
    if not gains.size:
        raise InputError(f"a has the shape {gains.shape}, so no path. Give at least one.")
    gains, delays = gains.reshape(shapes[0]), delays.reshape(shapes[1])
    choices, transmitters = gains.shape[2:4]
    if transmitters > 1:
        raise InputError(
            f"a has {transmitters} transmitters, and a link has one. Keep one in a and tau, "
            "or generate the downlink if these are the users."
        )
    if receive_antenna is None and choices > 1:
        raise InputError(
            f"a has {choices} antennas at each receiver, and a user has one. Keep one in a, "
            "or choose it with the receive_antenna of TraceChannel.from_sionna."
        )
    chosen = receive_antenna or 0
    if not isinstance(chosen, int | np.integer) or not 0 <= chosen < choices:
        raise InputError(f"receive_antenna is {chosen!r}. Give an integer, 0 to {choices - 1}.")
    chosen = int(chosen)
    return gains[:, :, chosen, 0], delays[:, :, min(chosen, delays.shape[2] - 1), 0]


def _step_rate_hz(given: Any, snapshots: int) -> float:
    cure = "Give the one rate at which the time steps and the batch's examples follow each other"
    if given is None:
        if snapshots > 1:
            raise InputError(
                f"a has {snapshots} snapshots, but sampling_frequency_hz is missing. {cure}."
            )
        return 1.0
    rate_hz = numbers_of("sampling_frequency_hz", given, float)
    if rate_hz.size != 1 or not 1e-6 <= rate_hz.item() <= 1e12:
        raise InputError(f"sampling_frequency_hz is {rate_hz.squeeze()}. {cure}, in hertz.")
    return float(rate_hz.item())


def _grouped_by_delay(gains: Complex, delays: Real, frame: Sampling) -> tuple[Complex, Real]:
    """Antennas that were traced one by one list their paths each in its own order."""
    live = gains.any(axis=4) & ~(np.isnan(gains).all(axis=4) & np.isnan(delays))
    is_a_delay = (delays >= -frame.duration_s) & (delays < 1e12)
    if (wrong := live & ~(np.isfinite(gains).all(axis=4) & is_a_delay)).any():
        example, user, antenna, path = np.argwhere(wrong)[0]
        raise InputError(
            f"a or tau holds NaN, infinity or a negative delay at example {example}, receiver "
            f"{user}, transmit antenna {antenna}, path {path}, counting from 0. Pad with zeros."
        )
    batch, users, antennas, _, steps = gains.shape
    cells = np.round(np.where(live, delays, 0) * frame.sample_rate_hz / _ONE_DELAY_SAMPLES)
    links = list(np.ndindex(batch, users))
    groups = [np.unique(cells[link][live[link]], return_inverse=True)[1] for link in links]
    paths = 1 + max(int(group.max(initial=0)) for group in groups)
    needed_bytes = 96 * batch * users * antennas * paths * steps
    require_memory(needed_bytes, "a", "trace with a synthetic array", MAX_DENSE_BYTES)
    grouped = np.zeros((batch, users, antennas, paths, steps), complex)
    means_s = np.zeros((batch, users, paths))
    for link, group in zip(links, groups, strict=True):
        np.add.at(grouped[link], (np.nonzero(live[link])[0], group), gains[link][live[link]])
        members = np.maximum(np.bincount(group, minlength=paths), 1)
        means_s[link] = np.bincount(group, delays[link][live[link]], paths) / members
    return grouped, means_s


def _cycles_per_step(gains: Complex) -> Real:
    """Each path's phase advance to the next step, from (batch, steps, users, paths, antennas)."""
    if gains.shape[1] == 1:
        return np.zeros(gains.shape[:4])
    with np.errstate(all="ignore"):  # gains that are not finite are reported later
        advances = np.einsum("...a,...a->...", gains[:, 1:], gains[:, :-1].conj())
        advances[~np.isfinite(advances)] = 0
        weights = abs(advances)
        # The angle of a zero can be ±π.
        cycles = np.where(weights > 0, np.angle(advances), 0) / (2 * np.pi)
        is_coarse = weights[abs(cycles) > 0.25].sum() > 0.1 * weights.sum()
    if is_coarse:
        warnings.warn(
            "The paths of a turn by more than a quarter of a cycle in a time step, so their "
            "Doppler shifts may be aliased. Sample them at over four times the largest shift.",
            LinksimWarning,
            stacklevel=4,
        )
    return np.concatenate([cycles, cycles[:, -1:]], axis=1)
