"""Refusing a design whose sizes are each within their limits, but too much together."""

from collections.abc import Sequence

from linksim.limits import require_memory
from linksim.phy.frame import FrameFormat
from linksim.precoding.designers.starts import MAX_SUBSETS, RANDOM_STARTS
from linksim.precoding.problem import POINTS


def least_design_bytes(
    frame: FrameFormat,
    antennas: int,
    paths: Sequence[int],
    samples: int,
    *,
    has_antenna_limit: bool = False,
    has_phase_errors: bool = False,
) -> int:
    """Only the largest arrays, so that nothing is refused which could have run.

    `paths` has each user's count. Under either flag a design works on all the antennas, and not in
    the span of the paths.
    """
    users = len(paths)
    span = antennas if has_antenna_limit or has_phase_errors else min(antennas, sum(paths))
    count = 2 + RANDOM_STARTS + min(users, MAX_SUBSETS) * (2 if users > 2 else 1)
    # Each starting point has a matrix for each stream, and its inverse.
    starts = 2 * 16 * count * (users + 1) * span**2
    leakage = 3 * 16 * frame.bins * max(paths) ** 2 if frame.is_ofdm else 0
    # Each sample has its phases and their phasors, and each point a matrix over the antennas.
    phases = users * (24 * samples * antennas + 16 * POINTS * antennas**2 * frame.is_ofdm)
    return max(starts, leakage, 16 * samples * max(paths), phases * has_phase_errors)


def require_design_memory(
    frame: FrameFormat,
    antennas: int,
    paths: Sequence[int],
    samples: int,
    *,
    has_antenna_limit: bool = False,
    has_phase_errors: bool = False,
) -> None:
    require_memory(
        least_design_bytes(
            frame,
            antennas,
            paths,
            samples,
            has_antenna_limit=has_antenna_limit,
            has_phase_errors=has_phase_errors,
        ),
        f"A design for {len(paths)} users, {antennas} antennas and {max(paths)} paths on "
        f"{frame.bins} bins",
        "use fewer of these",
    )
