"""Fitting shared pilots to a run's channels, and telling of paths that pilots will miss."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from linksim.channel.paths import Paths
from linksim.channel.timing import path_powers
from linksim.phy.frame import FrameFormat
from linksim.phy.pilots.accuracy import with_best_overhead
from linksim.phy.pilots.estimation import Pilots
from linksim.phy.pilots.impulse import PilotLayout
from linksim.phy.pilots.shared import SharedPilots
from linksim.scenario.guard import largest_doppler_bins, pass_channels, without_reports
from linksim.scenario.settings import Settings

FITTED_CHANNELS = 16
NEGLIGIBLE_LATE_POWER = 1e-3
NOTICED_NOISE_RISE = 0.25
"""About 1 dB."""


def fitted_pilots(
    scenario: Settings, pilots: SharedPilots, channels: Sequence[Paths], streams: int, frames: int
) -> SharedPilots:
    channels = _with_offsets(scenario, pilots.frame, channels)
    if scenario.pilots.max_doppler_hz == "auto":
        pilots = replace(pilots, max_doppler_bins=largest_doppler_bins(channels))
    if scenario.pilots.overhead != "auto":
        return pilots
    few = channels[:: max(len(channels) // FITTED_CHANNELS, 1)]
    return with_best_overhead(pilots, few, streams, frames)


def pass_pilots(scenario: Settings, frame: FrameFormat) -> Pilots | None:
    """Shared pilots are the same for any scheme, seed or reports."""
    pilots = scenario.pilots_on(frame)
    if not isinstance(pilots, SharedPilots):
        return pilots
    return _pass_pilots(without_reports(scenario), pilots, scenario.input_digests())


def forget_fitted_pilots() -> None:
    _pass_pilots.cache_clear()


@lru_cache(maxsize=32)
def _pass_pilots(
    scenario: Settings, pilots: SharedPilots, _digests: tuple[str, ...]
) -> SharedPilots:
    if "auto" not in (scenario.pilots.overhead, scenario.pilots.max_doppler_hz):
        return pilots
    streams, frames = (
        min(len(scenario.users), scenario.array.antennas),
        scenario.burst_frames(pilots.frame),
    )
    return fitted_pilots(scenario, pilots, pass_channels(scenario), streams, frames)


def pilot_notices(
    scenario: Settings, pilots: Pilots, channels: Sequence[Paths], streams: int
) -> list[str]:
    channels = _with_offsets(scenario, pilots.frame, channels)
    powers = np.concatenate([path_powers(paths) for paths in channels])
    delays = np.concatenate([paths.delays_samples for paths in channels])
    found = []
    if isinstance(pilots, PilotLayout):
        reach, what = float(pilots.max_delay_samples), "the pilots' guard covers"
        least = NEGLIGIBLE_LATE_POWER * powers.sum()
        if not scenario.pilots.changed("layout", "max_delay_samples"):
            found.append(
                f"Impulse pilots take up to {100 * pilots.overhead:.0f} % of the bins. Set "
                "pilots.layout to 'shared' for cheaper ones, or to 'impulse' to keep these."
            )
    else:
        reach, what = pilots.max_delay_samples(streams), "the pilots show paths up to"
        least = max(NEGLIGIBLE_LATE_POWER * powers.sum(), NOTICED_NOISE_RISE * len(channels))
    if (late := powers[delays > reach + 0.5].sum()) > least:
        found.append(
            f"About {100 * late / powers.sum():.2g} % of the power arrives up to "
            f"{delays.max():.0f} samples late, and {what} {reach:g}. The receivers take it "
            "for noise."
        )
    if scenario.oscillators.frequency_offset_hz and any(pilots.aliased(p).any() for p in channels):
        found.append(
            "With oscillators.frequency_offset_hz, a Doppler shift is more than the pilots can "
            "measure, so blocks will be lost. Widen the spacing, or pilots.max_doppler_hz."
        )
    return found


def _with_offsets(scenario: Settings, frame: FrameFormat, channels: Sequence[Paths]) -> list[Paths]:
    """As the pilots show them."""
    late_samples = scenario.oscillators.timing_offset_samples
    off_bins = scenario.oscillators.frequency_offset_hz / frame.doppler_bin_hz
    return [
        replace(
            p,
            delays_samples=p.delays_samples + late_samples,
            dopplers_bins=p.dopplers_bins + off_bins,
        )
        for p in channels
    ]
