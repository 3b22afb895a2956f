"""What a receiver sees on the bins of shared pilots: their echoes, and the data that leak in."""

import math
from abc import ABC, abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from linksim.channel.operator import ChannelOperator
from linksim.channel.paths import Paths
from linksim.channel.pulse import MOST_HALF_LENGTH, half_length, pulse
from linksim.numerics.arrays import Complex, Indices, Real
from linksim.phy.modems.modulation import (
    add_prefix_adjoint,
    bins_to_time,
    demodulate,
    drop_prefix_adjoint,
    modulate,
    sample_powers,
    time_to_bins,
    window_samples,
)
from linksim.phy.pilots.shared import SharedPilots

EARLIEST_DELAY_SAMPLES = -1.0


class PilotObservation(ABC):
    """A frame's observations are (groups, width): white between groups, and alike in each.

    Doppler shifts are in radians a sample, and a path's phase is that at the end of the prefix.
    """

    samples: Indices
    """Those of a frame that the observations are made of."""
    width: int

    def __init__(self, pilots: SharedPilots, streams: int) -> None:
        self.pilots, self.frame, self.streams = pilots, pilots.frame, streams
        self.latest_samples = pilots.max_delay_samples(streams)
        reach = int(min(half_length(self.frame), MOST_HALF_LENGTH))
        self.lags = np.arange(-reach - 1, math.ceil(self.latest_samples) + reach + 2)

    @abstractmethod
    def observed(self, bins: Complex) -> Complex:
        """(frames, MN) → (frames, observations)"""

    def project(self, values: Complex) -> Complex:
        """(…, samples) → (…, observations)"""
        return values

    def project_back(self, values: Complex) -> Complex:
        """The adjoint of `project`."""
        return values

    @abstractmethod
    def leak(self, delays_samples: Real, radians: Real, mixing: Complex) -> Complex | None:
        """The covariance (width, width) of the data within a group, or None if it is shut out.

        `mixing` is that of the paths' gains, over the streams and the burst's frames.
        """

    @cached_property
    def times(self) -> Real:
        return (self.samples - self.frame.prefix_samples).astype(float)

    def delayed(self, taps: Real) -> Complex:
        """Each stream's pilot through filters (Q, lags): (Q, streams, samples)."""
        return (taps @ self._shifted).view(complex).reshape(len(taps), self.streams, -1)

    def taps(self, delays_samples: Real) -> Real:
        return pulse(self.lags - delays_samples[..., None], self.frame)

    @cached_property
    def _shifted(self) -> Real:
        """The pilots at each lag. Those of other frames count as data, as they may be unknown."""
        sent = modulate(self.pilots.sequences(self.streams), self.frame)
        sources = self.samples - self.lags[:, None]
        shifted = sent.take(sources, axis=1, mode="clip") * (sources == sources % sent.shape[1])
        return np.ascontiguousarray(shifted.swapaxes(0, 1)).reshape(len(self.lags), -1).view(float)


