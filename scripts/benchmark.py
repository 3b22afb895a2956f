"""Measure each speed target beside its baseline, on one thread. See docs/performance.md."""

import argparse
import os
import platform
import sys
import time
from importlib.metadata import version
from pathlib import Path

from benchmarks import coding, designs, equaliser, passes, sweep
from benchmarks.measuring import Result, compilation_timer
from threadpoolctl import threadpool_limits

ROWS = {
    "design": designs.against_algorithm_1,
    "design-frame": designs.on_a_large_frame,
    "design-array": designs.for_a_large_array,
    "decoder": coding.decoder,
    "coded-loop": coding.coded_loop,
    "equaliser": equaliser.against_cholesky,
    "large-frame": passes.large_frame,
    "pass": passes.default_pass,
    "engine": passes.engine,
    "sweep": sweep.two_workers,
    "long-pass": passes.ten_times_the_frames,
}


def main(arguments: list[str] | None = None) -> int:
    """The exit status is 1 if a target is missed at full size."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"{', '.join(ROWS)}. Default: all.")
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.rows if name not in ROWS]:
        parser.error(f"no row {unknown[0]!r}: choose from {', '.join(ROWS)}")

    print(_machine())
    if options.quick:
        print("At these small sizes the verdicts say nothing of the targets.")
    missed = []
    for name in options.rows or ROWS:
        started = time.perf_counter()
        with threadpool_limits(1), compilation_timer() as compiling:
            result = ROWS[name](options.quick)
        compile_s = compiling.seconds + result.compile_s
        _show(name, result, compile_s, time.perf_counter() - started)
        if not all(check.is_met for check in result.checks):
            missed.append(name)
    print(f"\nMissed: {', '.join(missed)}." if missed else "\nEvery target is met.")
    return int(bool(missed) and not options.quick)


def _show(name: str, result: Result, compile_s: float, row_s: float) -> None:
    print(f"\n{name}: {result.title}")
    print(f"  {_duration(result.seconds)}, against {_duration(result.baseline_s)}")
    for check in result.checks:
        print(f"  {'met' if check.is_met else 'MISSED':8}{check}")
    for note in result.notes:
        print(f"  {note}")
    print(f"  Kernels compiled or loaded in {compile_s:.1f} s, timed apart. In all {row_s:.0f} s.")
    sys.stdout.flush()


def _duration(seconds: float) -> str:
    return f"{seconds:.4g} s" if seconds >= 1 else f"{1000 * seconds:.4g} ms"


def _machine() -> str:
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    libraries = ", ".join(f"{n} {version(n)}" for n in ("numpy", "numba", "sionna-no-rt", "cvxpy"))
    return (
        f"{next(names, platform.machine())}, {os.cpu_count()} cores, {platform.system()}, "
        f"Python {platform.python_version()}, {libraries}"
    )


if __name__ == "__main__":
    # For the libraries that load later, here and in new processes.
    os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
    sys.exit(main())
