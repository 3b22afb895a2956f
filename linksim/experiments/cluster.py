"""Dask: local workers on the loopback address, or a cluster that is already running."""

import concurrent.futures
import logging
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, wait

from linksim.errors import InputError, LinksimError, LinksimWarning
from linksim.experiments.experiment import Task
from linksim.experiments.workers import Workers, packed, run_packed
from linksim.formats.output import library_versions

LOOPBACK = "127.0.0.1"
CONNECT_TIMEOUT_S = 10
TASKS_A_THREAD = 2
"""One running and one waiting, so that no worker idles while a result is saved."""
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # By default Dask has glibc return every freed array to the system, and a third of a worker's
    # time then goes on page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}
_LEAVE_CTRL_C_TO_THE_CLIENT = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


class DaskWorkers:
    def __init__(self, client: Any) -> None:
        self._client, self._packed = client, lru_cache(maxsize=64)(packed)

    def room(self) -> int:
        return TASKS_A_THREAD * max(sum(self._client.nthreads().values()), 1)

    def submit(self, task: Task, batch: range) -> Any:
        version = library_versions()["linksim"]
        return self._client.submit(run_packed, self._packed(task), batch, version, pure=False)

    def finished(self, futures: Sequence[Any]) -> list[Any]:
        """None if a few seconds pass, as workers may have joined by then."""
        if not futures:
            return []
        try:
            with self._client.as_current():
                return list(wait(futures, timeout=5, return_when="FIRST_COMPLETED").done)
        except TimeoutError:
            if not self._client.nthreads():
                message = "The scheduler has no workers. Waiting for some."
                warnings.warn(message, LinksimWarning, stacklevel=1)
            return []


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Leaving closes local workers, and leaves a given scheduler running."""
    kept = "Finished work is kept, and the same command resumes."
    with _client(workers, scheduler) as client:
        try:
            yield DaskWorkers(client)
        except KilledWorker:
            raise LinksimError(
                f"Workers keep dying on one batch: are they out of memory? {kept}"
            ) from None
        except (OSError, concurrent.futures.CancelledError) as error:
            raise LinksimError(f"The Dask scheduler was lost ({error}). {kept}") from None


@contextmanager
def _client(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    if scheduler is not None:
        try:
            client = Client(scheduler, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler} ({error}). Start one with "
                "`dask scheduler`, and give its address as tcp://HOST:PORT."
            ) from None
        with client:
            yield client
        return
    # Dask's HTTP servers listen on every interface unless they too are given an address.
    with (
        dask.config.set(_LOCAL_SETTINGS),
        LocalCluster(
            n_workers=workers or CPU_COUNT,
            threads_per_worker=1,
            host=LOOPBACK,
            dashboard_address=None,
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
            silence_logs=logging.CRITICAL,
            memory_limit=0,
            preload=[_LEAVE_CTRL_C_TO_THE_CLIENT],
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
