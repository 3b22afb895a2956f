"""Writing results so that none is ever half there, and saying what made them."""

import hashlib
import os
import uuid
from functools import cache
from importlib.metadata import version
from pathlib import Path

from linksim.errors import InputError

_LIBRARIES = ("linksim", "numpy", "scipy", "numba", "sionna-no-rt", "cvxpy", "sgp4")


def library_versions() -> dict[str, str]:
    versions = {package: version(package) for package in _LIBRARIES}
    return versions | {"linksim": f"{versions['linksim']}+{_source_digest()}"}


@cache
def _source_digest() -> str:
    """Tells apart two checkouts that have the same version number."""
    digest = hashlib.sha256()
    files = (f for f in Path(__file__).parents[1].rglob("*") if f.suffix in (".py", ".csv"))
    for file in sorted(files, key=Path.as_posix):
        digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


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
