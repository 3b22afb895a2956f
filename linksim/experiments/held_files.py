"""A sweep's input files as it first read them, so that every trial gets the same bytes."""

import hashlib
import io
import os
from pathlib import Path
from typing import BinaryIO

from linksim.errors import InputError
from linksim.input_source import InputSource
from linksim.limits import MAX_FILE_BYTES, MAX_HELD_BYTES


class HeldFiles(InputSource):
    """As the sweep's own source it serves those that it holds, and any other from the disk."""

    def __init__(self) -> None:
        self._folder = Path.cwd()
        self._digests: dict[str, str] = {}
        self._contents: dict[str, bytes] = {}
        self._places: dict[str, str] = {}
        self._room_bytes = MAX_HELD_BYTES

    def open(self, path: str | Path) -> BinaryIO:
        name = str(Path(path))
        return io.BytesIO(self.content(name)) if name in self._places else super().open(path)

    def real_path(self, folder: Path, name: Path) -> str:
        return super().real_path(self._folder / folder, name)

    def holds(self, name: str) -> bool:
        return name in self._places or os.path.realpath(self._folder / name) in self._digests

    def digest(self, name: str) -> str | None:
        """The file is held from now on. None if it cannot be read here."""
        if "\0" in name:
            return None
        place = self._places.get(name) or os.path.realpath(self._folder / name)
        if place not in self._digests:
            if (content := _read(place)) is None:
                return None
            self._digests[place] = _digest(content)
            if len(content) <= self._room_bytes:
                self._contents[place] = content
                self._room_bytes -= len(content)
        self._places[name] = place
        return self._digests[place]

    def content(self, name: str) -> bytes:
        """Of a file that has a `digest`."""
        place = self._places[name]
        if place in self._contents:
            return self._contents[place]
        content = _read(place)
        if content is None or _digest(content) != self._digests[place]:
            raise InputError(
                f"{name} has changed during the sweep, whose inputs are too large to hold. Put it "
                "back, and the same command resumes."
            )
        return content

    def changed(self) -> list[str]:
        """Those that are now different on the disk."""
        now = {place: _read_digest(place) for place in self._digests}
        return [place for place, digest in self._digests.items() if now[place] != digest]

    def digest_now(self, name: str) -> str | None:
        return disk_digest(self._folder / name)


def disk_digest(path: str | Path) -> str | None:
    """Of a file that is not held. A huge one, which may only be mapped, goes by size and start."""
    try:
        if (size_bytes := Path(path).stat().st_size) <= MAX_FILE_BYTES:
            return _read_digest(path)
        with Path(path).open("rb") as file:
            return f"{size_bytes} bytes from {_digest(file.read(2**20))}"
    except (OSError, ValueError):
        return None


def _read_digest(path: str | Path) -> str | None:
    return None if (content := _read(path)) is None else _digest(content)


def _read(path: str | Path) -> bytes | None:
    try:
        with Path(path).open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)  # its reader refuses one that is over the limit
    except (OSError, ValueError):
        return None


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()
