"""The plans that a scheme has for a set of users, and the extra layer of those with no common one.

A common stream can carry one user's data alone, as a layer that the user cancels. That lifts a link
past the top MCS and takes a share of its own interference away, which has nothing to do with other
users. So a plan that leaves stream 0 idle may use it in the same way.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from linksim.numerics.arrays import Complex
from linksim.precoding.design import Design
from linksim.precoding.plan import COMMON, Plan, interned
from linksim.precoding.problem import Problem
from linksim.precoding.scheduling.user_sets import UserSet

LAST_LAYER_SHARES = np.geomspace(0.3, 1e-3, 6)
"""Of a user's power, for the layer that it decodes last."""


def has_equal_bins(problem: Problem) -> bool:
    """Where a common stream has bins of its own, it is more than a layer."""
    arrangement = problem.first_arrangement
    return bool((arrangement == arrangement[0]).all())


def plans_for(plan: Plan, users: UserSet, has_equal_means: bool) -> list[Plan]:
    """The plan among these users, with and without its common stream.

    A lone user's common stream is just a layer, so with equal means every scheme has the same plan.
    """
    own = interned(replace(plan.among(users), takes_turns=False))
    if not (own.is_standard and own.used.all()):
        return [own]
    private = _without_common(own)
    return [private] if has_equal_means and len(users) == 1 else [private, own]


def layerings(design: Design) -> Iterator[tuple[Plan, Complex]]:
    """For each stream that only its user decodes: the plan that splits it, and several splits."""
    plan = design.plan
    if not plan.is_standard or plan.used[COMMON]:
        return
    for user, order in enumerate(plan.orders):
        own = user + 1
        if own in order and design.powers[own] and plan.decoders[own].sum() == 1:
            at, orders = order.index(own), list(plan.orders)
            orders[user] = (*order[:at], COMMON, *order[at:])
            splits = np.repeat(design.precoders[None], len(LAST_LAYER_SHARES), axis=0)
            splits[:, COMMON] = np.sqrt(1 - LAST_LAYER_SHARES)[:, None] * design.precoders[own]
            splits[:, own] *= np.sqrt(LAST_LAYER_SHARES)[:, None]
            yield interned(replace(plan, orders=tuple(orders), takes_turns=False)), splits


def without_layer(design: Design) -> Design:
    """As it was before one of `layerings`. Any other design stays as it is."""
    plan, users = design.plan, design.plan.users_decoding(COMMON)
    if not (plan.is_standard and len(users) == 1 and design.powers[own := users[0] + 1]):
        return design
    precoders = design.precoders * (np.arange(plan.streams) != COMMON)[:, None]
    precoders[own] *= np.sqrt(1 + design.powers[COMMON] / design.powers[own])
    return replace(design, plan=_without_common(plan), precoders=precoders)


def _without_common(plan: Plan) -> Plan:
    orders = tuple(tuple(stream for stream in order if stream != COMMON) for order in plan.orders)
    return interned(replace(plan, orders=orders))
