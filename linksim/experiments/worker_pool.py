"""A cluster's workers as they come, go and pause, and which of them may be given work."""

import time
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

from linksim.errors import InputError, LinksimError
from linksim.experiments.job import KEPT, Job

PROBE_TIMEOUT_S = 180
"""Importing linksim from a busy shared disk can take minutes."""
BRIEF_S = 5
"""A pause, or a want of workers, that is not worth a word."""
PAUSE_TIMEOUT_S = 30
REMINDER_S = 600
MAX_EARLY_DEATHS = 3
_MORE_MEMORY = "Start workers with a higher --memory-limit, or fewer of them on a machine."


class WorkerPool:
    def __init__(self, job: Job, clock: Callable[[], float] = time.monotonic) -> None:
        self._job, self._clock = job, clock
        self._workers: Mapping[str, Mapping[str, Any]] = {}
        self._asked_at: dict[str, float] = {}
        self._faults: dict[str, str | None] = {}
        self._stalled_at: dict[str, float] = {}
        self._empty_at: float | None = None
        self._early_deaths = 0

    def update(self, workers: Mapping[str, Mapping[str, Any]]) -> list[str]:
        """From the scheduler's list. It returns the new ones, which are to be probed."""
        now, self._workers = self._clock(), workers
        new = [address for address in workers if address not in self._asked_at]
        has_died = any(a not in workers and a not in self._faults for a in self._asked_at)
        self._early_deaths = 0 if self.compatible else self._early_deaths + has_died
        self._asked_at = {address: self._asked_at.get(address, now) for address in workers}
        self._faults = {a: fault for a, fault in self._faults.items() if a in workers}
        # A paused worker starts nothing, but finishes what it has begun, which may free memory.
        self._stalled_at = {
            address: self._stalled_at.get(address, now)
            for address, worker in workers.items()
            if worker.get("status") == "paused" and not _is_busy(worker)
        }
        self._empty_at = None if workers else now if self._empty_at is None else self._empty_at
        for address, asked_at in self._asked_at.items():
            if address not in self._faults and now - asked_at > PROBE_TIMEOUT_S:
                self._faults[address] = "does not answer. Look at its log, and start it again."
        return new

    def record_probe(self, address: str, fault: str | None) -> None:
        if address in self._workers:
            self._faults[address] = fault

    @property
    def is_empty(self) -> bool:
        return not self._workers

    @property
    def is_probing(self) -> bool:
        return len(self._faults) < len(self._workers)

    @property
    def compatible(self) -> list[str]:
        return [address for address, fault in self._faults.items() if fault is None]

    @property
    def ready(self) -> list[str]:
        return [
            a for a in self.compatible if self._workers[a].get("status", "running") == "running"
        ]

    @property
    def threads(self) -> int:
        return sum(self._workers[address]["nthreads"] for address in self.ready)

    def stalled(self, longer_than_s: float | None = None) -> list[str]:
        before = self._clock() - (BRIEF_S if longer_than_s is None else longer_than_s)
        return [a for a in self.compatible if self._stalled_at.get(a, before) < before]

    def review(self) -> None:
        """Tell of workers that do nothing, and raise if there is no hope of any that will."""
        if self._early_deaths >= MAX_EARLY_DEATHS and not self.compatible:
            raise LinksimError(
                "Workers keep dying before they have loaded linksim, and their logs say why. If it "
                f"is for memory: {_MORE_MEMORY} {KEPT}"
            )
        if self._empty_at is not None and (waited_s := self._clock() - self._empty_at) > BRIEF_S:
            minutes = waited_s // REMINDER_S * REMINDER_S / 60
            still = f" after {minutes:.0f} minutes" if minutes else ""
            self._job.tell(
                f"The scheduler has no workers{still}. Waiting for some: start them with `dask "
                "worker`, or stop with Ctrl-C. One whose Dask differs from the scheduler's may "
                "fail to join, and says so in its own log."
            )
        by_fault = defaultdict(list)
        for address, fault in self._faults.items():
            if fault:
                by_fault[fault].append(address)
        lines = {fault: f"{_named(each)} {fault}" for fault, each in by_fault.items()}
        if lines and not self.compatible and not self.is_probing:
            raise InputError("\n".join(["No worker can run this sweep.", *[*lines.values()][:5]]))
        for fault, line in lines.items() if self.compatible else ():
            self._job.tell(f"{line} The sweep goes on without it.", topic=fault)
        if not (stalled := self.stalled()):
            return
        paused = f"{_named(stalled)} is paused by Dask for lack of memory{self._use(stalled[0])}."
        if not self.is_probing and self.stalled(PAUSE_TIMEOUT_S) == self.compatible:
            raise LinksimError(f"{paused} No other can go on. {_MORE_MEMORY} {KEPT}")
        self._job.tell(f"{paused} It gets no work meanwhile. {_MORE_MEMORY}", topic="paused")

    def _use(self, address: str) -> str:
        worker = self._workers[address]
        used, limit = worker.get("metrics", {}).get("memory"), worker.get("memory_limit")
        return (
            f", with {used / 2**20:,.0f} of {limit / 2**20:,.0f} MiB in use"
            if used and limit
            else ""
        )


def _is_busy(worker: Mapping[str, Any]) -> bool:
    return bool(worker.get("metrics", {}).get("task_counts", {}).get("executing"))


def _named(addresses: list[str]) -> str:
    others = f", like {len(addresses) - 1} more," if addresses[1:] else ""
    return f"The worker {min(addresses)}{others}"
