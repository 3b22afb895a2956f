"""When a satellite is above a site's elevation mask."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_minimum, find_root

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real
from linksim.orbit.geometry import SPEED_OF_LIGHT_KM_S, LookAngles, Orbit, Site, look

MAX_WINDOW_S = 366 * 86_400.0
_SEARCH_STEP_S = 60.0
"""Turning points lie many minutes apart in any Earth orbit, so none hides between samples."""
_TOLERANCES: Any = {"xatol": 1e-5, "xrtol": 0.0}


@dataclass(frozen=True)
class Pass:
    """A stretch of time in which a site sees a satellite above the minimum elevation.

    `find_passes` gives them. Times are on the orbit's clock, and every figure is of the part within
    the window that was searched.

    Attributes:
        rise_s: When the pass starts.
        culmination_s: When the elevation is highest.
        set_s: When the pass ends.
        max_elevation_deg: The elevation at culmination.
        min_range_km: The slant range at the closest approach.
        max_range_rate_km_s: The largest magnitude of the range rate.
        cut_at_start: The satellite was already up when the window opened.
        cut_at_end: It was still up when the window closed.
    """

    rise_s: float
    culmination_s: float
    set_s: float
    max_elevation_deg: float
    min_range_km: float
    max_range_rate_km_s: float
    cut_at_start: bool
    cut_at_end: bool

    def max_doppler_hz(self, carrier_hz: float) -> float:
        """The largest magnitude of the Doppler shift."""
        return carrier_hz * self.max_range_rate_km_s / SPEED_OF_LIGHT_KM_S


def find_passes(
    orbit: Orbit,
    site: Site,
    start_s: float,
    end_s: float,
    min_elevation_deg: float = 10.0,
    departure_s: float = 0.0,
) -> list[Pass]:
    """Every pass of a satellite over a site within a window, in order and clipped to that window.

    Args:
        orbit: The satellite's. Times are on its clock, which reads 0 at its `epoch`.
        site: Where it is seen from.
        start_s: The window's start.
        end_s: Its end, at most a year later.
        min_elevation_deg: The minimum elevation, or mask, at which a pass starts and ends.
        departure_s: When a moving site is at its coordinates.

    >>> from linksim import CircularOrbit
    >>> site = Site(45, 7)
    >>> passes = find_passes(CircularOrbit.over(site, 600, 60), site, -1000, 1000)
    >>> [round(each.max_elevation_deg) for each in passes]
    [60]
    """
    require_window(start_s, end_s)
    require_within("min_elevation_deg", min_elevation_deg, -90, 90)

    def look_at(time_s: Real) -> LookAngles:
        return look(orbit, site, time_s, departure_s)

    def clearance_deg(time_s: Real) -> Real:
        return look_at(time_s).elevation_deg - min_elevation_deg

    # Elevation is monotonic between these times, so even a grazing pass shows as a change of sign.
    times_s = times_with_extremes(clearance_deg, start_s, end_s)
    visible = clearance_deg(times_s) > 0
    if not visible.any():
        return []
    before = np.flatnonzero(visible[:-1] != visible[1:])
    brackets_s = times_s[before], times_s[before + 1]
    crossings_s = find_root(clearance_deg, brackets_s, tolerances=_TOLERANCES).x
    edges_s = np.concatenate([times_s[:1][visible[:1]], crossings_s, times_s[-1:][visible[-1:]]])

    # With every extreme among the samples, a pass's figures are the extremes of a slice.
    for_range_s = times_with_extremes(lambda t: look_at(t).range_km, start_s, end_s)
    for_rate_s = times_with_extremes(lambda t: look_at(t).range_rate_km_s, start_s, end_s)
    times_s = np.unique(np.concatenate([times_s, edges_s, for_range_s, for_rate_s]))
    seen = look_at(times_s)
    passes = []
    for first, last in np.searchsorted(times_s, edges_s).reshape(-1, 2):
        span = slice(first, last + 1)
        peak = first + seen.elevation_deg[span].argmax()
        passes.append(
            Pass(
                rise_s=float(times_s[first]),
                culmination_s=float(times_s[peak]),
                set_s=float(times_s[last]),
                max_elevation_deg=float(seen.elevation_deg[peak]),
                min_range_km=float(seen.range_km[span].min()),
                max_range_rate_km_s=float(np.abs(seen.range_rate_km_s[span]).max()),
                cut_at_start=bool(first == 0 and visible[0]),
                cut_at_end=bool(last == len(times_s) - 1 and visible[-1]),
            )
        )
    return passes


def times_with_extremes(curve: Callable[[Real], Real], start_s: float, end_s: float) -> Real:
    """Sorted times that span the window and include every turning point of the curve in it."""
    steps = math.ceil((end_s - start_s) / _SEARCH_STEP_S)
    inside_s = np.linspace(start_s, end_s, steps + 1)
    # A sample beyond each end brackets a turning point just inside the window.
    grid_s = np.concatenate([[start_s - _SEARCH_STEP_S], inside_s, [end_s + _SEARCH_STEP_S]])
    rising = np.diff(curve(grid_s)) > 0
    before = np.flatnonzero(rising[:-1] != rising[1:])

    def valley(time_s: Real, sign: Real) -> Real:
        return sign * curve(time_s)

    def turns_from(middles_s: Real) -> Real:
        bracket, signs = (grid_s[before], middles_s, grid_s[before + 2]), 1 - 2.0 * rising[before]
        return np.asarray(find_minimum(valley, bracket, args=(signs,), tolerances=_TOLERANCES).x)

    turns_s = turns_from(grid_s[before + 1])
    # Two samples tie around a turn halfway between them, and rounding can then void the bracket.
    for neighbour in (before, before + 2):
        if (is_lost := np.isnan(turns_s)).any():
            halfway_s = (grid_s[before + 1] + grid_s[neighbour]) / 2
            turns_s = np.where(is_lost, turns_from(halfway_s), turns_s)
    return np.union1d(inside_s, turns_s[(start_s < turns_s) & (turns_s < end_s)])


def require_window(start_s: float, end_s: float) -> None:
    if not 0 < end_s - start_s <= MAX_WINDOW_S:
        raise InputError(
            f"The window runs from {start_s:g} s to {end_s:g} s. "
            "Make it end after it starts, and at most a year later."
        )
