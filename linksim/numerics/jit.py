"""Numba's decorator with this package's settings, and with the signature kept for mypy."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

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


def _compiled(function: Function, **options: Any) -> Function:
    """Numba caches in NUMBA_CACHE_DIR, beside the source, or in the user's cache folder.

    If it can write to none, use a temporary folder, and failing that compile in each process.
    """
    # Numba would miss a change to a kernel in another file, but it names its cache by this.
    function.__qualname__ += f"_{_imports_digest(function.__module__)}"
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT and not _cache_in(numba.config.CACHE_DIR, compiled):
        with suppress(OSError):
            _cache_in(str(_private_temporary_folder()), compiled)
    return cast(Function, compiled)


def _cache_in(folder: str, compiled: Any) -> bool:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        compiled.enable_caching()
    except RuntimeError:
        return False
    finally:
        numba.config.CACHE_DIR = usual
    return True


def _private_temporary_folder() -> Path:
    """A cache holds code, so nobody else may write to it. Windows gives each user their own."""
    if sys.platform == "win32":
        return Path(tempfile.gettempdir(), "linksim-kernels")
    folder = Path(tempfile.gettempdir(), f"linksim-kernels-{os.geteuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if not stat.S_ISDIR(found.st_mode) or found.st_uid != os.geteuid() or found.st_mode & 0o022:
        raise PermissionError(f"{folder} is not private.")
    return folder


@cache
def _imports_digest(module: str) -> str:
    """Of the sources in a module's own package whose functions and classes it can reach."""
    package, reached = module.partition(".")[0] + ".", [module]
    for name in reached:
        homes = {getattr(value, "__module__", None) for value in vars(sys.modules[name]).values()}
        reached += sorted(h for h in homes - {*reached} if h and h.startswith(package))
    sources = (Path(sys.modules[name].__file__ or "").read_bytes() for name in reached[1:])
    return hashlib.sha256(b"".join(sources)).hexdigest()[:8]
