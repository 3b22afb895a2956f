"""One RSMA design, on the channels of the paper's studies: 20 dB, ρ = 0.7, L = 1000.

A design's time is `Solution.seconds`, which leaves out imports and the rating of the result.
"""

from pathlib import Path
from statistics import fmean

from benchmarks.measuring import Check, Result
from linksim import Method, Problem, Scenario, Solution, evaluate, named_rng, optimize
from linksim.experiments.draws import ChannelDraws
from linksim.numerics.arrays import from_db

PAPER = Path(__file__).parents[1] / "paper" / "scenario.toml"
FAST = Method()
ALGORITHM_1 = Method("ao", starts=1, tolerance=1e-4)


def against_algorithm_1(quick: bool) -> Result:
    problems = _problems(1, 2, 2, samples=4, snr_db=0) if quick else _problems(20, 4, 4)
    fast, plain = _in_turns([(p, FAST) for p in problems], [(p, ALGORITHM_1) for p in problems])
    fast_rate, plain_rate = (
        fmean(evaluate(p, s.design, "exact").sum_rate for p, s in zip(problems, found, strict=True))
        for found in (fast, plain)
    )
    iterations = fmean(len(solution.history) - 1 for solution in plain)
    return Result(
        f"one design at 4×4, against plain Algorithm 1; means over {len(problems)} channels",
        _mean_s(fast),
        _mean_s(plain),
        [
            Check("speed-up", _mean_s(plain) / _mean_s(fast), "at least", 100),
            Check("gain in exact sum rate", fast_rate - plain_rate, "at least", 0, " bit/s/Hz"),
        ],
        (
            f"Exact sum rates are {fast_rate:.4f} and {plain_rate:.4f}. "
            f"Algorithm 1 took {iterations:.0f} iterations with {plain[0].solver}.",
        ),
    )


def on_a_large_frame(quick: bool) -> Result:
    count = 1 if quick else 20
    large, small = _problems(count, 256, 16), _problems(count, 16, 16)
    return _growth("one design at 256×16, against one at 16×16", large, small, 1.5)


def for_a_large_array(quick: bool) -> Result:
    count, antennas, users = (1, 4, 3) if quick else (10, 64, 8)
    large, small = _problems(count, 64, 16, antennas, users), _problems(count, 64, 16)
    title = f"one design at 64×16 for {antennas} antennas and {users} users, against 2 and 2"
    return _growth(title, large, small, 50)


def _growth(title: str, large: list[Problem], small: list[Problem], limit: float) -> Result:
    found = _in_turns([(p, FAST) for p in large], [(p, FAST) for p in small])
    large_s, small_s = map(_mean_s, found)
    return Result(title, large_s, small_s, [Check("time", large_s / small_s, "at most", limit)])


def _in_turns(
    work: list[tuple[Problem, Method]], baseline: list[tuple[Problem, Method]]
) -> tuple[list[Solution], ...]:
    for problem, method in (work[0], baseline[0]):
        if method is FAST:
            optimize(problem)  # loads its kernels
    pairs = [
        [optimize(problem, "rsma", method) for problem, method in pair]
        for pair in zip(work, baseline, strict=True)
    ]
    return tuple(map(list, zip(*pairs, strict=True)))


def _mean_s(solutions: list[Solution]) -> float:
    return fmean(solution.seconds for solution in solutions)


def _problems(
    count: int,
    delay_bins: int,
    doppler_bins: int,
    antennas: int = 2,
    users: int = 2,
    samples: int = 1000,
    snr_db: float = 20,
) -> list[Problem]:
    sizes = [f"frame.delay_bins={delay_bins}", f"frame.doppler_bins={doppler_bins}"]
    scenario = Scenario.load(PAPER, [*sizes, f"array.antennas={antennas}"])
    frame = scenario.frame_format()
    draws = ChannelDraws(scenario, frame)

    def problem(trial: int) -> Problem:
        rngs = [named_rng(0, "benchmark", trial, user) for user in range(users)]
        channels = [draws.estimate(rng).sample(samples, rng) for rng in rngs]
        return Problem(frame, channels, from_db(snr_db))

    return [problem(trial) for trial in range(count)]
