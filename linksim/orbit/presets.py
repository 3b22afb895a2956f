"""The reference satellites and terminals of 3GPP TR 38.821, for the downlink."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Real, from_db

SatelliteName = Literal["set1", "set2"]
TerminalName = Literal["handheld", "vsat"]

_REFERENCE_TEMPERATURE_K = 290.0
_BANDS_GHZ = {"S": (1.9, 4.0), "Ka": (17.0, 22.0)}
_MIN_ALTITUDE_KM, _MAX_ALTITUDE_KM = 300.0, 1500.0
_GEO_KM, _GEO_SLACK_KM = 35_786, 500
_NOMINAL_CARRIERS_HZ = {"S": 2e9, "Ka": 20e9}

# Tables 6.1.1.1-1 (Set-1) and 6.1.1.1-2 (Set-2), by altitude in km: the EIRP density in dBW/MHz,
# the aperture's diameter in metres, and its gain in dBi.
_PAYLOADS = {
    "set1": {
        "S": {600: (34.0, 2.0, 30.0), 1200: (40.0, 2.0, 30.0), _GEO_KM: (59.0, 22.0, 51.0)},
        "Ka": {600: (4.0, 0.5, 38.5), 1200: (10.0, 0.5, 38.5), _GEO_KM: (40.0, 5.0, 58.5)},
    },
    "set2": {
        "S": {600: (28.0, 1.0, 24.0), 1200: (34.0, 1.0, 24.0), _GEO_KM: (53.5, 12.0, 45.5)},
        "Ka": {600: (-4.0, 0.2, 30.5), 1200: (2.0, 0.2, 30.5), _GEO_KM: (32.0, 2.0, 50.5)},
    },
}
_GAS_AT_30_DEG_DB = {"S": 0.1, "Ka": 0.5}
"""Table 6.1.3.3-1."""
_KA_SCINTILLATION_DB = (1.08, 0.48, 0.30, 0.22, 0.17, 0.13, 0.12, 0.12, 0.12)
"""TR 38.811, Table 6.6.6.2.1-1, from 10° to 90°."""


@dataclass(frozen=True)
class Payload:
    """Each beam of a satellite, at its peak."""

    eirp_density_dbw_mhz: float
    aperture_diameter_m: float
    gain_dbi: float
    band: str
    is_geostationary: bool


@dataclass(frozen=True)
class Terminal:
    """A receiver under a clear sky."""

    gain_dbi: float
    noise_figure_db: float
    antenna_temperature_k: float
    dish_diameter_m: float
    """0 where there is no dish."""

    @property
    def system_temperature_k(self) -> float:
        """The antenna's noise and the receiver's."""
        receiver_k = _REFERENCE_TEMPERATURE_K * (from_db(self.noise_figure_db) - 1)
        return self.antenna_temperature_k + receiver_k

    @property
    def g_over_t_db_k(self) -> float:
        """The same as the report's equation 6.1.3.1-3."""
        return self.gain_dbi - 10 * math.log10(self.system_temperature_k)


# Table 6.1.1.1-3, with each terminal's band.
_TERMINALS = {
    "handheld": ("S", Terminal(0.0, 7.0, antenna_temperature_k=290.0, dish_diameter_m=0.0)),
    "vsat": ("Ka", Terminal(39.7, 1.2, antenna_temperature_k=150.0, dish_diameter_m=0.6)),
}


def satellite_eirp_density(name: SatelliteName, carrier_hz: float, altitude_km: float) -> float:
    """One beam's peak, in dBW/MHz: the figure of LEO-600, LEO-1200 or GEO, whichever is nearest.

    >>> satellite_eirp_density("set1", 2e9, 550)
    34.0
    """
    return payload(
        name, carrier_hz, altitude_km, "give the EIRP density itself"
    ).eirp_density_dbw_mhz


def payload(name: SatelliteName, carrier_hz: float, altitude_km: float, cure: str = "") -> Payload:
    """That of the nearest altitude. Its aperture gains with the carrier's square.

    `cure` is a further way out of an error.
    """
    otherwise = f", or {cure}" * bool(cure)
    if name not in _PAYLOADS:
        raise InputError(f"Unknown satellite preset {name!r}. Choose 'set1' or 'set2'.")
    band = _band_of(carrier_hz)
    if band is None:
        raise InputError(
            f"The preset {name!r} is for downlinks in {_describe('S')} and {_describe('Ka')}, not "
            f"at {carrier_hz / 1e9:g} GHz. Change the carrier{otherwise}."
        )
    is_geostationary = abs(altitude_km - _GEO_KM) <= _GEO_SLACK_KM
    if not (is_geostationary or _MIN_ALTITUDE_KM <= altitude_km <= _MAX_ALTITUDE_KM):
        raise InputError(
            f"The preset {name!r} is for satellites near 600 or 1200 km ({_MIN_ALTITUDE_KM:g} to "
            f"{_MAX_ALTITUDE_KM:g} km) or near {_GEO_KM} km, not at {altitude_km:.0f} km. "
            f"Change the altitude{otherwise}."
        )
    by_altitude = _PAYLOADS[name][band]
    nearest_km = min(by_altitude, key=lambda nominal_km: abs(nominal_km - altitude_km))
    density, diameter_m, gain_dbi = by_altitude[nearest_km]
    gain_dbi += 20 * math.log10(carrier_hz / _NOMINAL_CARRIERS_HZ[band])
    return Payload(density, diameter_m, gain_dbi, band, is_geostationary)


def clear_sky_loss_db(band: str, elevations_deg: Real) -> Real:
    """3GPP's gases, which grow as 1 / sin(elevation), and its tropospheric scintillation."""
    gas_db = _GAS_AT_30_DEG_DB[band] / 2 / np.sin(np.radians(elevations_deg))
    scintillation_db = np.interp(elevations_deg, range(10, 91, 10), _KA_SCINTILLATION_DB)
    return np.asarray(gas_db + (band == "Ka") * scintillation_db)


def terminal(name: TerminalName, carrier_hz: float) -> Terminal:
    """The S-band handheld, or the Ka-band VSAT, whose dish gains with the carrier's square.

    >>> round(terminal("vsat", 20e9).g_over_t_db_k, 1)
    15.9
    """
    if name not in _TERMINALS:
        raise InputError(f"Unknown terminal preset {name!r}. Choose 'handheld' or 'vsat'.")
    band, preset = _TERMINALS[name]
    if _band_of(carrier_hz) != band:
        raise InputError(
            f"The terminal {name!r} receives in {_describe(band)}, not at {carrier_hz / 1e9:g} "
            "GHz. Change the carrier or the terminal, or give G/T itself."
        )
    if name == "vsat":
        gain_dbi = preset.gain_dbi + 20 * math.log10(carrier_hz / _NOMINAL_CARRIERS_HZ[band])
        return replace(preset, gain_dbi=gain_dbi)
    return preset


def _band_of(carrier_hz: float) -> str | None:
    carrier_ghz = carrier_hz / 1e9
    return next((b for b, (low, high) in _BANDS_GHZ.items() if low <= carrier_ghz <= high), None)


def _describe(band: str) -> str:
    low_ghz, high_ghz = _BANDS_GHZ[band]
    return f"{band} band ({low_ghz:g} to {high_ghz:g} GHz)"
