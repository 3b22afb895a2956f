"""A study's folder: the study it belongs to, and a checkpoint for each finished batch."""

import io
import json
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from linksim.errors import InputError, LinksimWarning
from linksim.limits import MAX_FILE_BYTES
from linksim.study.output import library_versions, make_folder, write_whole
from linksim.study.schema import parse
from linksim.study.sweep.kinds import KINDS, Trials
from linksim.study.sweep.study import Study, cells_of
from linksim.study.syntax import read_json
from linksim.textfile import digest_of

RECORD = "study.json"
_OUTPUTS = (
    "results.csv",
    "differences.csv",
    "trials.csv",
    "results.mat",
    "report.html",
    "figures",
    "checkpoints",
)

CellIndex = tuple[int, int]
"""(point, curve)"""


class StudyFolder:
    def __init__(self, path: Path, study: Study, record: dict[str, Any]) -> None:
        self.path, self.study, self.record = path, study, record

    @classmethod
    def open(cls, path: str | Path) -> Self:
        file = Path(path) / RECORD
        if not file.is_file():
            raise InputError(f"{path} holds no {RECORD}. Give the folder that a sweep wrote.")
        record = read_json(file)
        if isinstance(record, dict) and record.get("format", 1) != 1:
            raise InputError(f"{file}: its format is {record['format']}, not 1. Upgrade linksim.")
        if not _is_a_record(record):
            raise InputError(f"{file} was not written by a sweep. Choose another folder.")
        return cls(Path(path), parse(Study, record["study"], file), record)

    @classmethod
    def claim(cls, path: str | Path, study: Study) -> Self:
        """Start the study in this folder, or go on with it. Anything else there is refused."""
        path, inputs = Path(path), _input_digests(study)
        if (path / RECORD).exists():
            folder = cls.open(path)
            folder._require_same(study, inputs)
            return folder
        if taken := [name for name in _OUTPUTS if (path / name).exists()]:
            raise InputError(
                f"{path} already holds {taken[0]}, not of a sweep. Choose another folder."
            )
        record = {
            "format": 1,
            "study": study.resolved(),
            "inputs": inputs,
            "versions": library_versions(),
        }
        write_whole(make_folder(path) / RECORD, json.dumps(record, indent=2) + "\n")
        return cls.open(path)

    def save(self, cell: CellIndex, batch: range, trials: Trials) -> None:
        packed = io.BytesIO()
        np.savez_compressed(packed, allow_pickle=False, **trials)
        file = self._checkpoint(cell, batch)
        make_folder(file.parent)
        write_whole(file, packed.getvalue())

    def load(self, cell: CellIndex, batch: range) -> Trials | None:
        """None if the batch has not been run, or if its file is damaged."""
        file = self._checkpoint(cell, batch)
        try:
            return self._unpack(file, len(batch))
        except FileNotFoundError:
            return None
        except Exception:  # ZIP, zlib and NumPy have a dozen kinds between them
            warnings.warn(
                f"{file} is damaged, and counts as not run.", LinksimWarning, stacklevel=2
            )
            return None

    def _unpack(self, file: Path, count: int) -> Trials:
        with zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
                raise ValueError("larger than any batch")
        with np.load(file, allow_pickle=False) as packed:
            trials = dict(packed)
        if any(c.shape != (count,) or c.dtype.kind not in "buif" for c in trials.values()):
            raise ValueError("not a number for each trial")
        for metric in KINDS[self.study.kind].metrics:
            metric.terms(trials)  # fails for want of a column
        return trials

    def _checkpoint(self, cell: CellIndex, batch: range) -> Path:
        point, curve = cell
        return (
            self.path
            / "checkpoints"
            / f"point{point}-curve{curve}"
            / f"{batch.start}-{batch.stop}.npz"
        )

    def _require_same(self, study: Study, inputs: dict[str, str]) -> None:
        stored = {
            **self.study.resolved(),
            "axes": list(self.study.sweep),
            "files": self.record["inputs"],
        }
        given = {**study.resolved(), "axes": list(study.sweep), "files": inputs}
        if place := next(_differences(stored, given), None):
            raise InputError(
                f"{self.path} holds a different study ({place} differs), and was left as it is. "
                "Choose another folder."
            )
        if self.record["versions"] != library_versions():
            warnings.warn(
                f"{self.path} was begun with other versions of linksim or its libraries, listed in "
                f"{RECORD}. New trials may differ from those of a fresh run.",
                LinksimWarning,
                stacklevel=3,
            )


def _is_a_record(record: Any) -> bool:
    return (
        isinstance(record, dict)
        and "format" in record
        and all(isinstance(record.get(key), dict) for key in ("study", "inputs", "versions"))
        and "linksim" in record["versions"]
    )


def _differences(stored: Any, given: Any, place: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(given, dict):
        for key in {**stored, **given}:
            yield from _differences(stored.get(key), given.get(key), f"{place}.{key}".lstrip("."))
    elif stored != given:
        yield place


def _input_digests(study: Study) -> dict[str, str]:
    """A new download under the old name makes a different study."""
    scenarios = (cell.scenario for _, cell in cells_of(study))
    files = {file for s in scenarios for file in (s.orbit.elements, s.channel.path_table)}
    return {str(file): digest_of(file) for file in sorted(filter(None, files))}
