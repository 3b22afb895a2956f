"""A scenario's prefix and window, fitted to its channels, and the notice of a short prefix."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache
from typing import TypeVar

import numpy as np

from linksim.channel.fading import Fading
from linksim.channel.model import ChannelModel
from linksim.channel.paths import Paths
from linksim.numerics.arrays import power_of
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import sample_powers
from linksim.phy.modems.prefix import DRAWS_IN_A_GROUP, TypicalChannels, drops_tails
from linksim.precoding.problem import is_one_tap
from linksim.scenario.radio_sections import CsitSection
from linksim.scenario.settings import Settings

TYPICAL_TIMES = 24
NOTICED_SPILL_DB, UNAVOIDABLE_SPILL_DB = 0.1, 1.0
"""A notice comes at the first where a longer prefix would pay, and at the second in any case."""


S = TypeVar("S", bound=Settings)


def fitted_frame(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> FrameFormat:
    prefix, advance = (
        None if value == "auto" else value
        for value in (scenario.frame.prefix_samples, scenario.frame.window_advance_samples)
    )
    return _typical(scenario, frame, channels).with_best_guard(frame, prefix, advance)


def guard_notices(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> list[str]:
    return _tail_notices(frame, channels) + _spill_notices(scenario, frame, channels)


def _tail_notices(frame: FrameFormat, channels: Sequence[Paths]) -> list[str]:
    delays = np.concatenate([paths.delays_samples for paths in channels])
    if not drops_tails(frame, delays, np.concatenate([power_of(p.gains) for p in channels])):
        return []
    return [
        "The receiver drops what late paths bring into the guard of zeros. Designs and link "
        "adaptation do not allow for that, so fix the MCS, or pad with arrangement.reserved_bins."
    ]


def _spill_notices(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> list[str]:
    typical = _typical(scenario, frame, channels)
    spill_db, best = typical.spill_db(frame), typical.with_best_guard(frame).prefix_samples
    is_short = frame.prefix_samples < best and scenario.frame.prefix_samples != "auto"
    if spill_db < (NOTICED_SPILL_DB if is_short else UNAVOIDABLE_SPILL_DB):
        return []
    latest = max(paths.delays_samples.max() for paths in channels)
    if is_short:
        cure = f"Lengthen frame.prefix_samples to {best}, or set it to 'auto'."
    elif (
        frame.window_advance_samples
        != typical.with_best_guard(frame, frame.prefix_samples).window_advance_samples
    ):
        cure = "Set frame.window_advance_samples to 'auto'."
    else:
        cure = "A longer one would cost more than it gains; longer blocks would help."
    return [
        f"The prefix of {frame.prefix_samples} samples is too short for delays of up to "
        f"{latest:.1f} samples and the pulse's tails. Interference between "
        f"{'symbols' if typical.one_tap else 'frames'} raises the noise by about "
        f"{spill_db:.1f} dB. {cure}"
    ]


def pass_frame(scenario: Settings) -> FrameFormat:
    frame = scenario.unfitted_frame()
    return _pass_frame(*_cache_key(scenario)) if frame.is_continuous else frame


def pass_notices(scenario: Settings) -> list[str]:
    is_continuous = scenario.channel.frame_edges == "continuous"
    return list(_pass_notices(*_cache_key(scenario))) if is_continuous else []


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
    frame, channels = _pass_frame(scenario, digests), _pass_channels(scenario, digests)
    return guard_notices(scenario, frame, channels)


@lru_cache(maxsize=8)
def _pass_channels(scenario: Settings, _digests: tuple[str, ...]) -> list[Paths]:
    """Draws from all through the run. No seed, scheme or setting of the reports changes them."""
    fading, channels = scenario.channel_on(scenario.unfitted_frame()), []
    times_s = np.linspace(*scenario.window_s(), 2 * TYPICAL_TIMES + 1)[1::2].tolist()
    for index, time_s in enumerate(times_s):
        users = fading.served((time_s, time_s)) or (0,)
        for draw in range(index * DRAWS_IN_A_GROUP, (index + 1) * DRAWS_IN_A_GROUP):
            channels.append(_drawn(fading, users[index % len(users)], time_s, draw))
    return channels


def _drawn(channel: ChannelModel, user: int, time_s: float, draw: int) -> Paths:
    if isinstance(channel, Fading):
        return replace(channel, seed=draw).paths(user, time_s)
    # Any other has no seed to change, but one that draws each burst anew does so a moment later.
    return channel.paths(user, time_s + draw % DRAWS_IN_A_GROUP * 1e-9)


def _typical(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> TypicalChannels:
    silent, on = 0, scenario.fixed_arrangement()
    if on is not None and not frame.is_ofdm:
        silent = int(np.argmax(sample_powers(on.max(axis=0), frame)[::-1] > 0))
    return TypicalChannels(channels, is_one_tap(frame, scenario.equalisation()), silent)
