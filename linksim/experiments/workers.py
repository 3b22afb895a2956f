"""Where batches run."""

import sys
from collections.abc import Sequence
from concurrent.futures import Future
from functools import lru_cache
from typing import Protocol

from threadpoolctl import ThreadpoolController

from linksim.errors import LinksimError
from linksim.experiments.experiment import Task
from linksim.experiments.job import Job
from linksim.experiments.trial_files import TrialFiles
from linksim.metrics.metric import Trials

Pending = Future[Trials]


class TrialError(LinksimError):
    """A user's code raised an exception in a trial of a study or of `sweep`.

    If that was on a worker, the message holds the traceback as text.
    """


class Workers(Protocol):
    def begin(self, job: Job) -> None:
        """Later batches are this job's."""

    def room(self) -> int:
        """How many batches may be under way."""

    def submit(self, task: Task, batch: range) -> Pending: ...

    def finished(self, futures: Sequence[Pending]) -> list[Pending]:
        """Some that are done, after a wait of a few seconds at most."""


@lru_cache(maxsize=1)
def _loaded_libraries(_modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, and only an import adds one."""
    return ThreadpoolController()


class InProcess:
    """One batch at a time, here, so that a debugger can follow it."""

    _job: Job | None = None

    def begin(self, job: Job) -> None:
        self._job, self._files = job, TrialFiles(has_own_code=job.has_own_code)

    def room(self) -> int:
        return 1

    def submit(self, task: Task, batch: range) -> Pending:
        future = Pending()
        try:
            with _loaded_libraries(len(sys.modules)).limit(limits=1, user_api="blas"):
                future.set_result(self._run(task, batch))
        except Exception as error:
            future.set_exception(error)
        return future

    def finished(self, futures: Sequence[Pending]) -> list[Pending]:
        return list(futures)

    def _run(self, task: Task, batch: range) -> Trials:
        if self._job is None:
            return task(batch)
        with self._files.batch(self._job.files) as read:
            trials = task(batch)
        self._job.note_files(read)
        return trials
