"""Notices that a pass is a poor test of its access schemes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from linksim.precoding.plan import SCHEMES, Plan, label_of
from linksim.scenario.scenario import Scenario

LEAST_INTERVALS = 5
"""A run of fewer is too short to say what usually happens."""
RARE_COMMON_SHARE = 0.25
NOTICED_STARVED_SHARE = 0.5
FEW_BLOCKS = 8


def access_notices(scenario: Scenario, summary: Mapping[str, Any]) -> list[str]:
    found = []
    if scenario.fixed_mcs() and len(summary["schemes"]) > 1 and len(scenario.users) > 1:
        found.append(
            "With a fixed MCS, goodput counts the streams that a scheme sends, and designs do not "
            "know that MCS. To compare the schemes' goodput, let link adaptation choose."
        )
    for name, totals in summary["schemes"].items():
        if totals["optimizer_calls"] >= LEAST_INTERVALS and totals["frames"]:
            starvation = summary["starvation"][name]
            unserved = _starved(scenario, starvation) or _rarely_served(scenario, starvation)
            notices = _rare_common(scenario, name, totals), unserved
            found += [f"{name.upper()}: {notice}" for notice in notices if notice]
    return found


def _rare_common(scenario: Scenario, name: str, totals: Mapping[str, Any]) -> str | None:
    share, users = totals["common_on_share"], len(totals["user_goodputs_bit_s_hz"])
    if share >= RARE_COMMON_SHARE or not _splits_rates(scenario, name, users):
        return None
    return (
        f"the common stream was on in {100 * share:.0f} % of the bursts, so this pass says little "
        "of rate splitting. It is at work in the pass of --preset reference."
    )


def _splits_rates(scenario: Scenario, name: str, users: int) -> bool:
    """Whether the scheme has a stream to divide among several of these users."""
    schemes = {each: each for each in SCHEMES.shipped} | {label_of(s): s for s in scenario.schemes}
    if name not in schemes:  # wired by hand
        return False
    plan = Plan.of(schemes[name], np.ones(users))
    return any(plan.owners[stream].sum() > 1 for stream in plan.split_streams)


def _starved(scenario: Scenario, starvation: Mapping[str, Any]) -> str | None:
    windows, starved = starvation["windows"], starvation["starved_windows"]
    if users := starvation["users_with_nothing"]:
        what = f"user{'s' * (len(users) > 1)} {', '.join(map(str, users))} got nothing at all"
    elif starved > NOTICED_STARVED_SHARE * windows:
        what = (
            f"a user in view got nothing in {starved} of {windows} windows of "
            f"{starvation['window_s']:g} s"
        )
    else:
        return None
    if scenario.optimizer.objective != "sum":
        return f"{what}, under a fair objective. Look for a weak link, or a small weight."
    return (
        f"{what}, as the sum rate favours the strong. To serve everyone, set "
        'optimizer.objective = "proportional_fair".'
    )


def _rarely_served(scenario: Scenario, starvation: Mapping[str, Any]) -> str | None:
    blocks = starvation["fewest_blocks"]
    if blocks is None or blocks >= FEW_BLOCKS or not scenario.objective().has_minimum:
        return None
    return (
        f"one user had only {blocks} of the counted blocks, so one more or less would change the "
        "worst user's goodput and the geometric mean. Raise timing.bursts_per_interval."
    )
