"""Case files: one channel, as JSON."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from linksim.channel.paths import ChannelSamples, Csit, Paths, steering_vectors
from linksim.channel.timing import unguarded_timing_notices
from linksim.errors import InputError, LinksimWarning
from linksim.formats.grid import BitRow, GridSection
from linksim.formats.jsonlab import expand_arrays
from linksim.formats.matlab_json import Shape, as_pairs, reshaped, restored, whole, without_root
from linksim.formats.schema import Check, Count, Number, Schema, parse, require_all
from linksim.formats.syntax import read_json
from linksim.limits import MAX_ANTENNAS, MAX_PATHS, MAX_SAMPLES, MAX_USERS, require_memory
from linksim.numerics.arrays import Complex, from_db
from linksim.numerics.seeding import named_rng
from linksim.precoding.objective import Objective, ObjectiveKind
from linksim.precoding.problem import Problem, check_arrangement


def _refuse_other_shapes(value: Any) -> Any:
    if not (isinstance(value, list) and len(value) == 2):
        raise ValueError("give a complex number as [re, im]")
    return value


BoundedNumber = Annotated[Number, Field(ge=-1e12, le=1e12)]
Pair = Annotated[tuple[BoundedNumber, BoundedNumber], BeforeValidator(_refuse_other_shapes)]
"""A complex number."""
Variance = Annotated[Number, Field(ge=0, le=1e12)]
Decibels = Annotated[Number, Field(ge=-200, le=200)]
# One faulty number in a long list mostly comes with thousands more.
Pairs = Annotated[list[Pair], Field(fail_fast=True)]
PairRows = Annotated[list[Pairs], Field(fail_fast=True)]
BitRows = Annotated[list[BitRow], Field(fail_fast=True)]
MAX_SNR_DB = 120


class _PathEntry(Schema):
    gain: Pair
    delay: BoundedNumber
    doppler: BoundedNumber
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


class _CaseFile(GridSection):
    format: Literal[1] = 1
    name: str = ""
    delay_bins: Count
    doppler_bins: Count
    antennas: Count = Field(le=MAX_ANTENNAS)
    power_db: Decibels
    antenna_power_db: (
        Decibels | Annotated[list[Decibels], Field(max_length=MAX_ANTENNAS)] | None
    ) = None
    users: list[_UserEntry] = Field(min_length=1, max_length=MAX_USERS)
    arrangement: BitRows | None = None

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        require_all(self._checks())
        return self

    def _checks(self) -> Iterator[Check]:
        yield "users", lambda: Objective(weights=tuple(user.weight for user in self.users))
        yield "arrangement", self._check_arrangement
        yield "antenna_power_db", self._check_antenna_power
        for user_number, user in enumerate(self.users, 1):
            for path_number, path in enumerate(user.paths, 1):
                place = f"users.{user_number}.paths.{path_number}"
                yield "", partial(self._check_steering, path, place)
                yield "", partial(self._check_delay, path, place)

    def _check_arrangement(self) -> None:
        if self.arrangement is not None:
            check_arrangement(self.arrangement, self.to_format(), len(self.users))

    def _check_antenna_power(self) -> None:
        if isinstance(given := self.antenna_power_db, list) and len(given) != self.antennas:
            raise ValueError(
                f"give one number, or one for each of {self.antennas} antennas, not {len(given)}"
            )

    def _check_steering(self, path: _PathEntry, place: str) -> None:
        if path.steering is not None and len(path.steering) != self.antennas:
            raise ValueError(f"{place}.steering: give {self.antennas} numbers, one an antenna")

    def _check_delay(self, path: _PathEntry, place: str) -> None:
        if abs(path.delay) > (samples := self.to_format().samples):
            raise ValueError(
                f"{place}.delay: {path.delay:g} is longer than the frame's {samples} samples. "
                "Give it in samples, from the user's first path"
            )


def load_case(
    path: str | Path,
    *,
    objective: ObjectiveKind = "sum",
    samples: int = 1000,
    seed: int = 0,
    overrides: Mapping[str, Any] | None = None,
) -> Problem:
    """Read a case file, one frame and its users' channels as JSON, as a `Problem` to `optimize`.

    Args:
        path: The file. It also gives the power limits, and the users' weights and minimum rates.
        objective: "sum", "maxmin" or "proportional_fair", as in `Objective`.
        samples: How many channels to draw for each user who has an `error_variance`. A user's
            `error_samples` are taken as they are.
        seed: Of those draws.
        overrides: Values that replace the file's top-level keys, such as {"power_db": 10}.
    """
    if not (1 <= samples <= MAX_SAMPLES and seed >= 0):
        raise InputError(f"Draw 1 to {MAX_SAMPLES} samples, with a seed of 0 or more.")
    data = _with_shapes(without_root(read_json(path), _CaseFile), path)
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
    for notice in _notices(case, channels):
        warnings.warn(f"{path}: {notice}", LinksimWarning, stacklevel=2)
    weights, floors = zip(*((user.weight, user.min_rate) for user in case.users), strict=True)
    fixed = None if case.arrangement is None else np.array(case.arrangement, bool)
    limits = None if case.antenna_power_db is None else 10 ** (np.array(case.antenna_power_db) / 10)
    goal = Objective(objective, weights, floors)
    return Problem(case.to_format(), channels, power, goal, fixed, antenna_power=limits)


def _with_shapes(data: Any, file: str | Path) -> Any:
    """As the format has them, whichever of MATLAB's writers saved it."""
    if not isinstance(data, dict):
        return data
    has_complex, antennas = expand_arrays(data, file), whole(data.get("antennas"))

    def path_of(path: Any) -> Any:
        if has_complex and isinstance(path, dict):
            shapes = {"gain": (), "steering": (antennas,)}
            path |= {k: as_pairs(path[k], s) for k, s in shapes.items() if path.get(k) is not None}
        return restored(path, _PathEntry, {"gain": (2,), "steering": (antennas, 2)})

    def user_of(user: Any) -> Any:
        paths = reshaped(user.get("paths"), (None,)) if isinstance(user, dict) else None
        if not isinstance(paths, list):
            return user
        variances = (len(paths),) if isinstance(user.get("error_variance"), list) else ()
        shapes: dict[str, Shape] = {
            "error_samples": (None, len(paths), 2),
            "error_variance": variances,
        }
        return restored(user, _UserEntry, shapes) | {"paths": list(map(path_of, paths))}

    bins = whole(data.get("delay_bins")) * whole(data.get("doppler_bins"))
    limits = (antennas,) if isinstance(data.get("antenna_power_db"), list) else ()
    case = restored(
        data, _CaseFile, {"users": (None,), "arrangement": (None, bins), "antenna_power_db": limits}
    )
    if isinstance(case.get("users"), list):
        case["users"] = list(map(user_of, case["users"]))
    return case


