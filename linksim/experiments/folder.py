"""A study's folder: the study it belongs to, and a checkpoint for each finished batch."""

import io
import json
import shutil
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

import numpy as np

from linksim.errors import InputError, LinksimWarning
from linksim.experiments.experiment import CellIndex, Experiment
from linksim.experiments.held_files import disk_digest
from linksim.formats.output import MODEL_REVISION, library_versions, make_folder, write_whole
from linksim.formats.syntax import read_json
from linksim.limits import MAX_FILE_BYTES
from linksim.metrics.metric import Trials

RECORD = "study.json"
_OUTPUTS = (
    "results.csv",
    "differences.csv",
    "gains.csv",
    "trials.csv",
    "results.mat",
    "report.html",
    "figures",
    "checkpoints",
)


def read_record(path: str | Path) -> dict[str, Any]:
    file = Path(path) / RECORD
    if not file.is_file():
        raise InputError(f"{path} holds no {RECORD}. Give the folder that a sweep wrote.")
    record = read_json(file)
    if isinstance(record, dict) and record.get("format", 1) != 1:
        raise InputError(f"{file}: its format is {record['format']}, not 1. Upgrade linksim.")
    if not _is_a_record(record):
        raise InputError(f"{file} was not written by a sweep. Choose another folder.")
    if (revision := record.get("model_revision", 1)) > MODEL_REVISION:
        raise InputError(f"{file}: its model revision is {revision}. Upgrade linksim.")
    return record


