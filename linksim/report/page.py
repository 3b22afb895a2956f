"""The report: one HTML file that needs nothing else."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd
from markupsafe import Markup
from matplotlib.figure import Figure

from linksim.blocks.link.counters import Counters
from linksim.channel.fading import Fading
from linksim.metrics.comparison import MEASURES, gain_in_words
from linksim.report import (
    amplifier_figures,
    burst_figures,
    comparison_figure,
    ground_map,
    loss_figure,
    pass_figures,
    user_figures,
)
from linksim.report.style import as_data_url
from linksim.report.templates import render
from linksim.runtime.flowgraph import Flowgraph

SILENT_DB = -200
_ANTENNA_PANELS = {
    "pattern_loss_db": (
        "Loss in the satellite's pattern",
        "Loss (dB)",
        "From its peak: an element's scan loss, or the roll-off of the strongest simulated beam.",
    ),
    "pointing_loss_db": ("Loss in the terminal's pattern", "Loss (dB)", "From its peak."),
    "inr_db": (
        "Interference from the beams that are not simulated",
        "I/N (dB)",
        "Before shadowing. No precoder can remove it.",
    ),
    "sinr_db": (
        "SINR with no precoding",
        "SINR (dB)",
        "The strongest feed against the noise and all other co-channel beams, at equal powers.",
    ),
}


class FinishedPass(Protocol):
    """What the report reads of `PassResults`."""

    @property
    def scenario(self) -> Any: ...

    @property
    def graph(self) -> Flowgraph: ...

    @property
    def counters(self) -> Mapping[str, Counters]: ...

    def timeseries(self) -> pd.DataFrame: ...

    def streams(self) -> pd.DataFrame: ...

    def geometry(self) -> pd.DataFrame: ...


@dataclass(frozen=True)
class Panel:
    title: str
    figure: Figure
    caption: str = ""


def render_report(results: FinishedPass, summary: Mapping[str, Any], *, figures: bool) -> str:
    """Without figures it takes milliseconds, so that a running pass can keep it up to date."""
    return render(
        "report.html.j2",
        data_url=as_data_url,
        scenario=results.scenario,
        frame=next(iter(results.counters.values())).timetable.frame,
        summary=summary,
        measures=MEASURES,
        gain_in_words=gain_in_words,
        sections=_sections(results, summary) if figures else {},
        flowgraph=Markup(results.graph.to_svg() if figures else ""),  # it escapes its own text
    )


def _sections(results: FinishedPass, summary: Mapping[str, Any]) -> dict[str, list[Panel]]:
    if results.geometry().empty:
        return {}
    link, sky = list(_link_panels(results)), list(_pass_panels(results))
    users = list(_user_panels(results)) if link else []
    for panel in [*users, *link, *sky]:
        pass_figures.span_window(panel.figure, *summary["window_s"])
        if not summary["satellite"]:  # nothing rises
            panel.figure.axes[0].set_xlabel("Time (s)")
    if link:
        link.insert(1, _loss_panel(summary))
    if users and summary["comparison"]:
        figure = comparison_figure.standings(summary["comparison"])
        caption = "Beside each bar is its gain x/y − 1 over the best other scheme."
        users.insert(0, Panel("The schemes side by side", figure, caption))
    return {
        "The users": users,
        "The link": link,
        "The pass": [*_map_panels(results, summary), *sky],
        "The transmitted signal": list(_amplifier_panels(results)),
        "One burst": list(_burst_panels(results)),
    }


def _user_panels(results: FinishedPass) -> Iterator[Panel]:
    timetable = next(iter(results.counters.values())).timetable
    goodputs = user_figures.UserGoodputs.of(results.timeseries(), timetable.frames_per_burst)
    for scheme in goodputs.by_scheme:
        yield Panel(
            f"Goodput by user, {scheme.upper()}",
            user_figures.goodput_by_user(goodputs, [scheme]),
            f"Means over windows of {goodputs.window}, as users may take turns. A gap is a time "
            "out of view, or before the first burst.",
        )


def _loss_panel(summary: Mapping[str, Any]) -> Panel:
    return Panel(
        "Where the rate goes",
        loss_figure.losses(summary["schemes"]),
        "A design for the receiver gives up Gaussian rate to lose less below. The margin is what "
        "a rate chosen before the fade leaves unused, net of repairs, and outage is the blocks "
        "lost all the same. Overhead is pilots, CRCs and padding. What any amplifiers and "
        "oscillators cost is under equalisation.",
    )


def _link_panels(results: FinishedPass) -> Iterator[Panel]:
    table, streams = results.timeseries(), results.streams()
    if streams.empty:
        return
    yield Panel(
        "Goodput against the bound",
        pass_figures.goodput(table),
        "Dots are single CSIT intervals and lines are means over several. The bound is the "
        "Gaussian ergodic sum rate of the scheme's best design, whichever designer is used.",
    )
    yield Panel(
        "Bit errors",
        pass_figures.error_rates(table),
        "Errors after decoding lie in the blocks that were lost. A triangle is a window with "
        "no error, drawn where one error would be.",
    )
    for scheme, rows in streams.groupby("scheme", sort=False):
        yield Panel(
            f"Modulation and coding, {str(scheme).upper()}",
            pass_figures.modulation(
                rows, results.counters[str(scheme)].stream_names, _modulations(results, str(scheme))
            ),
            "A mark for each stream that was sent in a CSIT interval, at its mean modulation × "
            "code rate. A design may leave a user out for an interval.",
        )
    yield Panel(
        "The common streams' share of power",
        pass_figures.common_power(table),
        "Dots are single CSIT intervals and lines are means over several.",
    )


def _modulations(results: FinishedPass, scheme: str) -> dict[int, str]:
    """By their bits in a symbol."""
    sent = results.counters[scheme].modulations
    return {bits: " or ".join(sorted(names)) for bits, names in sorted(sent.items())}


def _map_panels(results: FinishedPass, summary: Mapping[str, Any]) -> Iterator[Panel]:
    channel, window_s = next(iter(results.counters.values())).fading, tuple(summary["window_s"])
    if not isinstance(channel, Fading):
        return
    yield Panel(
        "Ground track",
        ground_map.ground_track(channel, window_s),
        "Distances are from the users' centre. Dots are users at the run's start, and a line "
        "shows how one moves.",
    )
    if channel.beams:
        for time_s in ground_map.footprint_times_s(channel, window_s):
            elevation_deg = float(channel.look(0, time_s).elevation_deg)
            yield Panel(
                f"Footprints at {time_s:.1f} s",
                ground_map.footprints(channel, time_s),
                "The half-power contours of the co-channel beams, as they are aimed. User 1 sees "
                f"the satellite at {elevation_deg:.0f}°.",
            )
    elif ground_map.are_huddled(channel):
        yield Panel("The users' places", ground_map.users_alone(channel, window_s))


def _pass_panels(results: FinishedPass) -> Iterator[Panel]:
    counters = next(iter(results.counters.values()))
    table, channel = results.geometry(), counters.fading
    if isinstance(channel, Fading):
        yield Panel(
            "Sky plot",
            pass_figures.sky_plot(table, channel.satellite_pass.min_elevation_deg),
            "A dot marks the start; grey is the mask.",
        )
    if table["elevation_deg"].notna().any():
        yield Panel("Elevation", pass_figures.geometry(table, "elevation_deg", "Elevation (°)"))
    if table["doppler_hz"].notna().any():
        yield Panel(
            "Doppler shift",
            pass_figures.geometry(table, "doppler_hz", "Line-of-sight Doppler (kHz)", 1e-3),
            "Positive as the satellite approaches, and before any compensation.",
        )
    heard = table.assign(snr_db=table["snr_db"].where(table["snr_db"] > SILENT_DB))
    caption = "From one antenna at full power, before array gain"
    if isinstance(channel, Fading) and channel.beams:
        caption = "From the strongest feed at its equal share, before interference"
    caption += ", shadowing and fading." if isinstance(channel, Fading) else "."
    yield Panel("SNR", pass_figures.geometry(heard, "snr_db", "SNR (dB)"), caption)
    for column, (title, label, caption) in _ANTENNA_PANELS.items():
        if column in table and table[column].abs().between(1e-3, -SILENT_DB).any():
            yield Panel(title, pass_figures.geometry(table, column, label), caption)
    if table["shadowing_db"].any():
        yield Panel(
            "Shadowing",
            pass_figures.geometry(table, "shadowing_db", "Loss (dB)"),
            "With the clutter loss while the line of sight is blocked.",
        )


def _amplifier_panels(results: FinishedPass) -> Iterator[Panel]:
    sent = {name: c.signal_quality for name, c in results.counters.items() if c.signal_quality}
    if not sent:
        return
    frame = next(iter(results.counters.values())).timetable.frame
    yield Panel(
        "Spectrum",
        amplifier_figures.spectrum(sent, frame.sample_rate_hz),
        "Of all the amplifiers' outputs together. The adjacent channels are grey.",
    )
    yield Panel("PAPR", amplifier_figures.ccdf(sent), "Before the amplifiers.")


def _burst_panels(results: FinishedPass) -> Iterator[Panel]:
    bursts = [
        (scheme, burst)
        for scheme, counters in results.counters.items()
        for burst in counters.snapshots
        if burst.streams
    ]
    if not bursts:
        return
    scheme, burst = max(bursts, key=lambda named: len(named[1].streams) > 1)
    where = f"{scheme.upper()}, user {burst.arrival.user + 1}, at {burst.allocation.time_s:.1f} s."
    yield Panel(
        "Delay-Doppler response" + ", as estimated" * bool(burst.allocation.pilots),
        burst_figures.delay_doppler_response(burst),
        f"{where} Rings mark the paths; fractional delay and Doppler spread each one out.",
    )
    for name, figure in burst_figures.constellations(burst).items():
        caption = "Equalised symbols, coloured by the point that the decoder found."
        yield Panel(f"Constellation of {name}", figure, caption)
