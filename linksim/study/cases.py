"""Case and design files: one channel, and precoders for it, as JSON."""

import difflib
import warnings
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, ConfigDict, Field, model_validator

from linksim.access.objective import Objective
from linksim.access.optimisers.starts import mean_gains
from linksim.access.optimize import Solution
from linksim.access.plan import COMMON, Design, Plan, Scheme
from linksim.access.problem import Problem, Rates, check_arrangement
from linksim.arrays import Complex, from_db
from linksim.channel.paths import ChannelEstimate, ChannelSamples, Paths, steering_vectors
from linksim.errors import InputError, LinksimWarning
from linksim.limits import MAX_ANTENNAS, MAX_PATHS, MAX_SAMPLES, MAX_USERS, require_memory
from linksim.seeding import named_rng
from linksim.study import sections
from linksim.study.schema import Check, Number, Schema, Whole, parse, require_all
from linksim.study.syntax import read_json


def _refuse_other_shapes(value: Any) -> Any:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError("give a complex number as [re, im]")
    return value


Part = Annotated[Number, Field(ge=-1e12, le=1e12)]
Pair = Annotated[tuple[Part, Part], BeforeValidator(_refuse_other_shapes)]
"""A complex number."""
Variance = Annotated[Number, Field(ge=0, le=1e12)]
# One faulty number in a long list mostly comes with thousands more.
Pairs = Annotated[list[Pair], Field(fail_fast=True)]
PairRows = Annotated[list[Pairs], Field(fail_fast=True)]
BitRows = Annotated[list[sections.BitRow], Field(fail_fast=True)]
MAX_SNR_DB = 120


class _PathEntry(Schema):
    gain: Pair
    delay: Part
    doppler: Part
    aod_rad: Number | None = None
    steering: Pairs | None = None

    @model_validator(mode="after")
    def _has_one_direction(self) -> Self:
        if (self.aod_rad is None) == (self.steering is None):
            raise ValueError("give either aod_rad or steering")
        return self


class _UserEntry(Schema):
    paths: list[_PathEntry] = Field(min_length=1, max_length=MAX_PATHS)
    error_samples: PairRows | None = Field(None, min_length=1, max_length=MAX_SAMPLES)
    error_variance: Variance | Annotated[list[Variance], Field(max_length=MAX_PATHS)] | None = None
    weight: Number = Field(default=1.0, ge=0, le=1e12)
    min_rate: Number = Field(default=0.0, ge=0, le=1000)

    @model_validator(mode="after")
    def _errors_fit_paths(self) -> Self:
        count = len(self.paths)
        if self.error_samples is not None and self.error_variance is not None:
            raise ValueError("give error_samples or error_variance, not both")
        if isinstance(self.error_variance, list) and len(self.error_variance) != count:
            raise ValueError(f"error_variance must be one number, or one for each of {count} paths")
        for index, row in enumerate(self.error_samples or [], 1):
            if len(row) != count:
                raise ValueError(
                    f"error_samples row {index} has {len(row)} errors for {count} paths"
                )
        return self


class _CaseFile(sections.FrameSection):
    format: Literal[1] = 1
    name: str = ""
    delay_bins: sections.Count
    doppler_bins: sections.Count
    antennas: sections.Count = Field(le=MAX_ANTENNAS)
    power_db: Number = Field(ge=-200, le=200)
    users: list[_UserEntry] = Field(min_length=1, max_length=MAX_USERS)
    arrangement: BitRows | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_all(self._checks())
        return self

    def _checks(self) -> Iterator[Check]:
        yield "users", lambda: Objective(weights=tuple(user.weight for user in self.users))
        yield "arrangement", self._check_arrangement
        for user_number, user in enumerate(self.users, 1):
            for path_number, path in enumerate(user.paths, 1):
                place = f"users.{user_number}.paths.{path_number}"
                yield "", partial(self._check_steering, path, place)
                yield "", partial(self._check_delay, path, place)

    def _check_arrangement(self) -> None:
        if self.arrangement is not None:
            check_arrangement(self.arrangement, self.to_format(), len(self.users))

    def _check_steering(self, path: _PathEntry, place: str) -> None:
        if path.steering is not None and len(path.steering) != self.antennas:
            raise ValueError(f"{place}.steering: give {self.antennas} numbers, one an antenna")

    def _check_delay(self, path: _PathEntry, place: str) -> None:
        if abs(path.delay) > (samples := self.to_format().samples):
            raise ValueError(
                f"{place}.delay: {path.delay:g} is longer than the frame's {samples} samples. "
                "Give it in samples"
            )


class _DesignFile(Schema):
    model_config = ConfigDict(extra="allow")  # `optimize` prints its rates beside the design

    format: Literal[1] = 1
    precoders: PairRows
    arrangement: BitRows | None = None
    scheme: Scheme = "rsma"
    decoding_order: list[Whole] | None = Field(None, max_length=MAX_USERS)
    time_shares: list[Part] | None = Field(None, max_length=MAX_USERS)

    @model_validator(mode="after")
    def _has_no_misspelling(self) -> Self:
        for key in self.model_extra or {}:
            if near := difflib.get_close_matches(key.lower(), type(self).model_fields, 1, 0.8):
                raise ValueError(f"{key}: unknown key. Did you mean {near[0]}?")
        return self