def _notices(case: _CaseFile, channels: list[ChannelSamples]) -> Iterator[str]:
    frame = case.to_format()
    if "antenna_power_db" in case.model_fields_set and case.antenna_power_db is None:
        yield (
            "antenna_power_db is null, which MATLAB writes for NaN and Inf. Only the total power "
            "is limited: if that is meant, leave the key out."
        )
    for number, (user, channel) in enumerate(zip(case.users, channels, strict=True), 1):
        paths = replace(channel.estimate, gains=np.abs(channel.gains).max(axis=0))
        yield from (f"users.{number}: {text}" for text in unguarded_timing_notices(paths, frame))
        is_null = "error_variance" in user.model_fields_set and user.error_variance is None
        if is_null and user.error_samples is None:
            yield (
                f"users.{number}.error_variance is null, which MATLAB writes for NaN. CSIT is "
                "taken as perfect: if that is meant, give 0."
            )


def _channel(
    user: _UserEntry, antennas: int, samples: int, rng: np.random.Generator
) -> ChannelSamples:
    steering = [
        steering_vectors(np.sin([path.aod_rad]), antennas)[0]
        if path.aod_rad is not None
        else from_pairs(path.steering)
        for path in user.paths
    ]
    paths = Paths(
        gains=from_pairs([path.gain for path in user.paths]),
        steering=np.array(steering),
        delays_samples=np.array([path.delay for path in user.paths]),
        dopplers_bins=np.array([path.doppler for path in user.paths]),
    )
    if user.error_samples is not None:
        return ChannelSamples(paths, paths.gains + from_pairs(user.error_samples))
    variances = np.broadcast_to(user.error_variance or 0.0, len(user.paths))
    return Csit(paths, variances).sample(samples, rng)


def from_pairs(pairs: Any) -> Complex:
    return np.array(pairs, float).view(np.complex128)[..., 0]
