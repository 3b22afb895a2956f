"""The one pass, over all the users' sites, that a simulation runs on."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Real
from linksim.orbit.geometry import LookAngles, Orbit, Site, look
from linksim.orbit.passes import Pass, find_passes, require_window, times_with_extremes
from linksim.orbit.utc import format_utc

_PEAK_SLACK_DEG = 1e-4
"""Lets an orbit built to peak at exactly the elevation asked for qualify."""
_RISE_SLACK_S = 0.01
"""The same rise, found twice, differs by less."""
_SPLINE_STEP_S = 5.0
_SPLINE_MARGIN_S = 30.0


@dataclass(frozen=True)
class SatellitePass:
    """The stretch of an orbit, over all the users' sites, that a simulation runs on.

    Its own clock reads 0 when the pass starts. `first` finds one.

    Attributes:
        orbit: The satellite's.
        sites: One for each user. A moving site is at its coordinates when the pass starts.
        start_s: When the pass starts, on the orbit's clock.
        duration_s: How long it lasts.
        min_elevation_deg: The minimum elevation, or mask, at which a user can be served.
    """

    orbit: Orbit
    sites: tuple[Site, ...]
    start_s: float
    duration_s: float
    min_elevation_deg: float

    def __post_init__(self) -> None:
        _require_sites(self.sites)
        require_window(self.start_s, self.start_s + self.duration_s)
        require_within("min_elevation_deg", self.min_elevation_deg, -90, 90)

    @classmethod
    def first(
        cls,
        orbit: Orbit,
        sites: Iterable[Site],
        min_elevation_deg: float,
        start_s: float,
        end_s: float,
        min_peak_deg: float | None = None,
    ) -> Self:
        """The first whole pass in the window, from the first site's rise to the last one's set.

        Every site sees it at some time, and some site sees it at every time. Moving sites wait at
        their coordinates for the first rise: the peak is judged from there, and the set from where
        they have got to. Raises `InputError`, with the reason, if there is no such pass.

        Args:
            orbit: The satellite's.
            sites: One for each user.
            min_elevation_deg: The minimum elevation, at which the satellite rises and sets.
            start_s: The window's start, on the orbit's clock.
            end_s: Its end, at most a year later.
            min_peak_deg: If given, the best site's highest elevation must be at least this.
        """
        sites = tuple(sites)
        _require_sites(sites)
        if min_peak_deg is not None:
            require_within("min_peak_deg", min_peak_deg, -90, 90)
        waiting = tuple(replace(site, speed_m_s=0.0) for site in sites)
        by_user = [find_passes(orbit, site, start_s, end_s, min_elevation_deg) for site in waiting]
        common = list(_seen_by_all(by_user))
        whole = [g for g in common if not any(p.cut_at_start or p.cut_at_end for p in g)]
        peaks_deg = [max(p.max_elevation_deg for p in group) for group in whole]
        high = [
            group
            for group, peak_deg in zip(whole, peaks_deg, strict=True)
            if min_peak_deg is None or peak_deg + _PEAK_SLACK_DEG >= min_peak_deg
        ]
        for group in high:
            rise_s, set_s = group[0].rise_s, max(p.set_s for p in group)
            at_rest = cls(orbit, sites, rise_s, set_s - rise_s, min_elevation_deg)
            if found := at_rest if sites == waiting else at_rest._until_last_set(end_s):
                return found

        if high:
            why = (
                "the sites' motion takes one of them out of sight, or the set out of the window. "
                "Lower the mask, or search a longer window"
            )
        elif whole:
            why = (
                f"the highest peaks at {max(peaks_deg):.1f}°, below the {min_peak_deg:g}° "
                "asked for. Ask for a lower peak, or search a longer window"
            )
        elif common:
            why = "the window cuts off a rise or a set. Widen the window"
        elif all(by_user):
            why = "no one pass joins all the sites. Bring them closer together, or lower the mask"
        else:
            site = sites[by_user.index([])]
            why = (
                f"the site at {site.latitude_deg:g}°, {site.longitude_deg:g}° never sees it. "
                "Check the site, lower the mask, or search a longer window"
            )
        raise InputError(
            f"{orbit.name} makes no suitable pass above {min_elevation_deg:g}° from "
            f"{_clock(orbit, start_s)} to {_clock(orbit, end_s)}: {why}."
        )

    @property
    def start(self) -> datetime | None:
        """The UTC instant at which the pass starts, if the orbit is tied to a date."""
        epoch = self.orbit.epoch
        return None if epoch is None else epoch + timedelta(seconds=self.start_s)

    @cached_property
    def min_range_km(self) -> float:
        """The closest approach to any of the sites within the pass."""
        return min(self._min_range_km(user) for user in range(len(self.sites)))

    def round_trip_s(self, span_s: tuple[float, float]) -> float:
        """The longest two-way propagation delay at the ends of a span (start_s, end_s).

        Only sites above the minimum elevation at one of its ends count, or all sites if none is.
        """
        looks = [self.look(site, np.array(span_s)) for site in range(len(self.sites))]
        seen = [each for each in looks if each.elevation_deg.max() >= self.min_elevation_deg]
        return 2 * max(float(each.delay_s.max()) for each in seen or looks)

    def look(self, user: int, time_s: Real | float) -> LookAngles:
        """The satellite from one user's site, time_s after the pass's start."""
        site, times_s = self.sites[user], np.asarray(time_s, dtype=float)
        state = self._spline(times_s)
        if np.isnan(state).any():  # beyond the spline's ends
            return look(self.orbit, site, self.start_s + times_s, departure_s=self.start_s)
        return LookAngles.from_state(site, state[..., :3], state[..., 3:], times_s)

    def state(self, time_s: float) -> tuple[Real, Real]:
        """The satellite's Earth-fixed position_km and velocity_km_s (3,), time_s into the pass."""
        state = self._spline(time_s)
        if np.isnan(state).any():  # beyond the spline's ends
            (state,) = np.hstack(self.orbit.state(np.array([self.start_s + time_s])))
        return state[:3], state[3:]

    def _until_last_set(self, latest_s: float) -> Self | None:
        """This pass up to its moving sites' last set, if all see it and that is by latest_s."""
        start_s, end_s, span_s = self.start_s, self.start_s, self.duration_s
        while end_s < latest_s:
            span_s *= 2
            end_s = min(start_s + span_s, latest_s)
            by_user = [
                find_passes(self.orbit, site, start_s, end_s, self.min_elevation_deg, start_s)
                for site in self.sites
            ]
            chain = next(_chains(by_user), [])
            if any(p.cut_at_end for _, p in chain):
                continue
            if not _has_all(chain, len(by_user)) or chain[0][1].rise_s > start_s + _RISE_SLACK_S:
                return None
            return replace(self, duration_s=max(p.set_s for _, p in chain) - start_s)
        return None

    @cached_property
    def _spline(self) -> CubicSpline:
        """Position and velocity to a millimetre, since a run asks for thousands of single times."""
        end_s = self.duration_s + _SPLINE_MARGIN_S + _SPLINE_STEP_S
        knots_s = np.arange(-_SPLINE_MARGIN_S, end_s, _SPLINE_STEP_S)
        states = np.hstack(self.orbit.state(self.start_s + knots_s))
        return CubicSpline(knots_s, states, extrapolate=False)

    def _min_range_km(self, user: int) -> float:
        def range_km(time_s: Real) -> Real:
            return self.look(user, time_s).range_km

        return float(range_km(times_with_extremes(range_km, 0.0, self.duration_s)).min())


