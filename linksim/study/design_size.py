"""Refusing a design whose sizes are each within their limits, but too much together."""

from collections.abc import Sequence

from linksim.access.plan import Plan, Scheme
from linksim.access.problem import POINTS
from linksim.channel.frame import FrameFormat
from linksim.limits import require_memory

_FEWEST_STARTS = 6


def require_design_memory(
    frame: FrameFormat, scheme: Scheme, antennas: int, paths: Sequence[int], samples: int
) -> None:
    """`paths` has each user's count.

    Only the largest arrays are counted, so that nothing is refused which could have run.
    """
    users, span = len(paths), min(antennas, sum(paths))
    links = 1 if scheme == "oma" else len(Plan.of(scheme, range(users)).links)
    rank = max(paths) if frame.waveform == "ofdm" else min(max(paths), span)
    covariances = (users + links) * max(samples, POINTS) * rank**2
    curvatures = 2 * _FEWEST_STARTS * links * (users + 1) * span**2
    leakage = 3 * frame.bins * rank**2 if frame.waveform == "ofdm" else 0
    require_memory(
        16 * max(covariances, curvatures, leakage),
        f"A design for {users} users, {antennas} antennas, {max(paths)} paths and {samples} "
        f"samples on {frame.bins} bins",
        "use fewer of these",
    )
