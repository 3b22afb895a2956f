"""What a reader of a run's numbers must be told beside them."""

import warnings
from collections.abc import Mapping
from typing import Any

from linksim.errors import LinksimWarning
from linksim.study.scenario import Scenario


def warn_of_notices(scenario: Scenario, summary: Mapping[str, Any]) -> None:
    for notice in notices(scenario, summary):
        warnings.warn(notice, LinksimWarning, stacklevel=3)


def notices(scenario: Scenario, summary: Mapping[str, Any]) -> list[str]:
    found = _partial_notices(summary) + _guard_notices(scenario)
    for name, totals in summary["schemes"].items():
        designs = totals["optimizer_calls"]
        if totals["solver_failures"]:
            found.append(
                f"{name.upper()}: the solver failed in {totals['solver_failures']} of {designs} "
                f"designs, each of which fell back on its other starts or on the last good design. "
                f"{totals['first_solver_failure']}"
            )
        if totals["min_rates_missed"]:
            found.append(
                f"{name.upper()}: the minimum rates could not be met in "
                f"{totals['min_rates_missed']} of {designs} designs."
            )
        if "approximate" in totals["bound_model"]:
            found.append(
                f"{name.upper()}: the bound is approximate. Under an arrangement on frames this "
                "large, it leaves out what leaks between bins that carry different streams."
            )
        if not (totals["frames"] or totals["solver_failures"] or "partial" in summary):
            found.append(
                f"{name.upper()}: nothing was sent, as no design arrived in time. Lengthen the "
                "run, or shorten the feedback delay and the latency."
            )
    return found


def _partial_notices(summary: Mapping[str, Any]) -> list[str]:
    if not (partial := summary.get("partial")):
        return []
    start_s, end_s = summary["window_s"]
    return [
        f"These results are partial. They cover {partial['finished_intervals']} of the run's "
        f"{partial['planned_intervals']} CSIT intervals, from {start_s:g} s to {end_s:g} s after "
        f"rise. {partial['reason']}"
    ]


def _guard_notices(scenario: Scenario) -> list[str]:
    channel, frame = scenario.channel, scenario.frame_format()
    if not (scenario.pilot_layout() and channel.has_scatterers and channel.scattered_paths):
        return []
    latest = channel.max_excess_delay_s * frame.sample_rate_hz
    latest = frame.delay_bins - 1 if channel.scattering == "paper" else latest
    if latest <= scenario.pilots.max_delay_samples:
        return []
    return [
        f"Paths arrive up to {latest:.1f} samples late, and the pilots' guard covers "
        f"{scenario.pilots.max_delay_samples}. The receivers take the later ones for noise."
    ]
