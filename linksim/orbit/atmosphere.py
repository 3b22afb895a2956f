"""What gases, cloud, rain and scintillation take from a slant path, by ITU-R P.618-14."""

import math
from dataclasses import dataclass
from functools import lru_cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real
from linksim.orbit.geometry import Site

MIN_CARRIER_HZ, MAX_CARRIER_HZ = 1e9, 55e9
MIN_ELEVATION_DEG = 5.0
_STEP_DEG = 0.1
_ELEVATIONS_DEG = np.linspace(MIN_ELEVATION_DEG, 90, 851)
_MAX_RAIN_PERCENT = 5.0
_LEAST_GAS_AND_CLOUD_PERCENT = 5.0
"""P.618-14 §2.5: below this, the rain prediction already holds their further growth."""
_BORROWED_RECOMMENDATIONS = (453, 676, 835, 836, 837, 838, 839, 840, 1510, 1511)
_TURBULENCE_HEIGHT_KM = 1.0
_MAX_HEIGHT_KM = 15.0
"""Higher up, the model of water vapour breaks down, and next to nothing is left to absorb."""


class AtmosphericLosses(NamedTuple):
    """Each effect alone, in dB. Scintillation does not simply add to the others."""

    gas_db: float
    cloud_db: float
    rain_db: float
    scintillation_db: float

    @property
    def added_by_scintillation_db(self) -> float:
        """Deep scintillation and heavy rain seldom coincide, so their squares add."""
        water_db = self.rain_db + self.cloud_db
        return math.hypot(water_db, self.scintillation_db) - water_db

    @property
    def total_db(self) -> float:
        """gas + √((rain + cloud)² + scintillation²)"""
        return self.gas_db + self.cloud_db + self.rain_db + self.added_by_scintillation_db


@dataclass(frozen=True)
class Atmosphere:
    """Slant-path attenuation by gases, cloud, rain and scintillation, after ITU-R P.618-14.

    It is for `LinkBudget.atmosphere`, holds from 1 to 55 GHz, and needs the package itur.

    Attributes:
        exceeded_percent: The losses are those exceeded for this share of an average year: 1 is an
            availability of 99 %. From 0.001 to 50 or, with rain, to 5.
        rain: False is a clear sky: neither rain nor cloud.
        dish_diameter_m: The receiving dish's. A wide one averages scintillation out. 0 is a point.
    """

    exceeded_percent: float = 1.0
    rain: bool = True
    dish_diameter_m: float = 0.6

    def __post_init__(self) -> None:
        require_within("exceeded_percent", self.exceeded_percent, 0.001, 50)
        require_within("dish_diameter_m", self.dish_diameter_m, 0, 100)
        if self.rain and self.exceeded_percent > _MAX_RAIN_PERCENT:
            raise InputError(
                f"exceeded_percent is {self.exceeded_percent:g}, but the rain model holds up to "
                f"{_MAX_RAIN_PERCENT:g} %. Give a smaller share, or turn rain off."
            )

    def losses(self, site: Site, carrier_hz: float, elevation_deg: float) -> AtmosphericLosses:
        """The losses at this site, carrier and elevation, each effect alone and in dB.

        The result has `gas_db`, `cloud_db`, `rain_db`, `scintillation_db` and `total_db`. They come
        from a table made once for each site. Below 5°, where the models end, they are as at 5°.
        """
        table = _table(self, site, carrier_hz)
        place = max(elevation_deg - MIN_ELEVATION_DEG, 0.0) / _STEP_DEG
        row = min(int(place), len(table) - 2)
        pairs = zip(table[row], table[row + 1], strict=True)
        return AtmosphericLosses(*[low + (high - low) * (place - row) for low, high in pairs])


def itu_r_editions() -> list[str]:
    """Those in use. P.618-14 has the rain and scintillation of P.618-13, which itur follows."""
    with np.errstate():
        _import_itur()
    models = {n: import_module(f"itur.models.itu{n}") for n in _BORROWED_RECOMMENDATIONS}
    return ["P.618-14", *(f"P.{n}-{model.get_version()}" for n, model in models.items())]


def require_modelled(carrier_hz: float) -> None:
    """Raise InputError for a carrier outside the range of the ITU-R models."""
    if not MIN_CARRIER_HZ <= carrier_hz <= MAX_CARRIER_HZ:
        raise InputError(
            f"The carrier is {carrier_hz / 1e9:g} GHz, but the atmosphere is modelled from "
            f"{MIN_CARRIER_HZ / 1e9:g} to {MAX_CARRIER_HZ / 1e9:g} GHz. "
            "Leave the atmosphere out, and give its loss as other_loss_db."
        )


@lru_cache(maxsize=64)
def _table(atmosphere: Atmosphere, site: Site, carrier_hz: float) -> list[list[float]]:
    """A row of `AtmosphericLosses` for each of the elevations."""
    require_modelled(carrier_hz)
    # itur changes NumPy's error state on import, and overflows in branches that it discards.
    with np.errstate(all="ignore"):
        table = np.column_stack(_columns(_import_itur(), atmosphere, site, carrier_hz / 1e9))
    if not np.isfinite(table).all():
        raise InputError(
            f"The ITU-R maps give no atmosphere at {site.latitude_deg:g}°, {site.longitude_deg:g}°."
            " Leave the atmosphere out, and give its loss as other_loss_db."
        )
    return table.tolist()


def _columns(itur: Any, atmosphere: Atmosphere, site: Site, carrier_ghz: float) -> list[Real]:
    place, percent = (site.latitude_deg, site.longitude_deg), atmosphere.exceeded_percent
    height_km = min(max(site.altitude_m / 1000, 0.0), _MAX_HEIGHT_KM)
    below_rain = height_km < itur.models.itu839.rain_height(*place).value
    in_weather = (
        below_rain or height_km < itur.topographic_altitude(*place).value + _TURBULENCE_HEIGHT_KM
    )
    mild_percent = max(percent, _LEAST_GAS_AND_CLOUD_PERCENT)
    # Gas and cloud go as the cosecant, and itur is slow for them: one elevation gives all.
    from_30_deg = 0.5 / np.sin(np.radians(_ELEVATIONS_DEG))

    cloud_db = rain_db = scintillation_db = np.zeros_like(_ELEVATIONS_DEG)
    gas_db = itur.gaseous_attenuation_slant_path(
        carrier_ghz,
        30.0,
        rho=itur.surface_water_vapour_density(*place, mild_percent, height_km),
        P=itur.standard_pressure(height_km),
        T=itur.surface_mean_temperature(*place),
        V_t=itur.total_water_vapour_content(*place, mild_percent, height_km),
        h=height_km,
    ).value
    if atmosphere.rain and in_weather:
        cloud_db = itur.cloud_attenuation(*place, 30.0, carrier_ghz, mild_percent).value
    if atmosphere.rain and below_rain:
        rain_db = itur.rain_attenuation(
            *place, carrier_ghz, _ELEVATIONS_DEG, hs=height_km, p=percent
        ).value
    if in_weather:
        scintillation_db = itur.scintillation_attenuation(
            *place, carrier_ghz, _ELEVATIONS_DEG, percent, atmosphere.dish_diameter_m
        ).value
    return [gas_db * from_30_deg, cloud_db * from_30_deg, rain_db, scintillation_db]


def _import_itur() -> Any:
    try:
        import itur
    except ImportError:
        raise InputError(
            "The atmosphere needs the package itur. Install it with `pip install itur`, which is "
            "linksim's extra `atmosphere`, or leave the atmosphere out."
        ) from None
    return itur