class StudyFolder:
    def __init__(self, path: Path, experiment: Experiment, record: dict[str, Any]) -> None:
        self.path, self.experiment, self.record = path, experiment, record

    @classmethod
    def claim(cls, path: str | Path, experiment: Experiment) -> Self:
        """Start the study in this folder, or go on with it. Anything else there is refused."""
        path = Path(path)
        if (path / RECORD).exists():
            record = read_record(path)
            folder = cls(path, experiment.as_recorded(record, path / RECORD), record)
            if record["study"].get("kind") == "function" and not _outputs_in(path):
                return cls._begin(path, experiment)  # its function failed, and has been mended
            folder._require_same(experiment)
            return folder
        if taken := _outputs_in(path):
            raise InputError(
                f"{path} already holds {taken[0]}, not of a sweep. Choose another folder."
            )
        return cls._begin(path, experiment)

    @property
    def revision(self) -> int:
        """Of the model that made its trials."""
        return int(self.record.get("model_revision", 1))

    @property
    def outdated_cells(self) -> list[CellIndex]:
        """Those whose trials the model has changed since."""
        cells = self.experiment.cells()
        return [cell for cell in cells if self.experiment.is_outdated(cell, self.revision)]

    def renewed(self, experiment: Experiment) -> Self:
        """Keep the folder as it is in a subfolder, then forget its outdated trials.

        The new record comes last, so after a kill this is simply done again.
        """
        archive = self.path / f"revision-{self.revision}"
        try:
            if not archive.exists():
                self._copy_to(archive)
            if (archive / RECORD).read_bytes() != (self.path / RECORD).read_bytes():
                raise FileExistsError(None, f"{archive} holds something else")
            cells = (self._checkpoint(cell, range(0)).parent for cell in self.outdated_cells)
            for old in (*(self.path / name for name in _OUTPUTS if name != "checkpoints"), *cells):
                shutil.rmtree(old) if old.is_dir() else old.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(
                f"{self.path} holds trials of an earlier model, which cannot be set aside "
                f"({error.strerror or error}). Choose another folder."
            ) from None
        warnings.warn(
            f"{self.path} was begun before a correction of the model, so its fading trials are run "
            f"again. The earlier ones are kept in {archive}, which opens as a study.",
            LinksimWarning,
            stacklevel=3,
        )
        return self._begin(self.path, experiment)

    def _copy_to(self, archive: Path) -> None:
        draft = archive.with_name(f".{archive.name}.partial")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir()
        for name in (RECORD, *_OUTPUTS):
            if (old := self.path / name).exists():
                (shutil.copytree if old.is_dir() else shutil.copy2)(old, draft / name)
        draft.rename(archive)

    @classmethod
    def _begin(cls, path: Path, experiment: Experiment) -> Self:
        record = {
            "format": 1,
            "model_revision": MODEL_REVISION,
            "study": experiment.settings(),
            "metrics": [metric.name for metric in experiment.metrics],
            "inputs": experiment.input_digests(),
            "own_parts": [asdict(part) for part in experiment.own_parts()],
            "versions": library_versions(),
        }
        write_whole(make_folder(path) / RECORD, json.dumps(record, indent=2) + "\n")
        return cls(path, experiment, read_record(path))

    def amend(self, **entries: object) -> None:
        """Add to the record what has been learnt while running."""
        self.record = self.record | entries
        write_whole(self.path / RECORD, json.dumps(self.record, indent=2) + "\n")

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
        for metric in self.experiment.metrics:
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

    def _require_same(self, experiment: Experiment) -> None:
        known, inputs = experiment.input_digests(), self.record["inputs"]
        # The user's code read the others.
        now = {name: disk_digest(name) for name in inputs if name not in known}
        stored = {
            **experiment.recorded_settings(self.record, self.path / RECORD),
            "axes": list(self.record["study"].get("sweep", {})),
            "files": inputs,
        }
        given = {
            **experiment.settings(),
            "axes": list(experiment.grid),
            "files": known | {name: digest or inputs[name] for name, digest in now.items()},
        }
        if place := next(_differences(stored, given), None):
            raise InputError(
                f"{self.path} holds a different study ({place} differs), and was left as it is. "
                "Choose another folder."
            )
        parts = experiment.own_parts()
        for then in self.record.get("own_parts", []):
            digests = [p.digest for p in parts if (p.kind, p.name) == (then["kind"], then["name"])]
            # A part that is no longer registered cannot be used, so it cannot change a trial.
            if then["digest"] not in digests and (digests or not then.get("registered")):
                raise InputError(
                    f"{self.path} was begun with another version of the {then['kind']} "
                    f"{then['name']}, or of something that it uses, and was left as it is. Choose "
                    "another folder."
                )
        if absent := [name for name, digest in now.items() if digest is None]:
            warnings.warn(
                f"Earlier trials read {absent[0]}, which is not on this machine to be checked.",
                LinksimWarning,
                stacklevel=3,
            )
        for name, digests in self.record.get("opened_files", {}).items():
            if disk_digest(name) not in (*digests, None):
                warnings.warn(
                    f"{name} has changed since earlier trials opened it, and those trials are "
                    "kept. For results of the new file, choose another folder.",
                    LinksimWarning,
                    stacklevel=3,
                )
        if self.record["versions"] != library_versions() and not self.outdated_cells:
            warnings.warn(
                f"{self.path} was begun with other versions of linksim or its libraries, listed in "
                f"{RECORD}. New trials may differ from those of a fresh run.",
                LinksimWarning,
                stacklevel=3,
            )


def _outputs_in(path: Path) -> list[str]:
    return [name for name in _OUTPUTS if (path / name).exists()]


def _is_a_record(record: Any) -> bool:
    return (
        isinstance(record, dict)
        and "format" in record
        and all(isinstance(record.get(key), dict) for key in ("study", "inputs", "versions"))
        and "linksim" in record["versions"]
        and isinstance(record["study"].get("sweep", {}), dict)
        and isinstance(parts := record.get("own_parts", []), list)
        and all(
            isinstance(part, dict) and {"kind", "name", "digest"} <= set(part) for part in parts
        )
        and isinstance(record.get("metrics", []), list)
        and isinstance(workers := record.get("worker_versions", []), list)
        and all(isinstance(versions, dict) for versions in workers)
        and isinstance(opened := record.get("opened_files", {}), dict)
        and all(isinstance(digests, list) for digests in opened.values())
        and type(record.get("model_revision", 1)) is int
    )


def _differences(stored: Any, given: Any, place: str = "") -> Iterator[str]:
    if isinstance(stored, dict) and isinstance(given, dict):
        for key in {**stored, **given}:
            yield from _differences(stored.get(key), given.get(key), f"{place}.{key}".lstrip("."))
    elif stored != given:
        yield place
