"""The textbook precoders: fixed beams from the users' dominant channels, and then their powers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real, hermitian, power_of
from linksim.precoding.design import Design
from linksim.precoding.designers.multistart import time_shares
from linksim.precoding.designers.refinement import refine
from linksim.precoding.designers.starts import LADDER_STEP, common_beams, unit_power
from linksim.precoding.designers.ties import best_of, with_fixed_phases, without_idle_streams
from linksim.precoding.objective import Objective
from linksim.precoding.plan import COMMON, Plan
from linksim.precoding.power_limit import PowerLimit, in_usable_power, scaled_to_costs
from linksim.precoding.problem import Problem
from linksim.precoding.rates.base import SmoothModel


@dataclass(frozen=True)
class _LinearDesigner(ABC):
    equal_power: bool = False

    @abstractmethod
    def _user_beams(self, channels: Complex, power: float) -> Complex:
        """(users, antennas), of any length."""

    def __call__(self, problem: Problem, plan: Plan, previous: Design | None = None) -> Design:
        problem = problem.for_plan(plan)
        power, limits = in_usable_power(problem.power, problem.antenna_limits)
        beams, limit, costs = self._stream_beams(problem, plan, power), PowerLimit(limits), None
        if limits is not None and (plan.takes_turns or plan.users == 1):
            beams = limit.filled(beams[:, None])[:, 0]  # there is no null to keep
        if (by_antenna := limit.costs()) is not None and not plan.takes_turns:
            costs = (by_antenna * power_of(beams)).sum(axis=-1, keepdims=True)
        beams = beams * power**0.5
        if self.equal_power:
            amplitudes = scaled_to_costs(plan.used[:, None].astype(complex), costs)
        else:
            model = _FixedBeams(problem.cheap_model(), beams)
            amplitudes = _best_amplitudes(model, plan, problem.objective, costs)
        shares = power_of(amplitudes[:, 0]) if plan.takes_turns and limits is not None else None
        precoders = with_fixed_phases(amplitudes * beams)
        return Design(plan, precoders, problem.first_arrangement, shares)

    def _stream_beams(self, problem: Problem, plan: Plan, power: float) -> Complex:
        """A group's beam is the sum of its users'. One for everybody has nobody to avoid."""
        channels, covariances = problem.dominant_channels(), problem.covariances()
        matched = _unit_rows(channels.conj())
        own = matched if plan.takes_turns else _unit_rows(self._user_beams(channels, power))
        beams = np.zeros((plan.streams, problem.antennas), complex)
        for stream in np.flatnonzero(plan.used):
            group = plan.owners[stream]
            if plan.common[stream] and group.all():
                beams[stream] = common_beams(covariances, matched)[0]
            else:
                beams[stream] = own[group].sum(axis=0)
        return _unit_rows(beams)


class ZeroForcing(_LinearDesigner):
    """The designer "zf": beams Hᴴ (H Hᴴ)⁻¹, for H = `Problem.dominant_channels`.

    It needs as many antennas as users. A common stream has a beam that reaches them all.

    Args:
        equal_power: Every stream gets the same power. By default the powers are optimised for the
            problem's objective, which may switch streams off.
    """

    def _user_beams(self, channels: Complex, power: float) -> Complex:
        if len(channels) > channels.shape[1]:
            raise InputError(
                f"Zero forcing cannot separate {len(channels)} users with {channels.shape[1]} "
                "antennas. Add antennas, or choose 'rzf'."
            )
        return np.linalg.pinv(channels).T.astype(complex)


class RegularisedZeroForcing(_LinearDesigner):
    """The designer "rzf", regularised zero forcing: beams Hᴴ (H Hᴴ + users/power · I)⁻¹.

    H is `Problem.dominant_channels`. It takes any number of users. A common stream has a beam that
    reaches them all.

    Args:
        equal_power: Every stream gets the same power. By default the powers are optimised for the
            problem's objective, which may switch streams off.
    """

    def _user_beams(self, channels: Complex, power: float) -> Complex:
        gram = channels @ hermitian(channels) + len(channels) / power * np.eye(len(channels))
        return (hermitian(channels) @ np.linalg.inv(gram)).T


class MatchedFilter(_LinearDesigner):
    """The designer "mf", or maximum-ratio transmission: beams Hᴴ.

    H is `Problem.dominant_channels`. It takes any number of users. A common stream has a beam that
    reaches them all.

    Args:
        equal_power: Every stream gets the same power. By default the powers are optimised for the
            problem's objective, which may switch streams off.
    """

    def _user_beams(self, channels: Complex, power: float) -> Complex:
        return channels.conj()


@dataclass(frozen=True, eq=False)
class _FixedBeams:
    """A rate model whose precoders are the streams' amplitudes: (streams, 1)."""

    model: SmoothModel
    beams: Complex

    def rates(self, plan: Plan, precoders: Complex) -> Real:
        return self.model.rates(plan, precoders * self.beams)

    def slopes(self, plan: Plan, precoders: Complex) -> tuple[Real, Complex]:
        rates, slopes = self.model.slopes(plan, precoders * self.beams)
        return rates, np.vecdot(self.beams, slopes)[..., None]


def _best_amplitudes(
    model: _FixedBeams, plan: Plan, objective: Objective, costs: Real | None
) -> Complex:
    alone = np.eye(plan.streams, dtype=complex)[..., None]
    if plan.takes_turns:
        rates = plan.stream_rates(model.rates(plan, alone)).diagonal()[COMMON + 1 :]
        return np.sqrt([0, *time_shares(objective, rates)]).astype(complex)[:, None]

    def scores(designs: Complex) -> Real:
        return objective.score(plan, model.rates(plan, designs))

    # From equal powers, and with more of it on the streams that more users cancel.
    ladders = np.array([1, LADDER_STEP, LADDER_STEP**2])[:, None] ** -plan.decoders.sum(axis=1)
    starts = np.unique(ladders * plan.used, axis=0)[..., None].astype(complex)
    found = [refine(model, plan, objective, p, costs=costs) for p in scaled_to_costs(starts, costs)]
    found += list(scaled_to_costs(alone[plan.used], costs))
    best = found[best_of(found, scores(np.array(found)))]
    return without_idle_streams(best, scores, scores, costs)


def _unit_rows(rows: Complex) -> Complex:
    return unit_power(rows[..., None])[..., 0]
