"""From each CSIT report to a design, and to the scheme's best one, which sets the bound."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from linksim.errors import SolverError
from linksim.numerics.arrays import Mask, Real
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.phy.frame import FrameFormat
from linksim.phy.pilots.accuracy import as_estimated
from linksim.phy.pilots.estimation import share_of_data_bins
from linksim.phy.pilots.shared import SharedPilots
from linksim.phy.rf.impairments import DistortionForecast, Impairments
from linksim.precoding.design import Design
from linksim.precoding.designers.starts import mean_gains
from linksim.precoding.objective import Objective
from linksim.precoding.optimize import Method
from linksim.precoding.plan import Plan, Scheme
from linksim.precoding.power_limit import AntennaPower, PowerLimit
from linksim.precoding.problem import Equalisation, Problem
from linksim.precoding.receiver_model import ReceiverModel
from linksim.precoding.scheduling.history import Outlook, RateHistory
from linksim.precoding.scheduling.interval_design import design_interval
from linksim.precoding.scheduling.schedule import Schedule, SchedulerSettings, Turn
from linksim.precoding.updates import CsitReport, DesignUpdate, GaussianDesign


class _PlannedRates:
    """The history of the rates that one series of designs was to give."""

    def __init__(self, users: int, window_s: float) -> None:
        self._history, self._rates = RateHistory(users, window_s), np.zeros(users)
        self._last: CsitReport | None = None

    def outlook(self, report: CsitReport) -> Outlook:
        """The coming interval is taken to be as long as the last."""
        last, self._last = self._last, None
        if last is None or report.time_s <= last.time_s:
            return Outlook.without_past(len(report.served))
        self._history.add(self._rates, last.served, report.time_s - last.time_s)
        return self._history.outlook(report.served, report.time_s - last.time_s)

    def record(self, report: CsitReport, rates: Real) -> None:
        self._last, self._rates = report, np.zeros(len(self._rates))
        self._rates[list(report.served)] = rates


@dataclass(eq=False)
class Redesign:
    """First the best design for Gaussian rates. Then, for a receiver or another designer, that one.

    The arguments are those of the block `Optimizer`.
    """

    frame: FrameFormat
    scheme: Scheme
    method: Method
    objective: Objective
    arrangement: Mask | None
    receiver: ReceiverModel | None
    samples: int
    seed: int
    equalisation: Equalisation
    scheduler: SchedulerSettings = field(default_factory=SchedulerSettings)
    antenna_power: AntennaPower = None
    impairments: Impairments | None = None
    _last_good: DesignUpdate | None = None
    _planned: dict[str, _PlannedRates] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.receiver and self.scheduler.extra_layer is None:
            self.scheduler = replace(self.scheduler, extra_layer=True)

    def answer(self, report: CsitReport) -> DesignUpdate:
        update = DesignUpdate(report, None, np.zeros(len(report.estimates)))
        try:
            if report.served:
                update = self._last_good = self._design(report)
        except SolverError as error:
            update = replace(self._last_good or update, report=report, failure=str(error))
        return update

    def _design(self, report: CsitReport) -> DesignUpdate:
        method, last = self.method, self._last_good
        rng = named_rng(self.seed, "design", whole_ns(report.time_s))
        channels = [report.estimates[user].sample(self.samples, rng) for user in report.served]
        objective = self.objective.among(report.served, len(report.estimates))
        problem = Problem(
            self.frame,
            channels,
            objective=objective,
            equalisation=self.equalisation,
            user_numbers=report.served,
            antenna_power=self.antenna_power,
        )
        if self.scheduler.time_sharing and objective.has_minimum:
            problem = replace(problem, objective=objective.without(self._out_of_reach(problem)))

        search = method if method.is_search else Method()
        last_best = last and (last.gaussian or last)
        best = self._solve("bound", report, problem, search, _designs(last_best))
        assert best.design is not None
        gaussian = GaussianDesign(best.design, best.common_shares, best.shares, best.schedule)
        if method.is_search and self.receiver is None:
            return replace(best, gaussian=gaussian) if best.schedule else best

        problem = self._as_received(self._impaired(problem, best.design, report), best.design)
        if not method.is_search:
            try:
                own = self._solve("link", report, problem, method, _designs(last))
            except SolverError as error:  # the bound must not depend on the designer
                if last is None:
                    raise
                own = replace(last, report=report, failure=str(error))
            return replace(own, gaussian=gaussian)
        fast = Method("fast", method.design_on, method.starts)
        starts = _designs(best) + (_designs(last) if best.schedule else [])
        aware = self._solve("link", report, problem, fast, starts)
        return replace(aware, gaussian=gaussian, solver=best.solver, failure=best.failure)

    def _out_of_reach(self, problem: Problem) -> Mask:
        """The users who, even alone, are below the lowest MCS. They would take all the time."""
        receiver = self.receiver or ReceiverModel()
        scaled = problem.at_unit_power()[0]
        gains = PowerLimit(scaled.antenna_limits).strongest_gains(scaled.covariances())
        return np.log2(1 + gains) < receiver.mcs_table.lowest_capacity(receiver.symbols)

    @property
    def _frames(self) -> int:
        return max(self.receiver.symbols // self.frame.bins, 1) if self.receiver else 1

    def _impaired(self, problem: Problem, best: Design, report: CsitReport) -> Problem:
        """With the receiver, and the gain and the distortion that the best design would have."""
        if not (self.receiver and self.impairments and best.precoders.any()):
            return replace(problem, receiver=self.receiver)
        gain, share = DistortionForecast.of(
            self.impairments,
            self.frame,
            self._frames,
            best.precoders,
            best.arrangement,
            self.receiver.pilots,
        ).pooled(dict(zip(report.served, problem.channels, strict=True)), report.time_s)
        channels = [replace(channel, gains=gain * channel.gains) for channel in problem.channels]
        receiver = replace(self.receiver, distortion_share=share)
        return replace(problem, channels=channels, receiver=receiver)

    def _as_received(self, problem: Problem, best: Design) -> Problem:
        if self.receiver and (pilots := self.receiver.pilots):
            estimated = (
                partial(as_estimated, pilots)
                if isinstance(pilots, SharedPilots)
                else pilots.as_estimated
            )
            channels = [estimated(c, best.precoders, self._frames) for c in problem.channels]
            problem = replace(problem, channels=channels)
            if not self.scheduler.time_sharing:  # a lone design climbs on rates before the pilots
                floors = problem.objective.floors_of(problem.users) / (
                    1 - share_of_data_bins(pilots)
                )
                objective = replace(problem.objective, min_rates=tuple(floors))
                problem = replace(problem, objective=objective)
        return problem

    def _solve(
        self,
        series: str,
        report: CsitReport,
        problem: Problem,
        method: Method,
        starts: list[Design],
    ) -> DesignUpdate:
        users, served = len(report.estimates), list(report.served)
        gains = np.zeros(users)
        gains[served] = mean_gains(problem.at_unit_power()[0].covariances())
        whole = Plan.of(self.scheme, gains)
        if self.arrangement is not None:
            rows = whole.streams_for(served)
            fixed = whole.from_standard(self.arrangement)[rows]
            problem = replace(problem, arrangement=fixed, streams=len(rows))
        plan, starts = whole, [each for each in starts if each.plan.streams == whole.streams]
        if len(served) < users:
            plan = whole.among(served)
            starts = [each.only(served) for each in starts if each.plan.carries == whole.carries]

        planned = self._planned.setdefault(series, _PlannedRates(users, self.scheduler.window_s))
        found = design_interval(
            problem, plan, method, self.scheduler, planned.outlook(report), starts
        )
        if found.is_adjustable:  # as in the link's history, time alone on the air does not count
            planned.record(report, found.user_rates)
        turns = [_for_all(turn, served, whole) for turn in found.turns]
        schedule = None
        if found.is_adjustable:
            objective = _for_all_users(problem.objective, served, users)
            schedule = Schedule(tuple(turns), objective, self.scheduler.window_s)
        elif len(turns) > 1:
            schedule = Schedule(tuple(turns))
        floors = self.objective.floors_of(users)[served]
        has_every_floor = bool(problem.objective.floors_of(len(served))[floors > 0].all())
        update = DesignUpdate(
            report,
            None,
            np.zeros(users),
            found.solver,
            failure=next(iter(found.failures), None),
            min_rates_met=found.min_rates_met and has_every_floor,
            equalisation=self.equalisation,
            schedule=schedule,
            antenna_power=problem.antenna_limits,
        )
        return update.with_turn(max(turns, key=lambda turn: turn.time_share))


def _designs(decided: DesignUpdate | GaussianDesign | None) -> list[Design]:
    if decided and decided.schedule:
        return [turn.design for turn in decided.schedule.turns if turn.time_share]
    return [decided.design] if decided and decided.design else []


def _for_all_users(objective: Objective, served: list[int], users: int) -> Objective:
    weights, floors = np.zeros((2, users))
    weights[served] = objective.weights_of(len(served))
    floors[served] = objective.floors_of(len(served))
    return Objective(objective.kind, tuple(weights), tuple(floors))


def _for_all(turn: Turn, served: list[int], whole: Plan) -> Turn:
    """A turn for the users who are served, as one for them all."""
    if len(served) == whole.users:
        return turn
    design = turn.design.among(served, whole.users, None if whole.is_standard else whole)
    shares = np.zeros((whole.streams, whole.users))
    shares[np.ix_(whole.streams_for(served), served)] = turn.shares
    return Turn(design, turn.time_share, shares)
