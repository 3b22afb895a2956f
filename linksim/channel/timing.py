"""Delays that do not count from the receiver's timing, or are in the wrong unit."""

from collections.abc import Sequence

import numpy as np

from linksim.channel.paths import Paths
from linksim.channel.sampling import Sampling
from linksim.errors import InputError
from linksim.numerics.arrays import Real, power_of

NOTICED_OFFSET_SAMPLES = 1.0
"""Timing to the nearest sample leaves up to half of this."""
NEGLIGIBLE_EARLY_SHARE = 0.01
SPREAD_OF_SECONDS = (1e-10, 1e-4)
"""In samples: more than rounding, and less than any channel that is meant to be dispersive."""


def require_within_frame(paths: Paths, frame: Sampling) -> None:
    if (latest := np.abs(paths.delays_samples).max()) >= frame.samples:
        raise InputError(
            f"A path's delay is {latest:g} samples, and the frame has {frame.samples}. Count "
            "delays from the first path, and in samples. The propagation belongs in `delay_s`."
        )


def path_powers(paths: Paths) -> Real:
    """As means over the antennas at both ends."""
    powers = power_of(paths.gains) * power_of(paths.steering).mean(axis=1)
    return powers if paths.receive is None else powers * power_of(paths.receive).mean(axis=1)


def timing_notices(channels: Sequence[Paths]) -> list[str]:
    """Of draws of a channel, whose delays are used as they are."""
    live = [(p.delays_samples[w > 0], w[w > 0]) for p in channels if (w := path_powers(p)).any()]
    if not live:
        return []
    first = max((delays.min() for delays, _ in live), key=abs)
    if abs(first) >= NOTICED_OFFSET_SAMPLES:
        return [
            f"The first path arrives {abs(first):.4g} samples {'after' if first > 0 else 'before'} "
            "the receiver's timing, and the results are those of so large a timing error. Unless "
            "that is meant, count each user's delays from its own first path."
        ]
    if SPREAD_OF_SECONDS[0] < (spread := max(np.ptp(d) for d, _ in live)) < SPREAD_OF_SECONDS[1]:
        return [
            f"The paths' delays differ by only {spread:.2g} samples, so the channel is flat. "
            "Check their unit."
        ]
    return []


def unguarded_timing_notices(paths: Paths, frame: Sampling) -> list[str]:
    """The same of one channel, but an offset does no harm inside a prefix that the user chose."""
    delays = paths.delays_samples
    is_guarded = NOTICED_OFFSET_SAMPLES <= delays.min() <= delays.max() <= frame.prefix_samples
    return [] if is_guarded else timing_notices([paths])


def precursor_notices(channels: Sequence[Paths]) -> list[str]:
    """Of a first arrival so faint that no real receiver would lock on to it."""
    onsets = [_onset_samples(paths) for paths in channels if path_powers(paths).any()]
    # The median, as any first tap fades at times.
    if not onsets or (onset := np.median(onsets)) < NOTICED_OFFSET_SAMPLES:
        return []
    return [
        f"The receiver's timing is on the first path, but over {1 - NEGLIGIBLE_EARLY_SHARE:.0%} of "
        f"the power arrives at least {onset:.4g} samples later. For a receiver that locks on to "
        "the strong paths, delete the faint ones before them."
    ]


def _onset_samples(paths: Paths) -> float:
    order = np.argsort(paths.delays_samples)
    arrived = path_powers(paths)[order].cumsum()
    is_strong = arrived >= NEGLIGIBLE_EARLY_SHARE * arrived[-1]
    return float(paths.delays_samples[order[is_strong.argmax()]])
