"""Exact or spectral: every threshold between the two models of a rate.

Work is counted in units of a dense factorisation's n³, of which a core does about 10⁹ in a second.
"""

from linksim.phy.frame import FrameFormat

RATING_UP_TO_WORK = 1e9
"""One design, rated once: `auto`."""
DESIGN_UP_TO_WORK = 2e7
"""A search may consult the exact model a few times."""
SEARCH_UP_TO_WORK, ARRANGED_SEARCH_UP_TO_WORK = 1.2e6, 6e7
"""It may take all its last steps there. The spectral model is poorer under an arrangement."""
BOUND_UP_TO_BINS, IRREGULAR_BOUND_UP_TO_BINS = 64, 1024
BOUND_WORK, MOST_BOUND_SAMPLES = 2**22, 64
"""For each user in each burst of a pass."""

_ONE_TAP_WORK_A_BIN = 256
_LEAST_WORK_A_SAMPLE = 512
"""Below this, the cost of handling a matrix outweighs that of factorising it."""


def exact_work(frame: FrameFormat, samples: int, is_one_tap: bool) -> float:
    """Of one exact evaluation on this many samples, of all users together."""
    frames_heard = 3 if frame.is_continuous else 1
    each = _ONE_TAP_WORK_A_BIN * frame.bins if is_one_tap else frames_heard * frame.bins**3
    return float(samples * max(each, _LEAST_WORK_A_SAMPLE))


def rates_exactly(work: float) -> bool:
    return work <= RATING_UP_TO_WORK


def designs_exactly(work: float) -> bool:
    return work <= DESIGN_UP_TO_WORK


def searches_exactly(work: float, is_arranged: bool) -> bool:
    return work <= (ARRANGED_SEARCH_UP_TO_WORK if is_arranged else SEARCH_UP_TO_WORK)


def exact_bound_samples(bins: int, is_irregular: bool) -> int:
    """On how many samples a pass's bound is exact: none, if it is spectral.

    The spectral model is poor for irregular frames: arranged ones, or those that drop their tails.
    """
    if bins > (IRREGULAR_BOUND_UP_TO_BINS if is_irregular else BOUND_UP_TO_BINS):
        return 0
    return min(max(BOUND_WORK // bins**3, 1), MOST_BOUND_SAMPLES)
