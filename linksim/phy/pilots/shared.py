"""Pilots for any waveform, on bins that all the streams share."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Indices, Mask, from_db
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import modulate, time_to_bins
from linksim.phy.pilots.impulse import MAX_BOOST_DB
from linksim.phy.pilots.sequences import (
    COMBS,
    covered_sequences,
    cyclic_shifts,
    dmrs,
    dmrs_positions,
)

DOPPLER_MARGIN = 1.25
"""The search goes this far beyond `max_doppler_bins`."""
LEAST_DMRS_DELAY_SAMPLES = 32
LEAST_BINS_A_STREAM = 4


@dataclass(frozen=True)
class SharedPilots:
    """Every stream sends a known sequence through its own precoder, all on the same bins.

    So the overhead does not grow with the streams, and a receiver needs no precoders. OTFS gives
    them its first delay rows. OFDM and DFT-spread OFDM give them whole symbols, as NR does its
    demodulation reference signal (DM-RS). Any other waveform gives them its first bins.

    Attributes:
        frame: Of any waveform.
        overhead: Their share of the bins. It is rounded to whole rows or symbols, one at least.
        boost_db: Their power over the data's, within ±30.
        max_doppler_bins: The largest Doppler shift that receivers expect. By default N/2.

    >>> SharedPilots(FrameFormat(64, 16), overhead=0.06).overhead
    0.0625
    >>> SharedPilots(FrameFormat(300, 14, waveform="ofdm"), overhead=2 / 14).positions.tolist()
    [2, 11]
    """

    frame: FrameFormat
    overhead: float = 0.125
    _: KW_ONLY
    boost_db: float = 0.0
    max_doppler_bins: float | None = None

    def __post_init__(self) -> None:
        if not 0 < self.overhead < 1:
            raise InputError(f"Give pilots an overhead between 0 and 1, not {self.overhead}.")
        if not abs(self.boost_db) <= MAX_BOOST_DB:
            raise InputError(f"Give a boost within ±{MAX_BOOST_DB:g} dB, not {self.boost_db}.")
        if not 0 <= (self.max_doppler_bins or 0) < np.inf:
            raise InputError(f"Give a max_doppler_bins from 0 up, not {self.max_doppler_bins}.")
        step = self.step_bins(self.frame)
        count = step * max(round(self.overhead * self.frame.bins / step), 1)
        if count >= self.frame.data_bins.sum():
            raise InputError(
                f"Pilots on {count} bins leave none of the frame's {self.frame.data_bins.sum()} "
                "for data. Lower their overhead, or use a larger frame."
            )
        object.__setattr__(self, "overhead", count / self.frame.bins)

    @staticmethod
    def step_bins(frame: FrameFormat) -> int:
        """The bins of an OFDM symbol, of an OTFS row, or else 1: pilots take a multiple of it."""
        if has_dmrs(frame):
            return frame.delay_bins
        return frame.doppler_bins if frame.is_delay_doppler else 1

    @property
    def is_dmrs(self) -> bool:
        """Whether the pilots are whole OFDM symbols."""
        return has_dmrs(self.frame)

    @property
    def bins(self) -> int:
        """The number of bins that they take in each frame."""
        return round(self.overhead * self.frame.bins)

    @property
    def positions(self) -> Indices:
        """The OFDM symbols, the OTFS delay rows or else the bins that they take, from 0."""
        count = self.bins // self.step_bins(self.frame)
        return dmrs_positions(count, self.frame.doppler_bins) if self.is_dmrs else np.arange(count)

    @cached_property
    def data_bins(self) -> Mask:
        """(MN,): true on the bins that they leave free."""
        index = np.arange(self.frame.bins)
        if self.is_dmrs:
            index //= self.frame.delay_bins
        elif self.frame.is_delay_doppler:
            index %= self.frame.delay_bins
        return ~np.isin(index, self.positions)

    @property
    def power_scale(self) -> float:
        """The factor, at most 1, on the whole frame's power, by which the data pay for a boost."""
        share = self.bins / int(self.frame.data_bins.sum())
        return 1 / max(1 + share * (from_db(self.boost_db) - 1), 1.0)

    @property
    def max_streams(self) -> int:
        """The most streams that the pilots can tell apart, and still measure the noise."""
        return (
            self.frame.delay_bins // (2 * COMBS) * COMBS
            if self.is_dmrs
            else self.bins // LEAST_BINS_A_STREAM
        )

    def max_delay_samples(self, streams: int = 1) -> float:
        """The latest path that a receiver looks for, when so many streams are sent."""
        frame = self.frame
        if self.is_dmrs:  # a later one would pass for another stream's
            unambiguous = frame.delay_bins / (COMBS * cyclic_shifts(streams)) - 1.5
            return max(min(unambiguous, max(2 * frame.guard_samples, LEAST_DMRS_DELAY_SAMPLES)), 0)
        if frame.is_delay_doppler:
            return len(self.positions) - 0.5
        return min(self.bins / 3, frame.delay_bins, frame.bins / 4)

    @property
    def searched_doppler_bins(self) -> float:
        """The largest Doppler shift that a receiver looks for."""
        most = self.frame.doppler_bins / 2
        wanted = most if self.max_doppler_bins is None else DOPPLER_MARGIN * self.max_doppler_bins
        return min(wanted, most) if self.is_dmrs or self.frame.is_delay_doppler else wanted

    def aliased(self, paths: Paths) -> Mask:
        """(Q,): true for the paths whose Doppler shift a receiver would miss."""
        return np.abs(paths.dopplers_bins) > self.searched_doppler_bins + 0.5

    def require_room(self, streams: int) -> None:
        """Raise `InputError` if so many streams are more than `max_streams`."""
        if streams > self.max_streams:
            cure = "Give the frame more subcarriers" if self.is_dmrs else "Raise their overhead"
            raise InputError(
                f"These pilots can tell {self.max_streams} streams apart, not {streams}. {cure}."
            )

    def sequences(self, streams: int) -> Complex:
        """(streams, MN): the bins of each stream's pilot, boosted, and zero on `data_bins`."""
        self.require_room(streams)
        return _sequences(self, streams)

    def for_precoders(self, precoders: Complex) -> "SharedPilots":
        """The same pilots, as no precoders change their place."""
        return self

    def sent(self, precoders: Complex) -> tuple[Complex, Complex]:
        """Each pilot's samples (pilots, samples), and its beam (pilots, antennas)."""
        beams = precoders[precoders.any(axis=1)]
        return modulate(self.sequences(len(beams)), self.frame), beams

    def embed(self, bins: Complex, precoders: Complex) -> Complex:
        """Add the pilots to the antennas' (frames, antennas, MN) bins. Silent streams have none."""
        beams = precoders[precoders.any(axis=1)]
        return (bins + beams.T @ self.sequences(len(beams))) * self.power_scale**0.5


def has_dmrs(frame: FrameFormat) -> bool:
    return frame.is_ofdm or (frame.is_single_carrier and frame.guard.per_symbol)


@lru_cache(maxsize=64)
def _sequences(pilots: SharedPilots, streams: int) -> Complex:
    frame = pilots.frame
    grid = np.zeros((streams, frame.bins), complex)
    if pilots.is_dmrs:
        values = dmrs(streams, pilots.positions, frame.delay_bins, low_papr=not frame.is_ofdm)
        values = values if frame.is_ofdm else fft.ifft(values, norm="ortho")
    else:
        values = covered_sequences(streams, pilots.bins)
    grid[:, ~pilots.data_bins] = values.reshape(streams, pilots.bins)
    if frame.is_delay_doppler and not pilots.is_dmrs:  # of constant modulus in time
        grid = time_to_bins(grid, frame)
    grid *= from_db(pilots.boost_db) ** 0.5
    grid.flags.writeable = False
    return grid
