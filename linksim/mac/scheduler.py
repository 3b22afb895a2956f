"""Which turn each burst takes, so that the objective holds for what is delivered."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from linksim.errors import SolverError
from linksim.mac.allocation import Allocation
from linksim.mac.forecasting import LinkTurn
from linksim.mac.timetable import Timetable
from linksim.numerics.arrays import Real
from linksim.precoding.objective import Objective
from linksim.precoding.scheduling.history import RateHistory
from linksim.precoding.scheduling.schedule import Schedule, Turn, as_fractions
from linksim.precoding.scheduling.time_shares import LEAST_RATE, StreamRates, share_time

FLOOR_MARGIN = 0.02
"""Minimum rates are aimed this share higher, and by one burst in a window."""
CALIBRATION_WINDOWS, CALIBRATION_PRIOR_BURSTS = 4, 10
REMEMBERED_BURSTS = 8192
EQUAL_DEBTS = 0.02
"""The first users' turn then goes first, so schemes with the same turns meet the same fades."""


class Scheduler:
    """Shares the time out for each horizon, and then deals the bursts by error diffusion.

    Each user is owed its planned rate in every burst, and the turn goes next that leaves the least
    debt. The history holds the planned rates, corrected by what was really sent and lost. Only
    counted bursts pass through here: each stands for the air time up to the next.
    """

    def __init__(self, timetable: Timetable) -> None:
        self._timetable, self._burst_s = timetable, timetable.burst_gap_s
        self._turns: list[LinkTurn] = []
        self._schedule, self._due_s = Schedule(()), -math.inf
        self._time_shares = self._owed = self._planned = self._rates = np.zeros(0)
        self._units = self._calibration = np.ones(0)
        """By user: its best rate in any turn, and the factor on its forecasts."""
        self._in_use: list[int] = []
        self._sent: dict[float, tuple[Allocation, Real]] = {}
        self._accounts: _Accounts | None = None

    @property
    def turns(self) -> Sequence[LinkTurn]:
        return self._turns

    def adopt(self, schedule: Schedule, turns: Sequence[LinkTurn]) -> None:
        self._schedule, self._turns, self._due_s = schedule, list(turns), -math.inf
        self._time_shares = np.array([turn.time_share for turn in schedule.turns])
        if turns and not self._owed.size:
            self._owed = np.zeros(turns[0].stream_rates.shape[1])
        if schedule.objective and not self._accounts:
            self._accounts = _Accounts(len(self._owed), schedule.window_s)

    def upcoming(self, time_s: float, count: int) -> list[LinkTurn]:
        """The turns of the next counted bursts, if nothing changes."""
        if len(self._turns) == 1:
            return self._turns * count
        if time_s >= self._due_s:
            self._share_time(time_s)
        used, owed, chosen = self._in_use, self._owed, []
        for _ in range(count):
            debts = owed + self._planned - self._rates[used]
            sizes = np.square(debts / self._units).sum(axis=1)
            best = int(np.argmax(sizes < sizes.min() + EQUAL_DEBTS))
            owed = debts[best]
            chosen.append(self._turns[used[best]])
        return chosen

    def alone(self, user: int) -> LinkTurn | None:
        """A turn that serves only this user."""
        own = (t for t in self._turns if {u for u, _ in t.forecast.sinrs_db} == {user})
        return min(own, key=lambda turn: len(turn.forecast.symbols), default=None)

    def count(self, turn: LinkTurn, allocation: Allocation) -> None:
        """Enter a counted burst."""
        if len(self._turns) == 1 or self._due_s == -math.inf:
            return
        expected = turn.user_rates
        self._owed = self._owed + self._planned - expected
        if not self._accounts:
            return
        sent = np.zeros(turn.shares.shape)
        if not (allocation.harq and allocation.harq.stalled):
            for stream, code in allocation.codes.items():
                sent[stream] = code.payload_bits * turn.shares[stream]
        sent /= allocation.frames * allocation.frame.time_bandwidth
        served, rates = turn.update.report.served, sent.sum(axis=0)
        calibration = self._calibration
        self._accounts.add(
            calibration * (self._planned - expected), rates, expected, served, self._burst_s
        )
        self._sent[allocation.time_s] = allocation, sent
        if len(self._sent) > REMEMBERED_BURSTS:
            del self._sent[next(iter(self._sent))]

    def lose(self, sent_s: float, stream: int, users: Iterable[int], now_s: float) -> None:
        """A block is lost to these users. Without HARQ, so are those that they decode after it."""
        if not (self._accounts and sent_s in self._sent):
            return
        allocation, sent = self._sent[sent_s]
        lost = np.zeros(sent.shape[1])
        for user in users:
            order = allocation.design.plan.orders[user]
            streams = [stream] if allocation.harq else list(order[order.index(stream) :])
            lost[user], sent[streams, user] = sent[streams, user].sum(), 0
        self._accounts.take_back(lost, self._burst_s, now_s - sent_s)

    def _share_time(self, time_s: float) -> None:
        schedule, timetable = self._schedule, self._timetable
        run_s = timetable.end_s - timetable.start_s
        longest_s = min(timetable.csit_period_s, schedule.window_s / 2, run_s / 4)
        horizon_s = max(longest_s, self._burst_s)
        self._due_s = time_s + horizon_s - self._burst_s / 2 if schedule.objective else math.inf
        self._calibration = np.ones(len(self._owed))
        best = np.max([turn.stream_rates.sum(axis=0) for turn in self._turns], axis=0)
        self._units = np.where(best > LEAST_RATE, best, 1.0)
        if schedule.objective and self._accounts:
            self._calibration = self._accounts.calibration(
                CALIBRATION_PRIOR_BURSTS * self._burst_s * self._units / len(best)
            )
            with suppress(SolverError):  # the shares so far are still good
                self._solve(schedule.objective, self._accounts.history, horizon_s)
        self._rates = np.array([turn.user_rates for turn in self._turns])
        self._planned = self._time_shares @ self._rates
        used = np.flatnonzero(self._time_shares).tolist()
        self._in_use = sorted(used, key=lambda index: (self._rates[index] == 0).tolist())

    def _solve(self, objective: Objective, history: RateHistory, horizon_s: float) -> None:
        served, users = list(self._turns[0].update.report.served), len(self._owed)
        objective = objective.among(served, users)
        floors, timetable = objective.floors_of(len(served)), self._timetable
        span_s = min(self._schedule.window_s, timetable.end_s - timetable.start_s)
        margins = FLOOR_MARGIN * floors + self._units[served] * self._burst_s / span_s
        objective = replace(objective, min_rates=tuple(floors + margins * (floors > 0)))
        offers = [
            StreamRates.of(turn.forecast.design.plan, turn.stream_rates * self._calibration)
            for turn in self._turns
        ]
        offers = [StreamRates(o.rates[:, served], o.sharers[:, served]) for o in offers]
        found = share_time(offers, objective, history.outlook(served, horizon_s))
        self._time_shares = found.shares
        for index in np.flatnonzero(found.shares).tolist():
            turn = self._turns[index]
            design, split = turn.update.design, np.zeros(turn.stream_rates.shape)
            assert design is not None
            split[:, served] = found.splits[index]
            shared = Turn(design, float(found.shares[index]), as_fractions(split, design.plan))
            self._turns[index] = replace(turn, update=turn.update.with_turn(shared))


class _Accounts:
    """What each user has got, and how that compares with the forecasts over a longer time."""

    def __init__(self, users: int, window_s: float) -> None:
        self.history = RateHistory(users, window_s)
        self._delivered = RateHistory(users, CALIBRATION_WINDOWS * window_s)
        self._expected = RateHistory(users, CALIBRATION_WINDOWS * window_s)

    def add(
        self, owed: Real, sent: Real, expected: Real, served: Sequence[int], duration_s: float
    ) -> None:
        self.history.add(sent + owed, served, duration_s)
        self._delivered.add(sent, served, duration_s)
        self._expected.add(expected, served, duration_s)

    def take_back(self, lost: Real, duration_s: float, age_s: float) -> None:
        self.history.take_back(lost, duration_s, age_s)
        self._delivered.take_back(lost, duration_s, age_s)

    def calibration(self, prior: Real) -> Real:
        """Delivered over expected, by user, as if `prior` (rate × seconds) had been as forecast."""
        return (self._delivered.sums + prior) / (self._expected.sums + prior)
