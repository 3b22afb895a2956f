"""The sections of a scenario file that describe the link's strength and the channel."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import AfterValidator, Field, field_validator, model_validator

from linksim.channel.fading import DopplerCompensation
from linksim.channel.models.csit import CsitModel, CsitModelName
from linksim.channel.models.diversity import MAX_RECEIVE_ANTENNAS
from linksim.channel.models.environment import Environment, EnvironmentName
from linksim.channel.models.path_table import load_path_table
from linksim.channel.models.scattering import Scattering
from linksim.channel.models.taps import (
    FIXED_PROFILES,
    NTN_TDL,
    NTN_TDL_PAIRS,
    DopplerSpectrum,
    Taps,
)
from linksim.channel.models.tdl import TappedDelayLine
from linksim.errors import InputError
from linksim.formats.schema import Count, NameIn, Number, Schema, Whole
from linksim.limits import MAX_PATHS
from linksim.numerics.arrays import to_db
from linksim.orbit.atmosphere import Atmosphere
from linksim.orbit.budget import LinkBudget
from linksim.orbit.geometry import EQUATORIAL_RADIUS_KM, SPEED_OF_LIGHT_KM_S
from linksim.orbit.presets import satellite_eirp_density, terminal
from linksim.orbit.satellite_pass import SatellitePass
from linksim.phy.frame import FrameEdges, FrameFormat
from linksim.scenario.channels import CHANNELS

PAPER_RICIAN_FACTOR_DB, USUAL_DELAY_SPREAD_S = 10.0, 100e-9


def altitude_km_of(over: SatellitePass) -> float:
    """At the middle of the pass, above a sphere of the equator's radius."""
    position_km = over.orbit.state(np.array([over.start_s + over.duration_s / 2]))[0]
    return float(np.linalg.norm(position_km)) - EQUATORIAL_RADIUS_KM


class RadioSection(Schema):
    """The carrier, and the strength of the link."""

    carrier_hz: Number = Field(default=7.6e9, le=1e12)
    """The carrier frequency, at least 10 MHz. It sets the Doppler shift."""
    peak_snr_db: Number = Field(default=20.0, ge=-60, le=80)
    """The peak SNR: that from one antenna at the full power P_t, at the closest approach to any
    user and at the patterns' peaks. With beams it is that from one feed at its equal share.
    Free-space loss sets the SNR at other times."""
    doppler_compensation: DopplerCompensation = "none"
    """Doppler compensation takes a line of sight's shift off all paths: that at the users' centre
    or on the central beam's axis (`beam_centre`), or each user's own (`user`)."""

    @field_validator("carrier_hz")
    @classmethod
    def _is_in_hz(cls, value: float) -> float:
        if value < 1e7:
            raise ValueError(
                f"{value:g} Hz is no satellite's carrier. Give hertz: 7.6 GHz is 7.6e9"
            )
        return value


