"""Where a SigMF recording's metadata and samples are: in two files, or in one archive.

An archive's members are read where they lie. Their names never become paths.
"""

import json
import lzma
import tarfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from linksim.errors import InputError
from linksim.formats.sigmf_samples import SampleType
from linksim.formats.signatures import HEAD_BYTES, recognise
from linksim.limits import require_memory

META, DATA = ".sigmf-meta", ".sigmf-data"
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DAMAGE = (tarfile.TarError, zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError)
_GIVE_A_RECORDING = "Give a .sigmf-meta file or a .sigmf archive."


@dataclass(frozen=True)
class Stored:
    """A file, or a member of an archive."""

    path: Path
    member: tarfile.TarInfo | zipfile.ZipInfo | None = None

    def __str__(self) -> str:
        return f"{self.path}, member {_name(self.member)!r}" if self.member else str(self.path)

    @property
    def size_bytes(self) -> int:
        if self.member is None:
            return self.path.stat().st_size
        is_tar = isinstance(self.member, tarfile.TarInfo)
        return int(getattr(self.member, "size" if is_tar else "file_size"))

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        if self.member is None:
            with self.path.open("rb") as file:
                yield file
        elif isinstance(self.member, tarfile.TarInfo):
            with _blaming_archive(self.path), tarfile.open(self.path) as tar:
                stream = tar.extractfile(self.member)
                assert stream is not None  # only plain files are listed
                yield stream
        else:
            with _blaming_archive(self.path), zipfile.ZipFile(self.path) as archive:
                yield archive.open(self.member)

    def format_name(self) -> str:
        """What it is, if that is some other known format."""
        with self.open() as file:
            known = recognise(file.read(HEAD_BYTES))
        return known.name if known else ""


@dataclass(frozen=True)
class Recording:
    """Any program's SigMF recording of complex samples."""

    meta: Stored
    data: Stored
    document: Any
    sample_type: SampleType


def pair_of(path: str | Path) -> tuple[Path, Path]:
    """The metadata's and the samples' files, from either or from the name that they share."""
    stem = str(Path(path)).removesuffix(META).removesuffix(DATA)
    return Path(stem + META), Path(stem + DATA)


def is_described(path: Path) -> bool:
    """Whether a file of samples has SigMF metadata, and so is not raw."""
    if path.name.endswith(DATA):
        return pair_of(path)[0].exists()
    is_shared_name = not path.exists() and pair_of(path)[0].exists()
    return is_shared_name or path.name.lower().endswith((META, *_ARCHIVES))


def open_recording(path: str | Path) -> Recording:
    """From either of its files, its archive, or the name that these share."""
    path, (meta_path, data_path) = Path(path), pair_of(path)
    meta, data = Stored(meta_path), Stored(data_path)
    if path.name.lower().endswith(_ARCHIVES) and path.is_file():
        meta, data = _members(path)
    elif not meta_path.exists() and path not in (meta_path, data_path):
        archives = (Path(f"{path}{ending}") for ending in ("", *_ARCHIVES))
        if archive := next(filter(Path.is_file, archives), None):
            meta, data = _members(archive)
    try:
        require_memory(10 * meta.size_bytes, f"{meta}: its metadata", "record fewer bursts")
        with meta.open() as file:
            raw = file.read()
    except OSError as error:
        raise InputError(f"{meta}: cannot be read ({error.strerror}). Check the path.") from None
    try:
        document = json.loads(raw)
        datatype = document["global"]["core:datatype"]
    except (KeyError, TypeError, ValueError, RecursionError):
        if known := recognise(raw):
            raise InputError(f"{meta}: this is {known.name}. {_GIVE_A_RECORDING}") from None
        raise InputError(f"{meta} is not SigMF metadata, or is cut short. Record again.") from None
    return Recording(meta, data, document, SampleType.named(datatype, str(meta)))


def _members(path: Path) -> tuple[Stored, Stored]:
    """The metadata and the samples of an archive's one recording."""
    members: list[tarfile.TarInfo | zipfile.ZipInfo] = []
    with _blaming_archive(path):
        with path.open("rb") as file:
            is_zip = file.read(4) == b"PK\x03\x04"
        if is_zip:
            with zipfile.ZipFile(path) as archive:
                members += archive.infolist()
        elif tarfile.is_tarfile(path):
            with tarfile.open(path) as tar:
                members += [member for member in tar if member.isfile()]
    # macOS adds a "._" twin of every file.
    named = {_name(m): m for m in members if not _name(m).rpartition("/")[2].startswith("._")}
    stems = [name.removesuffix(META) for name in named if name.endswith(META)]
    if not stems:
        kind = Stored(path).format_name() or "no archive, or one that is cut short"
        raise InputError(
            f"{path}: this is {kind}, with no SigMF metadata. {_GIVE_A_RECORDING} To replay other "
            "samples, write them as raw complex float32, as with NumPy's astype('<c8').tofile, and "
            "give that file as samples_path beside linksim's own recording."
        )
    if len(stems) > 1:
        raise InputError(
            f"{path}: holds {len(stems)} recordings, such as {stems[0]!r} and {stems[1]!r}. "
            "Unpack it, as with tar -xf, and give the .sigmf-meta file of one."
        )
    if stems[0] + DATA not in named:
        raise InputError(
            f"{path}: it has no plain file {stems[0] + DATA!r}, or is cut short. Pack it again."
        )
    return Stored(path, named[stems[0] + META]), Stored(path, named[stems[0] + DATA])


def _name(member: tarfile.TarInfo | zipfile.ZipInfo) -> str:
    return member.name if isinstance(member, tarfile.TarInfo) else member.filename


@contextmanager
def _blaming_archive(path: Path) -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, NotImplementedError) as error:
        raise InputError(
            f"{path}: the archive is damaged or cut short ({error}). Copy or pack it again."
        ) from None
