"""Numba's decorator with this package's settings, and with the signature kept for mypy."""

from collections.abc import Callable
from typing import TypeVar, cast

from numba import njit

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))
