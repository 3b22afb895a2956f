"""Trials of one design each, rated on error samples that it has not seen."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from linksim.channel.fading import Fading
from linksim.channel.paths import Csit
from linksim.errors import InputError
from linksim.experiments.draws import (
    Draws,
    OwnChannelDraws,
    draws_of,
    typical_channels,
)
from linksim.experiments.settings import Cell
from linksim.numerics.arrays import from_db
from linksim.numerics.seeding import named_rng
from linksim.phy.frame import FrameFormat
from linksim.precoding.optimize import Solution, optimize
from linksim.precoding.problem import Problem, evaluate
from linksim.precoding.rates.choice import designs_exactly
from linksim.scenario.guard import fitted_frame
from linksim.scenario.scenario import Scenario


def run_designs(cell: Cell, trials: range) -> dict[str, np.ndarray]:
    source = channel_source(cell)
    cell = cell.model_copy(update={"scenario": cell.scenario.sized_for_channel()})
    rows = [_design_and_rate(cell, source, trial) for trial in trials]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def channel_source(cell: Cell) -> Fading | Draws:
    # A trial is one report, which nothing places in its scatterers' lives.
    lasting = cell.scenario.channel.model_copy(update={"scatterer_lifetime_s": math.inf})
    scenario = cell.scenario.model_copy(update={"channel": lasting})
    if cell.rate.geometry == "orbit" and scenario.channel.has_orbit:
        return scenario.fading()
    frame = scenario.unfitted_frame()
    if frame.is_continuous:
        draws, antennas = draws_of(scenario, frame), scenario.sized_for_channel().array.antennas
        frame = fitted_frame(
            scenario, frame, typical_channels(draws, _power(scenario, draws), antennas)
        )
    return draws_of(scenario, frame)


def sampled_problem(
    cell: Cell,
    frame: FrameFormat,
    power: float,
    estimates: Sequence[Csit],
    count: int,
    *names: str | int,
) -> Problem:
    """On so many samples of each estimate, drawn under these names."""
    scenario = cell.scenario
    share = scenario.optimizer.antenna_power(estimates[0].paths.antennas)
    return Problem(
        frame,
        [
            e.sample(count, named_rng(scenario.seed, *names, user))
            for user, e in enumerate(estimates)
        ],
        power,
        scenario.objective(),
        scenario.fixed_arrangement(),
        cell.rate.ideal,
        equalisation=scenario.equalisation(),
        antenna_power=None if share is None else share * power,
    )


def designed(scenario: Scenario, seen: Problem) -> Solution:
    method = scenario.method()
    if method.design_on == "estimate":  # so that the work below is that of one sample
        seen = seen.on_estimates()
    exact = method.name == "ao" or designs_exactly(seen.exact_work)
    return optimize(seen, scenario.schemes[0], method, rate_model="exact" if exact else "spectral")


def _power(scenario: Scenario, draws: Draws) -> float:
    if isinstance(draws, OwnChannelDraws):
        return draws.mean_snr
    return from_db(scenario.radio.peak_snr_db)


def _design_and_rate(cell: Cell, source: Fading | Draws, trial: int) -> dict[str, float]:
    scenario = cell.scenario
    if isinstance(source, Fading):
        (reports, truths), power = _from_orbit(source, trial), 1.0
    else:
        (reports, truths), power = source.users(scenario.seed, trial), _power(scenario, source)
    sampled = partial(sampled_problem, cell, cast(FrameFormat, source.frame), power)
    solution = designed(
        scenario, sampled(reports, scenario.optimizer.sample_count, "design", trial)
    )
    design, fresh = solution.design, sampled(truths, cell.rate.fresh_samples, "fresh", trial)
    rates = evaluate(fresh, design, cell.rate.model)
    return {
        "sum_rate": rates.sum_rate,
        "min_user_rate": float(rates.user_rates.min()),
        "common_rate": float(rates.common_shares.sum()),
        "common_power_share": float(design.powers[design.plan.common].sum() / power),
        "designs": 1,
        "min_rates_missed": int(not solution.rates.min_rates_met),
        "solver_failures": len(solution.solver_failures),
        "exact": float(rates.model == "exact"),
    }


def _from_orbit(fading: Fading, trial: int) -> tuple[list[Csit], list[Csit]]:
    """Reports on fresh multipath, at a random time when all users see the satellite, and the
    same with the array's true pointing.
    """
    rng, users = named_rng(fading.seed, "instant", trial), range(fading.users)
    for time_s in rng.uniform(0, fading.satellite_pass.duration_s, 1000):
        if all(fading.is_visible(user, time_s) for user in users):
            fresh = replace(fading, seed=int(rng.integers(2**63)))
            reports = [fresh.report(user, time_s) for user in users]
            # The samples draw the phase errors.
            pointed = replace(fresh, array=replace(fresh.array, phase_error_deg=0.0))
            return reports, [
                replace(
                    report,
                    paths=replace(report.paths, steering=pointed.paths(user, time_s).steering),
                )
                for user, report in enumerate(reports)
            ]
    raise InputError("The users hardly ever see the satellite together. Bring them closer.")
