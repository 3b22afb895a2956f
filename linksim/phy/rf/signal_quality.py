"""PAPR, EVM, the spectrum and its adjacent-channel leakage, added up over bursts."""

import math
from dataclasses import dataclass, fields, replace
from functools import lru_cache
from typing import Self

import numpy as np
from scipy import fft

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Complex, Indices, Real, power_of, to_db
from linksim.phy.rf.bussgang import Distorted

LEVEL_STEP_DB, LEVELS = 0.05, 600
"""Of the histogram of instantaneous power, which starts at the mean."""
BANDS_IN_THE_SAMPLE_RATE = 32
PAPR_PROBABILITY = 1e-3


@dataclass(frozen=True, eq=False)
class SignalQuality:
    """What went into the amplifiers and what came out, over all antennas. Bursts add up with `+`.

    `Amplifier.amplify` gives one. Its fields are sums, and may change between releases.
    """

    roll_off: float
    level_counts: Real
    band_energies: Real
    """(bands,): the output's energy in each FFT bin, added up by band from the lowest frequency."""
    band_bins: Real
    channel_energies: Real
    """Of the output: in the channel below, in its own, and in that above."""
    input_energy: float = 0.0
    output_energy: float = 0.0
    wanted_energy: float = 0.0
    error_energy: float = 0.0

    @classmethod
    def of_nothing(cls, roll_off: float, oversampling: int) -> Self:
        """Of no burst at all."""
        bands = np.zeros(oversampling * BANDS_IN_THE_SAMPLE_RATE)
        return cls(roll_off, np.zeros(LEVELS + 1), bands, bands, np.zeros(3))

    @classmethod
    def of(
        cls, ideal: Complex, sent: Complex, inputs: Complex, spectrum: Complex, roll_off: float
    ) -> Self:
        """From the samples before and after, the oversampled inputs, and the outputs' FFT."""
        count, powers, in_band = inputs.shape[1], power_of(inputs), Distorted(ideal, sent)
        levels = to_db(powers / powers.mean(axis=1, keepdims=True)) / LEVEL_STEP_DB
        places = np.ceil(levels.clip(0, LEVELS)).astype(np.intp)
        # An antenna counts by its power, or one that is all but silent could set the PAPR.
        weights = np.repeat(powers.mean(axis=1), count)
        energies = power_of(spectrum).sum(axis=0) / count
        bands, channels = _bands(count, count // ideal.shape[1], roll_off)
        size = count // ideal.shape[1] * BANDS_IN_THE_SAMPLE_RATE
        return cls(
            roll_off,
            np.bincount(places.ravel(), weights, LEVELS + 1).astype(float),
            np.bincount(bands, energies, size).astype(float),
            np.bincount(bands, minlength=size).astype(float),
            np.bincount(channels, energies, 4)[:3].astype(float),
            float(powers.sum()),
            float(energies.sum()),
            abs(in_band.gain) ** 2 * float(power_of(ideal).sum()),
            in_band.variance * ideal.size,
        )

    def __add__(self, other: "SignalQuality") -> Self:
        if (self.roll_off, len(self.band_bins)) != (other.roll_off, len(other.band_bins)):
            raise InputError("Only bursts of the same roll-off and oversampling add up.")
        names = [field.name for field in fields(self)][1:]
        return replace(self, **{n: getattr(self, n) + getattr(other, n) for n in names})

    def papr_db(self, probability: float = PAPR_PROBABILITY) -> float:
        """The input's instantaneous power over its mean that this share of the samples exceed."""
        require_within("probability", probability, 1e-9, 0.1)
        levels_db, exceeded = self.ccdf()
        return float(np.interp(-math.log(probability), -np.log(exceeded + 1e-300), levels_db))

    def ccdf(self) -> tuple[Real, Real]:
        """Levels in dB over the input's mean power, and the share of its samples above each."""
        above = np.cumsum(self.level_counts[::-1])[::-1]
        return LEVEL_STEP_DB * np.arange(LEVELS, dtype=float), above[1:] / max(above[0], 1e-300)

    @property
    def output_backoff_db(self) -> float:
        """How far the mean output of an amplifier at its rated input lies below saturation."""
        return float(to_db(self.input_energy) - to_db(self.output_energy))

    @property
    def evm_percent(self) -> float:
        """The RMS error after the receive filter, over the RMS signal. A gain is no error."""
        return 100 * math.sqrt(self.error_energy / max(self.wanted_energy, 1e-300))

    @property
    def aclr_db(self) -> float:
        """The power in the channel over that in the worse adjacent one, up to 200 dB.

        Channels touch, and are as wide as the signal with its roll-off.
        """
        below, own, above = self.channel_energies.tolist()
        return float(to_db(own) - to_db(max(below, above, 1e-20 * own)))

    def spectrum(self) -> tuple[Real, Real]:
        """Frequencies in units of the sample rate, and the output's density in dB from its peak."""
        centres = np.arange(len(self.band_bins)) + 0.5 - len(self.band_bins) / 2
        has_bins = self.band_bins > 0
        levels_db = to_db(self.band_energies[has_bins] / self.band_bins[has_bins])
        return centres[has_bins] / BANDS_IN_THE_SAMPLE_RATE, levels_db - levels_db.max(initial=-300)

    def summary(self) -> dict[str, float]:
        """`papr_db`, `output_backoff_db`, `evm_percent` and `aclr_db`."""
        names = "output_backoff_db", "evm_percent", "aclr_db"
        return {"papr_db": self.papr_db(), **{name: getattr(self, name) for name in names}}


@lru_cache(maxsize=16)
def _bands(count: int, factor: int, roll_off: float) -> tuple[Indices, Indices]:
    """Each FFT bin's band, and its channel: below, own, above, or beyond those."""
    frequencies = fft.fftfreq(count, 1 / factor)
    bands = np.floor((frequencies + factor / 2) * BANDS_IN_THE_SAMPLE_RATE + 1e-9).astype(np.intp)
    away = np.ceil(np.abs(frequencies) / (1 + roll_off) - 0.5 - 1e-9)
    return bands, np.where(away > 1, 3, 1 + np.sign(frequencies) * away).astype(np.intp)
