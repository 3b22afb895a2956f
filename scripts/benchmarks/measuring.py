"""Clocks, and what a row reports."""

import multiprocessing
import resource
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Literal, TypeVar

from numba.core import event

T = TypeVar("T")


@dataclass(frozen=True)
class Check:
    name: str
    value: float
    sense: Literal["at least", "at most"]
    target: float
    unit: str = "×"

    @property
    def is_met(self) -> bool:
        return self.value >= self.target if self.sense == "at least" else self.value <= self.target

    def __str__(self) -> str:
        return f"{self.name}: {self.value:.4g}{self.unit} ({self.sense} {self.target:g}{self.unit})"


@dataclass(frozen=True)
class Result:
    title: str
    seconds: float
    baseline_s: float
    checks: list[Check]
    notes: tuple[str, ...] = ()
    compile_s: float = 0.0
    """In other processes than this."""


@dataclass
class Stopwatch:
    seconds: float = 0.0

    def add(self, seconds: float) -> None:
        self.seconds += seconds


@contextmanager
def compilation_timer() -> Iterator[Stopwatch]:
    """On leaving, it holds the time that Numba took to compile kernels or load them."""
    watch = Stopwatch()
    with event.install_timer("numba:compiler_lock", watch.add):
        yield watch


def timed(work: Callable[[], T]) -> tuple[float, T]:
    """Wall time, less any compilation, and what the work returned."""
    with compilation_timer() as compiling:
        started = time.perf_counter()
        outcome = work()
        seconds = time.perf_counter() - started
    return seconds - compiling.seconds, outcome


def in_turns(rounds: int, *works: Callable[[], object]) -> list[float]:
    """The median time of each. They take turns, so that all meet the same machine."""
    times_s = [[timed(work)[0] for work in works] for _ in range(rounds)]
    return [median(column) for column in zip(*times_s, strict=True)]


def in_a_new_process(work: Callable[..., T], *arguments: object) -> T:
    """So that the peak memory is this work's own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def peak_memory_gb() -> float:
    """Resident memory. On Linux, `getrusage` would count the parent's peak too."""
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) * 1024 / 1e9
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e9  # macOS counts bytes
