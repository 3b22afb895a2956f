"""Whole flowgraphs: the built-in scenario, with larger frames and with more of them."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import NamedTuple

import simpy

import linksim
from benchmarks.measuring import (
    Check,
    Result,
    Stopwatch,
    compilation_timer,
    in_a_new_process,
    peak_memory_gb,
    timed,
)
from linksim import Scenario, run_pass

SAMPLING_PERIOD_S = 0.002
ONE_INTERVAL = ("timing.start_s=200", "timing.duration_s=2")
_OURS = str(Path(linksim.__file__).parent)
_ENGINE = (str(Path(_OURS, "runtime")), str(Path(simpy.__file__).parent))


class Run(NamedTuple):
    seconds: float
    simulated_s: float
    frames: int
    engine_s: float
    memory_gb: float
    compile_s: float


def default_pass(quick: bool) -> Result:
    run = _pass(quick)
    return Result(
        "the default pass, against its own duration",
        run.seconds,
        run.simulated_s,
        [Check("speed-up", run.simulated_s / run.seconds, "at least", 20)],
        (f"It sent {run.frames} frames, in {run.memory_gb:.2f} GB.",),
        run.compile_s,
    )


def engine(quick: bool) -> Result:
    run = _pass(quick)
    share = Check("share", 100 * run.engine_s / run.seconds, "at most", 5, " %")
    title = "the flowgraph engine and SimPy, against the whole default pass"
    return Result(title, run.engine_s, run.seconds, [share], compile_s=run.compile_s)


def ten_times_the_frames(quick: bool) -> Result:
    bursts = 10 * Scenario.load().timing.bursts_per_interval
    usual, long = _pass(quick), _pass(quick, f"timing.bursts_per_interval={bursts}")
    return Result(
        f"a pass of {long.frames} frames, against the default one of {usual.frames}",
        long.seconds,
        usual.seconds,
        [
            Check("time", long.seconds / usual.seconds, "at most", 11),
            Check("peak memory", long.memory_gb / usual.memory_gb, "at most", 1.2),
        ],
        (f"Peak memory is {long.memory_gb:.2f} against {usual.memory_gb:.2f} GB.",),
        long.compile_s,
    )


def large_frame(quick: bool) -> Result:
    if quick:
        large, small = (_frames(size, [200], 3) for size in [(64, 32), (64, 16)])
    else:
        starts_s = [40, 120, 200, 280, 360]
        large, small = (in_a_new_process(_frames, s, starts_s, 21) for s in [(256, 64), (64, 16)])
    large_s, small_s = large.seconds / large.frames, small.seconds / small.frames
    return Result(
        "a frame from source to counters at 256×64, against one at 64×16",
        large_s,
        small_s,
        [
            Check("time", large_s / small_s, "at most", 25),
            Check("peak memory", large.memory_gb, "at most", 1.5, " GB"),
        ],
        compile_s=large.compile_s + small.compile_s,
    )


@cache  # three rows read the default pass
def _pass(quick: bool, *settings: str) -> Run:
    if quick:
        return _run([*ONE_INTERVAL, *settings])
    return in_a_new_process(_warm_run, settings)


def _frames(size: tuple[int, int], starts_s: list[int], bursts: int) -> Run:
    """The cost of frames alone: CSIT intervals of many bursts, less the same with one burst."""

    def interval(start_s: int, bursts: int) -> Run:
        frame = f"frame.delay_bins={size[0]}", f"frame.doppler_bins={size[1]}"
        timing = f"timing.start_s={start_s}", f"timing.bursts_per_interval={bursts}"
        return _run([*frame, *timing, "timing.duration_s=2"])

    warm_up = interval(starts_s[0], 1)
    pairs = [(interval(start_s, bursts), interval(start_s, 1)) for start_s in starts_s]
    return warm_up._replace(
        seconds=sum(many.seconds - one.seconds for many, one in pairs),
        frames=sum(many.frames - one.frames for many, one in pairs),
        memory_gb=peak_memory_gb(),
    )


def _warm_run(settings: tuple[str, ...]) -> Run:
    """One interval first does the imports and loads the kernels."""
    warm_up, run = _run(list(ONE_INTERVAL)), _run(list(settings))
    return run._replace(compile_s=warm_up.compile_s + run.compile_s)


def _run(settings: list[str]) -> Run:
    scenario = Scenario.load(None, settings)
    with compilation_timer() as compiling, _sampling(_is_engine) as in_engine:
        seconds, results = timed(lambda: run_pass(scenario))
    summary = results.summary()
    (totals,), (start_s, end_s) = summary["schemes"].values(), summary["window_s"]
    frames, memory_gb = totals["frames"], peak_memory_gb()
    return Run(seconds, end_s - start_s, frames, in_engine.seconds, memory_gb, compiling.seconds)


@contextmanager
def _sampling(counts: Callable[[FrameType | None], bool]) -> Iterator[Stopwatch]:
    """A sampling profiler: a tracing one would inflate the engine's many small calls."""
    watch, last_s = Stopwatch(), time.perf_counter()

    def sample(_: int, frame: FrameType | None) -> None:
        nonlocal last_s
        earlier_s, last_s = last_s, time.perf_counter()
        if counts(frame):
            watch.add(last_s - earlier_s)

    usual = signal.signal(signal.SIGALRM, sample)
    signal.setitimer(signal.ITIMER_REAL, SAMPLING_PERIOD_S, SAMPLING_PERIOD_S)
    try:
        yield watch
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, usual)


def _is_engine(frame: FrameType | None) -> bool:
    """Time in another library belongs to the code that called it."""
    while frame and not frame.f_code.co_filename.startswith((_OURS, *_ENGINE)):
        frame = frame.f_back
    return frame is not None and frame.f_code.co_filename.startswith(_ENGINE)