def load_case(
    path: str | Path,
    *,
    objective: Literal["sum", "maxmin"] = "sum",
    samples: int = 1000,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
) -> Problem:
    """A case file, with `overrides` of top-level keys. `samples` are drawn for `error_variance`."""
    if not (1 <= samples <= MAX_SAMPLES and seed >= 0):
        raise InputError(f"Draw 1 to {MAX_SAMPLES} samples, with a seed of 0 or more.")
    data = read_json(path)
    case = parse(_CaseFile, {**data, **(overrides or {})} if isinstance(data, dict) else data, path)
    drawn = samples * sum(len(user.paths) for user in case.users if user.error_variance)
    require_memory(16 * drawn, f"{path}: {samples} samples of every path", "draw fewer")
    channels = [
        _channel(user, case.antennas, samples, named_rng(seed, "case", index))
        for index, user in enumerate(case.users)
    ]
    power = from_db(case.power_db)
    strongest = max(np.abs(c.gains).max() * np.abs(c.estimate.steering).max() for c in channels)
    if power * strongest**2 > from_db(MAX_SNR_DB):
        raise InputError(
            f"{path}: power_db and the gains give an SNR above {MAX_SNR_DB} dB, where rates cannot "
            "be computed reliably. Noise has unit variance: is power_db in decibels?"
        )
    weights, floors = zip(*((user.weight, user.min_rate) for user in case.users), strict=True)
    fixed = None if case.arrangement is None else np.array(case.arrangement, bool)
    return Problem(case.to_format(), channels, power, Objective(objective, weights, floors), fixed)


def load_design(path: str | Path, problem: Problem) -> Design:
    """A design file for this problem. Without `scheme` it is RSMA's, which covers SDMA."""
    file, users = parse(_DesignFile, read_json(path), path), problem.users
    if len(file.precoders) != users + 1 or {len(p) for p in file.precoders} != {problem.antennas}:
        raise InputError(
            f"{path}: precoders must have {users + 1} rows (the common stream, then one for each "
            f"user) of {problem.antennas} antennas. Is this design for another case?"
        )
    arrangement = problem.first_arrangement
    try:
        if file.arrangement is not None:
            arrangement = check_arrangement(file.arrangement, problem.frame, users)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if file.decoding_order is None:
        gains = mean_gains(problem.spectral_model().covariances()).tolist()
    elif sorted(file.decoding_order) == list(range(1, users + 1)):
        gains = np.argsort(file.decoding_order).tolist()
    else:
        raise InputError(f"{path}: decoding_order must list the users 1 to {users}, weakest first.")
    design = Design(Plan.of(file.scheme, gains), _complex(file.precoders), arrangement)
    _check_streams(design, file, path)
    for key, now in settings_as_json(problem).items():
        if (then := (file.model_extra or {}).get(key, now)) != now:
            message = f"{path} was designed with {key} = {then}, and is rated with {key} = {now}."
            warnings.warn(message, LinksimWarning, stacklevel=2)
    if (excess := design.powers.sum() / problem.power) > 1 + 1e-6:
        message = f"{path}: the precoders use {excess:.6g} times the power that the case allows."
        if excess > from_db(MAX_SNR_DB / 4):
            raise InputError(f"{message} Scale them down.")
        warnings.warn(message, LinksimWarning, stacklevel=2)
    return design


def settings_as_json(problem: Problem) -> dict[str, Any]:
    """What the rates depend on, and options can change."""
    return {
        "objective": problem.objective.kind,
        "waveform": problem.frame.waveform,
        "prefix_samples": problem.frame.prefix_samples,
        "ideal": problem.ideal,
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
    if plan.scheme == "noma":
        result["decoding_order"] = list(sorted(plan.orders, key=len)[-1])
    if plan.scheme == "oma":
        result["time_shares"] = _time_shares(design)
    return result | {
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
    if not design.plan.used[COMMON] and design.powers[COMMON] > 0:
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
    return (design.powers[COMMON + 1 :] / max(design.powers.sum(), 1e-300)).tolist()


def _channel(
    user: _UserEntry, antennas: int, samples: int, rng: np.random.Generator
) -> ChannelSamples:
    steering = [
        steering_vectors(np.sin([path.aod_rad]), antennas)[0]
        if path.aod_rad is not None
        else _complex(path.steering)
        for path in user.paths
    ]
    paths = Paths(
        gains=_complex([path.gain for path in user.paths]),
        steering=np.array(steering),
        delays_samples=np.array([path.delay for path in user.paths]),
        dopplers_bins=np.array([path.doppler for path in user.paths]),
    )
    if user.error_samples is not None:
        return ChannelSamples(paths, paths.gains + _complex(user.error_samples))
    variances = np.broadcast_to(user.error_variance or 0.0, len(user.paths))
    return ChannelEstimate(paths, variances).sample(samples, rng)


def _complex(pairs: Any) -> Complex:
    return np.array(pairs, float).view(np.complex128)[..., 0]
