"""What a precoder design is, and checking what it returns."""

from typing import Any, Protocol

import numpy as np

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, as_numpy
from linksim.precoding.design import Design
from linksim.precoding.plan import Plan
from linksim.precoding.problem import Problem, check_arrangement


class Designer(Protocol):
    """A function that designs precoders. Give it as `Method.name` or `designer`, or `register` it.

    The shape and the power of its answer are checked. In a pass the bound is still that of the
    scheme's best design. If it raises `SolverError`, the last good design stays in force.
    """

    def __call__(self, problem: Problem, plan: Plan, previous: Design | None) -> Design | Complex:
        """A design, or just its precoders (streams, antennas), within `problem.power` in all.

        Each antenna must also keep within `problem.antenna_limits`, unless that is None.
        Rows for streams that nobody decodes, such as SDMA's stream 0, may be left out.

        Args:
            problem: What the transmitter knows, of the users who are served.
            plan: The streams, and who decodes them.
            previous: This function's last design, if it was for as many streams.
        """


def checked_design(found: Any, problem: Problem, plan: Plan, name: str) -> Design:
    source = f"The designer {name}"
    if not isinstance(found, Design):
        found = Design(plan, found, problem.first_arrangement)
    if (found.plan.users, found.plan.carries, found.plan.multicast) != (
        plan.users,
        plan.carries,
        plan.multicast,
    ):
        raise InputError(f"{source} changed the plan's streams. It may change only the orders.")
    on = check_arrangement(found.arrangement, problem.frame, plan.users, plan.streams)
    if problem.arrangement is not None and (on & ~problem.first_arrangement).any():
        raise InputError(f"{source} uses bins that problem.arrangement keeps from a stream.")
    on = on & problem.frame.data_bins
    design = Design(found.plan, _precoders(found, problem.antennas, source), on, found.time_shares)
    design.require_power_within(problem.power, source, problem.antenna_power)
    if len(idle := np.flatnonzero(design.powers * ~design.plan.used)):
        raise InputError(
            f"{source} gave power to stream {idle[0]}, which nobody decodes under {plan.scheme}. "
            "Multiply the precoders by plan.used[:, None]."
        )
    return design


def _precoders(found: Design, antennas: int, source: str) -> Complex:
    plan = found.plan
    try:
        given = as_numpy(found.precoders).astype(complex)
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{source} must return a Design or a NumPy array ({error}).") from None
    if given.shape == (plan.streams, antennas):
        return given
    if given.shape != (plan.used.sum(), antennas):
        raise InputError(
            f"{source} gave precoders of shape {given.shape}. Give ({plan.streams}, {antennas}): "
            "a row for each stream, and a column for each antenna."
        )
    precoders = np.zeros((plan.streams, antennas), complex)
    precoders[plan.used] = given
    return precoders
