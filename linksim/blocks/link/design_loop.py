"""The transmitter's slow decision: a design for each report."""

from dataclasses import replace
from typing import Literal

import numpy as np

from linksim.errors import SolverError
from linksim.numerics.arrays import Mask
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.phy.frame import FrameFormat
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import DEFAULT_SAMPLES, Method, optimize
from linksim.precoding.plan import Design, Scheme, streams_of
from linksim.precoding.problem import Equalisation, Problem
from linksim.precoding.receiver_model import ReceiverModel
from linksim.precoding.updates import CsitReport, DesignUpdate, GaussianDesign
from linksim.runtime.block import Block
from linksim.runtime.ports import MessageInput, MessageOutput


class Optimizer(Block):
    """Design for each report, starting from the last design among others.

    The design takes effect `latency_s` later. If a solver fails from every start, the last good
    design stays; a failure from some is only counted. With a `receiver` the design is for what
    that delivers, and the one for log det comes beside it. `equalisation` is as in `Problem`.
    """

    report_in = MessageInput(CsitReport)
    design_out = MessageOutput(DesignUpdate)

    def __init__(
        self,
        frame: FrameFormat,
        scheme: Scheme = "rsma",
        method: Method | None = None,
        *,
        objective: Objective | None = None,
        arrangement: Mask | None = None,
        receiver: ReceiverModel | None = None,
        samples: int | Literal["auto"] | None = "auto",
        latency_s: float = 0.01,
        seed: int = 0,
        equalisation: Equalisation = "auto",
    ) -> None:
        self._frame, self._scheme, self._method = frame, scheme, method or Method()
        self._objective, self._arrangement = objective or Objective(), arrangement
        self._samples = samples if isinstance(samples, int) else DEFAULT_SAMPLES[self._method.name]
        self._receiver, self._latency_s, self._seed = receiver, latency_s, seed
        self._equalisation = equalisation
        self._last_good: DesignUpdate | None = None

    def on_report(self, report: CsitReport) -> None:
        update = DesignUpdate(report, None, np.zeros(len(report.estimates)))
        try:
            if report.served:
                update = self._last_good = self._design(report)
        except SolverError as error:
            update = replace(self._last_good or update, report=report, failure=str(error))
        self.design_out.post(update, delay_s=self._latency_s)

    def _design(self, report: CsitReport) -> DesignUpdate:
        users, served = len(report.estimates), list(report.served)
        rows = streams_of(served)
        rng = named_rng(self._seed, "design", whole_ns(report.time_s))
        problem = Problem(
            self._frame,
            [report.estimates[user].sample(self._samples, rng) for user in served],
            objective=self._objective.among(served, users),
            arrangement=None if self._arrangement is None else self._arrangement[rows],
            equalisation=self._equalisation,
        )
        last = (self._last_good.gaussian or self._last_good).design if self._last_good else None
        update = self._solve(report, problem, self._method, last)
        if self._receiver is None or update.design is None:
            return update
        if pilots := self._receiver.pilots:
            precoders, frames = update.design.precoders, self._receiver.symbols // self._frame.bins
            channels = [pilots.as_estimated(c, precoders, max(frames, 1)) for c in problem.channels]
            floors = problem.objective.floors_of(problem.users) / (1 - pilots.overhead)
            objective = replace(problem.objective, min_rates=tuple(floors))
            problem = replace(problem, channels=channels, objective=objective)
        method = Method("fast", self._method.design_on, self._method.starts)
        problem = replace(problem, receiver=self._receiver)
        aware = self._solve(report, problem, method, update.design)
        gaussian = GaussianDesign(update.design, update.common_shares)
        return replace(aware, gaussian=gaussian, solver=update.solver, failure=update.failure)

    def _solve(
        self, report: CsitReport, problem: Problem, method: Method, start: Design | None
    ) -> DesignUpdate:
        users, served = len(report.estimates), list(report.served)
        solution = optimize(
            problem,
            self._scheme,
            method,
            warm_start=start.precoders[streams_of(served)] if start else None,
            rate_model="exact" if method.name == "ao" else "spectral",
        )
        shares = np.zeros(users)
        shares[served] = np.maximum(solution.rates.common_shares, 0) + 1e-12
        return DesignUpdate(
            report,
            solution.design.among(served, users),
            shares / shares.sum(),
            solution.solver,
            failure=next(iter(solution.solver_failures), None),
            min_rates_met=solution.rates.min_rates_met,
            equalisation=self._equalisation,
        )
