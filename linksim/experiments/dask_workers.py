"""Handing batches to the workers of a Dask cluster that can run them, and sending what they ask."""

import pickle
import queue
import threading
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from distributed import KilledWorker

from linksim.errors import LinksimError
from linksim.experiments.compatibility import fault_of, probe_call
from linksim.experiments.experiment import Task
from linksim.experiments.job import KEPT, Job
from linksim.experiments.on_worker import PROCESS, Assignment, Outcome
from linksim.experiments.pickled import Pickled, packed
from linksim.experiments.worker_entry import run_assignment
from linksim.experiments.worker_pool import WorkerPool
from linksim.experiments.worker_requests import deliver
from linksim.experiments.workers import Pending
from linksim.formats.output import library_versions

TASKS_A_THREAD = 2
"""One running and one waiting, so that no worker idles while a result is saved."""
POLL_S = 1.0
FIRST_PROBES_S = 30
"""How long the start waits for slower workers, so that their faults are told first."""
SCHEDULER_TIMEOUT_S = 120
MAX_LOSSES = 4
_DYING = f"Workers keep dying on one batch: are they out of memory? {KEPT}"


@dataclass(eq=False)
class _Batch:
    pickled: Pickled
    trials: range
    future: Any = None
    """Dask's, once it is sent."""
    allowed: frozenset[str] = frozenset()
    losses: int = 0


