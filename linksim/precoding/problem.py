"""One design problem, and the rates that a design achieves on it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from statistics import fmean
from typing import Literal, get_args

import numpy as np

from linksim.channel.paths import ChannelSamples, Paths
from linksim.errors import InputError
from linksim.limits import require_dense_memory
from linksim.numerics.arrays import Complex, Mask, Real
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import bin_responses, interfering_frames
from linksim.precoding.objective import Objective
from linksim.precoding.plan import COMMON, Design, Plan
from linksim.precoding.rates.base import RateModel
from linksim.precoding.rates.decodable import DecodableModel
from linksim.precoding.rates.dense import DenseModel
from linksim.precoding.rates.one_tap import OneTapModel
from linksim.precoding.rates.points import (
    by_ofdm_symbol,
    ideal_points,
    ideal_responses,
    one_tap_points,
    resolved_share,
    spectral_points,
)
from linksim.precoding.rates.scalar import Points, ScalarModel
from linksim.precoding.receiver_model import ReceiverModel

RateModelName = Literal["auto", "exact", "spectral"]
Equalisation = Literal["auto", "joint", "one_tap"]

POINTS = 1024
DECODABLE_SAMPLES, POINTS_A_SAMPLE = 32, 32
EXACT_UP_TO_WORK = 1e9
LEAST_WORK_A_SAMPLE = 512
"""Below this, the cost of handling a matrix outweighs that of factorising it."""


@dataclass(frozen=True, eq=False)
class Problem:
    """Each user's channel samples, the frame, and the power over the noise's."""

    frame: FrameFormat
    channels: Sequence[ChannelSamples]
    power: float = 1.0
    objective: Objective = field(default_factory=Objective)
    arrangement: Mask | None = None
    """(users + 1, MN): fixes the bins of each stream. If None, the optimiser chooses."""
    ideal: bool = False
    """Round delay and Doppler to whole bins, and take the pulses to be bi-orthogonal."""
    receiver: ReceiverModel | None = None
    """If given, rates are what this receiver is expected to deliver, and not Gaussian ones."""
    equalisation: Equalisation = "auto"
    """Whether receivers treat a frame's bins jointly, or each alone. `auto` is one tap for OFDM."""

    def __post_init__(self) -> None:
        if len({channel.estimate.antennas for channel in self.channels}) != 1:
            raise InputError("A problem needs at least one user, and the same antennas for all.")
        if not 0 < self.power < np.inf:
            raise InputError(f"The power must be positive and finite, not {self.power}.")
        if self.ideal and self.frame.waveform != "otfs":
            raise InputError("The ideal model is a model of OTFS, not of OFDM.")
        is_one_tap(self.frame, self.equalisation)
        if self.arrangement is not None:
            check_arrangement(self.arrangement, self.frame, self.users)
        self.objective.weights_of(self.users)
        self.objective.floors_of(self.users)

    @property
    def users(self) -> int:
        return len(self.channels)

    @property
    def antennas(self) -> int:
        return self.channels[0].estimate.antennas

    @property
    def is_one_tap(self) -> bool:
        return is_one_tap(self.frame, self.equalisation)

    @property
    def first_arrangement(self) -> Mask:
        if self.arrangement is None:
            return np.ones((self.users + 1, self.frame.bins), bool)
        return np.asarray(self.arrangement, bool)

    @property
    def exact_work(self) -> float:
        """The cost of one exact evaluation, in units of a dense factorisation's n³."""
        samples, bins = sum(len(channel.gains) for channel in self.channels), self.frame.bins
        each = 256 * bins if self.is_one_tap else bins**3 * (3 if self.frame.is_continuous else 1)
        return float(samples * max(each, LEAST_WORK_A_SAMPLE))

    def on_estimates(self) -> "Problem":
        """The problem of a transmitter that takes its estimates for the truth."""
        return replace(self, channels=[ChannelSamples.known(c.estimate) for c in self.channels])

    def spectral_model(self, points: int | None = None) -> ScalarModel:
        """The scalar model of this waveform, by default on about a thousand points a user."""
        if points is None:
            samples = max(len(channel.gains) for channel in self.channels)
            points = samples * -(-POINTS // samples)
        if points not in self._spectral_models:
            users = [self._points(channel, points, points) for channel in self.channels]
            self._spectral_models[points] = self._scalar_model(users)
        return self._spectral_models[points]

    @cached_property
    def _spectral_models(self) -> dict[int, ScalarModel]:
        return {}

    def _scalar_model(self, users: list[Points], uncancelled_spill: float = 0.0) -> ScalarModel:
        time_bandwidth = self.frame.time_bandwidth
        return ScalarModel(users, self.first_arrangement, time_bandwidth, uncancelled_spill)

    def _points(self, channel: ChannelSamples, count: int, cells: int) -> Points:
        if self.ideal or self.is_one_tap:
            return (ideal_points if self.ideal else one_tap_points)(channel, self.frame, count)
        used_bins = self.first_arrangement.max(axis=0)
        return spectral_points(channel, self.frame, count, used_bins, cells)

    def decodable_model(
        self, samples: int = DECODABLE_SAMPLES, points_a_sample: int = POINTS_A_SAMPLE
    ) -> DecodableModel:
        """On the first samples. Both counts are powers of two."""
        receiver, points = self.receiver or ReceiverModel(), samples * points_a_sample
        most = max(len(channel.gains) for channel in self.channels)
        samples = min(samples, 1 << (most.bit_length() - 1))
        channels = [replace(channel, gains=channel.gains[:samples]) for channel in self.channels]
        if self.frame.waveform == "ofdm" and not self.is_one_tap:
            users = [self._points(c, points, self.frame.doppler_bins) for c in channels]
            users = [by_ofdm_symbol(user, self.power) for user in users]
            resolved = fmean(resolved_share(channel, self.frame) for channel in channels)
        else:
            users, resolved = [self._points(c, points, points // samples) for c in channels], 1.0
        # The bursts on either side are not cancelled, and they border one frame each.
        model = self._scalar_model(users, 1 / max(receiver.symbols // self.frame.bins, 1))
        joint_share = receiver.joint_share(self.frame.waveform, resolved)
        return DecodableModel(model, samples, receiver, joint_share)

    def cheap_model(self) -> ScalarModel | DecodableModel:
        return self.decodable_model() if self.receiver else self.spectral_model()

    def exact_model(self, on_samples: Callable[[int], None] | None = None) -> RateModel:
        if self.is_one_tap:
            return OneTapModel(self.channels, self.frame, on_samples)
        cure = "choose the rate model 'spectral' and, to design, the method 'fast'"
        estimates = [channel.estimate for channel in self.channels]
        paths = sum(len(each.gains) for each in estimates)
        frames = 1 + max(len(interfering_frames(each, self.frame)) for each in estimates)
        require_dense_memory(self.frame.bins, frames * dense_matrices(self.users, paths), cure)
        responses = [self._responses(each) for each in estimates]
        return DenseModel(
            self.channels, responses, self.first_arrangement, self.frame.time_bandwidth, on_samples
        )

    def _responses(self, paths: Paths) -> Complex:
        if self.ideal:
            return ideal_responses(paths, self.frame)
        offsets = [0, *interfering_frames(paths, self.frame)]
        return np.concatenate([bin_responses(paths, self.frame, o) for o in offsets], axis=-1)

    def is_exact(self, rate_model: RateModelName) -> bool:
        """`auto` is exact where that takes no more than a few seconds."""
        if rate_model not in ("auto", "exact", "spectral"):
            raise InputError(
                f"The rate model is 'auto', 'exact' or 'spectral', not {rate_model!r}."
            )
        if self.receiver:
            if rate_model == "exact":
                raise InputError("A receiver's rates have no exact model. Ask for 'spectral'.")
            return False
        return (
            self.exact_work <= EXACT_UP_TO_WORK if rate_model == "auto" else rate_model == "exact"
        )


@dataclass(frozen=True, eq=False)
class Rates:
    """Mean rates in bit/s/Hz, overheads charged: Gaussian, unless the problem has a receiver."""

    plan: Plan
    objective: Objective
    link_rates: Real
    model: Literal["exact", "spectral"]

    @property
    def common_rates(self) -> Real:
        """The rate at which each user could decode the common stream."""
        common = self.link_rates * (self.plan.link_streams == COMMON)
        return np.bincount(self.plan.link_users, common, self.plan.users).astype(float)

    @property
    def private_rates(self) -> Real:
        return self.plan.stream_rates(self.link_rates)[COMMON + 1 :]

    @property
    def user_rates(self) -> Real:
        """Each user's share of the common rate, plus its private rate."""
        return self.objective.user_rates(self.plan, self.link_rates)

    @property
    def common_shares(self) -> Real:
        return self.user_rates - self.private_rates

    @property
    def sum_rate(self) -> float:
        return float(self.plan.stream_rates(self.link_rates).sum())

    @property
    def min_rates_met(self) -> bool:
        return bool(self.objective.score(self.plan, self.link_rates) >= 0)


def is_one_tap(frame: FrameFormat, equalisation: Equalisation) -> bool:
    if equalisation not in get_args(Equalisation):
        raise InputError(f"Equalisation is 'auto', 'joint' or 'one_tap', not {equalisation!r}.")
    if equalisation == "one_tap" and frame.waveform != "ofdm":
        raise InputError("One tap a bin cannot equalise OTFS. Ask for 'auto', or send OFDM.")
    return frame.waveform == "ofdm" and equalisation != "joint"


def dense_matrices(users: int, paths: int) -> int:
    """About how many the exact joint model holds at once, for this many paths of all users."""
    return 2 * paths + 3 * users + 4


def check_arrangement(rows: Sequence[Sequence[int]] | Mask, frame: FrameFormat, users: int) -> Mask:
    if len(rows) != users + 1 or any(len(row) != frame.bins for row in rows):
        raise InputError(
            f"The arrangement must have {users + 1} rows (the common stream, then one for each "
            f"user) of {frame.bins} bins."
        )
    arrangement = np.array(rows, bool)
    if frame.waveform == "ofdm" and not arrangement.all():
        raise InputError("Arrangements need OTFS: with OFDM every stream uses every bin.")
    return arrangement


def evaluate(
    problem: Problem,
    design: Design,
    rate_model: RateModelName = "exact",
    on_samples: Callable[[int], None] | None = None,
) -> Rates:
    """The rates of a design, as means over the problem's samples."""
    shape = (problem.users + 1, problem.antennas)
    if design.precoders.shape != shape:
        raise InputError(
            f"The precoders must be {shape[0]} streams (common first) × {shape[1]} antennas, "
            f"not {' × '.join(map(str, design.precoders.shape))}."
        )
    if not np.array_equal(problem.first_arrangement, design.arrangement):
        problem = replace(problem, arrangement=design.arrangement)
    exact = problem.is_exact(rate_model)
    model = problem.exact_model(on_samples) if exact else problem.cheap_model()
    link_rates = np.sum(
        [share * model.rates(design.plan, slot.precoders) for share, slot in design.slots()], axis=0
    )
    return Rates(design.plan, problem.objective, link_rates, "exact" if exact else "spectral")
