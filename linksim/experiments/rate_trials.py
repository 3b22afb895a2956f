"""Trials of one design each, rated on error samples that it has not seen."""

import math
from dataclasses import replace
from typing import cast

import numpy as np

from linksim.channel.fading import Fading
from linksim.channel.paths import Csit
from linksim.errors import InputError
from linksim.experiments.draws import ChannelDraws
from linksim.experiments.settings import Cell
from linksim.numerics.arrays import from_db
from linksim.numerics.seeding import named_rng
from linksim.phy.frame import FrameFormat
from linksim.precoding.optimize import optimize
from linksim.precoding.plan import COMMON
from linksim.precoding.problem import Problem, evaluate
from linksim.scenario.guard import fitted_frame, unfitted_frame

EXACT_DESIGN_UP_TO_WORK = 2e7
"""Beyond this the optimiser consults only the spectral model, as it does in a pass."""


def run_designs(cell: Cell, trials: range) -> dict[str, np.ndarray]:
    source = channel_source(cell)
    rows = [_design_and_rate(cell, source, trial) for trial in trials]
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def channel_source(cell: Cell) -> Fading | ChannelDraws:
    # A trial is one report, which nothing places in its scatterers' lives.
    lasting = cell.scenario.channel.model_copy(update={"scatterer_lifetime_s": math.inf})
    scenario = cell.scenario.model_copy(update={"channel": lasting})
    if cell.rate.geometry == "orbit":
        return scenario.fading()
    frame = unfitted_frame(scenario)
    if frame.is_continuous:
        snr, antennas = from_db(scenario.radio.peak_snr_db), scenario.array.antennas
        frame = fitted_frame(scenario, frame, ChannelDraws(scenario, frame).typical(snr, antennas))
    return ChannelDraws(scenario, frame)


def _design_and_rate(cell: Cell, source: Fading | ChannelDraws, trial: int) -> dict[str, float]:
    scenario, method, frame = cell.scenario, cell.scenario.method(), cast(FrameFormat, source.frame)
    seed, users = scenario.seed, range(len(scenario.users))
    if isinstance(source, Fading):
        (reports, laws), power = _from_orbit(source, trial), 1.0
    else:
        reports = laws = [source.estimate(named_rng(seed, "channel", trial, u), u) for u in users]
        power = from_db(scenario.radio.peak_snr_db)

    def sampled(estimates: list[Csit], purpose: str, count: int) -> Problem:
        channels = [estimates[u].sample(count, named_rng(seed, purpose, trial, u)) for u in users]
        return Problem(
            frame,
            channels,
            power,
            scenario.objective(),
            scenario.fixed_arrangement(),
            cell.rate.ideal,
            equalisation=scenario.receiver.equalisation,
        )

    seen = sampled(reports, "design", scenario.optimizer.sample_count)
    if method.design_on == "estimate":  # so that the work below is that of one sample
        seen = seen.on_estimates()
    exact = method.name == "ao" or seen.exact_work <= EXACT_DESIGN_UP_TO_WORK
    solution = optimize(
        seen, scenario.schemes[0], method, rate_model="exact" if exact else "spectral"
    )
    design = solution.design
    rates = evaluate(sampled(laws, "fresh", cell.rate.fresh_samples), design, cell.rate.model)
    return {
        "sum_rate": rates.sum_rate,
        "min_user_rate": float(rates.user_rates.min()),
        "common_rate": float(rates.common_shares.sum()),
        "common_power_share": float(design.powers[COMMON] / power),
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
            return reports, [
                replace(
                    report, paths=replace(report.paths, steering=fresh.paths(user, time_s).steering)
                )
                for user, report in enumerate(reports)
            ]
    raise InputError("The users hardly ever see the satellite together. Bring them closer.")
