"""Running a batch on a worker, with nothing from that machine but its libraries."""

import os
import pickle
import sys
import threading
import traceback
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from distributed import get_worker
from threadpoolctl import threadpool_limits

from linksim.catalogue import forget_cached_results
from linksim.errors import InputError, LinksimError
from linksim.experiments.own_modules import import_from
from linksim.experiments.pickled import Piece, unpacked
from linksim.experiments.trial_files import FilesRead, TrialFiles
from linksim.experiments.versions import Versions, versions_here
from linksim.experiments.worker_requests import Unanswered, ask
from linksim.experiments.workers import TrialError
from linksim.limits import MAX_WORKER_CACHE_BYTES
from linksim.metrics.metric import Trials
from linksim.provenance import is_shipped
from linksim.scenario.registry import CATALOGUES, Registrations, restore

PROCESS = f"{os.getpid()} {os.urandom(8).hex()}"


@dataclass(frozen=True)
class Assignment:
    job: str
    sender: str
    """Its `PROCESS`."""
    has_own_code: bool
    libraries: tuple[str, ...]
    sources: list[Piece]
    task: list[Piece]
    batch: range


@dataclass
class Outcome:
    """With neither trials nor an error, the batch is to be run again.

    Attributes:
        error: Of a class that the sweep's process is sure to know.
        lacks: The module that could not be imported, if that was the fault.
    """

    worker: str
    versions: Versions = field(default_factory=dict)
    trials: Trials | None = None
    read: FilesRead = field(default_factory=FilesRead)
    error: Exception | None = None
    cause: Exception | None = None
    lacks: str | None = None


def run_batch(pickled_assignment: bytes) -> Outcome:
    """It keeps to one thread, as Dask gives each core a task of its own."""
    assignment: Assignment = pickle.loads(pickled_assignment)
    outcome = Outcome((worker := get_worker()).address)
    try:
        outcome.versions = versions_here(assignment.libraries)
        session = _session(assignment, worker)
        with session.files.batch(session) as outcome.read:
            task = session.unpack(assignment)
            threadpool_limits(1)
            if torch := sys.modules.get("torch"):
                torch.set_num_threads(1)
            outcome.trials = task(assignment.batch)
    except Unanswered:
        pass
    except (Exception, SystemExit) as error:
        outcome.error = _portable(error, outcome.worker, assignment)
        if isinstance(cause := error.__cause__, InputError | MemoryError):  # sets the exit status
            outcome.cause = _portable(cause, outcome.worker, assignment)
        failed = (each.name for each in _chain(error) if isinstance(each, ModuleNotFoundError))
        outcome.lacks = next(failed, None)
    return outcome


def _portable(error: BaseException, worker: str, assignment: Assignment) -> Exception:
    if isinstance(error, MemoryError):
        return MemoryError(str(error))
    if isinstance(error, LinksimError):
        for kind in filter(is_shipped, type(error).__mro__):
            with suppress(TypeError):
                return kind(str(error))
    summary = f"{type(error).__name__} on the worker {worker}: {error}"
    if isinstance(error, OSError) and not assignment.has_own_code:
        return TrialError(f"{summary}. Check that machine's disk and limits, and run it again.")
    if isinstance(error, FileNotFoundError):
        summary += ". A file that your code opens by itself is not sent: read it before the sweep."
    return TrialError(f"{summary}\n{''.join(traceback.format_exception(error))}")


def _chain(error: BaseException | None) -> Iterator[BaseException]:
    """An error, and those that it was raised to explain."""
    while error:
        yield error
        is_ours = isinstance(error, LinksimError)
        error = error.__cause__ or (error.__context__ if is_ours else None)


class _Session:
    """One sweep as this process knows it. It asks for each thing once."""

    def __init__(self, assignment: Assignment, worker: Any) -> None:
        self.files = TrialFiles(has_own_code=assignment.has_own_code)
        self._job, self._worker = assignment.job, worker
        self._answers: dict[tuple[str, ...], Any] = {}

    def unpack(self, assignment: Assignment) -> Any:
        with _lock:
            is_new = _installed != [assignment.job] and assignment.sender != PROCESS
            if is_new:
                import_from(unpacked(assignment.sources, self._piece))
            task, parts = unpacked(assignment.task, self._piece)
            if is_new:
                _forget(parts)
                _installed[:] = [assignment.job]
            restore(parts)
        return task

    def holds(self, name: str) -> bool:
        return ask(self._worker, self._job, "holds", name)

    def digest(self, name: str) -> str | None:
        return self._answer("digest", name)

    def content(self, name: str) -> bytes:
        return self._fetched(self._answer("digest", name), "file", name)

    def real_path(self, folder: Path, name: Path) -> str:
        return self._answer("real_path", str(folder), str(name))

    def _piece(self, digest: str) -> bytes:
        return self._fetched(digest, "piece", digest)

    def _answer(self, *question: str) -> Any:
        if question not in self._answers:
            self._answers[question] = ask(self._worker, self._job, *question)
        return self._answers[question]

    def _fetched(self, digest: str, *question: str) -> bytes:
        with _cache_lock:
            if digest not in _cache:
                if (content := ask(self._worker, self._job, *question)) is None:
                    raise Unanswered
                _cache[digest] = content
                while len(_cache) > 1 and sum(map(len, _cache.values())) > MAX_WORKER_CACHE_BYTES:
                    _cache.popitem(last=False)
            _cache.move_to_end(digest)
            return _cache[digest]


_lock, _cache_lock = threading.RLock(), threading.Lock()
_cache: OrderedDict[str, bytes] = OrderedDict()
_sessions: OrderedDict[str, _Session] = OrderedDict()
_installed: list[str] = []
"""The job whose modules and parts this process has."""
_sent_parts: list[tuple[str, str]] = []


def _session(assignment: Assignment, worker: Any) -> _Session:
    with _lock:
        session = _sessions.pop(assignment.job, None) or _Session(assignment, worker)
        _sessions[assignment.job] = session
        if len(_sessions) > 8:
            _sessions.popitem(last=False)
        return session


def _forget(parts: Registrations) -> None:
    """A part that an earlier sweep made may hold what it read from a file that has changed."""
    for kind, name in {*_sent_parts, *parts}:
        if (entry := CATALOGUES[kind].entries.get(name)) and entry.digest:
            del CATALOGUES[kind].entries[name]
    _sent_parts[:] = parts
    forget_cached_results()
