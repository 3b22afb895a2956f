"""A link's amplifiers and oscillators together, and the transmitter's forecast of their cost."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from linksim.channel.paths import ChannelSamples
from linksim.numerics.arrays import Complex, Mask, Real, from_db, power_of, to_db
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.frame import FrameFormat
from linksim.phy.neighbours import random_neighbours
from linksim.phy.pilots.estimation import Pilots, data_bins_of
from linksim.phy.rf.amplifier import Amplifier, antenna_powers
from linksim.phy.rf.bussgang import Distorted
from linksim.phy.rf.data_distortion import on_bins
from linksim.phy.rf.oscillators import Oscillators
from linksim.phy.rf.tracking import impaired_and_tracked

UserOscillators = Oscillators | Callable[[int, float], Oscillators]
"""The same for all, or a function of the user, from 0, and the time."""

TRIAL_SAMPLES, TRIAL_BURSTS = 4096, 8
TYPICAL_MODULATION = "64qam"


def oscillators_at(given: UserOscillators, user: int, time_s: float) -> Oscillators:
    return given(user, time_s) if callable(given) else given


@dataclass(frozen=True)
class Impairments:
    """The amplifiers and oscillators that link adaptation and designs are to allow for.

    Attributes:
        amplifier: That of `PowerAmplifier`.
        oscillators: Those of each user's `FadingChannel`.
    """

    amplifier: Amplifier | None = None
    oscillators: UserOscillators | None = None


@dataclass(frozen=True, eq=False)
class DistortionForecast:
    """What one design will lose, found by putting random data through the impairments.

    The data is the same in every forecast, and no true channel or true noise enters.
    """

    impairments: Impairments
    frame: FrameFormat
    frames: int
    pilots: Pilots | None
    amplified: Distorted
    """(antennas, X), on the data's bins."""

    @classmethod
    def of(
        cls,
        impairments: Impairments,
        frame: FrameFormat,
        frames: int,
        precoders: Complex,
        arrangement: Mask,
        pilots: Pilots | None = None,
    ) -> "DistortionForecast":
        streams = np.flatnonzero(precoders.any(axis=1)).tolist()
        points = dict.fromkeys(streams, CONSTELLATIONS[TYPICAL_MODULATION])
        pilots = pilots and pilots.for_precoders(precoders)
        data_bins = data_bins_of(frame, pilots)
        rng, on = named_rng(0, "trial burst"), arrangement & data_bins
        margins = -(-TRIAL_SAMPLES // frame.samples) * frame.samples, 0
        ideal = sent = random_neighbours(rng, frame, margins, precoders, on, points, pilots=pilots)[
            0
        ]
        if amplifier := impairments.amplifier:
            powers = antenna_powers(precoders, on, data_bins)
            sent = amplifier.amplify(ideal, frame.roll_off, powers)[0]
        return cls(
            impairments, frame, frames, pilots, on_bins(Distorted(ideal, sent), frame, data_bins)
        )

    def as_received(self, channel: ChannelSamples, user: int, time_s: float) -> ChannelSamples:
        """The channel with the impairments' gain, scaled so that noise and distortion are 1."""
        gains, variances = self.at_user(channel, user, time_s)
        return replace(channel, gains=channel.gains * (gains / np.sqrt(1 + variances))[:, None])

    def pooled(self, channels: Mapping[int, ChannelSamples], time_s: float) -> tuple[float, float]:
        """Over these users: the gain's size, and the distortion's power over the signal's."""
        heard = kept = distortion = 0.0
        for user, channel in channels.items():
            gains, variances = self.at_user(channel, user, time_s)
            powers = received_powers(channel, self.amplified.ideal)
            heard, kept = heard + powers.mean(), kept + (gains**2 * powers).mean()
            distortion += variances.mean()
        return (math.sqrt(kept / heard), float(distortion / kept)) if kept else (1.0, 0.0)

    def at_user(self, channel: ChannelSamples, user: int, time_s: float) -> tuple[Real, Real]:
        """For each sample: the size of the gain, and the distortion's power over the noise."""
        gains = np.full(len(channel.gains), abs(self.amplified.gain))
        variances = received_powers(channel, self.amplified.distortion)
        if self.impairments.oscillators:
            oscillators = oscillators_at(self.impairments.oscillators, user, time_s)
            powers = received_powers(channel, self.amplified.actual)
            count, snr_db = self.frames * self.frame.samples, round(float(to_db(powers.mean())))
            kept, lost = _trials(oscillators, self.frame, count, snr_db, bool(self.pilots))
            kept, lost = np.resize(kept, len(gains)), np.resize(lost, len(gains))
            gains, variances = gains * kept, variances * kept**2 + powers * lost
        return gains, variances


def received_powers(channel: ChannelSamples, signal: Complex) -> Real:
    """(L,): the mean power that a white signal (antennas, X) brings over each sample."""
    paths = channel.estimate
    beams = paths.steering @ signal
    delays, dopplers = (x[:, None] - x for x in (paths.delays_samples, paths.dopplers_bins))
    # Paths that a frame cannot resolve add in amplitude, so that distortion fades with the signal.
    overlaps = np.sinc(delays) * np.sinc(dopplers) * np.exp(1j * np.pi * dopplers)
    gram = beams @ beams.conj().T * (overlaps / signal.shape[1])
    return np.maximum(np.vecdot(channel.gains, channel.gains @ gram).real, 0)


@lru_cache(maxsize=256)
def _trials(
    oscillators: Oscillators, frame: FrameFormat, count: int, snr_db: int, has_pilots: bool
) -> tuple[Real, Real]:
    """Each trial burst's gain, and its distortion's share of the power that arrived."""
    rng, snr = named_rng(0, "trial oscillators"), from_db(snr_db)
    is_random = oscillators.phase_noise or oscillators.tone_power_share
    ideal = snr**0.5 * complex_normal(rng, count)
    if has_pilots:  # they show the mean delay and the mean frequency as a part of the channel
        oscillators = replace(
            oscillators,
            frequency_offset_hz=-oscillators.doppler_rate_hz_s * count / frame.sample_rate_hz / 2,
            timing_offset_samples=-1e-6 * oscillators.clock_drift_ppm * count / 2,
        )
    bursts = [
        Distorted(ideal, impaired_and_tracked(ideal, oscillators, frame, rng))
        for _ in range(TRIAL_BURSTS if is_random else 1)
    ]
    bursts = [*map(_without_phase_slope, bursts)] if has_pilots else bursts
    return np.abs([b.gain for b in bursts]), np.array([b.variance / snr for b in bursts])


def _without_phase_slope(burst: Distorted) -> Distorted:
    times = np.arange(len(burst.ideal)) - (len(burst.ideal) - 1) / 2
    phases = np.angle(burst.actual * np.conj(burst.gain * burst.ideal))
    weights = power_of(burst.ideal) * times
    slope = weights @ phases / max(weights @ times, 1e-300)
    return Distorted(burst.ideal, burst.actual * np.exp(-1j * slope * times))
