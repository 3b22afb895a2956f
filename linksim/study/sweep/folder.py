"""A study's folder: the study it belongs to, and a checkpoint for each finished batch."""

import hashlib
import io
import json
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, Self

import numpy as np

from linksim.errors import InputError, LinksimWarning
from linksim.study.output import library_versions, make_folder, write_whole
from linksim.study.schema import parse, read_json
from linksim.study.sweep.kinds import Trials
from linksim.study.sweep.study import Study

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
        if not (
            isinstance(record, dict) and {"format", "study", "inputs", "versions"} <= record.keys()
        ):
            raise InputError(f"{file} was not written by a sweep. Choose another folder.")
        if record["format"] != 1:
            raise InputError(f"{file}: its format is {record['format']}, not 1. Upgrade linksim.")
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
            with file.open("rb") as stream, np.load(stream, allow_pickle=False) as packed:
                return dict(packed)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error):
            warnings.warn(
                f"{file} is damaged, and counts as not run.", LinksimWarning, stacklevel=2
            )
            return None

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


def _differences(stored: Any, given: Any, place: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(given, dict):
        for key in {**stored, **given}:
            yield from _differences(stored.get(key), given.get(key), f"{place}.{key}".lstrip("."))
    elif stored != given:
        yield place


def _input_digests(study: Study) -> dict[str, str]:
    """A new download under the old name makes a different study."""
    scenarios = (study.cell(p, c).scenario for p in study.points for c in study.named_curves)
    files = {file for s in scenarios for file in (s.orbit.elements, s.channel.path_table)}
    try:
        return {
            str(f): hashlib.sha256(f.read_bytes()).hexdigest() for f in sorted(filter(None, files))
        }
    except OSError as error:
        raise InputError(
            f"{error.filename}: cannot be read ({error.strerror}). Check the path."
        ) from None
