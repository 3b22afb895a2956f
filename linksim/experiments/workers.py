"""Where batches run, and how a user's code gets there."""

import pickle
import sys
import traceback
from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Protocol

import cloudpickle
from threadpoolctl import threadpool_limits

from linksim.errors import InputError, LinksimError
from linksim.experiments.experiment import Task
from linksim.formats.output import library_versions
from linksim.metrics.metric import Trials
from linksim.provenance import own_modules
from linksim.scenario.registry import registrations, restore


class TrialError(LinksimError):
    """A user's code raised an exception in a trial of a study or of `sweep`.

    If that was on a worker, the message holds the traceback as text.
    """


class Workers(Protocol):
    def room(self) -> int:
        """How many batches may be under way."""

    def submit(self, task: Task, batch: range) -> Any:
        """A future."""

    def finished(self, futures: Sequence[Any]) -> list[Any]:
        """Some that are done, after a wait of a few seconds at most."""


class InProcess:
    """One batch at a time, here, so that a debugger can follow it."""

    def room(self) -> int:
        return 1

    def submit(self, task: Task, batch: range) -> "Future[Trials]":
        future: Future[Trials] = Future()
        try:
            with threadpool_limits(1, user_api="blas"):
                future.set_result(task(batch))
        except Exception as error:
            future.set_exception(error)
        return future

    def finished(self, futures: Sequence[Any]) -> list[Any]:
        return list(futures)


def packed(task: Task) -> bytes:
    """With the registered parts. The user's own modules go by value, so workers need no copy."""
    cargo = task, registrations()
    modules = [sys.modules[name] for name in own_modules(cargo)]
    modules = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):  # a module may hold anything; workers may yet import it
            return cloudpickle.dumps(cargo)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return cloudpickle.dumps(cargo)
    except Exception as error:
        raise InputError(
            f"The trial, or a registered part, cannot be sent to a worker ({error}). Make such "
            "objects inside the function that uses them."
        ) from None


def run_packed(cargo: bytes, batch: range, client_version: str) -> Trials:
    """What a worker does. It keeps to one thread, as Dask gives each core a task of its own."""
    if (ours := library_versions()["linksim"]) != client_version:
        raise InputError(
            f"A worker has linksim {ours}, and this machine {client_version}. "
            "Install the same version on all."
        )
    try:
        task, parts = pickle.loads(cargo)
        restore(parts)
        threadpool_limits(1)
        if torch := sys.modules.get("torch"):
            torch.set_num_threads(1)
        return task(batch)
    except (LinksimError, MemoryError):
        raise
    except Exception:  # as text, since the client may not know the exception's class
        raise TrialError(f"a worker failed.\n{traceback.format_exc()}") from None
