"""The textbook precoders: fixed beams from the users' dominant channels, and then their powers."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real, hermitian
from linksim.precoding.design import Design
from linksim.precoding.designers.multistart import time_shares
from linksim.precoding.designers.refinement import refine
from linksim.precoding.designers.starts import LADDER_STEP, common_beams, unit_power
from linksim.precoding.designers.ties import best_of, with_fixed_phases, without_idle_streams
from linksim.precoding.objective import Objective
from linksim.precoding.plan import COMMON, Plan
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
        beams = self._stream_beams(problem, plan) * problem.power**0.5
        if self.equal_power:
            amplitudes = unit_power(plan.used[:, None].astype(complex))
        else:
            model = _FixedBeams(problem.cheap_model(), beams)
            amplitudes = _best_amplitudes(model, plan, problem.objective)
        return Design(plan, with_fixed_phases(amplitudes * beams), problem.first_arrangement)

    def _stream_beams(self, problem: Problem, plan: Plan) -> Complex:
        """A group's beam is the sum of its users'. One for everybody has nobody to avoid."""
        channels, covariances = problem.dominant_channels(), problem.covariances()
        matched = _unit_rows(channels.conj())
        own = matched if plan.takes_turns else _unit_rows(self._user_beams(channels, problem.power))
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


def _best_amplitudes(model: _FixedBeams, plan: Plan, objective: Objective) -> Complex:
    alone = np.eye(plan.streams, dtype=complex)[..., None]
    if plan.takes_turns:
        rates = plan.stream_rates(model.rates(plan, alone)).diagonal()[COMMON + 1 :]
        return np.sqrt([0, *time_shares(objective, rates)]).astype(complex)[:, None]

    def scores(designs: Complex) -> Real:
        return objective.score(plan, model.rates(plan, designs))

    # From equal powers, and with more of it on the streams that more users cancel.
    ladders = np.array([1, LADDER_STEP, LADDER_STEP**2])[:, None] ** -plan.decoders.sum(axis=1)
    starts = unit_power(np.unique(ladders * plan.used, axis=0)[..., None].astype(complex))
    found = [*(refine(model, plan, objective, start) for start in starts), *alone[plan.used]]
    return without_idle_streams(found[best_of(found, scores(np.array(found)))], scores, scores)


def _unit_rows(rows: Complex) -> Complex:
    return unit_power(rows[..., None])[..., 0]