class BudgetSection(Schema):
    """A link budget, in place of `radio.peak_snr_db`. Give one of the first four keys, and one of
    the next two.
    """

    satellite: Literal["set1", "set2"] | None = None
    """The satellite parameter set of TR 38.821, which gives the EIRP density for this band and
    altitude."""
    eirp_density_dbw_mhz: Number | None = Field(default=None, ge=-60, le=100)
    """The peak EIRP density of one beam with all the antennas and all the power or, with beams,
    of each feed at its equal share."""
    eirp_dbw: Number | None = Field(default=None, ge=-60, le=120)
    """The same EIRP, over the whole bandwidth."""
    transmit_power_dbw: Number | None = Field(default=None, ge=-60, le=60)
    """The radiated power of all the antennas or simulated feeds together. The EIRP follows from
    their number and gain."""
    terminal: Literal["handheld", "vsat"] | None = None
    """The terminal type of TR 38.821, which gives the figure of merit G/T."""
    g_over_t_db_k: Number | None = Field(default=None, ge=-60, le=60)
    """The terminal's figure of merit G/T, under a clear sky."""
    system_temperature_k: Number | None = Field(default=None, ge=1, le=1e6)
    """The system noise temperature, the T of G/T, which lets rain raise the noise. By default it is
    that of `terminal`."""
    dish_diameter_m: Number | None = Field(default=None, gt=0, le=100)
    """The diameter of the receiving dish, which averages scintillation out. By default it is that
    of `terminal`, or there is no dish."""
    atmosphere: Literal["none", "clear", "rain"] = "none"
    """Atmospheric attenuation: `clear` has gases and scintillation, and `rain` adds rain and
    cloud."""
    exceeded_percent: Number = Field(default=1.0, ge=0.001, le=5)
    """The share of an average year for which the atmosphere's losses are exceeded: 1 is an
    availability of 99 %."""
    other_loss_db: Number = Field(default=0.0, ge=0, le=100)
    """The sum of all other losses, such as polarisation, implementation and margins."""

    @property
    def is_given(self) -> bool:
        return bool(self.changed(*type(self).model_fields))

    def to_budget(
        self,
        carrier_hz: float,
        bandwidth_hz: float,
        over: SatellitePass,
        share_db: float = 0.0,
        gain_dbi: float = 0.0,
    ) -> LinkBudget:
        """A beam has `share_db` of any transmit power, and the peak gain `gain_dbi`."""
        density, eirp_dbw = self.eirp_density_dbw_mhz, self.eirp_dbw
        if self.transmit_power_dbw is not None:
            eirp_dbw = self.transmit_power_dbw + share_db + gain_dbi
        if self.satellite:
            density = satellite_eirp_density(self.satellite, carrier_hz, altitude_km_of(over))
        elif eirp_dbw is not None:
            density = eirp_dbw - float(to_db(bandwidth_hz / 1e6))
        g_over_t, dish_m = self.g_over_t_db_k, self.dish_diameter_m
        temperature_k = self.system_temperature_k
        if self.terminal:
            preset = terminal(self.terminal, carrier_hz)
            g_over_t, dish_m = preset.g_over_t_db_k, dish_m or preset.dish_diameter_m
            temperature_k = temperature_k or preset.system_temperature_k
        atmosphere = None
        if self.atmosphere != "none":
            atmosphere = Atmosphere(self.exceeded_percent, self.atmosphere == "rain", dish_m or 0.0)
        assert density is not None
        assert g_over_t is not None
        return LinkBudget(
            carrier_hz,
            bandwidth_hz,
            density,
            g_over_t,
            self.other_loss_db,
            atmosphere,
            temperature_k,
            None if self.transmit_power_dbw is None else gain_dbi,
        )

    @model_validator(mode="after")
    def _has_both_ends(self) -> Self:
        sender = ("satellite", "eirp_density_dbw_mhz", "eirp_dbw", "transmit_power_dbw")
        ends = (sender, ("terminal", "g_over_t_db_k"))
        given = [sum(getattr(self, key) is not None for key in keys) for keys in ends]
        if given != [1, 1] and self.is_given:
            raise ValueError("give one of {}, and one of {}".format(*map(", ".join, ends)))
        if self.atmosphere == "rain" and not (self.terminal or self.system_temperature_k):
            raise ValueError("rain also raises the noise: give system_temperature_k, the T of G/T")
        return self


class CsitSection(Schema):
    """What the transmitter knows, and when."""

    model: CsitModelName = "aged"
    """The CSIT error model. The channel differs from its report by `rho` under `aged` and
    `additive`, which are for scatterers, and by the report's age and noise under `delayed`."""
    rho: Number = Field(default=0.7, ge=0, le=1)
    """The correlation between the channel and its report, under `aged` and `additive`."""
    pilot_snr_db: Number = Field(default=30.0, ge=-60, le=200)
    """The pilot SNR γ_e at which the gains are measured, under `additive` and `delayed`."""
    snr_error_db: Number = Field(default=0.0, ge=0, le=20)
    """The standard deviation of each report's error in the SNR."""
    shadowing_error_db: Number = Field(default=0.0, ge=0, le=20)
    """The standard deviation of each report's error in an environment's shadowing."""
    geometry: Literal["predicted", "reported"] = "predicted"
    """The line of sight that a design uses: as `predicted` for the time that the design is in
    force, or as it was `reported`."""
    period_s: Number = Field(default=2.0, ge=1e-9, le=1e6)
    """The CSIT period: the time between reports."""
    feedback_delay_s: Number = Field(default=0.005, ge=0, le=1e6)
    """The feedback delay of reports and acknowledgements, on top of the propagation."""

    @property
    def level_error_db(self) -> float:
        return math.hypot(self.snr_error_db, self.shadowing_error_db)

    def to_model(self) -> CsitModel:
        return CsitModel(self.model, self.rho, self.pilot_snr_db)


