"""Settings that may change from one code block to the next."""

from collections.abc import Callable
from functools import partial
from typing import Generic, TypeVar

import numpy as np

from linksim.errors import InputError
from linksim.numerics.seeding import named_rng

T = TypeVar("T")
Randomness = int | np.random.Generator | Callable[[int], np.random.Generator]
"""A seed, a generator, or a function from a code block's index to its generator."""


class PerBlock(Generic[T]):
    """One value for all code blocks, or a function of their index, which counts from 0."""

    def __init__(self, given: T | Callable[[int], T]) -> None:
        self._given, self._next = given, 0

    def take(self, count: int) -> list[T]:
        indices = range(self._next, self._next + count)
        self._next = indices.stop
        return list(map(self._given, indices)) if callable(self._given) else [self._given] * count

    def take_lazily(self, count: int) -> list[Callable[[], T]]:
        """The same, for values that are costly to make and may not be needed."""
        given, indices = self._given, range(self._next, self._next + count)
        self._next = indices.stop
        return [partial(given, i) if callable(given) else lambda: given for i in indices]


def generators(seed: Randomness, purpose: str) -> PerBlock[np.random.Generator]:
    """One seed may serve every block of a graph, as each purpose gets draws of its own."""
    return PerBlock(named_rng(seed, purpose) if isinstance(seed, int | np.integer) else seed)


def require_batch(values: np.ndarray, last: int, what: str, multiple: bool = False) -> None:
    length = values.shape[-1] if values.ndim else 0
    if values.ndim < 2 or (length % last if multiple else length != last):
        count = f"a multiple of {last}" if multiple else last
        raise InputError(
            f"Give an array (blocks, …) of {count} {what} each, not shape {values.shape}."
        )
