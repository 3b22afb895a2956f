"""Dask: local workers on the loopback address, or a cluster that is already running."""

import concurrent.futures
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from distributed import Client, KilledWorker, LocalCluster, wait
from threadpoolctl import threadpool_limits

from linksim.errors import InputError, LinksimError, LinksimWarning
from linksim.experiments.kinds import KINDS, Trials
from linksim.experiments.settings import Cell
from linksim.formats.output import library_versions

LOOPBACK = "127.0.0.1"
CONNECT_TIMEOUT_S = 10
_LOCAL_SETTINGS = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.profile.enabled": False,
    # By default Dask has glibc return every freed array to the system, and a third of a worker's
    # time then goes on page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**28,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
}
_LEAVE_CTRL_C_TO_THE_CLIENT = "import signal\nsignal.signal(signal.SIGINT, signal.SIG_IGN)\n"


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Any]:
    """A client. Leaving closes local workers, and leaves a given scheduler running."""
    kept = "Finished work is kept, and the same command resumes."
    with _client(workers, scheduler) as client:
        try:
            yield client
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


def finished(client: Any, futures: list[Any]) -> list[Any]:
    """Those that finish first; none if a few seconds pass, as workers may have joined by then."""
    if not futures:
        return []
    try:
        with client.as_current():
            return list(wait(futures, timeout=5, return_when="FIRST_COMPLETED").done)
    except TimeoutError:
        if not client.nthreads():
            warnings.warn(
                "The scheduler has no workers. Waiting for some.", LinksimWarning, stacklevel=1
            )
        return []


def run_batch(cell_json: str, start: int, stop: int, client_version: str) -> Trials:
    """What a worker does. It keeps to one thread, as Dask gives each core a task of its own."""
    if (ours := library_versions()["linksim"]) != client_version:
        raise InputError(
            f"A worker has linksim {ours}, and this machine {client_version}. "
            "Install the same version on all."
        )
    threadpool_limits(1)
    cell = Cell.model_validate_json(cell_json)
    if cell.scenario.receiver.decoder == "sionna":
        import torch

        torch.set_num_threads(1)
    return KINDS[cell.kind].run(cell, range(start, stop))
