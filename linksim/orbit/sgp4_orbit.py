"""A real satellite: SGP4 from its mean elements, turned into the Earth-fixed frame."""

import math
import warnings
from datetime import UTC, datetime, timedelta
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from sgp4.api import SGP4_ERRORS, WGS72, Satrec
from skyfield.api import load
from skyfield.sgp4lib import theta_GMST1982

from linksim.errors import InputError, LinksimWarning
from linksim.numerics.arrays import Real
from linksim.orbit.element_set import Elements
from linksim.orbit.utc import as_utc, format_utc

STALE_AFTER_DAYS = 7.0
DECAY_ALTITUDE_KM = 80.0
_MAX_GROWTH = 1.1
"""Drag run backwards, or a negative B*, inflates an orbit without bound."""
_MAX_AGE_S = 30 * 365.25 * 86_400
_DAY_S = 86_400.0
_SGP4_DAY_ZERO = datetime(1949, 12, 31, tzinfo=UTC)


class _Limit(NamedTuple):
    """The age of an element set, positive or negative, from which it describes no satellite."""

    age_s: float
    cause: str


class Sgp4Orbit:
    """A real satellite's `Orbit`, propagated from its mean elements by SGP4.

    A time more than 7 days from the elements' own epoch brings a `LinksimWarning`, and one after
    the satellite's decay an `InputError`.

    Args:
        elements: As `load_elements` reads them.
        epoch: The instant of time_s = 0: UTC if naive. It need not be the elements' epoch.
    """

    def __init__(self, elements: Elements, epoch: datetime) -> None:
        self.elements = elements
        self.name = elements.name
        self.epoch = as_utc(epoch)
        self._age_at_zero_s = (self.epoch - elements.epoch).total_seconds()
        self._model = _model_of(elements)
        self._earliest = _limit_of(self._model, -1)
        self._latest = _limit_of(self._model, +1)
        if elements.decay_date is not None:
            age_s = (as_utc(elements.decay_date) - elements.epoch).total_seconds()
            self._latest = min(self._latest, _Limit(age_s, "its DECAY_DATE says it has decayed"))
        self._require_valid(self._age_at_zero_s)
        self._ut1_minus_utc_s = _ut1_minus_utc_s(self.epoch)
        self._warned = False

    def __reduce__(self) -> tuple[type[Self], tuple[Elements, datetime]]:
        # Workers receive orbits by pickle, which sgp4's compiled model does not support.
        return type(self), (self.elements, self.epoch)

    def state(self, time_s: Real) -> tuple[Real, Real]:
        """Earth-fixed position_km (T, 3) and velocity_km_s (T, 3) at times (T,)."""
        age_s = self._age_at_zero_s + np.ravel(time_s)
        if age_s.size:
            self._require_valid(age_s.min())
            self._require_valid(age_s.max())
        day = np.full(age_s.shape, self._model.jdsatepoch)
        fraction = self._model.jdsatepochF + age_s / _DAY_S
        codes, position_km, velocity_km_s = self._model.sgp4_array(day, fraction)
        if codes.any():
            first = np.flatnonzero(codes)[0]
            raise self._refusal(_Limit(age_s[first], _describe(codes[first])))
        self._warn_if_stale(np.abs(age_s).max(initial=0.0) / _DAY_S)
        angle, rate_rad_day = theta_GMST1982(day, fraction + self._ut1_minus_utc_s / _DAY_S)
        spin = np.outer(rate_rad_day / _DAY_S, [0, 0, 1])
        over_ground_km_s = velocity_km_s - np.cross(spin, position_km)
        return _turned_with_earth(position_km, angle), _turned_with_earth(over_ground_km_s, angle)

    def _require_valid(self, age_s: float) -> None:
        if math.isnan(age_s):
            raise InputError("time_s holds NaN. Give finite times in seconds.")
        if age_s >= self._latest.age_s:
            raise self._refusal(self._latest)
        if age_s <= self._earliest.age_s:
            raise self._refusal(self._earliest)

    def _refusal(self, limit: _Limit) -> InputError:
        elements = self.elements
        side = "before" if limit is self._earliest else "after"
        when = format_utc(elements.epoch + timedelta(seconds=limit.age_s))
        return InputError(
            f"{elements.source}: {self.name} has no position {side} {when}: {limit.cause}. "
            f"Choose a time near the elements' epoch, {format_utc(elements.epoch)}, "
            "other elements or another satellite."
        )

    def _warn_if_stale(self, age_days: float) -> None:
        if age_days > STALE_AFTER_DAYS and not self._warned:
            warnings.warn(
                f"{self.elements.source}: the elements of {self.name} date from "
                f"{format_utc(self.elements.epoch)}, {age_days:.1f} days from the time used. "
                "Positions drift by kilometres a day: use elements nearer to that time.",
                LinksimWarning,
                stacklevel=3,
            )
            self._warned = True


