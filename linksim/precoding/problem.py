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
from linksim.phy.modems.modulation import bin_responses, has_separate_symbols, interfering_frames
from linksim.precoding.design import Design
from linksim.precoding.objective import Objective
from linksim.precoding.plan import Plan
from linksim.precoding.power_limit import AntennaPower, antenna_limits, in_usable_power
from linksim.precoding.rates.base import RateModel
from linksim.precoding.rates.choice import exact_work, rates_exactly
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
    spilled_power,
    with_distortion,
)
from linksim.precoding.rates.scalar import Points, ScalarModel
from linksim.precoding.receiver_model import ReceiverModel

RateModelName = Literal["auto", "exact", "spectral"]
Equalisation = Literal["auto", "joint", "one_tap"]

POINTS = 1024
DECODABLE_SAMPLES, POINTS_A_SAMPLE = 32, 32


@dataclass(frozen=True, eq=False)
class Problem:
    """What a design is made for, or rated on.

    Attributes:
        frame: Its size and waveform.
        channels: For each user, equally likely samples of its channel.
        power: The limit on the precoders' total power, over the noise's.
        objective: What the best design maximises.
        arrangement: (users + 1, MN), the common stream first: fixes the bins of each stream. If
            None, the optimiser chooses.
        ideal: Round delay and Doppler to whole bins, and take the pulses to be bi-orthogonal.
        receiver: If given, rates are what it is expected to deliver, and not Gaussian ones.
        equalisation: Whether receivers treat a frame's bins jointly, or have one tap on each
            frequency of each block. `auto` is one tap for OFDM.
        streams: If given, `arrangement` has a row for each of a plan's so many streams.
        user_numbers: In a pass, which of its users the `channels` are of, from 0.
        antenna_power: The limit on each antenna's power Σ_j |p_j[t]|², in the unit of `power`,
            which holds too: one number, or one for each antenna.
    """

    frame: FrameFormat
    channels: Sequence[ChannelSamples]
    power: float = 1.0
    objective: Objective = field(default_factory=Objective)
    arrangement: Mask | None = None
    ideal: bool = False
    receiver: ReceiverModel | None = None
    equalisation: Equalisation = "auto"
    streams: int | None = None
    user_numbers: tuple[int, ...] | None = None
    antenna_power: AntennaPower = None

    def __post_init__(self) -> None:
        if len({channel.estimate.antennas for channel in self.channels}) != 1:
            raise InputError("A problem needs at least one user, and the same antennas for all.")
        if not 0 < self.power < np.inf:
            raise InputError(f"The power must be positive and finite, not {self.power}.")
        if self.ideal and not self.frame.is_otfs:
            raise InputError("The ideal model is a model of OTFS, and of no other waveform.")
        if is_one_tap(self.frame, self.equalisation) and self.ideal:
            raise InputError("The ideal model has a joint receiver, and not one tap.")
        if self.arrangement is not None:
            check_arrangement(self.arrangement, self.frame, self.users, self.streams)
        self.objective.weights_of(self.users)
        self.objective.floors_of(self.users)
        antenna_limits(self.antenna_power, self.antennas)

    @property
    def users(self) -> int:
        """The number of users."""
        return len(self.channels)

    @property
    def antennas(self) -> int:
        """The number of transmit antennas."""
        return self.channels[0].estimate.antennas

    @property
    def antenna_limits(self) -> Real | None:
        """(antennas,): the most power that each may send, or None without `antenna_power`."""
        return antenna_limits(self.antenna_power, self.antennas)

    @property
    def is_one_tap(self) -> bool:
        """Whether receivers equalise each frequency of each block alone, as by default for OFDM."""
        return is_one_tap(self.frame, self.equalisation)

    @property
    def first_arrangement(self) -> Mask:
        """(streams, MN): the bins that each stream may use, all but padding, unless fixed."""
        if self.arrangement is None:
            return np.tile(self.frame.data_bins, (self.streams or self.users + 1, 1))
        return np.asarray(self.arrangement, bool) & self.frame.data_bins

    @property
    def exact_work(self) -> float:
        """The cost of one exact evaluation, in units of a dense factorisation's n³."""
        samples = sum(len(channel.gains) for channel in self.channels)
        return exact_work(self.frame, samples, self.is_one_tap)

    def covariances(self) -> Complex:
        """R (users, antennas, antennas): a precoder p brings a user the mean power pᴴ R p."""
        return self.spectral_model().covariances()

    def dominant_channels(self) -> Complex:
        """H (users, antennas): the flat channels nearest to the users', so that H p is the gain.

        Each is the principal direction of `covariances`, at its strength, with an arbitrary phase.
        """
        strengths, directions = np.linalg.eigh(self.covariances())
        return np.sqrt(np.maximum(strengths[:, -1:], 0)) * directions[..., -1].conj()

    def for_plan(self, plan: Plan) -> "Problem":
        """The same problem, with a row of the arrangement for each of the plan's streams."""
        if plan.users != self.users:
            raise InputError(f"The plan has {plan.users} users, and the problem {self.users}.")
        if self.streams == plan.streams or (self.streams is None and plan.is_standard):
            return self
        fixed = self.arrangement
        if fixed is not None and self.streams is None:
            fixed = plan.from_standard(self.first_arrangement)
        return replace(self, arrangement=fixed, streams=plan.streams)

    def under(self, design: Design) -> "Problem":
        """The same problem, with this design's arrangement."""
        if np.array_equal(self.first_arrangement, design.arrangement):
            return self
        return replace(self, arrangement=design.arrangement, streams=design.plan.streams)

    def at_unit_power(self) -> tuple["Problem", Complex]:
        """The same problem at unit power in the span of the steering vectors, and that basis.

        Precoders are P = P' basis. No optimum has power outside the span, so a large array costs
        no more than its paths. A limit on each antenna, or phase errors, keep all the antennas.
        """
        return self._at_unit_power

    @cached_property
    def _at_unit_power(self) -> tuple["Problem", Complex]:
        power, limits = in_usable_power(self.power, self.antenna_limits)
        if limits is not None or any(c.antenna_phases is not None for c in self.channels):
            basis = np.sqrt(power) * np.eye(self.antennas, dtype=complex)
        else:
            steering = np.vstack([channel.estimate.steering for channel in self.channels])
            _, strengths, directions = np.linalg.svd(steering, full_matrices=False)
            basis = np.sqrt(power) * directions[strengths >= 1e-9 * strengths[0]].conj()
        channels = [
            replace(c, estimate=replace(c.estimate, steering=c.estimate.steering @ basis.T))
            for c in self.channels
        ]
        return replace(self, channels=channels, power=1.0, antenna_power=limits), basis

    def on_estimates(self) -> "Problem":
        """The problem of a transmitter that takes its channel estimates for the truth."""
        return replace(self, channels=[ChannelSamples.known(c.estimate) for c in self.channels])

    def spectral_model(self, points: int | None = None) -> ScalarModel:
        """The fast approximation of Gaussian rates: a mean of log(1 + SINR) over scalar channels.

        Args:
            points: How many of those each user has. By default about a thousand, and a multiple of
                the number of samples.
        """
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
        """The model of the rates that `receiver`, or else a default one, delivers with real codes.

        Args:
            samples: The most samples of each user's channel to use, from the first. A power of two.
            points_a_sample: The scalar channels for each of so many samples. A power of two.
        """
        if (size := (samples, points_a_sample)) not in self._decodable_models:
            self._decodable_models[size] = self._new_decodable_model(*size)
        return self._decodable_models[size]

    @cached_property
    def _decodable_models(self) -> dict[tuple[int, int], DecodableModel]:
        return {}

    def _new_decodable_model(self, samples: int, points_a_sample: int) -> DecodableModel:
        receiver, points = self.receiver or ReceiverModel(), samples * points_a_sample
        most = max(len(channel.gains) for channel in self.channels)
        samples = min(samples, 1 << (most.bit_length() - 1))
        channels = [channel.part(slice(samples)) for channel in self.channels]
        if has_separate_symbols(self.frame) and not self.is_one_tap:
            users = [self._points(c, points, self.frame.doppler_bins) for c in channels]
            users = [by_ofdm_symbol(user, self.power) for user in users]
        else:
            users = [self._points(c, points, points // samples) for c in channels]
        resolved = float(has_own_taps := self.is_one_tap and self.frame.is_ofdm)
        if not (has_own_taps or self.frame.modem.spreads_symbols):
            resolved = fmean(resolved_share(channel, self.frame) for channel in channels)
        # The bursts on either side are not cancelled, and they border one frame each.
        uncancelled = 1 / max(receiver.symbols // self.frame.bins, 1)
        if receiver.distortion_share:  # none of which is cancelled
            from_frames = spilled_power(users)
            users = [with_distortion(user, receiver.distortion_share) for user in users]
            uncancelled = 1 - (1 - uncancelled) * from_frames / max(spilled_power(users), 1e-300)
        model = self._scalar_model(users, uncancelled)
        joint_share = receiver.joint_share(self.frame.waveform, resolved)
        return DecodableModel(model, samples, receiver, joint_share)

    def cheap_model(self) -> ScalarModel | DecodableModel:
        """The fast rate model: `decodable_model` with a `receiver`, else `spectral_model`."""
        return self.decodable_model() if self.receiver else self.spectral_model()

    def exact_model(self, on_samples: Callable[[int], None] | None = None) -> RateModel:
        """The exact model of Gaussian rates: from dense MN × MN matrices, unless `is_one_tap`.

        Raises `InputError` if those would take too much memory.

        Args:
            on_samples: Told how many samples each step has finished, for a progress bar.
        """
        if self.is_one_tap:
            return OneTapModel(self.channels, self.frame, self.first_arrangement, on_samples)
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
        """Whether `rate_model`, which is "auto", "exact" or "spectral", means the exact model.

        "auto" is exact where that takes no more than a few seconds. With a `receiver` there is no
        exact model, and "exact" raises `InputError`.
        """
        if rate_model not in ("auto", "exact", "spectral"):
            raise InputError(
                f"The rate model is 'auto', 'exact' or 'spectral', not {rate_model!r}."
            )
        if self.receiver:
            if rate_model == "exact":
                raise InputError("A receiver's rates have no exact model. Ask for 'spectral'.")
            return False
        return rates_exactly(self.exact_work) if rate_model == "auto" else rate_model == "exact"


@dataclass(frozen=True, eq=False)
class Rates:
    """Mean rates in bit/s/Hz, overheads charged: Gaussian, unless the problem has a receiver.

    Attributes:
        plan: The design's.
        objective: It splits the common streams' rates among their users.
        link_rates: (links,): the rate at which each of `plan.links` could decode.
        model: How they were computed.
    """

    plan: Plan
    objective: Objective
    link_rates: Real
    model: Literal["exact", "spectral"]

    @property
    def stream_rates(self) -> Real:
        """(streams,): each at its weakest link."""
        return self.plan.stream_rates(self.link_rates)

    @property
    def common_rates(self) -> Real:
        """(users,): the rate at which each could decode its common streams, added up."""
        common = self.link_rates * self.plan.common[self.plan.link_streams]
        return np.bincount(self.plan.link_users, common, self.plan.users).astype(float)

    @property
    def private_rates(self) -> Real:
        """(users,): of the streams that carry one user's bits alone."""
        return (self.stream_rates * ~self.plan.common) @ self.plan.owners

    @property
    def user_rates(self) -> Real:
        """(users,): each one's shares of the common streams, plus its private rate."""
        return self.objective.user_rates(self.plan, self.link_rates)

    @property
    def common_shares(self) -> Real:
        """(users,): the part of each user's rate that common streams carry."""
        return self.user_rates - self.private_rates

    @property
    def sum_rate(self) -> float:
        """The sum of the users' rates, in which a multicast stream counts for each of its own."""
        return float((self.stream_rates * self.plan.copies).sum())

    @property
    def min_rates_met(self) -> bool:
        """Whether every user has its minimum rate."""
        return bool(self.objective.score(self.plan, self.link_rates) >= 0)


def is_one_tap(frame: FrameFormat, equalisation: Equalisation) -> bool:
    if equalisation not in get_args(Equalisation):
        raise InputError(f"Equalisation is 'auto', 'joint' or 'one_tap', not {equalisation!r}.")
    return equalisation == "one_tap" or (frame.is_ofdm and equalisation == "auto")


def dense_matrices(users: int, paths: int) -> int:
    """About how many the exact joint model holds at once, for this many paths of all users."""
    return 2 * paths + 3 * users + 4


def check_arrangement(
    rows: Sequence[Sequence[int]] | Mask, frame: FrameFormat, users: int, streams: int | None = None
) -> Mask:
    count = streams or users + 1
    if len(rows) != count or any(len(row) != frame.bins for row in rows):
        which = "one for each stream" if streams else "the common stream, then one for each user"
        raise InputError(f"The arrangement must have {count} rows ({which}) of {frame.bins} bins.")
    arrangement = np.array(rows, bool)
    if frame.is_ofdm and not arrangement.all():
        raise InputError("Arrangements need OTFS: with OFDM every stream uses every bin.")
    return arrangement


def evaluate(
    problem: Problem,
    design: Design,
    rate_model: RateModelName = "exact",
    on_samples: Callable[[int], None] | None = None,
) -> Rates:
    """The rates of a design, as means over the problem's samples.

    Args:
        problem: The channels, the frame and the objective, which splits the common rates.
        design: Its power is not checked against the problem's limits.
        rate_model: "exact", "spectral", or "auto", which is exact where that is quick.
        on_samples: Told how many samples each step has finished, for a progress bar.
    """
    shape = (design.plan.streams, problem.antennas)
    if design.plan.users != problem.users:
        raise InputError(f"The design is for {design.plan.users} users, not {problem.users}.")
    if design.precoders.shape != shape:
        which = " (common first)" * design.plan.is_standard
        raise InputError(
            f"The precoders must be {shape[0]} streams{which} "
            f"× {shape[1]} antennas, not {' × '.join(map(str, design.precoders.shape))}."
        )
    problem = problem.under(design)
    exact = problem.is_exact(rate_model)
    model = problem.exact_model(on_samples) if exact else problem.cheap_model()
    link_rates = np.sum(
        [share * model.rates(design.plan, slot.precoders) for share, slot in design.slots()], axis=0
    )
    return Rates(design.plan, problem.objective, link_rates, "exact" if exact else "spectral")
