"""Multipath and noise."""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from linksim.blocks.plain.distortion import DISTORTED, undistorted_in
from linksim.blocks.plain.modems import require_same_frame
from linksim.blocks.plain.per_block import PerBlock, Randomness, generators, require_batch
from linksim.channel.operator import ChannelOperator, margins
from linksim.channel.paths import Paths
from linksim.channel.shifts import carry_by_shifts, whole_lags
from linksim.channel.timing import unguarded_timing_notices
from linksim.errors import InputError, LinksimWarning, require_within
from linksim.numerics.arrays import Complex, Mask, from_db
from linksim.numerics.seeding import complex_normal
from linksim.phy.constellations import CONSTELLATIONS, Constellation
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import interfering_frames
from linksim.phy.neighbours import random_neighbours
from linksim.phy.rf.bussgang import Distorted
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class PathChannel(Block):
    """Samples (blocks, X) from one antenna, or (blocks, antennas, X) → what arrives (blocks, X).

    Paths may have fractional delay and Doppler, and their phases start afresh with each block. On
    continuous frames, other random data is sent before and after it. There is no noise. Paths with
    `receive` give (blocks, receive antennas, X).

    Args:
        paths: For every block, or a function from a block's index to its own. They go on as the
            tag "paths".
        frame: It sets their units, the pulse and the frames' edges.
        seed: Of the other data: a seed, a generator, or a function from a block's index to one.
    """

    samples_in = Input(np.ndarray)
    samples_out = Output(np.ndarray)

    def __init__(
        self, paths: Paths | Callable[[int], Paths], frame: FrameFormat, seed: Randomness = 0
    ) -> None:
        self._paths, self._frame = PerBlock(paths), frame
        self._rngs, self._is_first = generators(seed, "neighbours"), True
        self._ends_in_zeros = frame.is_delay_doppler and frame.is_padded

    def work(self, samples: Complex) -> Complex:
        frame, count = self._frame, len(samples)
        require_same_frame(self.tags, frame)
        require_batch(samples, frame.samples, "samples", multiple=True)
        if "paths" in self.tags or "noise_variance" in self.tags:
            raise InputError("The receiver can allow for one PathChannel, with any Awgn after it.")
        shape = count, -1, samples.shape[-1] // frame.samples, frame.samples
        ideal, paths = undistorted_in(self.tags, samples), self._paths.take(count)
        bursts = ideal.reshape(shape)
        rows = [
            self._carry(row, bursts[row], paths[row], rng)
            for row, rng in enumerate(self._rngs.take_lazily(count))
        ]
        if len({row.shape for row in rows}) > 1:
            raise InputError("Give every block's Paths the same receive antennas.")
        arrived = np.array(rows)
        if ideal is not samples:
            for row, sent in enumerate(map(Distorted, bursts, samples.reshape(shape))):
                distortion = self._carry(row, sent.distortion, paths[row], None)
                arrived[row] = sent.gain * rows[row] + distortion
            self.tag(DISTORTED, list(map(Distorted, rows, arrived)))
        for key, value in {
            "paths": paths,
            "carried as": frame,
            "sent": ideal,
            "received": arrived,
        }.items():
            self.tag(key, value)
        return arrived

    def _carry(
        self, row: int, burst: Complex, paths: Paths, rng: Callable[[], np.random.Generator] | None
    ) -> Complex:
        """Without a generator, the neighbouring frames are silent."""
        frame, (antennas, frames, _) = self._frame, burst.shape
        if not isinstance(paths, Paths) or paths.antennas != antennas:
            raise InputError(
                f"Give Paths whose steering is for the {antennas} antenna(s) that send."
            )
        if max(map(abs, paths.delays_samples.tolist())) >= frame.samples:
            raise InputError(
                "A path's delay is longer than the frame. Give it in samples, from the first path."
            )
        if self._is_first:
            self._is_first = False
            for notice in unguarded_timing_notices(paths, frame):
                warnings.warn(notice, LinksimWarning, stacklevel=1)
        lags, neighbours = whole_lags(paths), None
        is_padded = (
            lags and self._ends_in_zeros and 0 <= min(lags) <= max(lags) <= frame.padding_rows
        )
        if rng and not is_padded and interfering_frames(paths, frame):
            precoders, on, constellations = streams_in(self.tags, row, frame, antennas)
            reach = margins(paths.delays_samples, frame)
            pilots: Any = self.tags.get("pilots")
            neighbours = random_neighbours(
                rng(), frame, reach, precoders, on, constellations, pilots=pilots
            )
        if lags:
            arrived = carry_by_shifts(paths, frame, burst.reshape(antennas, -1), neighbours)
            return arrived[0] if paths.receive is None else arrived
        channel = ChannelOperator(replace(paths, receive=None), frame, frames)
        if paths.receive is None:
            return channel.apply(burst.swapaxes(0, 1), paths.steering, neighbours).ravel()
        weights = paths.receive.T[:, :, None] * paths.steering
        return np.array(
            [channel.apply(burst.swapaxes(0, 1), w, neighbours).ravel() for w in weights]
        )


class Awgn(Block):
    """Add white complex Gaussian noise to an array (blocks, …).

    Its variance goes on as the tag "noise_variance", added to that of any earlier noise.

    Args:
        snr_db: Of a signal of unit power, which is Es/N0. The signal's own power is not measured.
        seed: A seed, a generator, or a function from a block's index to one.
    """

    samples_in = Input(np.ndarray)
    samples_out = Output(np.ndarray)

    def __init__(self, snr_db: float, seed: Randomness = 0) -> None:
        require_within("snr_db", snr_db, -200, 200)
        self._snr, self._seed = from_db(snr_db), seed
        self._rngs: PerBlock[np.random.Generator] | None = None

    def work(self, samples: Complex) -> Complex:
        tags: Any = self.tags
        if self._rngs is None:  # a second one with the same seed must not add the same noise
            self._rngs = generators(self._seed, "noise" + "+" * tags.get("noises", 0))
        runs = (list(run) for _, run in groupby(self._rngs.take(len(samples)), id))
        noise = [complex_normal(run[0], len(run), *samples.shape[1:]) for run in runs]
        noisy = samples + np.concatenate(noise) * (1 / np.sqrt(self._snr))
        self.tag("noises", tags.get("noises", 0) + 1)
        self.tag("noise_variance", tags.get("noise_variance", 0.0) + 1 / self._snr)
        if tags.get("received") is samples:
            self.tag("received", noisy)
        return noisy


def streams_in(
    tags: Mapping[str, Any], row: int, frame: FrameFormat, antennas: int
) -> tuple[Complex, Mask, dict[int, Constellation]]:
    """One block's precoders and arrangement, and the constellation of each stream that is sent."""
    precoders = tags["precoders"][row] if "precoders" in tags else np.eye(antennas, dtype=complex)
    on = np.tile(tags.get("data_bins", frame.data_bins), (len(precoders), 1))
    constellation = tags.get("constellation", CONSTELLATIONS["qpsk"])
    return (
        precoders,
        on,
        dict.fromkeys(np.flatnonzero(precoders.any(axis=1)).tolist(), constellation),
    )
