"""Refusing a design whose sizes are each within their limits, but too much together."""

from collections.abc import Sequence

from linksim.limits import require_memory
from linksim.phy.frame import FrameFormat
from linksim.precoding.designers.starts import MAX_SUBSETS, RANDOM_STARTS


def least_design_bytes(
    frame: FrameFormat, antennas: int, paths: Sequence[int], samples: int
) -> int:
    """Only the largest arrays, so that nothing is refused which could have run.

    `paths` has each user's count.
    """
    users, span = len(paths), min(antennas, sum(paths))
    count = 2 + RANDOM_STARTS + min(users, MAX_SUBSETS) * (2 if users > 2 else 1)
    # Each starting point has a matrix for each stream, and its inverse.
    starts = 2 * 16 * count * (users + 1) * span**2
    leakage = 3 * 16 * frame.bins * max(paths) ** 2 if frame.is_ofdm else 0
    return max(starts, leakage, 16 * samples * max(paths))


def require_design_memory(
    frame: FrameFormat, antennas: int, paths: Sequence[int], samples: int
) -> None:
    require_memory(
        least_design_bytes(frame, antennas, paths, samples),
        f"A design for {len(paths)} users, {antennas} antennas and {max(paths)} paths on "
        f"{frame.bins} bins",
        "use fewer of these",
    )