class _InTime(PilotObservation):
    """The pilots have samples to themselves, in a group for each block or DM-RS symbol."""

    def __init__(self, pilots: SharedPilots, streams: int) -> None:
        super().__init__(pilots, streams)
        self.samples = window_samples(self.frame)[~pilots.data_bins]
        self.width = self.frame.delay_bins if pilots.is_dmrs else len(pilots.positions)

    def observed(self, bins: Complex) -> Complex:
        return bins_to_time(bins, self.frame)[:, ~self.pilots.data_bins]

    def leak(self, delays_samples: Real, radians: Real, mixing: Complex) -> Complex | None:
        if self.pilots.is_dmrs:
            return None
        rows, (offsets, amplitudes) = np.arange(self.width), self._sources
        phases = np.exp(1j * np.outer(radians, self.times[:: self.width]))
        mixing = mixing * (phases @ phases.conj().T) / phases.shape[1]
        # Row w hears the source at offset m through the lag w − m.
        lags = np.arange(-offsets[-1], self.width - offsets[0])
        taps = pulse(lags - delays_samples[:, None], self.frame)
        responses = taps[:, rows[:, None] - offsets - lags[0]] * amplitudes
        responses = responses * np.exp(1j * np.outer(radians, rows))[..., None]
        mixed = np.tensordot(mixing.conj(), responses, 1)
        return np.asarray(np.tensordot(responses, mixed.conj(), ([0, 2], [0, 2])))

    @cached_property
    def _sources(self) -> tuple[Indices, Real]:
        """The samples around a group's first, and their data's amplitude."""
        frame = self.frame
        offsets = np.arange(-max(self.lags[-1], frame.delay_bins // 2), self.width - self.lags[0])
        sources = self.samples[:: self.width, None] + offsets
        powers = sample_powers(self.pilots.data_bins & frame.data_bins, frame)
        heard = frame.is_continuous | (sources == sources % frame.samples)
        return offsets, np.sqrt((powers[sources % frame.samples] * heard).mean(axis=0))


class _InBins(PilotObservation):
    """The pilots are spread over the frame, and only the demodulator parts them from the data."""

    def __init__(self, pilots: SharedPilots, streams: int) -> None:
        super().__init__(pilots, streams)
        self.samples, self.width = np.arange(self.frame.samples), pilots.bins

    def observed(self, bins: Complex) -> Complex:
        return bins[:, ~self.pilots.data_bins]

    def project(self, values: Complex) -> Complex:
        return demodulate(values, self.frame)[..., ~self.pilots.data_bins]

    def project_back(self, values: Complex) -> Complex:
        bins = np.zeros((*values.shape[:-1], self.frame.bins), complex)
        bins[..., ~self.pilots.data_bins] = values
        return drop_prefix_adjoint(bins_to_time(bins, self.frame), self.frame)

    def leak(self, delays_samples: Real, radians: Real, mixing: Complex) -> Complex:
        frame, (powers, axes) = self.frame, np.linalg.eigh(mixing)
        kept = powers >= 1e-9 * powers[-1]
        weights = axes[:, kept] * np.sqrt(powers[kept].clip(0))
        dopplers_bins = radians * frame.bins / (2 * np.pi)
        paths = Paths(np.exp(1j * radians * delays_samples), weights, delays_samples, dopplers_bins)
        operator = ChannelOperator(paths, frame)
        sources = operator.adjoint(self._rows, weights)
        start, end = operator.margins[0], operator.margins[0] + frame.samples
        own = time_to_bins(add_prefix_adjoint(sources[..., start:end].copy(), frame), frame)
        data = own[..., self.pilots.data_bins & frame.data_bins]
        sources = np.concatenate([sources[..., :start], data, sources[..., end:]], axis=-1)
        sources = sources.reshape(self.width, -1)
        return sources.conj() @ sources.T

    @cached_property
    def _rows(self) -> Complex:
        return self.project_back(np.eye(self.width, dtype=complex))[:, None]


@lru_cache(maxsize=16)
def observation_of(pilots: SharedPilots, streams: int) -> PilotObservation:
    frame = pilots.frame
    is_cyclic = frame.guard.weights(frame.prefix_samples, frame.guarded_samples) is None
    # An early window takes a block's last samples from the prefix.
    is_in_order = len(pilots.positions) + frame.window_advance_samples <= frame.delay_bins
    in_time = is_cyclic and (pilots.is_dmrs or (frame.is_delay_doppler and is_in_order))
    return (_InTime if in_time else _InBins)(pilots, streams)


class Whitener:
    """Makes noise of this variance, and a leak of this covariance within each group, white."""

    def __init__(self, noise_variance: float, leak: tuple[Real, Complex] | None = None) -> None:
        """`leak` is an eigendecomposition."""
        self.noise_variance = noise_variance
        self._matrix = leak and leak[1].conj() / np.sqrt(noise_variance + leak[0])

    def apply(self, values: Complex) -> Complex:
        if self._matrix is None:
            return values * self.noise_variance**-0.5
        return (values.reshape(-1, len(self._matrix)) @ self._matrix).reshape(values.shape)

    def adjoint(self, values: Complex) -> Complex:
        if self._matrix is None:
            return self.apply(values)
        return (values.reshape(-1, len(self._matrix)) @ self._matrix.conj().T).reshape(values.shape)


def decomposed(leak: Complex | None) -> tuple[Real, Complex] | None:
    if leak is None:
        return None
    powers, axes = np.linalg.eigh(leak)
    return np.maximum(powers, 0.0), axes
