"""Writing results so that none is ever half there, and saying what made them."""

import hashlib
import os
import re
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import datetime
from functools import cache
from importlib.metadata import PackageNotFoundError, version
from itertools import count
from pathlib import Path

import pandas as pd

from linksim.errors import InputError

MODEL_REVISION = 3
"""Rises with each correction that changes results; docs/upgrading.md lists them."""

_LIBRARIES = ("linksim", "numpy", "scipy", "numba", "sionna-no-rt", "cvxpy", "sgp4")
# A spreadsheet would run text that starts with one of these; an apostrophe keeps it text.
_FORMULA = re.compile(r"^(?=[=+\-@\t\r'])")


def library_versions() -> dict[str, str]:
    versions = {package: _version(package) for package in _LIBRARIES}
    with suppress(PackageNotFoundError):  # an extra
        versions["itur"] = _version("itur")
    return versions | {"linksim": f"{versions['linksim']}+{_source_digest()}"}


_version = cache(version)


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


def claim_folder(folder: str | Path | None, names: Iterable[str], *, force: bool) -> Path:
    """Make the folder, or a new one under results/, and refuse one that holds any of `names`."""
    folder = _new_folder() if folder is None else make_folder(Path(folder))
    if not force and (taken := [name for name in names if (folder / name).exists()]):
        raise InputError(
            f"{folder} already holds {taken[0]}. Choose another folder, or overwrite with --force."
        )
    return folder


def _new_folder() -> Path:
    """Named for the time, and numbered if another run began in the same second."""
    parent, stamp = make_folder(Path("results")), f"{datetime.now():%Y-%m-%d-%H%M%S}"
    folder, numbers = parent / stamp, count(2)
    while True:
        try:
            folder.mkdir()
        except FileExistsError:
            folder = parent / f"{stamp}-{next(numbers)}"
        except OSError as error:
            raise InputError(f"{folder}: cannot be made ({error.strerror}). Give --out.") from None
        else:
            return folder


def write_whole(path: Path, content: str | bytes) -> None:
    """After a kill, a power cut or a full disk, the file is the old one or the new one."""
    write_together(path.parent, {path.name: content})


def write_together(folder: Path, files: Mapping[str, str | bytes], *, afresh: bool = False) -> None:
    """Replace the files, in order, once all are on the disk: a full one changes none of them.

    With `afresh` the old ones all go first, so that not even a kill can mix two runs.
    """
    drafts = {name: folder / f".{name}.{uuid.uuid4().hex[:8]}.partial" for name in files}
    try:
        for name, content in files.items():
            with drafts[name].open("wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
        for name in reversed(drafts) if afresh else ():
            (folder / name).unlink(missing_ok=True)
        for name, draft in drafts.items():
            draft.replace(folder / name)
    except OSError as error:
        raise InputError(f"{folder / name}: cannot be written ({error.strerror}).") from None
    finally:
        for draft in drafts.values():
            with suppress(OSError):
                draft.unlink()


def as_csv(table: pd.DataFrame) -> str:
    """Text that a spreadsheet would take for a formula gets a leading apostrophe."""
    guarded = map_text(table, lambda value: _FORMULA.sub("'", value))
    return guarded.to_csv(index=False, lineterminator="\n")


def map_text(table: pd.DataFrame, change: Callable[[str], str]) -> pd.DataFrame:
    texts = {
        str(name): column.map(lambda value: change(value) if isinstance(value, str) else value)
        for name, column in table.items()
        if not pd.api.types.is_numeric_dtype(column)
    }
    return table.assign(**texts)
