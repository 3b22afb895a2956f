"""A whole study of error rates, from starting its workers to writing its report."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryDirectory

import pandas as pd

from benchmarks.measuring import Check, Result, timed
from linksim import Study, run_study
from linksim.experiments.in_process import error_rates


def two_workers(quick: bool) -> Result:
    levels_db, blocks = ([0.8], 16) if quick else ([0.8, 1.0, 1.5, 2.0], 30_000)
    error_rates(_study(levels_db, 1), lambda done: None)  # Workers then find the kernels cached.
    study = _study(levels_db, blocks)
    # Two go first, and so bear the imports of this process.
    two_s, two_cpu_s, of_two = _run(study, workers=2)
    with _one_core():
        one_s, one_cpu_s, of_one = _run(study, workers=1)
    differing = int((of_two["errors"] != of_one["errors"]).sum())
    return Result(
        f"a sweep of {len(levels_db) * blocks} blocks on two workers, against one on one core",
        two_s,
        one_s,
        [
            Check("speed-up", one_s / two_s, "at least", 1.7),
            Check("error counts that differ", differing, "at most", 0, ""),
        ],
        # Virtual cores that share a physical one show up as more processor time for two.
        (f"The workers used {two_cpu_s:.0f} against {one_cpu_s:.0f} s of processor time.",),
    )


def _study(levels_db: list[float], blocks: int) -> Study:
    return Study.model_validate(
        {
            "kind": "ber",
            "ber": {"k": 6144, "n": 12288},
            "sweep": {"ber.ebno_db": levels_db},
            "stop": {"max_trials": blocks},
        }
    )


def _run(study: Study, workers: int) -> tuple[float, float, pd.DataFrame]:
    """Wall time, the workers' processor time, and the results."""
    before_s = os.times().children_user
    with TemporaryDirectory() as folder:
        seconds, results = timed(lambda: run_study(study, folder, workers=workers))
    return seconds, os.times().children_user - before_s, results


@contextmanager
def _one_core() -> Iterator[None]:
    """For the threads and processes started within, where the system can pin them."""
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)