class DaskWorkers:
    """Other threads only post to the inbox. All else happens in `finished`."""

    def __init__(self, client: Any) -> None:
        self._client = client

    def begin(self, job: Job) -> None:
        self._job, self._pool = job, WorkerPool(job)
        self._packed, self._sources = lru_cache(maxsize=64)(packed), Pickled.of(job.sources)
        self._batches: dict[Pending, _Batch] = {}
        self._inbox: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._questions: dict[tuple[str, ...], list[Any]] = defaultdict(list)
        self._polled_at, self._placeholder = 0.0, None
        inbox, questions = self._inbox, self._questions

        def post(event: tuple[float, Any]) -> None:
            inbox.put(lambda: questions[tuple(event[1]["question"])].append(event[1]))

        with self._calling_scheduler():
            self._client.subscribe_topic(job.key, post)
        deadline = time.monotonic() + FIRST_PROBES_S
        self._poll()
        while self._pool.is_probing and time.monotonic() < deadline:
            self._read_inbox()
            self._poll()

    def room(self) -> int:
        return TASKS_A_THREAD * max(self._pool.threads, 1)

    def submit(self, task: Task, batch: range) -> Pending:
        self._batches[pending := Pending()] = _Batch(self._packed(task), batch)
        return pending

    def finished(self, futures: Sequence[Pending]) -> list[Pending]:
        """None if a second passes, as workers may have joined by then."""
        if futures and not any(future.done() for future in futures):
            self._poll()
            self._pool.review()
            self._send_batches()
            self._read_inbox()
            self._answer_questions()
        done = [future for future in futures if future.done()]
        return sorted(done, key=lambda future: future.exception() is not None)  # save work first

    def _read_inbox(self) -> None:
        try:
            posts = [self._inbox.get(timeout=POLL_S)]
        except queue.Empty:
            return
        for post in posts + [self._inbox.get() for _ in range(self._inbox.qsize())]:
            post()

    def _poll(self) -> None:
        if time.monotonic() - self._polled_at < POLL_S:
            return
        with self._calling_scheduler():
            # Client.scheduler_info hides a lost scheduler, and in some releases most workers.
            workers = self._ask_scheduler("identity")["workers"]
            for address in self._pool.update(workers):
                _in_background(self._probe, address, self._job, self._pool, self._inbox)
            self._take_back()
            # An adaptive cluster starts its first worker only for a waiting task.
            if self._pool.is_empty and self._placeholder is None:
                self._placeholder = self._client.submit(int, pure=False)
            elif self._pool.compatible:
                self._placeholder = None
        self._polled_at = time.monotonic()

    def _ask_scheduler(self, what: str, **arguments: object) -> Any:
        if self._client.status != "running":
            raise OSError("its connection closed")
        call = getattr(self._client.scheduler, what)
        return self._client.sync(call, callback_timeout=SCHEDULER_TIMEOUT_S, **arguments)

    def _probe(self, address: str, job: Job, pool: WorkerPool, inbox: Any) -> None:
        try:
            fault = fault_of(self._client.run(*probe_call(job), workers=[address])[address], job)
        except Exception as error:
            time.sleep(5 * POLL_S)  # one that has merely left is off the list by then
            fault = (
                f"does not answer the scheduler ({type(error).__name__}). Check that its Dask is "
                "this machine's, and that its port is open."
            )
        inbox.put(partial(pool.record_probe, address, fault))

    def _take_back(self) -> None:
        """Dask would let a batch wait for ever for workers that have gone or are paused."""
        usable, stalled = set(self._pool.compatible), self._pool.stalled()
        stuck = set()
        if stalled and self._pool.ready:
            with suppress(KeyError):  # it has just left
                stuck = set().union(*self._ask_scheduler("processing", workers=stalled).values())
        for batch in self._batches.values():
            if batch.future is None or batch.future.done():
                continue
            is_lost = not batch.allowed & usable
            is_held_up = batch.future.key in stuck or (batch.allowed & usable) <= set(stalled)
            if is_lost or (is_held_up and self._pool.ready):
                batch.future.release()
                batch.future, batch.losses = None, batch.losses + is_lost
                if batch.losses >= MAX_LOSSES:
                    raise LinksimError(_DYING)

    def _send_batches(self) -> None:
        job, ready = self._job, self._pool.ready
        for pending, batch in self._batches.items():
            if batch.future is not None or not ready:
                continue
            about = job.key, PROCESS, job.has_own_code, tuple(job.libraries)
            assignment = Assignment(
                *about, self._sources.pieces, batch.pickled.pieces, batch.trials
            )
            # Named workers only: one that joins must be probed before it is given any.
            with self._calling_scheduler():
                batch.future = self._client.submit(
                    run_assignment, pickle.dumps(assignment), workers=ready, pure=False
                )
            batch.allowed = frozenset(ready)
            self._watch(pending, batch.future)

    def _watch(self, pending: Pending, future: Any) -> None:
        inbox, post = self._inbox, partial(self._collect, pending, future.key)
        future.add_done_callback(lambda _: inbox.put(post))

    def _collect(self, pending: Pending, key: str) -> None:
        batch = self._batches.get(pending)
        if batch is None or batch.future is None or batch.future.key != key:
            return  # it was taken back
        future, batch.future = batch.future, None
        try:
            with self._calling_scheduler():
                outcome = self._outcome(future)
            if outcome is None or self._is_incompatible(outcome):
                return
            if outcome.error is not None:
                raise outcome.error from outcome.cause
            if outcome.trials is None:
                batch.losses += 1
                if batch.losses < MAX_LOSSES:
                    return
                raise LinksimError(f"The inputs do not reach the worker {outcome.worker}. {KEPT}")
            self._job.note_files(outcome.read)
            self._job.note_versions(outcome.worker, outcome.versions)
            pending.set_result(outcome.trials)
        except (LinksimError, MemoryError) as error:
            pending.set_exception(error)
        del self._batches[pending]

    def _outcome(self, future: Any) -> Outcome | None:
        """None if its worker died before handing it over."""
        if future.status == "error":
            if isinstance(error := future.exception(), KilledWorker):
                raise LinksimError(_DYING)
            raise LinksimError(
                f"Dask could not run the batch ({type(error).__name__}: {error}). Look at the "
                f"logs of the scheduler and the workers. {KEPT}"
            )
        if future.cancelled():
            raise CancelledError
        if future.status != "finished":
            return None
        gather = partial(self._client.gather, future, asynchronous=True)
        try:
            return self._client.sync(gather, callback_timeout=SCHEDULER_TIMEOUT_S)
        except TimeoutError:
            return None

    def _is_incompatible(self, outcome: Outcome) -> bool:
        """A fault of one worker's installation is not the batch's."""
        version, fault = library_versions()["linksim"], None
        if (theirs := outcome.versions.get("linksim", version)) != version:
            fault = f"has linksim {theirs}, where this machine has {version}. Install the same."
        elif (lacks := outcome.lacks) and _is_a_library_here(lacks, self._job):
            fault = f"lacks {lacks}. Install this machine's version, and start it again."
        if fault:
            self._pool.record_probe(outcome.worker, fault)
        return fault is not None

    def _answer_questions(self) -> None:
        while self._questions:
            question, askers = self._questions.popitem()
            tickets, answer = [each["ticket"] for each in askers], self._answer(*question)
            workers = list({each["worker"] for each in askers})
            _in_background(self._client.run, deliver, tickets, answer, workers=workers)

    def _answer(self, kind: str, name: str, *more: str) -> object:
        files = self._job.files
        if kind == "piece":
            candidates = (self._sources, *(batch.pickled for batch in self._batches.values()))
            return next(
                (pickled.large[name] for pickled in candidates if name in pickled.large), None
            )
        if kind == "real_path":
            try:
                return files.real_path(Path(name), Path(*more))
            except (ValueError, RuntimeError):  # left for its reader to refuse
                return str(Path(name, *more))
        return {"file": files.content, "digest": files.digest, "holds": files.holds}[kind](name)

    @contextmanager
    def _calling_scheduler(self) -> Iterator[None]:
        try:
            yield
        except LinksimError:
            raise
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise LinksimError(
                f"The Dask scheduler was lost. Start it and its workers again. {KEPT}"
            ) from None


def _is_a_library_here(module: str, job: Job) -> bool:
    """If not, the import would fail on any machine, and the fault is the trial's."""
    package = module.partition(".")[0]
    with suppress(ImportError, ValueError):
        return (
            module == package
            and package not in {*job.sources, "linksim"}
            and bool(find_spec(package))
        )
    return False


def _in_background(call: Callable[..., object], *arguments: object, **keywords: object) -> None:
    """So that one silent worker holds up no other. If the call fails, the next poll shows why."""

    def run() -> None:
        with suppress(Exception):
            call(*arguments, **keywords)

    threading.Thread(target=run, daemon=True).start()
