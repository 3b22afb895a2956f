"""A downlink's carrier-to-noise ratio, from the satellite's EIRP to the terminal's noise."""

import math
from dataclasses import dataclass

from linksim.errors import require_within
from linksim.numerics.arrays import from_db
from linksim.orbit.atmosphere import Atmosphere, AtmosphericLosses, require_modelled
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S, LookAngles, Site

BOLTZMANN_DBW_K_HZ = 10 * math.log10(1.380649e-23)
_RADIATING_TEMPERATURE_K = 275.0
"""Of rain and cloud: the usual mean where the local one is unknown."""
_VACUUM = AtmosphericLosses(0.0, 0.0, 0.0, 0.0)


def free_space_loss_db(range_km: float, carrier_hz: float) -> float:
    """20 log₁₀(4π d / λ)

    >>> round(free_space_loss_db(1075, 2e9), 1)
    159.1
    """
    return 20 * math.log10(4 * math.pi * range_km * carrier_hz / SPEED_OF_LIGHT_KM_S)


@dataclass(frozen=True)
class Budget:
    """One user's link budget at one instant, as `LinkBudget.at` gives it. Losses are positive.

    Attributes:
        eirp_dbw: The satellite's EIRP over the whole bandwidth.
        free_space_loss_db: 20 log₁₀(4π range / wavelength).
        gas_loss_db: The absorption by atmospheric gases.
        rain_loss_db: The attenuation by rain.
        scintillation_loss_db: What scintillation adds to rain and cloud, which is less than it
            would take alone.
        other_loss_db: Fixed losses, such as polarisation, implementation and margins.
        g_over_t_db_k: The terminal's figure of merit G/T, under a clear sky.
        bandwidth_hz: The noise bandwidth.
        cloud_loss_db: The attenuation by cloud.
        sky_noise_rise_db: The rise in noise from rain and cloud, which radiate as they absorb.
        antenna_gain_dbi: The part of the EIRP that is the antenna's, if the power was given.
        pattern_loss_db: How far the user is below the peak of the satellite's pattern, if it has
            one: an element's scan loss, or the roll-off of the strongest simulated beam.
        pointing_loss_db: How far the satellite is below the peak of the terminal's, if it has one.
        carrier_to_interference_db: C/I against the beams that are not simulated, if any interfere.
    """

    eirp_dbw: float
    free_space_loss_db: float
    gas_loss_db: float
    rain_loss_db: float
    scintillation_loss_db: float
    other_loss_db: float
    g_over_t_db_k: float
    bandwidth_hz: float
    cloud_loss_db: float = 0.0
    sky_noise_rise_db: float = 0.0
    antenna_gain_dbi: float | None = None
    pattern_loss_db: float | None = None
    pointing_loss_db: float | None = None
    carrier_to_interference_db: float | None = None

    @property
    def cnr_db(self) -> float:
        """The carrier-to-noise ratio over the bandwidth."""
        return sum(contribution for _, contribution, _ in self.lines())

    @property
    def cnir_db(self) -> float:
        """C/(N + I), against the noise and the beams that are not simulated."""
        if self.carrier_to_interference_db is None:
            return self.cnr_db
        return -10 * math.log10(from_db(-self.cnr_db) + from_db(-self.carrier_to_interference_db))

    def lines(self) -> list[tuple[str, float, str]]:
        """(label, signed contribution, unit), adding up to `cnr_db`. A term of None has no line."""
        sent = [("EIRP", self.eirp_dbw, "dBW")]
        if (gain_dbi := self.antenna_gain_dbi) is not None:
            power_dbw = self.eirp_dbw - gain_dbi
            sent = [("Transmit power", power_dbw, "dBW"), ("Antenna gain", gain_dbi, "dBi")]
        losses_db = {
            "Satellite pattern": self.pattern_loss_db,
            "Free-space loss": self.free_space_loss_db,
            "Gases": self.gas_loss_db,
            "Cloud": self.cloud_loss_db,
            "Rain": self.rain_loss_db,
            "Scintillation": self.scintillation_loss_db,
            "Other losses": self.other_loss_db,
            "Terminal pointing": self.pointing_loss_db,
        }
        # 0.0 − x, because −x would print an absent loss as −0.0.
        return [
            *sent,
            *[(label, 0.0 - loss, "dB") for label, loss in losses_db.items() if loss is not None],
            ("G/T", self.g_over_t_db_k, "dB/K"),
            ("Rise in sky noise", 0.0 - self.sky_noise_rise_db, "dB"),
            ("Boltzmann's constant", -BOLTZMANN_DBW_K_HZ, "dBW/K/Hz"),
            ("Bandwidth", -10 * math.log10(self.bandwidth_hz), "dBHz"),
        ]