def _model_of(elements: Elements) -> Satrec:
    model = Satrec()
    model.sgp4init(
        WGS72,  # the constants with which element sets are fitted
        "i",
        0,  # the catalogue number is only a label, and sgp4 refuses those above 339999
        (elements.epoch - _SGP4_DAY_ZERO) / timedelta(days=1),
        elements.bstar_per_earth_radius,
        0.0,
        0.0,
        elements.eccentricity,
        math.radians(elements.argument_of_perigee_deg),
        math.radians(elements.inclination_deg),
        math.radians(elements.mean_anomaly_deg),
        elements.mean_motion_rev_day * math.tau / 1440,
        math.radians(elements.ascending_node_deg),
    )
    if cause := _fault_at(model, 0.0):
        raise InputError(
            f"{elements.source}: {elements.name} has no orbit at its own epoch: {cause}. "
            "Choose earlier elements or another satellite."
        )
    return model


def _limit_of(model: Satrec, direction: int) -> _Limit:
    """The first failure on the way out from the epoch.

    Long after decay SGP4's drag polynomial lifts the satellite again and reports no error,
    so a time is judged by the way there, never by itself.
    """
    good_s = 0.0
    for bad_s in direction * np.geomspace(60, _MAX_AGE_S, 200):
        if _fault_at(model, bad_s):
            break
        good_s = bad_s
    else:
        return _Limit(good_s, "that is decades from its elements")
    while abs(bad_s - good_s) > 1:
        middle_s = (good_s + bad_s) / 2
        good_s, bad_s = (good_s, middle_s) if _fault_at(model, middle_s) else (middle_s, bad_s)
    return _Limit(bad_s, _fault_at(model, bad_s))


def _fault_at(model: Satrec, age_s: float) -> str:
    """Why the model is not to be believed at this age; empty if it is."""
    code, position_km, _ = model.sgp4_tsince(age_s / 60)
    if code or math.isnan(position_km[0]):
        return _describe(code)
    # am and em are the mean semi-major axis, in Earth radii, and eccentricity at that age.
    if (model.am * (1 - model.em) - 1) * model.radiusearthkm < DECAY_ALTITUDE_KM:
        return f"it has decayed (its perigee is below {DECAY_ALTITUDE_KM:g} km)"
    if model.am > _MAX_GROWTH * model.a:
        return "the drag term has inflated its orbit beyond belief"
    return ""


def _describe(code: int) -> str:
    return f"it has decayed or left SGP4's range ({SGP4_ERRORS.get(code, 'no finite result')})"


def _turned_with_earth(teme: Real, sidereal_angle: Real) -> Real:
    x, y, z = teme.T
    cos, sin = np.cos(sidereal_angle), np.sin(sidereal_angle)
    return np.column_stack([cos * x + sin * y, cos * y - sin * x, z])


def _ut1_minus_utc_s(instant: datetime) -> float:
    # Leap seconds keep it within 0.9 s; outside Skyfield's table its extrapolation does not.
    return float(np.clip(_timescale().from_datetime(instant).dut1, -0.9, 0.9))


@cache
def _timescale() -> Any:
    return load.timescale(builtin=True)
