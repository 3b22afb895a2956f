"""The frames on either side of a burst, where only that burst is simulated."""

from collections.abc import Mapping

import numpy as np

from linksim.channel.operator import Neighbours
from linksim.numerics.arrays import Complex, Mask, power_of
from linksim.phy.constellations import Constellation
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import modulate
from linksim.phy.pilots.estimation import Pilots


def random_neighbours(
    rng: np.random.Generator,
    frame: FrameFormat,
    margins: tuple[int, int],
    precoders: Complex,
    arrangement: Mask,
    constellations: Mapping[int, Constellation],
    *,
    pilots: Pilots | None = None,
    power: float | None = None,
) -> Neighbours:
    """Other data, sent as the burst is, on these margins. `power` scales it to that mean power.

    The nearest frames are drawn first, so users with different margins meet the same ones.
    """
    count, streams = max(-(-max(margins) // frame.samples), 1), list(constellations)
    bins = np.zeros((count, 2, len(streams), frame.bins), complex)
    for both_sides in bins:
        for row, (stream, points) in enumerate(constellations.items()):
            on = arrangement[stream]
            size = 2, points.bits_per_symbol * np.count_nonzero(on)
            both_sides[:, row, on] = points.map(rng.integers(2, size=size, dtype=np.uint8))
    signals, beams = modulate(bins, frame), precoders[streams]
    if pilots:
        sent, pilot_beams = pilots.sent(precoders)
        signals = np.concatenate([signals, np.tile(sent, (count, 2, 1, 1))], axis=2)
        beams = np.vstack([beams, pilot_beams]) * pilots.power_scale**0.5
    if power is not None:
        own_power = power_of(beams).sum(axis=1) @ power_of(signals[0]).mean(axis=(0, 2))
        beams = beams * np.sqrt(power / max(own_power, 1e-300))
    earlier, later = np.hstack(list(signals[::-1, 0])), np.hstack(list(signals[:, 1]))
    return beams.T @ earlier[:, earlier.shape[1] - margins[0] :], beams.T @ later[:, : margins[1]]
