"""Numba's disk cache, in which whatever is damaged, stale or cannot be written is a miss."""

import hashlib
import os
import pickle
import stat
import sys
import tempfile
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps


def enable_cache(compiled: Any) -> None:
    """Numba caches in NUMBA_CACHE_DIR, beside the source, or in the user's cache folder.

    If it can write to none, use a temporary folder, and failing that compile in each process.
    """
    if not _cache_in(numba.config.CACHE_DIR, compiled):
        with suppress(OSError):
            _cache_in(str(_private_temporary_folder()), compiled)


@cache
def imports_digest(module: str) -> str:
    """Of the sources in a module's own package whose functions and classes it can reach."""
    return hashlib.sha256(b"".join(map(_source, _reached(module)[1:]))).hexdigest()[:8]


class _CheckedFiles:
    """Numba's index and data files, with each entry's checksum, key and stamp inside it.

    Numba trusts its index. But machine code with a hole in it still loads, and after a race or a
    failed write the index names another signature's code, or that of an older source.
    """

    def __init__(self, files: Any, stamp: str) -> None:
        self._files, self._stamp = files, stamp

    def load(self, key: object) -> object:
        if (entry := self._files.load(key)) is None:
            return None
        checksum, packed = entry
        if checksum != hashlib.sha256(packed).digest():
            return None
        stamp, saved_key, code = pickle.loads(packed)
        return code if (stamp, saved_key) == (self._stamp, key) else None

    def save(self, key: object, code: object) -> None:
        packed = dumps((self._stamp, key, code))
        entry = hashlib.sha256(packed).digest(), packed
        try:
            self._files.save(key, entry)
        except Exception:  # a damaged index may raise anything
            self.flush()
            self._files.save(key, entry)

    def flush(self) -> None:
        self._files.flush()


class _KernelCache(FunctionCache):  # type: ignore[misc]
    def __init__(self, function: Any) -> None:
        super().__init__(function)
        self._cache_file: Any = _CheckedFiles(self._cache_file, _stamp(function.__module__))

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(OSError):  # a full disk, or a folder that has become read-only
            super().save_overload(signature, compiled)


def _cache_in(folder: str, compiled: Any) -> bool:
    usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
    try:
        compiled._cache = _KernelCache(compiled.py_func)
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
def _stamp(module: str) -> str:
    """Of what is compiled in. A file's size and time can survive an edit or an upgrade."""
    numbers = [
        (name, value)
        for home in _reached(module)
        for name, value in vars(sys.modules[home]).items()
        if isinstance(value, int | float | complex) and name.isupper()
    ]
    context = repr((numbers, np.__version__, llvmlite.__version__)).encode()
    return hashlib.sha256(_source(module) + context).hexdigest()


@cache
def _reached(module: str) -> list[str]:
    """The module, then those of its package whose functions and classes it can reach."""
    package, reached = module.partition(".")[0] + ".", [module]
    for name in reached:
        homes = {getattr(value, "__module__", None) for value in vars(sys.modules[name]).values()}
        reached += sorted(h for h in homes - {*reached} if h and h.startswith(package))
    return reached


def _source(module: str) -> bytes:
    return Path(sys.modules[module].__file__ or "").read_bytes()