def _seen_by_all(by_user: Sequence[Sequence[Pass]]) -> Iterator[list[Pass]]:
    """The chains of overlapping passes in which every user has a part, in order of rise."""
    return ([p for _, p in chain] for chain in _chains(by_user) if _has_all(chain, len(by_user)))


def _has_all(chain: Sequence[tuple[int, Pass]], users: int) -> bool:
    return len({user for user, _ in chain}) == users


def _chains(by_user: Sequence[Sequence[Pass]]) -> Iterator[list[tuple[int, Pass]]]:
    """Each run of (user, pass) that overlap without a gap, in order of rise."""
    sightings = [(user, p) for user, passes in enumerate(by_user) for p in passes]
    chains: list[list[tuple[int, Pass]]] = []
    set_s = -math.inf
    for user, p in sorted(sightings, key=lambda sighting: sighting[1].rise_s):
        if p.rise_s > set_s:
            chains.append([])
        chains[-1].append((user, p))
        set_s = max(set_s, p.set_s)
    return iter(chains)


def _require_sites(sites: Sequence[Site]) -> None:
    if not sites:
        raise InputError("A pass has no sites. Give one for each user.")


def _clock(orbit: Orbit, time_s: float) -> str:
    if orbit.epoch is None:
        return f"{time_s:.0f} s"
    return format_utc(orbit.epoch + timedelta(seconds=time_s))
