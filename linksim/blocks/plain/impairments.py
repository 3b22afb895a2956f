"""Amplifiers and oscillators, on arrays."""

from typing import Any

import numpy as np

from linksim.blocks.plain.coding import noise_variance_in
from linksim.blocks.plain.distortion import DATA_DISTORTIONS, DISTORTED, undistorted_in
from linksim.blocks.plain.modems import require_same_frame
from linksim.blocks.plain.per_block import Randomness, generators
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, power_of
from linksim.phy.frame import FrameFormat
from linksim.phy.pilots.estimation import data_bins_of
from linksim.phy.rf.amplifier import Amplifier
from linksim.phy.rf.bussgang import Distorted
from linksim.phy.rf.data_distortion import data_distortion
from linksim.phy.rf.oscillators import Oscillators
from linksim.phy.rf.signal_quality import SignalQuality
from linksim.phy.rf.tracking import tracked_phases
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output

_TONES = "pilot tones"


class Amplify(Block):
    """Samples (blocks, X) or (blocks, antennas, X) → the same through each antenna's amplifier.

    A symbol is taken to have unit power, or that which `Precode` gave its antenna. `Equalise` and
    `Demap` allow for the gain and the distortion.

    Args:
        amplifier: Its model and back-off.
        roll_off: Of the filters around it. By default that of `Modulate`'s frame, or else 0.

    Attributes:
        quality: The PAPR, EVM and spectrum of all that it has sent, or None before the first block.
    """

    samples_in = Input(np.ndarray)
    samples_out = Output(np.ndarray)

    def __init__(self, amplifier: Amplifier, roll_off: float | None = None) -> None:
        if not isinstance(amplifier, Amplifier):
            raise InputError("Give an Amplifier, such as Amplifier(Rapp(), input_backoff_db=6).")
        self._amplifier, self._roll_off = amplifier, roll_off
        self.quality: SignalQuality | None = None

    def work(self, samples: Complex) -> Complex:
        tags: Any = self.tags
        _require_samples(samples)
        if "paths" in tags or "noise_variance" in tags:
            raise InputError("An amplifier is part of the transmitter. Put it before the channel.")
        frame, pilots = tags.get("modulated for"), tags.get("pilots")
        roll_off, used_share = self._roll_off, 1.0
        if roll_off is None:
            roll_off = frame.roll_off if frame else 0.0
        if frame and "data_bins" in tags:  # some may be reserved
            used_share = tags["data_bins"].sum() / data_bins_of(frame, pilots).sum()
        sent = np.empty(samples.shape, complex)
        for row, burst in enumerate(samples):
            powers = power_of(tags["precoders"][row]).sum(axis=0) if "precoders" in tags else 1.0
            antennas, quality = self._amplifier.amplify(
                np.atleast_2d(burst), roll_off, powers * used_share
            )
            sent[row] = antennas.reshape(burst.shape)
            self.quality = self.quality + quality if self.quality else quality
        self.tag(DISTORTED, list(map(Distorted, undistorted_in(tags, samples), sent)))
        if pilots:
            bursts = map(Distorted, map(np.atleast_2d, samples), map(np.atleast_2d, sent))
            self.tag(DATA_DISTORTIONS, [data_distortion(burst, pilots) for burst in bursts])
        return sent


class Downconvert(Block):
    """Samples (blocks, …, X) → the same with the oscillators' errors, before `Awgn`.

    `Equalise` and `Demap` know each block's mean gain and phase, and take the rest for noise.

    Args:
        oscillators: The phase noise and the offsets. Any pilot tone goes on to `TrackPhase`.
        frame: It sets the sample rate and the pulse.
        seed: Of the phase noise: a seed, a generator, or a function from a block's index to one.
    """

    samples_in = Input(np.ndarray)
    samples_out = Output(np.ndarray)

    def __init__(self, oscillators: Oscillators, frame: FrameFormat, seed: Randomness = 0) -> None:
        if not isinstance(oscillators, Oscillators):
            raise InputError("Give Oscillators, such as Oscillators(frequency_offset_hz=200).")
        self._oscillators, self._frame = oscillators, frame
        self._rngs = generators(seed, "phase noise")

    def work(self, samples: Complex) -> Complex:
        oscillators, frame, rngs = self._oscillators, self._frame, self._rngs.take(len(samples))
        _require_samples(samples)
        require_same_frame(self.tags, frame)
        if "noise_variance" in self.tags or "demodulated for" in self.tags:
            raise InputError("Put Downconvert before Awgn and Demodulate.")
        bursts = [oscillators.impair(x, frame, rng) for x, rng in zip(samples, rngs, strict=True)]
        impaired, tones = map(np.array, zip(*bursts, strict=True))
        self.tag(DISTORTED, list(map(Distorted, undistorted_in(self.tags, samples), impaired)))
        self.tag(
            _TONES,
            (tones, oscillators, frame, "paths" in self.tags)
            if oscillators.tone_power_share
            else None,
        )
        self.tag("received", impaired)
        return impaired


class TrackPhase(Block):
    """Samples (blocks, …, X) → the same, less the phase error that the pilot tone shows.

    It goes between `Downconvert`, whose oscillators need a `tone_power_share`, and `Demodulate`.

    Args:
        seed: Of the tone's noise: a seed, a generator, or a function from a block's index to one.
        noise_variance: Of a sample, which sets the tone's too. By default that of `Awgn`.
    """

    samples_in = Input(np.ndarray)
    samples_out = Output(np.ndarray)

    def __init__(self, seed: Randomness = 0, *, noise_variance: float | None = None) -> None:
        self._rngs, self._noise_variance = generators(seed, "tone noise"), noise_variance

    def work(self, samples: Complex) -> Complex:
        tags: Any = self.tags
        if not tags.get(_TONES) or "demodulated for" in tags:
            raise InputError(
                "There is no pilot tone to track. Put TrackPhase between Demodulate and a "
                "Downconvert whose oscillators have a tone_power_share."
            )
        tones, oscillators, frame, has_faded = tags[_TONES]
        if "paths" in tags and not has_faded:
            raise InputError("Put Downconvert after PathChannel, which sets the tone's power.")
        noise_variance = self._noise_variance or noise_variance_in(tags)
        tracked, distorted = np.empty(samples.shape, complex), []
        for row, rng in enumerate(self._rngs.take(len(samples))):
            phases = tracked_phases(
                tones[row], oscillators, frame.sample_rate_hz, noise_variance, rng
            )
            turns, before = np.exp(-1j * phases), tags[DISTORTED][row]
            tracked[row] = samples[row] * turns
            distorted.append(Distorted(before.ideal, before.actual * turns))
        for key, value in {DISTORTED: distorted, _TONES: None, "received": tracked}.items():
            self.tag(key, value)
        return tracked


def _require_samples(samples: Complex) -> None:
    if samples.ndim not in (2, 3) or not np.iscomplexobj(samples):
        raise InputError(
            f"Give complex samples (blocks, X) or (blocks, antennas, X), not {samples.dtype} of "
            f"shape {samples.shape}."
        )
