"""From each stream's symbols to one user's bins, as an operator and as matrices."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from linksim.channel.operator import ChannelOperator, frame_phases
from linksim.channel.paths import Paths
from linksim.limits import require_dense_memory
from linksim.numerics.arrays import Complex, Mask, hermitian, in_rows
from linksim.phy.detectors.symbols import Prior
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import (
    add_prefix_adjoint,
    bins_to_time,
    demodulate,
    drop_prefix_adjoint,
    interfering_frames,
    modulate,
    time_to_bins,
)

SINGLE_PRECISION_UP_TO_SNR = 1e4
"""Up to here, rounding stays 30 dB under the noise and the FFTs take half the time."""


@dataclass(frozen=True, eq=False)
class EffectiveChannel:
    """One user's view of a burst: y = Σ_j G_j s_j + n, with unit noise and unit-power symbols.

    G_j holds stream j's bins, its precoder, the modem, the guard, the pulse and the paths.
    Streams and frames count from 0. With R antennas at the terminal, a frame has R · MN received
    bins wherever MN stands below: all those of the first antenna, then all those of the next.

    Attributes:
        paths: As the receiver knows them.
        frame: The format of each frame.
        precoders: (streams, antennas).
        arrangement: (streams, MN): the bins on which each stream is sent.
        frames: How many the burst has.
        cache: Free for a detector to keep what it has worked out about this burst.

    >>> flat, frame = Paths([2], [[1]], [0], [0]), FrameFormat(2, 1)
    >>> channel = EffectiveChannel(flat, frame, np.ones((1, 1)), np.ones((1, 2), bool))
    >>> abs(channel.matrix(0)).round(6)
    array([[2., 0.],
           [0., 2.]])
    """

    paths: Paths
    frame: FrameFormat
    precoders: Complex
    arrangement: Mask
    frames: int = 1
    cache: dict[Any, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def weights(self) -> Complex:
        """(Q, streams): a_qᵀ p_j, by which each path passes each stream."""
        return self.paths.steering @ self.precoders.T

    @cached_property
    def receive_weights(self) -> Complex:
        """(R, Q, streams): the same, with each receive antenna's response."""
        if self.paths.receive is None:
            return self.weights[None]
        return self.paths.receive.T[:, :, None] * self.weights

    @cached_property
    def frame_offsets(self) -> list[int]:
        """Of the frames that reach a frame: 0, and on continuous frames perhaps its neighbours."""
        return [0, *interfering_frames(self.paths, self.frame)]

    @cached_property
    def fastest_dtype(self) -> type:
        """Single precision, where its rounding is far under the noise."""
        peak_snr = np.sum((np.abs(self.paths.gains) @ np.abs(self.receive_weights)) ** 2)
        return np.complex64 if peak_snr < SINGLE_PRECISION_UP_TO_SNR else complex

    def symbols(self, stream: int) -> int:
        """The number of symbols that this stream has in the whole burst."""
        return self.frames * int(np.count_nonzero(self.arrangement[stream]))

    def apply(self, stream: int, symbols: Complex, dtype: type = complex) -> Complex:
        """G_j s: the stream's symbols (S,) → what they add to the bins (frames, MN), by FFT."""
        bins = np.zeros((self.frames, 1, self.frame.bins), complex)
        bins[:, 0, self.arrangement[stream]] = symbols.reshape(self.frames, -1)
        sent, operator = modulate(bins, self.frame), self.operator(dtype)
        arrived = [operator.apply(sent, weights[:, [stream]]) for weights in self.receive_weights]
        return np.hstack([demodulate(each, self.frame) for each in arrived])

    def adjoint(self, stream: int, bins: Complex) -> Complex:
        """G_jᴴ y, the matched filter: bins (frames, MN) → one value for each symbol (S,)."""
        frame, operator = self.frame, self.operator()
        arrived = drop_prefix_adjoint(bins_to_time(in_rows(bins, frame.bins), frame), frame)
        segments = np.sum(
            [
                operator.adjoint(each, weights[:, [stream]])[:, 0]
                for each, weights in zip(arrived.swapaxes(0, 1), self.receive_weights, strict=True)
            ],
            axis=0,
        )
        sent = np.zeros(self.frames * frame.samples + sum(operator.margins), complex)
        for index, segment in enumerate(segments):
            sent[index * frame.samples :][: len(segment)] += segment
        own = sent[operator.margins[0] :][: self.frames * frame.samples].reshape(self.frames, -1)
        matched = time_to_bins(add_prefix_adjoint(own, frame), frame)
        return matched[:, self.arrangement[stream]].ravel()

    def matrix(self, stream: int, frame: int = 0, offset: int = 0) -> Complex:
        """G_j of one frame, written out: (MN, the stream's symbols in a frame).

        With an `offset`, it leads into that frame from the one so many places later.
        """
        shape, on = self.frame, self.arrangement[stream]
        matrices = 6 * self.paths.receive_antennas
        require_dense_memory(shape.bins, matrices, "use apply and adjoint, or smaller frames")
        gains = self.paths.gains * frame_phases(self.paths, shape, frame + 1)[frame]
        operator = ChannelOperator(replace(self.paths, gains=gains, receive=None), shape)
        length = shape.samples + sum(operator.margins)
        places = operator.margins[0] + offset * shape.samples + np.arange(shape.samples)
        heard = (places >= 0) & (places < length)
        sent = modulate(np.eye(shape.bins, dtype=complex)[on], shape)
        segments = np.zeros((len(sent), 1, 1, length), complex)
        segments[:, 0, 0, places[heard]] = sent[:, heard]
        arrived = (
            operator.apply_to_segments(segments, w[:, [stream]]) for w in self.receive_weights
        )
        return np.vstack([demodulate(each[:, 0], shape).T for each in arrived])

    def covariance(self, priors: Mapping[int, Prior], frame: int = 0) -> Complex:
        """I + Σ_j G_j diag(variances) G_jᴴ of one frame (MN, MN), with what others spill into it.

        The bursts on either side are unknown, and are taken to be sent as this one is.
        """
        total = np.eye(self.paths.receive_antennas * self.frame.bins, dtype=complex)
        for offset in self.frame_offsets:
            if 0 <= (source := frame + offset) < self.frames:
                levels = {
                    s: p.variances.reshape(self.frames, -1)[source] for s, p in priors.items()
                }
            else:
                levels = dict.fromkeys(
                    np.flatnonzero(self.precoders.any(axis=1)).tolist(), np.ones(1)
                )
            for stream, variances in levels.items():
                columns = self.matrix(stream, frame, offset)
                total += (columns * variances) @ hermitian(columns)
        return total

    def operator(self, dtype: type = complex) -> ChannelOperator:
        """The paths alone as an operator on a burst's samples, with no antennas or modem."""
        if (key := (ChannelOperator, dtype)) not in self.cache:
            paths = self.paths if self.paths.receive is None else replace(self.paths, receive=None)
            self.cache[key] = ChannelOperator(paths, self.frame, self.frames, dtype)
        return self.cache[key]
