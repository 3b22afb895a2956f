"""Maps of the ground track, the users and the beams' footprints. They need no outside data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from linksim.channel.fading import Fading
from linksim.channel.model import Span
from linksim.numerics.arrays import Real
from linksim.orbit.geometry import Site
from linksim.orbit.ground import on_ground, verticals
from linksim.report.style import colour, new_figure

_RADIUS_KM = 6371.0
_ASPECT = 1.3
"""A map's width over its height."""
_INK, _FAINT, _GRID, _BEAM = "#14202e", "#9aa6b5", "#e3e7ec", "#0072b2"
_DEGREE_STEPS = (1, 2, 3, 5, 10)
_LEAST_HALF_HEIGHT_KM = 5.0
_CLEAR_SHARE = 0.05
"""Of a map's height. Users who are closer than this would have their numbers overlap."""


class _Map:
    """An azimuthal equidistant projection, which has no seam at the date line or a pole."""

    def __init__(self, centre: Site) -> None:
        self._basis, self._centre = centre.east_north_up, centre
        self.figure = new_figure(5.4, 4.6)
        self.axes: Axes = self.figure.add_subplot(
            aspect="equal", xlabel="East (km)", ylabel="North (km)"
        )

    def project(self, ups: Real) -> Real:
        """(..., 2) in km, for places given by their unit verticals (..., 3)."""
        local = ups @ self._basis.T
        sine = np.hypot(local[..., 0], local[..., 1])
        scale = _RADIUS_KM * np.arctan2(sine, local[..., 2]) / np.maximum(sine, 1e-12)
        return np.asarray(local[..., :2] * scale[..., None])

    def lines(self, points_km: Real, **style: Any) -> None:
        """Curves (..., points, 2), as one line with gaps."""
        curves = points_km.reshape(-1, *points_km.shape[-2:])
        gaps = np.full((len(curves), 1, 2), np.nan)
        self.axes.plot(*np.hstack([curves, gaps]).reshape(-1, 2).T, **style)

    def finish(self, shown_km: Sequence[Real], users_km: Real) -> Figure:
        """Frame these points and the users (users, times, 2), and add the users and a graticule."""
        points = np.vstack([each.reshape(-1, 2) for each in (*shown_km, users_km)])
        low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
        reach_km = max(0.57 * float(((high - low) / [_ASPECT, 1]).max()), _LEAST_HALF_HEIGHT_KM)
        corner = reach_km * np.array([_ASPECT, 1])
        low, high = (low + high) / 2 - corner, (low + high) / 2 + corner
        self._users(users_km, 2 * reach_km * _CLEAR_SHARE)
        self._graticule(low, high)
        self.axes.locator_params(axis="x", nbins=6)
        self.axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        if self.axes.get_legend_handles_labels()[0]:
            self.figure.legend(loc="outside upper center", ncols=2, frameon=False, fontsize=9)
        return self.figure

    def _users(self, users_km: Real, clear_km: float) -> None:
        starts = users_km[:, 0]
        colours = [colour(user) for user in range(len(starts))]
        self.axes.scatter(
            starts[:, 0], starts[:, 1], s=22, c=colours, edgecolors="white", lw=0.5, zorder=5
        )
        apart = np.linalg.norm(starts[:, None] - starts, axis=-1) + np.eye(len(starts)) * clear_km
        is_one_spot = len(starts) > 1 and np.ptp(starts, axis=0).max() < 2 * clear_km
        for user, path in enumerate(users_km):
            if np.ptp(path, axis=0).any():
                self.lines(path, color=colours[user], lw=1.5, zorder=4)
            if not is_one_spot and apart[user, :user].min(initial=np.inf) >= clear_km / 2:
                self._label(str(user + 1), path[0], colours[user])
        if is_one_spot:
            self._label(f"{len(starts)} users", starts.max(axis=0), _INK)

    def _label(self, text: str, place_km: Real, ink: str) -> None:
        halo = {"boxstyle": "square,pad=0.05", "fc": "white", "lw": 0, "alpha": 0.75}
        style: dict[str, Any] = {"color": ink, "fontsize": 9, "bbox": halo, "zorder": 4.5}
        self.axes.annotate(text, tuple(place_km), (4, 3), textcoords="offset points", **style)

    def _graticule(self, low: Real, high: Real) -> None:
        east, north = np.meshgrid(*np.linspace(low, high, 21).T)
        angle = np.minimum(np.hypot(east, north) / _RADIUS_KM, 2.5)
        bearing = np.arctan2(east, north)
        local = [np.sin(angle) * np.sin(bearing), np.sin(angle) * np.cos(bearing), np.cos(angle)]
        x, y, z = (np.stack(local, axis=-1).reshape(-1, 3) @ self._basis).T
        middle = self._centre.longitude_deg
        longitudes = (np.degrees(np.arctan2(y, x)) - middle + 180) % 360 - 180 + middle
        latitudes = np.degrees(np.arcsin(np.clip(z, -1, 1)))
        spans = [[latitudes.min(), latitudes.max()], [longitudes.min(), longitudes.max()]]
        locator = MaxNLocator(5, steps=_DEGREE_STEPS)
        parallels, meridians = (np.array(locator.tick_values(*span)) for span in spans)
        if has_pole := np.ptp(longitudes) > 300:
            meridians = np.arange(-180.0, 181, 45)
        parallels = np.unique(parallels.clip(-90, 90))
        fine = [np.linspace(ticks[0], ticks[-1], 121) for ticks in (parallels, meridians)]
        of_parallels = self.project(_up(parallels[:, None], fine[1]))
        of_meridians = self.project(_up(fine[0], meridians[:, None]))
        self.lines(np.vstack([of_parallels, of_meridians]), color=_GRID, lw=0.8, zorder=0)
        names = [_degrees(v, "NS") for v in parallels]
        names += [_degrees((v + 180) % 360 - 180, "EW") for v in meridians]
        margin = (high - low) * [0.07, 0.03]
        placed: list[Real] = []
        for index, curve in enumerate([*of_parallels, *of_meridians]):
            inside = curve[((curve > low + margin) & (curve < high - margin)).all(axis=1)]
            if not len(inside) or names[index] in names[:index]:
                continue
            is_parallel = index < len(parallels)
            place = inside[inside[:, 0 if is_parallel else 1].argmin()]
            if not (is_parallel or has_pole) and place[1] > low[1] + 4 * margin[1]:
                continue  # it leaves by a side, where it would be taken for a parallel
            if all((np.abs(place - other) > 2 * margin).any() for other in placed):
                placed.append(place)
                self.axes.text(
                    place[0],
                    place[1],
                    names[index],
                    color=_FAINT,
                    fontsize=8,
                    ha="center",
                    va="center",
                )