@dataclass(frozen=True)
class LinkBudget:
    """The terms of a downlink budget that stay the same along a pass. `at` adds the rest.

    The user is taken to be at the peak of both beams. `Fading.budget` adds the patterns' losses.

    Attributes:
        carrier_hz: The carrier frequency.
        bandwidth_hz: The bandwidth of the signal and of the noise.
        eirp_density_dbw_mhz: The satellite's EIRP density, in dBW/MHz.
        g_over_t_db_k: The terminal's figure of merit G/T, under a clear sky.
        other_loss_db: Fixed losses, such as polarisation, implementation and margins.
        atmosphere: The model of the troposphere's losses. By default there are none.
        system_temperature_k: The T of G/T. Without it, rain and cloud absorb but add no noise.
        antenna_gain_dbi: The part of the EIRP that is the antenna's. It only splits the EIRP's
            line in two.

    >>> LinkBudget(2e9, 10e6, eirp_density_dbw_mhz=34, g_over_t_db_k=-31.6).eirp_dbw
    44.0
    """

    carrier_hz: float
    bandwidth_hz: float
    eirp_density_dbw_mhz: float
    g_over_t_db_k: float
    other_loss_db: float = 0.0
    atmosphere: Atmosphere | None = None
    system_temperature_k: float | None = None
    antenna_gain_dbi: float | None = None

    def __post_init__(self) -> None:
        require_within("carrier_hz", self.carrier_hz, 1e6, 1e12)
        require_within("bandwidth_hz", self.bandwidth_hz, 1, 1e12)
        require_within("eirp_density_dbw_mhz", self.eirp_density_dbw_mhz, -150, 150)
        require_within("g_over_t_db_k", self.g_over_t_db_k, -100, 100)
        require_within("other_loss_db", self.other_loss_db, 0, 200)
        if self.system_temperature_k is not None:
            require_within("system_temperature_k", self.system_temperature_k, 1, 1e6)
        if self.atmosphere is not None:
            require_modelled(self.carrier_hz)

    @property
    def eirp_dbw(self) -> float:
        """The satellite's EIRP over the whole bandwidth."""
        return self.eirp_density_dbw_mhz + 10 * math.log10(self.bandwidth_hz / 1e6)

    def at(self, site: Site, look: LookAngles) -> Budget:
        """The budget at a site, for a look at a single time, even one below the horizon."""
        losses = _VACUUM
        if self.atmosphere is not None:
            losses = self.atmosphere.losses(site, self.carrier_hz, float(look.elevation_deg))
        return Budget(
            eirp_dbw=self.eirp_dbw,
            free_space_loss_db=free_space_loss_db(float(look.range_km), self.carrier_hz),
            gas_loss_db=losses.gas_db,
            rain_loss_db=losses.rain_db,
            scintillation_loss_db=losses.added_by_scintillation_db,
            other_loss_db=self.other_loss_db,
            g_over_t_db_k=self.g_over_t_db_k,
            bandwidth_hz=self.bandwidth_hz,
            cloud_loss_db=losses.cloud_db,
            sky_noise_rise_db=self._sky_noise_rise_db(losses),
            antenna_gain_dbi=self.antenna_gain_dbi,
        )

    def _sky_noise_rise_db(self, losses: AtmosphericLosses) -> float:
        if self.system_temperature_k is None:
            return 0.0
        # The sky radiates T (1 − transmission), and the gases' share is already in G/T.
        clear = from_db(-losses.gas_db)
        wet = clear * from_db(-losses.rain_db - losses.cloud_db)
        rise_k = _RADIATING_TEMPERATURE_K * (clear - wet)
        return 10 * math.log10(1 + rise_k / self.system_temperature_k)
