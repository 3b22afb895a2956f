"""The sections of a scenario file that describe the amplifiers and the oscillators."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from linksim.formats.amplifier_tables import load_amplifier_table
from linksim.formats.schema import Number, Schema, Whole
from linksim.formats.text import digest_of
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S
from linksim.orbit.satellite_pass import SatellitePass
from linksim.phy.rf.amplifier import MAX_OVERSAMPLING, MIN_OVERSAMPLING, Amplifier, PowerReference
from linksim.phy.rf.amplifier_models import AmplifierModel, AmplifierTable, Rapp, Saleh
from linksim.phy.rf.oscillators import MAX_SLIP_SAMPLES, Oscillators
from linksim.phy.rf.phase_noise import PhaseNoise, PhaseNoiseMask, PoleZeroPhaseNoise

Pairs = tuple[tuple[Number, ...], ...]
DIFFERENCE_STEP_S = 0.1


class AmplifierSection(Schema):
    """The power amplifier of each antenna or feed."""

    model: Literal["none", "rapp", "saleh", "clipper", "table"] = "none"
    """The amplifier's AM/AM and AM/PM law: Rapp's for solid state, Saleh's for a travelling-wave
    tube, an ideal `clipper`, or the file `curves`."""
    input_backoff_db: Number = Field(default=6.0, ge=-30, le=100)
    """The input back-off: how far the mean input power lies below saturation."""
    reference: PowerReference = "mean"
    """What the scenario's power, EIRP or SNR is of: the amplifiers' `mean` output, or their output
    at `saturation`, which makes the output back-off a loss."""
    smoothness: Number = Field(default=Rapp.smoothness, ge=0.1, le=1e3)
    """The smoothness p of Rapp's law."""
    amplitude_beta: Number = Field(default=Saleh.amplitude_beta, ge=1e-6, le=1e6)
    """The β_a of Saleh's AM/AM law."""
    phase_alpha: Number = Field(default=Saleh.phase_alpha, ge=-1e6, le=1e6)
    """The α_Φ of Saleh's AM/PM law, in radians."""
    phase_beta: Number = Field(default=Saleh.phase_beta, ge=0, le=1e6)
    """The β_Φ of Saleh's AM/PM law."""
    curves: Path | None = None
    """The CSV file of AM/AM and AM/PM curves for the model `table`, relative to the scenario
    file."""
    oversampling: Whole = Field(default=MIN_OVERSAMPLING, ge=MIN_OVERSAMPLING, le=MAX_OVERSAMPLING)
    """The oversampling factor of the signal that is amplified."""

    @property
    def is_on(self) -> bool:
        return self.model != "none"

    def to_amplifier(self, antenna_power: float | None = None) -> Amplifier | None:
        """Sized for the limit on each antenna, if there is one."""
        if not self.is_on:
            return None
        return Amplifier(
            self._model(),
            self.input_backoff_db,
            reference=self.reference,
            oversampling=self.oversampling,
            rated_power=antenna_power and min(antenna_power, 1.0),
        )

    def _model(self) -> AmplifierModel:
        if self.model == "saleh":
            return Saleh(self.amplitude_beta, self.phase_alpha, self.phase_beta)
        if self.model == "table" and self.curves:
            return _table(self.curves, digest_of(self.curves))
        return Rapp(self.smoothness if self.model == "rapp" else math.inf)

    @model_validator(mode="after")
    def _has_its_curves(self) -> Self:
        if self.model == "table" and not self.curves:
            raise ValueError("the model 'table' needs curves, a CSV file")
        return self


@lru_cache(maxsize=8)
def _table(path: Path, _digest: str) -> AmplifierTable:
    return load_amplifier_table(path)


