"""Writing results so that none is ever half there, and saying what made them."""

import os
import uuid
from importlib.metadata import version
from pathlib import Path

from linksim.errors import InputError

_LIBRARIES = ("linksim", "numpy", "scipy", "numba", "sionna-no-rt", "cvxpy", "sgp4")


def library_versions() -> dict[str, str]:
    return {package: version(package) for package in _LIBRARIES}


def make_folder(folder: Path) -> Path:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made ({error.strerror}). Choose another.") from None
    return folder


def write_whole(path: Path, content: str | bytes) -> None:
    """After a kill, a power cut or a full disk, the file is the old one or the new one."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}).") from None
    finally:
        partial.unlink(missing_ok=True)