class ChannelSection(Schema):
    """Along an orbit, a few Rician scatterers or a tapped delay line. Or a channel of your own."""

    model: Annotated[str, AfterValidator(NameIn(CHANNELS))] = "orbit"
    """The channel model. Only `orbit` uses the orbit, the array, the SNR and the multipath of this
    scenario."""
    traces: Path | None = None
    """A .npz or .mat file of paths over time, relative to the scenario file. It implies
    the model `traces`."""
    traces_snr_db: Number | None = Field(default=None, ge=-60, le=80)
    """The mean SNR from one antenna to which traces are scaled. By default their gains set it."""
    traces_rho: Number = Field(default=1.0, ge=0, le=1)
    """The correlation that the transmitter assumes between each path of the traces and its report.
    The strongest path is always trusted in full."""
    scattering: Literal[
        "paper", "local", "tdl-a", "tdl-b", "tdl-c", "tdl-d", "tdla100", "tdlc5", "eva", "table"
    ] = "paper"
    """The multipath model: scatterers at any angle (`paper`) or near the user (`local`), an NTN-TDL
    profile, NTN-TDLA100, NTN-TDLC5, Extended Vehicular A, or the file `path_table`."""
    rician_factor_db: Annotated[Number, Field(ge=-100, le=100)] | Literal["auto"] = "auto"
    """The Rician K-factor: the line of sight's power over all the rest or, for `paper`, over one
    path's. `auto` is 10 dB for scatterers, and else the environment's or the profile's."""
    scattered_paths: Whole = Field(default=2, ge=0, lt=MAX_PATHS)
    """The number Q of scattered paths, for `paper` and `local`. With none, the line of sight has
    all the power."""
    max_excess_delay_s: Number = Field(default=500e-9, ge=0, lt=1e-3)
    """The maximum excess delay of a `local` scatterer, after the line of sight."""
    doppler_spread_hz: Number = Field(default=100.0, ge=0, le=1e6)
    """The Doppler spread of `local` scatterers, or of any under `delayed` CSIT: the largest Doppler
    shift of the fading, which sets how fast it is."""
    scatterer_lifetime_s: Number = Field(default=2.0, ge=1e-9, le=1e9)
    """The scatterers' lifetime. They are replaced at each multiple of it, whatever the CSIT
    period."""
    delay_spread_s: Annotated[Number, Field(ge=0, lt=1e-3)] | Literal["auto"] = "auto"
    """The RMS delay spread of an NTN-TDL profile. `auto` is the environment's, or else 100 ns."""
    environment: EnvironmentName | None = None
    """The TR 38.811 environment, from which an NTN-TDL profile's K-factor, delay spread and
    shadowing are drawn by elevation."""
    line_of_sight: Literal["profile", "random"] = "profile"
    """The line-of-sight state: that of the NTN-TDL `profile`, or `random`, which lets the
    environment switch between profiles C and A, or D and B."""
    correlation_time_s: Number = Field(default=20.0, ge=1e-3)
    """The correlation time of the environment's large-scale parameters: the line-of-sight state,
    the K-factor, the delay spread and the shadowing."""
    path_table: Path | None = None
    """The CSV file of paths for the scattering `table`, relative to the scenario file."""
    min_speed_m_s: Number = Field(default=0.833, ge=0, le=1e4)
    """The minimum speed for fading: a delay line's taps fade at the user's speed, or at this if it
    is more. The default is 3 km/h."""
    speed_km_h: Number | None = Field(default=None, ge=0, le=1e5)
    """The speed at which a delay line's taps fade, in place of the users' own speeds. With
    `radio.carrier_hz` it sets their largest Doppler shift."""
    max_doppler_hz: Number | None = Field(default=None, ge=0, le=1e7)
    """The largest Doppler shift of a delay line's taps, in place of any speed."""
    doppler_spectrum: DopplerSpectrum = "jakes"
    """The Doppler spectrum of each Rayleigh tap: that of `jakes`, or a `single_shift` f_d cos φ,
    drawn anew with its gain for each burst."""
    round_delays: bool = False
    """Whether a delay line's delays are rounded to whole samples."""
    satellite: bool = True
    """Whether a satellite adds its Doppler shift, its direction and any timing offset to a delay
    line. Only a single-user `ber` study can do without."""
    receive_antennas: Count = Field(default=1, le=MAX_RECEIVE_ANTENNAS)
    """The number of antennas at the terminal, which the equaliser combines. More than one needs a
    single-user `ber` study, whose SNR is then that at each antenna."""
    antenna_correlation: Number = Field(default=0.0, ge=0, le=1)
    """The correlation between a Rayleigh path's gains at neighbouring receive antennas. At n
    antennas apart it is the n-th power of this."""
    frame_edges: FrameEdges = "continuous"
    """`continuous` frames interfere with their neighbours. `isolated` ones, the paper's, lose what
    spills over; they are the default in `rate` studies."""

    @field_validator("max_excess_delay_s", "delay_spread_s", mode="before")
    @classmethod
    def _is_in_seconds(cls, value: Any) -> Any:
        if type(value) in (int, float) and 1e-3 <= value < 1e9:
            raise ValueError(
                f"{value:g} s is longer than any echo takes, and than most frames. Give seconds, "
                "below 1e-3: 500 ns is 500e-9"
            )
        return value

    @property
    def source(self) -> str:
        """The name of the channel that is used."""
        return "traces" if self.traces and self.model == "orbit" else self.model

    @property
    def has_orbit(self) -> bool:
        return self.source == "orbit"

    @property
    def is_shipped(self) -> bool:
        """Whether the paths come from one of our models, and not from the user."""
        return self.has_orbit and not self.path_table

    @property
    def has_scatterers(self) -> bool:
        return self.scattering in ("paper", "local")

    @property
    def states_doppler(self) -> bool:
        """Whether a delay line fades at a rate of its own, and not by each user's speed."""
        return self.speed_km_h is not None or self.max_doppler_hz is not None

    def to_scatterers(self, csit: CsitSection, burst_s: float) -> Scattering:
        return Scattering(
            "paper" if self.scattering == "paper" else "local",
            self.scattered_paths,
            PAPER_RICIAN_FACTOR_DB if self.rician_factor_db == "auto" else self.rician_factor_db,
            self.max_excess_delay_s,
            self.doppler_spread_hz,
            csit.to_model(),
            self.scatterer_lifetime_s,
            burst_s,
        )

    def to_delay_line(
        self,
        carrier_hz: float,
        speeds_m_s: Sequence[float],
        frame: FrameFormat,
        frames: int,
        csit: CsitSection,
    ) -> TappedDelayLine:
        self.check_delays(frame)
        taps, blocked_taps = self._taps()
        return TappedDelayLine(
            taps=taps,
            max_dopplers_hz=[self._max_doppler_hz(carrier_hz, speed) for speed in speeds_m_s],
            burst_s=frames * frame.duration_s,
            report_noise_variance=csit.to_model().noise_variance,
            environment=Environment(self.environment, carrier_hz, self.correlation_time_s)
            if self.environment
            else None,
            blocked_taps=blocked_taps,
            rician_factor_db=None if self.rician_factor_db == "auto" else self.rician_factor_db,
            delay_spread_s=self._spread_s(),
            doppler_spectrum=self.doppler_spectrum,
            round_delays=self.round_delays,
        )

    def _max_doppler_hz(self, carrier_hz: float, speed_m_s: float) -> float:
        if self.max_doppler_hz is not None:
            return self.max_doppler_hz
        speed_m_s = max(speed_m_s, self.min_speed_m_s)
        speed_m_s = speed_m_s if self.speed_km_h is None else self.speed_km_h / 3.6
        return carrier_hz / (1e3 * SPEED_OF_LIGHT_KM_S) * speed_m_s

    def check_delays(self, frame: FrameFormat) -> None:
        if self.has_scatterers:
            is_meant = self.scattering == "local" or self.changed("max_excess_delay_s")
            cause, latest_s = "max_excess_delay_s", self.max_excess_delay_s if is_meant else 0.0
        elif self.path_table:
            cause, latest_s = str(self.path_table), self._taps()[0].delays_s.max()
        elif self.scattering in FIXED_PROFILES:
            cause, latest_s = f"the profile {self.scattering}", self._taps()[0].delays_s.max()
        else:
            cause = "delay_spread_s"
            latest_s = self._taps()[0].delays_s.max() * (self._spread_s() or 0)
        if latest_s >= frame.duration_s:
            raise InputError(
                f"By {cause} the latest path, at {latest_s:g} s, comes after the frame's "
                f"{frame.duration_s:g} s. Check the delays' unit, or use a larger frame."
            )

    def _taps(self) -> tuple[Taps, Taps | None]:
        """And those of a blocked line of sight, if the environment may switch to them."""
        if self.path_table:
            return load_path_table(self.path_table), None
        if self.scattering in FIXED_PROFILES:
            return FIXED_PROFILES[self.scattering], None
        if self.line_of_sight == "random":
            clear, blocked = next(pair for pair in NTN_TDL_PAIRS if self.scattering in pair)
            return NTN_TDL[clear], NTN_TDL[blocked]
        return NTN_TDL[self.scattering], None

    def _spread_s(self) -> float | None:
        if self.delay_spread_s != "auto":
            return self.delay_spread_s
        has_own = self.path_table or self.environment or self.scattering in FIXED_PROFILES
        return None if has_own else USUAL_DELAY_SPREAD_S

    @model_validator(mode="after")
    def _has_its_table(self) -> Self:
        if (self.scattering == "table") != (self.path_table is not None):
            raise ValueError("give scattering = 'table' and path_table together, or neither")
        if self.speed_km_h is not None and self.max_doppler_hz is not None:
            raise ValueError("give speed_km_h or max_doppler_hz, not both")
        return self