class OscillatorsSection(Schema):
    """Phase noise, and what synchronisation leaves, of the satellite and a terminal together."""

    phase_noise: Literal[
        "none", "mask", "pole_zero", "tr38803", "r1_163984_a", "r1_163984_b", "dvb_s2"
    ] = "none"
    """The spectrum of the phase noise: your `mask` or `pole_zero` model, one of 3GPP's scaled to
    the carrier, or DVB-S2's typical mask."""
    mask: Pairs = Field(default=(), max_length=1000)
    """The phase noise `mask`, as pairs of an offset in Hz and a level in dBc/Hz."""
    level_dbc_hz: Number = Field(default=-80.0, ge=-300, le=100)
    """The `pole_zero` model's level next to the carrier."""
    zeros: Pairs = Field(default=(), max_length=100)
    """The `pole_zero` model's zeros, as pairs of a frequency in Hz and an exponent."""
    poles: Pairs = Field(default=(), max_length=100)
    """The `pole_zero` model's poles, in the same form."""
    extra_phase_noise_db: Number = Field(default=0.0, ge=-100, le=50)
    """The level that is added to the whole spectrum of the phase noise."""
    frequency_offset_hz: Number = Field(default=0.0, ge=-1e9, le=1e9)
    """The residual carrier frequency offset."""
    doppler_rate_hz_s: Annotated[Number, Field(ge=-1e12, le=1e12)] | Literal["orbit"] = 0.0
    """The Doppler rate within a burst, or `orbit` for that of each user's line of sight."""
    timing_offset_samples: Number = Field(default=0.0, ge=-MAX_SLIP_SAMPLES, le=MAX_SLIP_SAMPLES)
    """The residual timing offset: how late a burst's start is after the receiver's timing."""
    clock_drift_ppm: Annotated[Number, Field(ge=-1e4, le=1e4)] | Literal["orbit"] = 0.0
    """The clock drift, by which a burst becomes later as it goes on, or `orbit` for each user's
    range rate over the speed of light."""
    tracking: Literal["none", "pilot_tone"] = "none"
    """How receivers track the phase within a burst: not at all, or from a tone at the band's
    edge."""
    tone_power_share: Number = Field(default=0.02, gt=0, le=0.5)
    """The share of the power that the pilot tone takes."""

    @property
    def is_on(self) -> bool:
        offsets = "frequency_offset_hz doppler_rate_hz_s timing_offset_samples clock_drift_ppm"
        return bool(self.changed("phase_noise", "tracking", *offsets.split()))

    @property
    def follows_orbit(self) -> bool:
        return "orbit" in (self.doppler_rate_hz_s, self.clock_drift_ppm)

    def to_oscillators(self, carrier_hz: float) -> Oscillators:
        """Without what follows the orbit."""
        return Oscillators(
            phase_noise=self._spectrum(carrier_hz),
            frequency_offset_hz=self.frequency_offset_hz,
            doppler_rate_hz_s=0.0 if self.doppler_rate_hz_s == "orbit" else self.doppler_rate_hz_s,
            timing_offset_samples=self.timing_offset_samples,
            clock_drift_ppm=0.0 if self.clock_drift_ppm == "orbit" else self.clock_drift_ppm,
            tone_power_share=self.tone_power_share if self.tracking == "pilot_tone" else 0.0,
        )

    def _spectrum(self, carrier_hz: float) -> PhaseNoise | None:
        if self.phase_noise == "none":
            return None
        if self.phase_noise == "mask":
            return PhaseNoiseMask(self.mask).raised(self.extra_phase_noise_db)
        if self.phase_noise == "pole_zero":
            level_dbc_hz = self.level_dbc_hz + self.extra_phase_noise_db
            return PoleZeroPhaseNoise(level_dbc_hz, self.zeros, self.poles)
        return PhaseNoise.named(self.phase_noise, carrier_hz).raised(self.extra_phase_noise_db)

    @model_validator(mode="after")
    def _has_its_spectrum(self) -> Self:
        if self.phase_noise == "pole_zero" and not self.poles:
            raise ValueError("give the model's poles, such as [[1e4, 2]]")
        self._spectrum(1e9)
        return self


@dataclass(frozen=True)
class OscillatorsAlongPass:
    """A user's oscillators at one time, with the Doppler rate or the drift of its line of sight."""

    section: OscillatorsSection
    satellite_pass: SatellitePass
    carrier_hz: float

    def __call__(self, user: int, time_s: float) -> Oscillators:
        found = self.section.to_oscillators(self.carrier_hz)
        look = self.satellite_pass.look(user, time_s + DIFFERENCE_STEP_S * np.arange(-1.0, 2.0))
        if self.section.doppler_rate_hz_s == "orbit":
            before_hz, _, after_hz = look.doppler_hz(self.carrier_hz).tolist()
            found = replace(found, doppler_rate_hz_s=(after_hz - before_hz) / 2 / DIFFERENCE_STEP_S)
        if self.section.clock_drift_ppm == "orbit":
            drift = float(look.range_rate_km_s[1]) / SPEED_OF_LIGHT_KM_S
            found = replace(found, clock_drift_ppm=1e6 * drift)
        return found
