"""Design files: precoders for one case, as JSON, with their rates beside them."""

import difflib
import warnings
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import ConfigDict, Field, model_validator

from linksim.errors import InputError, LinksimWarning
from linksim.formats.cases import MAX_SNR_DB, BitRows, BoundedNumber, PairRows, from_pairs
from linksim.formats.jsonlab import expand_arrays
from linksim.formats.matlab_json import Shape, as_rows, reshaped, restored, without_root
from linksim.formats.schema import Number, Schema, Whole, parse
from linksim.formats.syntax import read_json
from linksim.limits import MAX_STREAMS, MAX_USERS
from linksim.numerics.arrays import from_db
from linksim.precoding.design import POWER_TOLERANCE, Design
from linksim.precoding.designers.starts import mean_gains
from linksim.precoding.optimize import Solution
from linksim.precoding.plan import COMMON, SCHEMES, Plan
from linksim.precoding.problem import Problem, Rates, check_arrangement


class _PlanEntry(Schema):
    """Users and streams count from 0, as in `Plan`."""

    orders: list[list[Whole]] = Field(max_length=MAX_USERS)
    carries: list[list[Whole]] | None = Field(None, max_length=MAX_STREAMS)
    multicast: list[Whole] = Field(default_factory=list)
    takes_turns: bool = False


class _DesignFile(Schema):
    model_config = ConfigDict(extra="allow")  # `optimize` prints its rates beside the design

    format: Literal[1] = 1
    precoders: PairRows
    arrangement: BitRows | None = None
    scheme: str = "rsma"
    plan: _PlanEntry | None = None
    decoding_order: list[Whole] | None = Field(None, max_length=MAX_USERS)
    time_shares: list[BoundedNumber] | None = Field(None, max_length=MAX_USERS)
    turn_powers: list[Annotated[Number, Field(ge=0)]] | None = Field(None, max_length=MAX_USERS)

    @model_validator(mode="after")
    def _has_no_misspelling(self) -> Self:
        for key in self.model_extra or {}:
            if near := difflib.get_close_matches(key.lower(), type(self).model_fields, 1, 0.8):
                raise ValueError(f"{key}: unknown key. Did you mean {near[0]}?")
        return self


def load_design(path: str | Path, problem: Problem) -> Design:
    """Read a design for this problem from a JSON file, such as `linksim optimize --json` prints.

    Without `scheme` it is RSMA's, which covers SDMA. A design above the problem's power, in all or
    on an antenna, brings a warning, and one far above it an error.
    """
    data = _with_shapes(without_root(read_json(path), _DesignFile), problem, path)
    file = parse(_DesignFile, data, path)
    try:
        plan = _plan(file, problem)
        arrangement = problem.for_plan(plan).first_arrangement
        if len(file.precoders) != plan.streams or {*map(len, file.precoders)} != {problem.antennas}:
            which = (
                "the common stream, then one for each user" if plan.is_standard else "its plan's"
            )
            raise InputError(
                f"precoders must have {plan.streams} rows ({which}) of {problem.antennas} "
                "antennas. Is this design for another case?"
            )
        if file.arrangement is not None:
            streams = None if plan.is_standard else plan.streams
            arrangement = check_arrangement(file.arrangement, problem.frame, plan.users, streams)
        design = _with_turns(Design(plan, from_pairs(file.precoders), arrangement), file)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None

    _check_streams(design, file, path)
    for key, now in settings_as_json(problem).items():
        then = reshaped((file.model_extra or {}).get(key, now), ())
        if then not in (now, []) and str(then).lower() != now:
            message = f"{path} was designed with {key} = {then}, and is rated with {key} = {now}."
            warnings.warn(message, LinksimWarning, stacklevel=2)
    for excess, where in _excesses(design, problem):
        message = (
            f"{path}: the precoders use {excess:.6g} times the power that the case allows{where}."
        )
        if excess > from_db(MAX_SNR_DB / 4):
            raise InputError(f"{message} Scale them down.")
        if excess > 1 + 1e-6:
            warnings.warn(message, LinksimWarning, stacklevel=2)
    return design


def _excesses(design: Design, problem: Problem) -> Iterator[tuple[float, str]]:
    yield design.peak_power / problem.power, ""
    if (limits := problem.antenna_limits) is not None:
        excesses = design.antenna_powers / limits
        yield float(excesses.max()), f" antenna {excesses.argmax() + 1}"


def _with_turns(design: Design, file: _DesignFile) -> Design:
    """With `turn_powers`, a stream's mean power over its turn's is its share of the time."""
    if file.turn_powers is None:
        return design
    powers, means = np.array([0.0, *file.turn_powers]), design.powers
    if not (design.plan.takes_turns and powers.shape == means.shape and powers[means > 0].all()):
        raise InputError(
            "turn_powers is for a scheme that takes turns, such as oma. Give one for each user, "
            "above 0 if its precoder is."
        )
    shares = means / np.where(powers > 0, powers, 1)
    if abs(shares.sum() - 1) > POWER_TOLERANCE:
        raise InputError(
            f"at these turn_powers the shares of time add up to {shares.sum():.6g}, not 1. Each "
            "precoder is its turn's, times the root of its share of the time."
        )
    return replace(design, time_shares=shares)


