"""Where an input file's bytes come from: the disk or, during a sweep, the copy that it holds."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import BinaryIO


class InputSource:
    """This machine's disk."""

    def open(self, path: str | Path) -> BinaryIO:
        return Path(path).open("rb")

    def real_path(self, folder: Path, name: Path) -> str:
        return os.path.realpath(folder / name.expanduser())


_DISK = InputSource()
_chosen: ContextVar[InputSource | None] = ContextVar("input_source", default=None)
_for_new_threads: list[InputSource] = []


def input_source() -> InputSource:
    return _chosen.get() or (_for_new_threads[-1:] or [_DISK])[0]


@contextmanager
def reading_from(source: InputSource, *, in_threads: bool = False) -> Iterator[None]:
    """A thread inherits no context, so `in_threads` serves every thread that has not chosen."""
    token = _chosen.set(source)
    if in_threads:
        _for_new_threads.append(source)
    try:
        yield
    finally:
        _chosen.reset(token)
        if in_threads:
            _for_new_threads.remove(source)
