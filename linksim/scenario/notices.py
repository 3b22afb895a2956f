"""What a reader of a run's numbers must be told beside them."""

import warnings
from collections.abc import Mapping
from typing import Any

from linksim.errors import LinksimWarning
from linksim.scenario.access_notices import access_notices
from linksim.scenario.antenna_notices import antenna_notices
from linksim.scenario.guard import pass_channels, pass_notices
from linksim.scenario.pilots import pilot_notices
from linksim.scenario.scenario import Scenario

NOTICED_GARBLED_SHARE = 0.5
MISSED_SHARE = 0.1
"""Of the windows. A block that is lost at the end of one is made good in the next."""


def warn_of_notices(summary: Mapping[str, Any]) -> None:
    for notice in summary["notices"]:
        warnings.warn(notice, LinksimWarning, stacklevel=3)


def notices(scenario: Scenario, summary: Mapping[str, Any]) -> list[str]:
    found = _partial_notices(summary) + pass_notices(scenario) + _pilot_notices(scenario)
    found += _lifetime_notices(scenario) + antenna_notices(scenario, summary)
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
        if (rates := summary["min_rates"][name])["missed_windows"] > MISSED_SHARE * rates[
            "windows"
        ]:
            found.append(
                f"{name.upper()}: a user's goodput was below its minimum rate in "
                f"{rates['missed_windows']} of {rates['windows']} windows of "
                f"{rates['window_s']:g} s."
            )
        if share := totals["below_lowest_mcs_share"]:
            found.append(
                f"{name.upper()}: in {100 * share:.3g} % of the bursts the link was too weak for "
                "the lowest MCS, so most of their blocks failed. Raise the SNR, lengthen the "
                "blocks with timing.frames_per_burst, or allow HARQ."
            )
        if share := totals["stalled_share"]:
            found.append(
                f"{name.upper()}: {100 * share:.3g} % of the bursts were empty, as no HARQ process "
                "was free. Designs do not allow for that, and streams that wait on each other hold "
                "a process longer. Raise harq.processes before comparing schemes."
            )
        if totals["garbled_share"] > NOTICED_GARBLED_SHARE:
            found.append(
                f"{name.upper()}: in {totals['garbled_share']:.0%} of the blocks that the detector "
                "was sure of, the bits were no better than guesses. Look for a block that the "
                "receiver does not know of, or for LLRs that are not log p(1)/p(0)."
            )
        if totals["bound_design"] == "as_sent":
            found.append(
                f"{name.upper()}: the bound is the rate of your block's own design, not of the "
                "scheme's best. Give your design to Optimizer as a Designer."
            )
        if "approximate" in totals["bound_model"]:
            found.append(
                f"{name.upper()}: the bound is approximate. On frames this large it leaves out "
                "what leaks between an arrangement's bins, and what a guard of zeros drops."
            )
        if not (totals["frames"] or totals["solver_failures"] or "partial" in summary):
            found.append(
                f"{name.upper()}: nothing was sent, as no design arrived in time. Lengthen the "
                "run, or shorten the feedback delay and the latency."
            )
    return found + access_notices(scenario, summary)


def _partial_notices(summary: Mapping[str, Any]) -> list[str]:
    if not (partial := summary.get("partial")):
        return []
    start_s, end_s = summary["window_s"]
    return [
        f"These results are partial. They cover {partial['finished_intervals']} of the run's "
        f"{partial['planned_intervals']} CSIT intervals, from {start_s:g} s to {end_s:g} s after "
        f"rise. {partial['reason']}"
    ]


def _lifetime_notices(scenario: Scenario) -> list[str]:
    channel, period_s = scenario.channel, scenario.csit.period_s
    reports = channel.scatterer_lifetime_s / period_s
    is_aligned = abs(reports - round(reports)) < 1e-6
    if (
        not (channel.has_orbit and channel.has_scatterers and channel.scattered_paths)
        or is_aligned
        or not 1 < reports < 20
    ):
        return []
    return [
        f"csit.period_s = {period_s:g} does not divide channel.scatterer_lifetime_s = "
        f"{channel.scatterer_lifetime_s:g}, so new scatterers go unreported for a while. A longer "
        "period that divides it can do better."
    ]


def _pilot_notices(scenario: Scenario) -> list[str]:
    if not (pilots := scenario.pilot_layout()):
        return []
    return pilot_notices(scenario, pilots, pass_channels(scenario), len(scenario.users) + 1)
