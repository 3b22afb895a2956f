"""A scenario's prefix and window, fitted to its channels, and the notices of their delays."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from linksim.channel.fading import Fading
from linksim.channel.model import ChannelModel
from linksim.channel.paths import Paths
from linksim.channel.timing import (
    path_powers,
    precursor_notices,
    require_within_frame,
    timing_notices,
)
from linksim.numerics.arrays import power_of
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import sample_powers
from linksim.phy.modems.prefix import (
    DRAWS_IN_A_GROUP,
    TypicalChannels,
    drops_tails,
    uncovered_share,
)
from linksim.precoding.problem import is_one_tap
from linksim.scenario.radio_sections import CsitSection
from linksim.scenario.settings import Settings

TYPICAL_TIMES = 24
NOTICED_SPILL_DB, UNAVOIDABLE_SPILL_DB = 0.1, 1.0
"""A notice comes at the first where a longer prefix would pay, and at the second in any case."""
NOTICED_LATE_SHARE, NOTICED_LOST_SHARE = 1e-3, 1e-2
"""Of the power: that which outlasts each symbol's prefix, and that which leaves a frame."""


S = TypeVar("S", bound=Settings)


def fitted_frame(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> FrameFormat:
    if needs_doppler(scenario, frame):
        frame = replace(frame, max_doppler_bins=largest_doppler_bins(channels))
    if not frame.is_continuous:
        return frame
    prefix, advance = (
        None if value == "auto" else value
        for value in (scenario.frame.prefix_samples, scenario.frame.window_advance_samples)
    )
    return _typical(scenario, frame, channels).with_best_guard(frame, prefix, advance)


def is_fitted(scenario: Settings) -> bool:
    """Whether the frame depends on the channel."""
    frame = scenario.unfitted_frame()
    return frame.is_continuous or needs_doppler(scenario, frame)


def needs_doppler(scenario: Settings, frame: FrameFormat) -> bool:
    is_auto = scenario.frame.max_doppler_hz == "auto"
    return is_auto and getattr(frame.modem, "depends_on_doppler", False)


def largest_doppler_bins(channels: Sequence[Paths]) -> float:
    return max(float(np.abs(p.dopplers_bins[path_powers(p) > 0]).max(initial=0)) for p in channels)


def guard_notices(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> list[str]:
    found = _spill_notices(scenario, frame, channels) if frame.is_continuous else []
    if not scenario.channel.is_shipped:
        found = (timing_notices(channels) or precursor_notices(channels)) + found
    if not found and (not scenario.channel.is_shipped or not frame.is_continuous):
        found = _echo_notices(frame, channels)
    return (_tail_notices(frame, channels) if frame.is_continuous else []) + found


def may_have_notices(scenario: Settings) -> bool:
    """The paper's scatterers on the paper's frames outlast its prefix by design."""
    channel = scenario.channel
    return channel.frame_edges == "continuous" or not (
        channel.has_orbit and channel.scattering == "paper"
    )


def _echo_notices(frame: FrameFormat, channels: Sequence[Paths]) -> list[str]:
    """Whatever the SNR: an `auto` prefix is fitted at one, or on isolated frames not at all."""
    per_symbol, share = frame.guard.per_symbol, uncovered_share(frame, channels)
    if share < (NOTICED_LATE_SHARE if per_symbol else NOTICED_LOST_SHARE):
        return []
    latest = max(paths.delays_samples[path_powers(paths) > 0].max(initial=0) for paths in channels)
    needed = math.ceil(latest) + frame.window_advance_samples
    cure = (
        f"To cover them, set frame.prefix_samples to {needed}."
        if needed <= frame.guarded_samples
        else "No prefix can: lower frame.subcarrier_spacing_hz."
    )
    return [
        f"The prefix of {frame.guard_samples} samples is too short for delays of up to "
        f"{latest:.1f} samples, and {100 * share:.2g} % of the power falls outside it. {cure}"
    ]


def _tail_notices(frame: FrameFormat, channels: Sequence[Paths]) -> list[str]:
    delays = np.concatenate([paths.delays_samples for paths in channels])
    if not drops_tails(frame, delays, np.concatenate([power_of(p.gains) for p in channels])):
        return []
    return [
        "The receiver drops what late paths bring into the guard of zeros. Designs and link "
        "adaptation do not allow for that, so fix the MCS, or use ZeroPadding, as zp_otfs does."
    ]


def _spill_notices(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> list[str]:
    typical = _typical(scenario, frame, channels)
    spill_db, best = typical.spill_db(frame), typical.with_best_guard(frame).guard_samples
    is_short = frame.guard_samples < best and scenario.frame.prefix_samples != "auto"
    if spill_db < (NOTICED_SPILL_DB if is_short else UNAVOIDABLE_SPILL_DB):
        return []
    latest = max(paths.delays_samples.max() for paths in channels)
    if is_short:
        cure = f"Lengthen frame.prefix_samples to {best}, or set it to 'auto'."
    elif (
        frame.window_advance_samples
        != typical.with_best_guard(frame, frame.guard_samples).window_advance_samples
    ):
        cure = "Set frame.window_advance_samples to 'auto'."
    else:
        cure = "A longer one would cost more than it gains; longer blocks would help."
    return [
        f"The prefix of {frame.guard_samples} samples is too short for delays of up to "
        f"{latest:.1f} samples and the pulse's tails. Interference between "
        f"{'symbols' if typical.one_tap else 'frames'} raises the noise by about "
        f"{spill_db:.1f} dB. {cure}"
    ]


def pass_frame(scenario: Settings) -> FrameFormat:
    return _pass_frame(*_cache_key(scenario)) if is_fitted(scenario) else scenario.unfitted_frame()


def pass_notices(scenario: Settings) -> list[str]:
    return list(_pass_notices(*_cache_key(scenario))) if may_have_notices(scenario) else []


def pass_channels(scenario: Settings) -> list[Paths]:
    return _pass_channels(*_cache_key(scenario))


def without_reports(scenario: S) -> S:
    """The same ensemble of true channels. Only `additive` errors change that."""
    csit, is_additive = scenario.csit, scenario.csit.model == "additive"
    kept = csit.model_dump(include={"model", "rho", "pilot_snr_db"}) if is_additive else {"rho": 1}
    return scenario.model_copy(
        update={"csit": CsitSection(**kept), "seed": 0, "schemes": ("rsma",), "own_parts": ()}
    )


def forget_fitted_guards() -> None:
    for cached in (_pass_frame, _pass_notices, _pass_channels):
        cached.cache_clear()


def _cache_key(scenario: Settings) -> tuple[Settings, tuple[str, ...]]:
    return without_reports(scenario), scenario.input_digests()


@lru_cache(maxsize=32)
def _pass_frame(scenario: Settings, digests: tuple[str, ...]) -> FrameFormat:
    return fitted_frame(scenario, scenario.unfitted_frame(), _pass_channels(scenario, digests))


@lru_cache(maxsize=32)  # a running pass repeats them at every save
def _pass_notices(scenario: Settings, digests: tuple[str, ...]) -> list[str]:
    return guard_notices(scenario, pass_frame(scenario), _pass_channels(scenario, digests))


@lru_cache(maxsize=8)
def _pass_channels(scenario: Settings, _digests: tuple[str, ...]) -> list[Paths]:
    """Draws from all through the run. No seed, scheme or setting of the reports changes them."""
    fading, channels = scenario.channel_on(scenario.unfitted_frame()), []
    times_s = np.linspace(*scenario.window_s(), 2 * TYPICAL_TIMES + 1)[1::2].tolist()
    for index, time_s in enumerate(times_s):
        users = fading.served((time_s, time_s)) or (0,)
        for draw in range(index * DRAWS_IN_A_GROUP, (index + 1) * DRAWS_IN_A_GROUP):
            channels.append(_drawn(fading, users[index % len(users)], time_s, draw))
    if not scenario.channel.has_orbit:  # its delays may drift
        for paths in channels:
            require_within_frame(paths, scenario.unfitted_frame())
    return channels


def _drawn(channel: ChannelModel, user: int, time_s: float, draw: int) -> Paths:
    if isinstance(channel, Fading):
        return replace(channel, seed=draw).paths(user, time_s)
    # Any other has no seed to change, but one that draws each burst anew does so a moment later.
    return channel.paths(user, time_s + draw % DRAWS_IN_A_GROUP * 1e-9)


def _typical(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> TypicalChannels:
    silent, on = 0, scenario.fixed_arrangement()
    if on is not None and not (frame.is_ofdm or frame.is_padded):
        silent = int(np.argmax(sample_powers(on.max(axis=0), frame)[::-1] > 0))
    return TypicalChannels(channels, is_one_tap(frame, scenario.equalisation()), silent)
