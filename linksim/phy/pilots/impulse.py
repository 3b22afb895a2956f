"""Impulse pilots in an OTFS frame: where they lie, what they send, and what they cost."""

from dataclasses import dataclass, replace

import numpy as np

from linksim.channel.paths import ChannelSamples, Paths
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Indices, Mask, Real, from_db, power_of
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import add_prefix, time_to_bins

MAX_BOOST_DB = 30.0


@dataclass(frozen=True, eq=False)
class PilotBeams:
    """Precoded pilots, one for each direction that the precoders span: see `PilotLayout.beams`.

    Its members may change between releases.

    Attributes:
        directions: (pilots, antennas), orthonormal.
        amplitudes: (pilots,): the amplitude of each pilot's samples.
        data_amplitudes: (pilots,): that of all the streams together, along each direction.
    """

    directions: Complex
    amplitudes: Real
    data_amplitudes: Real


@dataclass(frozen=True)
class PilotLayout:
    """Embedded pilots in an OTFS frame, and the guard that keeps data away from them.

    They take the frame's first delay rows, over all Doppler bins. Each pilot takes one row, with
    `max_delay_samples` + 1 empty rows on either side.

    Attributes:
        frame: An OTFS frame with at least 2 Doppler bins, and more delay bins than `guard_rows`.
        streams: How many streams are sent.
        antennas: How many transmit antennas there are.
        max_delay_samples: The longest path delay that the guard protects.
        boost_db: The pilots' energy over what data would have had on the guard's bins, within ±30.
        follows_data: Each antenna sends the share of the pilots' energy that it does of the data's,
            as a limit on its power requires. The estimate is a little worse.

    >>> layout = PilotLayout(FrameFormat(64, 16), streams=3, antennas=2, max_delay_samples=1)
    >>> layout.pilot_rows.tolist(), layout.guard_rows, layout.overhead
    ([2, 5], 8, 0.125)
    """

    frame: FrameFormat
    streams: int
    antennas: int
    max_delay_samples: int = 4
    boost_db: float = 0.0
    follows_data: bool = False

    def __post_init__(self) -> None:
        if not self.frame.is_otfs:
            raise InputError(
                "Impulse pilots need OTFS with one prefix a frame. Shared pilots fit any waveform."
            )
        if min(self.streams, self.antennas) < 1 or self.max_delay_samples < 0:
            raise InputError("Pilots need a stream, an antenna and a max_delay_samples from 0 up.")
        if not abs(self.boost_db) <= MAX_BOOST_DB:
            raise InputError(f"Give a boost within ±{MAX_BOOST_DB:g} dB, not {self.boost_db}.")
        if self.frame.doppler_bins < 2:
            raise InputError("Pilots need at least 2 Doppler bins to measure a Doppler shift.")
        if self.guard_rows >= self.frame.delay_bins:
            fitting = self.frame.delay_bins // (self.pilots + 1) - 2
            raise InputError(
                f"{self.pilots} pilot(s) guarded for {self.max_delay_samples} samples of delay "
                f"take {self.guard_rows} delay bins, and the frame has {self.frame.delay_bins}. "
                f"Give it more than {self.guard_rows}"
                + (f", or lower max_delay_samples to {fitting}." if fitting >= 0 else ".")
            )

    @property
    def pilots(self) -> int:
        """The number of pilots: that of the streams or of the antennas, whichever is less."""
        return min(self.streams, self.antennas)

    @property
    def pilot_rows(self) -> Indices:
        """(pilots,): the delay row of each pilot, from 0."""
        return np.arange(1, self.pilots + 1) * (self.max_delay_samples + 2) - 1

    @property
    def guard_rows(self) -> int:
        """The number of delay rows that carry no data, the pilots' own among them."""
        return (self.pilots + 1) * (self.max_delay_samples + 2) - 1

    @property
    def data_bins(self) -> Mask:
        """(MN,): true on the bins outside the guard, which may carry data."""
        return np.arange(self.frame.bins) % self.frame.delay_bins >= self.guard_rows

    @property
    def overhead(self) -> float:
        """The share of the bins that carry no data."""
        return self.guard_rows / self.frame.delay_bins

    @property
    def power_scale(self) -> float:
        """The factor, at most 1, on the whole frame's power, by which the data pay for a boost."""
        return 1 / max(1 + self.overhead * (from_db(self.boost_db) - 1), 1.0)

    @property
    def sequences(self) -> Complex:
        """(pilots, N): each pilot's unit samples, one in every M.

        Pilot r is a chirp of rate r, so that its late echo does not pass for a path of the next.
        """
        n = np.arange(self.frame.doppler_bins)
        return np.exp(1j * np.pi * np.outer(np.arange(self.pilots), n**2) / len(n))

    def for_precoders(self, precoders: Complex) -> "PilotLayout":
        """The layout for these precoders (streams, antennas), with no room for silent streams."""
        return replace(self, streams=max(int(precoders.any(axis=1).sum()), 1))

    def beams(self, precoders: Complex) -> PilotBeams:
        """The pilots' directions and amplitudes for these precoders (streams, antennas).

        Energy goes as each direction's data amplitude, which gives the least total error, or with
        `follows_data` as its power.
        """
        _, strengths, directions = np.linalg.svd(precoders, full_matrices=False)
        used = strengths > 1e-9 * strengths[0]
        if used.sum() > self.pilots:
            raise InputError(
                f"The precoders need {used.sum()} pilots and the layout has {self.pilots}. "
                "Give it the design's numbers of streams and antennas."
            )
        strengths = strengths[used]
        energy = from_db(self.boost_db) * self.guard_rows * np.sum(strengths**2)
        shares = strengths**2 if self.follows_data else strengths
        return PilotBeams(directions[used], np.sqrt(energy * shares / shares.sum()), strengths)

    def samples(self, beams: PilotBeams) -> Complex:
        """(pilots, MN): each pilot in time, before its direction and `power_scale`."""
        count = len(beams.amplitudes)
        grid = np.zeros((count, self.frame.doppler_bins, self.frame.delay_bins), complex)
        grid[np.arange(count), :, self.pilot_rows[:count]] = (
            beams.amplitudes[:, None] * self.sequences[:count]
        )
        return grid.reshape(count, self.frame.bins)

    def sent(self, precoders: Complex) -> tuple[Complex, Complex]:
        """Each pilot's samples (pilots, samples), and its beam (pilots, antennas)."""
        beams = self.beams(precoders)
        return add_prefix(self.samples(beams), self.frame), beams.directions

    def embed(self, bins: Complex, precoders: Complex) -> Complex:
        """Add the pilots to the antennas' (frames, antennas, MN) bins, whose guard is empty."""
        beams = self.beams(precoders)
        pilots = time_to_bins(beams.directions.T @ self.samples(beams), self.frame)
        return (bins + pilots) * self.power_scale**0.5

    def aliased(self, paths: Paths) -> Mask:
        """(Q,): true for the paths whose Doppler shift the pilots cannot measure.

        A pilot comes once in M samples, so Doppler is known only within ±N/2 bins.
        """
        return np.abs(paths.dopplers_bins) > self.frame.doppler_bins / 2

    def as_estimated(
        self, channel: ChannelSamples, precoders: Complex, frames: int
    ) -> ChannelSamples:
        """A forecast of the channel that a receiver will work with, scaled to unit noise.

        Paths that the pilots cannot show count as noise, as does the error of fitting one path.

        Args:
            channel: Samples of one user's true channel.
            precoders: (streams, antennas).
            frames: The frames in a burst, all of whose pilots make one estimate.
        """
        paths = channel.estimate
        lost = (paths.delays_samples > self.max_delay_samples + 0.5) | self.aliased(paths)
        gains = channel.gains * self.power_scale**0.5
        powers, heard = power_of(gains), channel.beam_powers(precoders)
        if heard.ndim > 1:  # each sample has its own phases
            powers, heard = powers * heard, np.ones(len(paths.gains))
        energy = from_db(self.boost_db) * self.guard_rows * self.frame.doppler_bins * frames
        noise = (1 + powers @ (heard * lost)) * (1 + (self.pilots + 1) / energy)
        return replace(channel, gains=gains * ~lost / np.sqrt(noise)[:, None])
