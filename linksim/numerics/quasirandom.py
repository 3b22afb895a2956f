"""Evenly spread points for averages."""

from functools import lru_cache

from linksim.numerics.arrays import Real


@lru_cache(maxsize=32)
def sobol_points(count: int, dimensions: int) -> Real:
    """The first points of one fixed, scrambled Sobol sequence: (count, dimensions), read-only."""
    from scipy.stats import qmc  # slow to import

    points = qmc.Sobol(dimensions, rng=0).random_base2((count - 1).bit_length())[:count]
    points.flags.writeable = False
    return points