def ground_track(fading: Fading, window_s: Span) -> Figure:
    """The whole pass, with the simulated part in bold."""
    over = fading.satellite_pass
    chart = _Map(Site.centre_of(over.sites))
    whole = chart.project(_below(fading, np.linspace(0, over.duration_s, 61)))
    simulated = chart.project(_below(fading, np.linspace(*window_s, 61)))
    chart.lines(whole, color=_FAINT, lw=1.2, label="Ground track")
    chart.lines(simulated, color=_INK, lw=3, solid_capstyle="round", label="Simulated")
    arrow = {"arrowstyle": "-|>", "color": _INK, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 22}
    chart.axes.annotate("", tuple(whole[-1]), tuple(whole[-2]), arrowprops=arrow)
    shown = [whole]
    if fading.beams:
        contours = _footprints(chart, fading, _top_s(fading, window_s))[: fading.beams.feeds]
        chart.lines(contours, color=_BEAM, lw=0.6)
        shown.append(contours)
    return chart.finish(shown, _users_km(chart, fading, window_s))


def are_huddled(fading: Fading) -> bool:
    """Whether the users are too close together to be told apart beside the ground track."""
    over = fading.satellite_pass
    spread_km = np.ptp([site.position_km for site in over.sites], axis=0).max()
    track_km = over.duration_s * float(over.look(0, 0.0).speed_km_s)
    return bool(0 < spread_km < 2 * _CLEAR_SHARE * track_km)


def users_alone(fading: Fading, window_s: Span) -> Figure:
    chart = _Map(Site.centre_of(fading.satellite_pass.sites))
    return chart.finish([], _users_km(chart, fading, window_s))


def footprint_times_s(fading: Fading, window_s: Span) -> list[float]:
    """When the satellite is highest over the users, and the end of the run furthest from then."""
    top_s = _top_s(fading, window_s)
    return sorted([top_s, max(window_s, key=lambda end_s: abs(end_s - top_s))])


def footprints(fading: Fading, time_s: float) -> Figure:
    """A close view of the users, and of the co-channel beams at this time."""
    assert fading.beams
    chart, feeds = _Map(Site.centre_of(fading.satellite_pass.sites)), fading.beams.feeds
    contours = _footprints(chart, fading, time_s)
    if fading.beams.interferes and len(contours) > feeds:
        chart.lines(contours[feeds:], color=_FAINT, lw=0.6, label="Interfering beams")
    chart.lines(contours[:feeds], color=_BEAM, lw=1.2, label="Simulated feeds")
    return chart.finish([contours[:feeds]], _users_km(chart, fading, (time_s, time_s)))


def _top_s(fading: Fading, window_s: Span) -> float:
    times_s, over = np.linspace(*window_s, 201), fading.satellite_pass
    elevations_deg = sum(over.look(user, times_s).elevation_deg for user in range(fading.users))
    return float(times_s[np.argmax(elevations_deg)])


def _below(fading: Fading, times_s: Real) -> Real:
    positions_km = fading.satellite_pass.orbit.state(fading.satellite_pass.start_s + times_s)[0]
    return verticals(on_ground(positions_km, -positions_km))


def _footprints(chart: _Map, fading: Fading, time_s: float) -> Real:
    assert fading.beams
    contours_km = fading.beams.footprints_km(*fading.satellite_pass.state(time_s))
    return chart.project(verticals(contours_km))


def _users_km(chart: _Map, fading: Fading, span_s: Span) -> Real:
    times_s = np.linspace(*span_s, 9)
    return chart.project(np.array([site.state(times_s)[2] for site in fading.satellite_pass.sites]))


def _up(latitudes_deg: Real, longitudes_deg: Real) -> Real:
    north, east = np.broadcast_arrays(np.radians(latitudes_deg), np.radians(longitudes_deg))
    return np.stack([np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)], -1)


def _degrees(value: float, sides: str) -> str:
    size = round(abs(value), 6)
    return f"{size:g}°" + (sides[int(value < 0)] if size % 180 else "")
