"""The files that trials read: the sweep's copies, except for those that trials write themselves."""

import hashlib
import io
import os
import stat
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, BinaryIO, Protocol

from linksim.experiments.held_files import disk_digest
from linksim.input_source import InputSource, input_source, reading_from
from linksim.limits import MAX_FILE_BYTES
from linksim.provenance import library_folders

_CODE = (".py", ".pyc", ".nbi", ".nbc", ".so")
_SYSTEM = ("/dev/", "/etc/", "/lib/", "/proc/", "/sys/", "/usr/lib/", "/usr/share/")
_unwatched = threading.local()


class Holder(Protocol):
    """`HeldFiles`, or a worker's line to them."""

    def holds(self, name: str) -> bool: ...

    def digest(self, name: str) -> str | None: ...

    def content(self, name: str) -> bytes: ...

    def real_path(self, folder: Path, name: Path) -> str: ...


@dataclass
class FilesRead:
    """Digests, by the names that a batch used.

    Attributes:
        held: Files that it got from the sweep.
        unheld: Files that linksim read where the batch ran, as the sweep's machine lacks them.
        opened: Files that a user's code opened by itself.
    """

    held: dict[str, str] = field(default_factory=dict)
    unheld: dict[str, str] = field(default_factory=dict)
    opened: dict[str, str] = field(default_factory=dict)


class TrialFiles:
    """One process's view of them, for one sweep."""

    def __init__(self, *, has_own_code: bool) -> None:
        self.has_own_code, self.folder = has_own_code, Path.cwd()
        self.written: set[str] = set()
        self.local_paths: dict[str, str] = {}
        """What each path that the sweep's machine resolved would have been here."""
        if has_own_code:
            _watch_files()

    @contextmanager
    def batch(self, holder: Holder) -> Iterator[FilesRead]:
        source = _BatchSource(self, holder)
        with reading_from(source, in_threads=True):
            yield source.read
        for name in [n for n in source.read.opened if os.path.realpath(n) in self.written]:
            del source.read.opened[name]


class _BatchSource(InputSource):
    def __init__(self, files: TrialFiles, holder: Holder) -> None:
        self._files, self._holder, self._began_ns = files, holder, time.time_ns()
        self.read = FilesRead()

    def open(self, path: str | Path) -> BinaryIO:
        name = str(self._from_start(Path(path)))
        local = self._files.local_paths.get(name, str(path))
        with _not_watching():
            for place in (local, str(path)):
                if self._is_output(place, name):
                    return super().open(place)
            if digest := self._holder.digest(name):
                self.read.held[name] = digest
                return io.BytesIO(self._holder.content(name))
            with super().open(local) as file:
                content = file.read(MAX_FILE_BYTES + 1)
        self.read.unheld[name] = hashlib.sha256(content).hexdigest()
        return io.BytesIO(content)

    def real_path(self, folder: Path, name: Path) -> str:
        resolved = self._holder.real_path(self._from_start(folder), name)
        if (local := super().real_path(folder, name)) != resolved:
            self._files.local_paths[resolved] = local
        return resolved

    def saw(self, path: str, *, is_written: bool) -> None:
        place = os.path.realpath(path)
        if is_written:
            self._files.written.add(place)
        elif self._files.has_own_code and _is_data(place) and not self._is_output(place):
            status = Path(place).stat()
            if stat.S_ISREG(status.st_mode):
                stamp = status.st_size, status.st_mtime_ns, status.st_ctime_ns
                if digest := _digest_at(place, stamp):
                    self.read.opened[str(self._from_start(Path(path)))] = digest

    def _from_start(self, path: Path) -> Path:
        """The sweep's machine does not follow a trial that changes its working folder."""
        here, start = Path.cwd(), self._files.folder
        return (here.relative_to(start) if here.is_relative_to(start) else here) / path

    def _is_output(self, path: str, name: str | None = None) -> bool:
        """Python tells of its own writing. That of another program shows only in a file's time.

        So does a user's edit, which is what a change to a file that the sweep holds is taken for.
        """
        if not self._files.has_own_code:
            return False
        if os.path.realpath(path) in self._files.written:
            return True
        try:
            is_new = self._began_ns < Path(path).stat().st_ctime_ns <= time.time_ns()
        except OSError:
            return False
        return is_new and not (name and self._holder.holds(name))


@lru_cache(maxsize=1024)
def _digest_at(place: str, _stamp: tuple[int, ...]) -> str | None:
    return disk_digest(place)


def _is_data(place: str) -> bool:
    is_metadata = ".dist-info" in place or ".egg-info" in place
    return not (is_metadata or place.endswith(_CODE) or place.startswith(_folders_without_data()))


@cache
def _folders_without_data() -> tuple[str, ...]:
    settings = os.path.expanduser("~") + os.sep + "."  # noqa: PTH111, which raises with no home
    folders = (*library_folders(), str(Path(__file__).parents[1]))
    return (*_SYSTEM, settings, *(os.path.realpath(folder) + os.sep for folder in folders))


@contextmanager
def _not_watching() -> Iterator[None]:
    before, _unwatched.is_on = getattr(_unwatched, "is_on", False), True
    try:
        yield
    finally:
        _unwatched.is_on = before


@cache
def _watch_files() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" and event != "os.rename":
        return
    source = input_source()
    if isinstance(source, _BatchSource) and not getattr(_unwatched, "is_on", False):
        # An exception here would come out of the user's own call.
        with _not_watching(), suppress(OSError, TypeError, ValueError):
            if event == "open":
                is_written = bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))
                source.saw(os.fsdecode(arguments[0]), is_written=is_written)
            else:
                source.saw(os.fsdecode(arguments[1]), is_written=True)
