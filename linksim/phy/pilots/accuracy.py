"""A forecast of how well shared pilots will show a channel, and so how many to send."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from linksim.channel.paths import ChannelSamples, Paths
from linksim.numerics.arrays import Complex, Mask, Real, power_of
from linksim.phy.frame import FrameFormat
from linksim.phy.pilots.observation import Whitener, decomposed, observation_of
from linksim.phy.pilots.shared import LEAST_BINS_A_STREAM, SharedPilots, has_dmrs

DETECTED_ENERGY = 5.0
"""Over the noise: a path whose pilots bring less is not found."""
UNKNOWNS_A_PATH = 2.0
"""Complex ones: a gain, and half each for the delay and the Doppler shift."""
BINS_SPENT_A_STREAM = 3.0
"""The error is as if so many pilot bins were missing. It is fitted to the estimator's own."""
LEAST_DMRS_SYMBOLS, MOST_OVERHEAD = 2, 0.5
OVERHEAD_STEP = 1.3


def as_estimated(
    pilots: SharedPilots, channel: ChannelSamples, precoders: Complex, frames: int
) -> ChannelSamples:
    """The channel as the receiver of one stream will have it, scaled to unit noise.

    Paths that are too weak or too late to be found count as noise, as does the fit's error.
    """
    paths, gains = channel.estimate, channel.gains * pilots.power_scale**0.5
    powers, heard = power_of(gains), channel.beam_powers(precoders)
    if heard.ndim > 1:  # each sample has its own phases
        powers, heard = powers * heard, np.ones(len(paths.gains))
    streams = max(int(precoders.any(axis=1).sum()), 1)
    lost, error = _errors(pilots, paths, powers.mean(axis=0) * heard, streams, frames)
    noise = (1 + powers @ (heard * lost)) * (1 + error)
    return replace(channel, gains=gains * ~lost / np.sqrt(noise)[:, None])


def error_of_a_stream(pilots: SharedPilots, frames: int) -> float:
    """The share by which the noise grows with each further stream that a user decodes."""
    return 1 / (frames * float(power_of(pilots.sequences(1)).sum()))


def with_best_overhead(
    pilots: SharedPilots, channels: Sequence[Paths], streams: int, frames: int
) -> SharedPilots:
    """These pilots or more: the highest mean rate, if so many streams share the power.

    Each channel is at full power and unit noise, and has a beam on its first path. A stream is
    taken to lose as much again to keeping out of the other users' way.
    """
    beamed = []
    for paths in channels:
        beam = paths.steering[0].conj() / np.linalg.norm(paths.steering[0])
        beamed.append((paths, power_of(paths.gains * (paths.steering @ beam)) / streams**2))

    def nats(each: SharedPilots) -> float:
        total, further = 0.0, (streams > 1) * error_of_a_stream(each, frames)
        for paths, powers in beamed:
            scaled = powers * each.power_scale
            lost, error = _errors(each, paths, scaled, streams, frames)
            total += math.log1p(scaled @ ~lost / ((1 + scaled @ lost) * (1 + error + further)))
        return total

    perfect = sum(math.log1p(powers.sum()) for _, powers in beamed)
    best, best_rate = pilots, -1.0
    for each in _candidates(pilots):
        data_bins = int((each.data_bins & each.frame.data_bins).sum())
        if perfect * data_bins <= best_rate:
            break
        if (rate := data_bins * nats(each)) > best_rate:
            best, best_rate = each, rate
    return best


def least_overhead(frame: FrameFormat, streams: int) -> float:
    """Enough to tell these streams apart and, with DM-RS, to measure a Doppler shift."""
    step = SharedPilots.step_bins(frame)
    if has_dmrs(frame):
        return min(LEAST_DMRS_SYMBOLS / frame.doppler_bins, MOST_OVERHEAD)
    return min(-(-LEAST_BINS_A_STREAM * streams // step) * step / frame.bins, 1 - 1e-9)


def _candidates(pilots: SharedPilots) -> list[SharedPilots]:
    frame, step = pilots.frame, pilots.step_bins(pilots.frame)
    least = pilots.bins // step
    most = max(int(MOST_OVERHEAD * frame.data_bins.sum() / step), least)
    counts = np.geomspace(least, most, 1 + math.ceil(math.log(most / least, OVERHEAD_STEP)))
    return [
        replace(pilots, overhead=n * step / frame.bins) for n in np.unique(counts.round()).tolist()
    ]


def _errors(
    pilots: SharedPilots, paths: Paths, powers: Real, streams: int, frames: int
) -> tuple[Mask, float]:
    """Which paths are not found, and the fit's error over the noise that it meets."""
    observation, frame = observation_of(pilots, 1), pilots.frame
    is_seen = paths.delays_samples <= pilots.max_delay_samples(streams) + 0.5
    is_seen &= ~pilots.aliased(paths)
    if not powers[is_seen].any():
        return ~is_seen, 0.0
    # Paths in one cell of delay and Doppler are fitted as one, where the strongest of them is.
    order = np.flatnonzero(is_seen)[np.argsort(-powers[is_seen])]
    places = np.column_stack([paths.delays_samples, paths.dopplers_bins * frames])[order]
    _, first, cell_of = np.unique(
        np.rint(places - places[0]), axis=0, return_index=True, return_inverse=True
    )
    cell_of, cells = cell_of.ravel(), order[first]
    cell_powers, delays = np.bincount(cell_of, powers[order]), paths.delays_samples[cells]
    radians = 2 * np.pi * paths.dopplers_bins[cells] / frame.bins

    noise = 1 + float(powers @ ~is_seen)
    leak = decomposed(observation.leak(delays, radians, np.diag(cell_powers).astype(complex)))
    echoes = observation.delayed(observation.taps(delays))[:, 0]
    echoes = observation.project(echoes * np.exp(1j * np.outer(radians, observation.times)))
    energies = frames * power_of(Whitener(noise, leak).apply(echoes)).sum(axis=1)
    is_found = cell_powers * energies > DETECTED_ENERGY
    is_found[cell_of[0]] = True  # or a weak link would be forecast to be no link at all
    is_seen[order] = is_found[cell_of]
    error = float(np.sum(UNKNOWNS_A_PATH / (energies[is_found] + 1e-9))) / noise
    return ~is_seen, error / max(
        1 - BINS_SPENT_A_STREAM * (streams + 1) / (frames * pilots.bins), 0.25
    )
