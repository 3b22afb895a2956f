"""A channel's fading at more antennas of the terminal."""

import math
from dataclasses import replace

import numpy as np

from linksim.channel.paths import Paths
from linksim.numerics.arrays import Real
from linksim.numerics.seeding import complex_normal

MAX_RECEIVE_ANTENNAS = 16


def at_antennas(
    first: Paths, fading_powers: Real, antennas: int, correlation: float, rng: np.random.Generator
) -> Paths:
    """`first` is the first antenna's. The others have the same delays and Doppler shifts.

    A path with a fading power is Rayleigh, with the correlation ρ^n between antennas n apart. Any
    other is the same at all of them, as from broadside.
    """
    if antennas == 1:
        return first
    kept = np.where(fading_powers > 0, correlation, 1.0)
    gains = [first.gains]
    for fresh in complex_normal(rng, antennas - 1, len(kept)):
        gains.append(kept * gains[-1] + math.sqrt(1 - correlation**2) * fading_powers**0.5 * fresh)
    return Paths.of_antennas([replace(first, gains=each) for each in gains])
