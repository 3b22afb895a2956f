"""Numba's decorator with this package's settings, and with the signature kept for mypy."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from linksim.numerics.kernel_cache import enable_cache, imports_digest

Function = TypeVar("Function", bound=Callable[..., object])


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    # Unless told, a callee takes on its caller's reordering. Its rounding can then depend on where
    # small arrays lie in memory, which decides between a loop's vector and scalar versions.
    return _compiled(function, fastmath=False)


def reordering_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that they vectorise. Results move by rounding."""
    # A callee that is not inlined exists in two roundings, one just compiled and one cached.
    return _compiled(function, fastmath={"reassoc", "contract", "nsz", "arcp"}, forceinline=True)


def leaf_kernel(function: Function) -> Function:
    """A kernel that makes and returns no array, and so is spared counting references to slices."""
    return _compiled(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A `leaf_kernel` that is so short that a call would take longer than its work."""
    return _compiled(function, _nrt=False, fastmath=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    # Numba would miss a change to a kernel in another file, but it names its cache by this.
    function.__qualname__ += f"_{imports_digest(function.__module__)}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        enable_cache(compiled)
    return cast(Function, compiled)
