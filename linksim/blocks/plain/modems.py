"""From symbols to samples and back. A code block's frames follow each other on the last axis."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from linksim.blocks.plain.per_block import PerBlock, Randomness, generators, require_batch
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Mask, in_rows, power_of
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.matching import require_match
from linksim.phy.modems.modulation import demodulate, modulate
from linksim.precoding.design import POWER_TOLERANCE
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class Arrange(Block):
    """Symbols (blocks, …, S) → the bins (blocks, …, frames · MN) of as few frames as hold them.

    Each block is scattered at random over its frames, so that OFDM has all their diversity too.
    Random symbols fill the data bins that are left. `Equalise` picks the block out again.

    Args:
        frame: Its size.
        data_bins: (MN,), false on the bins that stay empty. Zero padding always does.
        seed: A seed, a generator, or a function from a block's index to one.
    """

    symbols_in = Input(np.ndarray)
    bins_out = Output(np.ndarray)

    def __init__(
        self, frame: FrameFormat, data_bins: Mask | None = None, seed: Randomness = 0
    ) -> None:
        self._on = np.ones(frame.bins, bool) if data_bins is None else np.asarray(data_bins, bool)
        if self._on.shape != (frame.bins,) or not self._on.any():
            raise InputError(f"data_bins needs {frame.bins} values, and at least one that is true.")
        self._on = self._on & frame.data_bins
        if not self._on.any():
            raise InputError("data_bins needs a true value outside the frame's zero padding.")
        self._rngs = generators(seed, "interleaver")

    def work(self, symbols: Complex) -> Complex:
        constellation: Any = self.tags.get("constellation", CONSTELLATIONS["qpsk"])
        *streams, count = symbols.shape[1:]
        frames = -(-count // int(self._on.sum()))
        on, places, fillers = np.tile(self._on, frames), [], []
        filler_bits = int(on.sum()) * constellation.bits_per_symbol
        bins = np.zeros((len(symbols), *streams, len(on)), complex)
        for block, row, rng in zip(symbols, bins, self._rngs.take(len(symbols)), strict=True):
            packed = rng.integers(256, size=(*streams, -(-filler_bits // 8)), dtype=np.uint8)
            data = constellation.map(np.unpackbits(packed, axis=-1, count=filler_bits))
            places.append(rng.permutation(data.shape[-1])[:count])
            fillers.append(data.copy())
            data[..., places[-1]] = block
            row[..., on] = data
        self.tag("data_bins", self._on)
        self.tag("places", places)
        self.tag("filler", fillers)
        self.tag("bins", bins)
        return bins


class Precode(Block):
    """Each stream's bins (blocks, streams, X) → each antenna's (blocks, antennas, X).

    Args:
        precoders: (streams, antennas), at a total power of at most 1, or a function from a block's
            index to them. They go on as the tag "precoders".
    """

    bins_in = Input(np.ndarray)
    bins_out = Output(np.ndarray)

    def __init__(self, precoders: Complex | Callable[[int], Complex]) -> None:
        self._precoders = PerBlock(precoders)

    def work(self, bins: Complex) -> Complex:
        precoders = np.array(self._precoders.take(len(bins)), complex)
        streams = bins if bins.ndim == 3 else bins[:, None]
        if precoders.ndim != 3 or precoders.shape[1] != streams.shape[1]:
            raise InputError(
                f"Give precoders of shape ({streams.shape[1]}, antennas), a row for each stream, "
                f"not {precoders.shape[1:]}."
            )
        if not (power := power_of(precoders).sum(axis=(1, 2)).max()) <= 1 + POWER_TOLERANCE:
            raise InputError(
                f"The precoders have {power:.5g} times the power limit of 1. Scale them."
            )
        self.tag("precoders", precoders)
        self.tag("bins", antennas := precoders.swapaxes(1, 2) @ streams)
        return antennas


class Modulate(Block):
    """Bins (blocks, …, frames · MN) → samples (blocks, …, frames · frame.samples), with prefixes.

    Args:
        frame: Its waveform and prefix. A block that is no whole number of frames needs `Arrange`.
    """

    bins_in = Input(np.ndarray)
    samples_out = Output(np.ndarray)

    def __init__(self, frame: FrameFormat) -> None:
        self._frame = frame

    def work(self, bins: Complex) -> Complex:
        if bins.shape[-1] % self._frame.bins:
            raise InputError(
                f"{bins.shape[-1]} symbols do not fill whole frames of {self._frame.bins} bins. "
                "Put Arrange(frame) before Modulate, or choose another length."
            )
        frames = in_rows(bins, self._frame.bins)
        if self._frame.padding_rows and frames[..., ~self._frame.data_bins].any():
            raise InputError(
                "There are symbols in the frame's zero padding. Put Arrange(frame) before Modulate."
            )
        self.tag("modulated for", self._frame)
        return modulate(frames, self._frame).reshape(*bins.shape[:-1], -1)


class Demodulate(Block):
    """Samples (blocks, frames · frame.samples) → bins (blocks, frames · MN).

    Args:
        frame: That of `Modulate`.
    """

    samples_in = Input(np.ndarray)
    bins_out = Output(np.ndarray)

    def __init__(self, frame: FrameFormat) -> None:
        self._frame = frame

    def work(self, samples: Complex) -> Complex:
        require_same_frame(self.tags, self._frame)
        require_batch(samples, self._frame.samples, "samples", multiple=True)
        self.tag("demodulated for", self._frame)
        bins = demodulate(in_rows(samples, self._frame.samples), self._frame)
        self.tag("demodulated", bins := bins.reshape(*samples.shape[:-1], -1))
        return bins


def require_same_frame(tags: Mapping[str, Any], frame: FrameFormat) -> None:
    for stage in ("modulated for", "demodulated for", "carried as"):
        if tags.get(stage, frame) != frame:
            raise InputError(
                f"These samples were {stage} {tags[stage]}, and this block has {frame}. "
                "Give every block the same frame."
            )


def require_same_modem(tags: Mapping[str, Any], bins: Complex, frame: FrameFormat) -> None:
    """Where a user's block took the place of `Modulate` or `Demodulate`, compare what it did."""
    require_same_frame(tags, frame)
    if "modulated for" not in tags and {"bins", "sent"} <= tags.keys():
        expected = modulate(in_rows(tags["bins"], frame.bins), frame)
        require_match("modulator", tags["sent"].ravel(), expected.ravel(), frame)
    if "demodulated for" not in tags and "received" in tags:
        expected = demodulate(in_rows(tags["received"], frame.samples), frame)
        require_match("demodulator", bins.ravel(), expected.ravel(), frame)
