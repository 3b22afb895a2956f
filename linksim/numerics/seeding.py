"""One seed, split by name, so that adding a draw in one place changes no other."""

import hashlib

import numpy as np

from linksim.numerics.arrays import Complex


def named_rng(seed: int, *names: str | int) -> np.random.Generator:
    """A new random generator that depends only on the seed and the names.

    Other names give an independent stream, so adding a draw in one place changes no other.

    Args:
        seed: The run's seed, 0 or more.
        *names: What the draws are for, such as a purpose, a user and a trial. They are compared as
            text, so 1 and "1" are the same name.

    >>> named_rng(1, "noise", 0).random() == named_rng(1, "noise", 0).random()
    True
    >>> named_rng(1, "noise", 0).random() == named_rng(1, "noise", 1).random()
    False
    """
    digest = hashlib.sha256("\0".join(map(str, names)).encode()).digest()
    key = int.from_bytes(digest[:16], "little")
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(key,)))


def whole_ns(time_s: float) -> int:
    """A time as one of a generator's names, the same however its float was rounded."""
    return round(time_s * 1e9)


def complex_normal(rng: np.random.Generator, *shape: int) -> Complex:
    """Draws from CN(0, 1)."""
    return (rng.standard_normal((*shape, 2)) * (1 / 2**0.5)).view(np.complex128)[..., 0]
