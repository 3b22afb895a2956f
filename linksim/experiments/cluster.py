"""Dask: local workers on the loopback address, or a cluster that is already running."""

import asyncio
import logging
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import dask.config
import distributed
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Security, rpc
from distributed.protocol.pickle import dumps
from distributed.utils import LoopRunner
from distributed.versions import VersionMismatchWarning

from linksim.errors import InputError
from linksim.experiments.compatibility import fault_of, probe_call
from linksim.experiments.dask_workers import SCHEDULER_TIMEOUT_S, DaskWorkers
from linksim.experiments.main_guard import starting_workers, without_absent_script
from linksim.experiments.workers import Workers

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
def connect(workers: int | None, scheduler: str | None) -> Iterator[Workers]:
    """Leaving closes local workers, and leaves a given scheduler running."""
    with _quiet(), _local(workers) if scheduler is None else _remote(scheduler) as client:
        yield DaskWorkers(client)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each fault that is told here in a line."""
    loggers = map(logging.getLogger, ("distributed", "distributed.client"))
    levels = {logger: logger.level for logger in loggers}
    for logger in levels:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in levels.items():
            logger.setLevel(level)


@contextmanager
def _remote(address: str) -> Iterator[Any]:
    _require_compatible_scheduler(address)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", VersionMismatchWarning)  # the probes say what matters
            client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise _no_scheduler(address, error) from None
    try:
        yield client
    finally:
        with suppress(OSError):
            client.close()


def _require_compatible_scheduler(address: str) -> None:
    """By a bare call, as a client cannot even connect to a scheduler of another release."""
    function, argument = probe_call(None)

    async def probed() -> Any:
        security = Security().get_connection_args("client")
        async with rpc(address, connection_args=security, timeout=CONNECT_TIMEOUT_S) as scheduler:
            kind = (await asyncio.wait_for(scheduler.identity(), 3 * CONNECT_TIMEOUT_S))["type"]
            if kind in ("Worker", "Nanny"):
                raise ValueError(f"it is a {kind.lower()}")
            call = scheduler.run_function(function=dumps(function), args=dumps((argument,)))
            return (await asyncio.wait_for(call, SCHEDULER_TIMEOUT_S))["result"]

    loop = LoopRunner()  # a thread of its own, as a notebook's already runs a loop
    loop.start()
    try:
        found = loop.run_sync(probed)
    except (OSError, ValueError) as error:
        raise _no_scheduler(address, error) from None
    except Exception as error:
        raise InputError(
            f"The scheduler at {address} cannot be understood ({type(error).__name__}). Check the "
            f"address, and that it has this machine's Dask, {distributed.__version__}."
        ) from None
    finally:
        loop.stop()
    if fault := fault_of(found, None):
        raise InputError(f"The scheduler at {address} {fault}")


def _no_scheduler(address: str, error: Exception) -> InputError:
    return InputError(
        f"No Dask scheduler answers at {address} ({str(error) or 'timed out'}). Start one with "
        "`dask scheduler`, and give its address as tcp://HOST:PORT."
    )


@contextmanager
def _local(workers: int | None) -> Iterator[Any]:
    with dask.config.set(_LOCAL_SETTINGS), without_absent_script(), ExitStack() as stack:
        with starting_workers():
            # Dask's HTTP servers listen on every interface unless they too are given an address.
            cluster = LocalCluster(
                n_workers=workers or CPU_COUNT,
                threads_per_worker=1,
                host=LOOPBACK,
                dashboard_address=None,
                worker_dashboard_address=None,
                scheduler_kwargs={"dashboard_address": f"{LOOPBACK}:0", "dashboard": False},
                silence_logs=logging.CRITICAL,
                memory_limit=0,
                preload=[_LEAVE_CTRL_C_TO_THE_CLIENT],
            )
        stack.enter_context(cluster)
        yield stack.enter_context(Client(cluster, set_as_default=False))
