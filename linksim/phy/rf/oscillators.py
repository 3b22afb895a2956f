"""What a link's oscillators and its imperfect synchronisation do to a burst."""

import math
from dataclasses import dataclass

import numpy as np

from linksim.channel.sampling import Sampling
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Complex, Real, power_of
from linksim.phy.rf.oversampling import delayed
from linksim.phy.rf.phase_noise import PhaseNoise, PhaseNoiseMask, PoleZeroPhaseNoise

MAX_SLIP_SAMPLES = 16


@dataclass(frozen=True, kw_only=True)
class Oscillators:
    """Errors of phase and timing, at both ends together. Times count from each burst's start.

    y(t) = x(t − τ − ε t) · exp(j(2π f t + π r t² + φ(t)))

    Attributes:
        phase_noise: The spectrum of φ, which is drawn anew for each burst.
        frequency_offset_hz: f, the residual carrier frequency offset.
        doppler_rate_hz_s: r.
        timing_offset_samples: τ, how late the signal is after the receiver's timing.
        clock_drift_ppm: ε, by which it becomes later.
        tone_power_share: The share of the power that goes to a pilot tone at the band's edge, from
            which the receiver tracks the phase. With none it does not track.
    """

    phase_noise: PhaseNoise | None = None
    frequency_offset_hz: float = 0.0
    doppler_rate_hz_s: float = 0.0
    timing_offset_samples: float = 0.0
    clock_drift_ppm: float = 0.0
    tone_power_share: float = 0.0

    def __post_init__(self) -> None:
        if not isinstance(self.phase_noise, PhaseNoiseMask | PoleZeroPhaseNoise | None):
            raise InputError(
                "Give phase_noise as PhaseNoise.named(…), a PhaseNoiseMask or a "
                f"PoleZeroPhaseNoise, not {self.phase_noise!r:.60}."
            )
        require_within("frequency_offset_hz", self.frequency_offset_hz, -1e9, 1e9)
        require_within("doppler_rate_hz_s", self.doppler_rate_hz_s, -1e12, 1e12)
        slip = MAX_SLIP_SAMPLES
        require_within("timing_offset_samples", self.timing_offset_samples, -slip, slip)
        require_within("clock_drift_ppm", self.clock_drift_ppm, -1e4, 1e4)
        require_within("tone_power_share", self.tone_power_share, 0, 0.5)

    def phases(self, count: int, sample_rate_hz: float, rng: np.random.Generator) -> Real:
        """The phase error in radians at each of a burst's samples."""
        times_s = np.arange(count) / sample_rate_hz
        phases = np.pi * times_s * (2 * self.frequency_offset_hz + self.doppler_rate_hz_s * times_s)
        if self.phase_noise:
            phases += self.phase_noise.draw(count, sample_rate_hz, rng)
        return phases

    def impair(
        self, samples: Complex, frame: Sampling, rng: np.random.Generator
    ) -> tuple[Complex, Complex]:
        """One burst (…, X) before its noise → the same with these errors, and its pilot tone (X,).

        The frame gives the sample rate and the pulse.
        """
        count = samples.shape[-1]
        self.require_fits(count, frame.sample_rate_hz)
        tone = math.sqrt(self.tone_power_share * power_of(samples).sum() / count)
        if self.timing_offset_samples or self.clock_drift_ppm:
            lateness = self.timing_offset_samples + 1e-6 * self.clock_drift_ppm * np.arange(count)
            samples = delayed(samples, lateness, frame.roll_off)
        phasors = np.exp(1j * self.phases(count, frame.sample_rate_hz, rng))
        return samples * (math.sqrt(1 - self.tone_power_share) * phasors), tone * phasors

    def require_fits(self, count: int, sample_rate_hz: float) -> None:
        """Raise `InputError` if a burst of so many samples would leave the receiver's reach."""
        if (slip := 1e-6 * abs(self.clock_drift_ppm) * count) > MAX_SLIP_SAMPLES:
            raise InputError(
                f"A clock drift of {self.clock_drift_ppm:g} ppm moves a burst by {slip:.0f} "
                f"samples, and the limit is {MAX_SLIP_SAMPLES}. Use shorter bursts."
            )
        last_hz = self.frequency_offset_hz + self.doppler_rate_hz_s * count / sample_rate_hz
        if (worst_hz := max(abs(self.frequency_offset_hz), abs(last_hz))) > sample_rate_hz / 10:
            raise InputError(
                f"The frequency error reaches {worst_hz:g} Hz, over a tenth of the sample rate, "
                "so the receive filter would cut the signal. Give only what synchronisation leaves."
            )