def _with_shapes(data: Any, problem: Problem, file: str | Path) -> Any:
    """As the format has them, whichever of MATLAB's writers saved it."""
    if not isinstance(data, dict):
        return data
    expand_arrays(data, file)
    shapes: dict[str, Shape] = {
        "precoders": (None, problem.antennas, 2),
        "arrangement": (None, problem.frame.bins),
        "decoding_order": (None,),
        "time_shares": (None,),
        "turn_powers": (None,),
    }
    design = restored(data, _DesignFile, shapes)
    if isinstance(given := design.get("plan"), dict):
        streams = len(rows) if isinstance(rows := design.get("precoders"), list) else 0
        counts = {"orders": problem.users, "carries": streams}
        design["plan"] = restored(given, _PlanEntry, {"multicast": (None,)}) | {
            key: as_rows(given[key], count)
            for key, count in counts.items()
            if given.get(key, []) != []
        }
    return design


def _plan(file: _DesignFile, problem: Problem) -> Plan:
    if file.plan:
        return Plan(file.scheme, **file.plan.keywords())
    scheme = SCHEMES.spelling(file.scheme)
    if file.decoding_order is None:
        return Plan.of(scheme, mean_gains(problem.covariances()))
    if sorted(file.decoding_order) != list(range(1, problem.users + 1)):
        raise InputError(f"decoding_order must list the users 1 to {problem.users}, weakest first.")
    return Plan.of(scheme, np.argsort(file.decoding_order).tolist())


def settings_as_json(problem: Problem) -> dict[str, Any]:
    """What the rates depend on, and options can change."""
    return {
        "objective": problem.objective.kind,
        "waveform": problem.frame.waveform,
        "prefix_samples": problem.frame.guard_samples,
        "ideal": problem.ideal,
        "equalisation": "one_tap" if problem.is_one_tap else "joint",
    }


def rates_as_json(rates: Rates) -> dict[str, Any]:
    return {
        "common_rates": rates.common_rates.tolist(),
        "private_rates": rates.private_rates.tolist(),
        "sum_rate": rates.sum_rate,
        "common_shares": rates.common_shares.tolist(),
        "user_rates": rates.user_rates.tolist(),
        "min_rates_met": rates.min_rates_met,
        "rate_model": rates.model,
    }


def solution_as_json(solution: Solution) -> dict[str, Any]:
    """A valid design file, with the rates and the optimiser's record beside the design."""
    design, plan = solution.design, solution.design.plan
    result: dict[str, Any] = {
        "format": 1,
        "scheme": plan.scheme,
        "precoders": np.stack([design.precoders.real, design.precoders.imag], axis=-1).tolist(),
        "arrangement": design.arrangement.astype(int).tolist(),
    }
    if plan.scheme not in SCHEMES.shipped or plan != Plan.of(
        plan.scheme, list(map(len, plan.orders))
    ):
        result["plan"] = {key: getattr(plan, key) for key in _PlanEntry.model_fields}
    elif plan.scheme == "noma":
        result["decoding_order"] = list(sorted(plan.orders, key=len)[-1])
    if plan.takes_turns:
        result["time_shares"] = _time_shares(design)
    if (shares := design.time_shares) is not None:
        result["turn_powers"] = (design.powers / np.where(shares, shares, 1))[COMMON + 1 :].tolist()
    return result | {
        "antenna_powers": design.antenna_powers.tolist(),
        **rates_as_json(solution.rates),
        "objective": solution.rates.objective.kind,
        "objective_value": float(solution.rates.objective.value(solution.rates.user_rates)),
        "seconds": solution.seconds,
        "solver": solution.solver,
        "history": list(solution.history),
        "arrangement_changes": solution.arrangement_changes,
        "solver_failures": len(solution.solver_failures),
    }


def _check_streams(design: Design, file: _DesignFile, path: str | Path) -> None:
    if not design.plan.is_standard and (design.powers * ~design.plan.used).any():
        raise InputError(f"{path}: a stream that nobody decodes has power. Fill it with zeros.")
    if design.plan.is_standard and not design.plan.used[COMMON] and design.powers[COMMON] > 0:
        raise InputError(
            f"{path}: precoders.1 is the common stream, which {file.scheme} does not have. "
            "Fill it with zeros, or set scheme to rsma."
        )
    given, shares = file.time_shares, _time_shares(design)
    if given is not None and (len(given) != len(shares) or not np.allclose(given, shares, 0, 1e-3)):
        raise InputError(
            f"{path}: time_shares is not each user's share of the precoders' power, which is what "
            "sets its time. Scale the precoders, and leave time_shares out."
        )


def _time_shares(design: Design) -> list[float]:
    if design.time_shares is not None:
        return design.time_shares[COMMON + 1 :].tolist()
    return (design.powers[COMMON + 1 :] / max(design.powers.sum(), 1e-300)).tolist()
