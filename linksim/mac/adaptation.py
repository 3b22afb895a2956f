"""Choosing each stream's modulation and code rate from a report and from acknowledgements."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from linksim.errors import require_within
from linksim.mac.harq import Harq, HostStream
from linksim.numerics.arrays import Real, power_of, to_db
from linksim.phy.coding.crc import CRC_BITS
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.mcs import Mcs
from linksim.phy.mcs_table import McsTable
from linksim.precoding.design import Design
from linksim.precoding.problem import Problem
from linksim.precoding.receiver_model import ReceiverModel

Link = tuple[int, int]
"""(user, stream)"""

FORECAST_SAMPLES, POINTS_A_SAMPLE = 64, 64
SAMPLE_SHIFT = 23
"""Pairs one user's samples with another's: prime to their count, and far from its simple shares."""
PREDICTED_BLER_LIMITS = 0.01, 0.9
"""They let a success count even where all hope was lost, and a failure where none was feared."""
NEGLIGIBLE_POWER_SHARE = 1e-4
NEGLIGIBLE_CAPACITY = 0.47
"""Bits a symbol, at about −4 dB. With a fixed MCS it takes the place of the table's lowest."""
REPAIR_ROOM_SHARE = 0.25
"""An MCS that counts on repairs should still fit when they take this much of its stream."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """A design with its useless streams silenced, and what each link should see of it."""

    design: Design
    symbols: Mapping[int, int]
    """In a burst, for each stream that is sent."""
    sinrs_db: Mapping[Link, Real]
    """That of an AWGN channel as good as the equalised one, for each CSIT sample."""
    is_below_table: bool = False
    """Whether every stream that is sent has a median capacity under the lowest MCS's threshold.
    Link adaptation then sends only one, most of whose blocks will fail."""


@dataclass(frozen=True, kw_only=True)
class AdaptationSettings:
    """How link adaptation chooses, and how fast its outer loop (OLLA) learns.

    Attributes:
        mcs_table: The MCSs to choose from.
        olla_first_step_db: The step of a link's SINR offset, which falls as 1/√(round trips).
        olla_last_step_db: The step falls no lower.
        olla_max_offset_db: The offset's limit, either way.
        soft_cancellation_share: As in `ReceiverModel`.
    """

    mcs_table: McsTable = field(default_factory=McsTable.shipped)
    olla_first_step_db: float = 2.0
    olla_last_step_db: float = 0.2
    olla_max_offset_db: float = 15.0
    soft_cancellation_share: float = ReceiverModel.soft_cancellation_share

    def __post_init__(self) -> None:
        for name in ("olla_first_step_db", "olla_last_step_db", "olla_max_offset_db"):
            require_within(name, getattr(self, name), 0, 60)


class LinkAdaptation:
    """Picks the MCSs with the most expected goodput, on the decoder's measured error curves.

    An outer loop (OLLA) offsets each link's forecast SINR until its blocks fail as often as
    forecast.
    """

    def __init__(
        self,
        frames_per_burst: int,
        fixed_mcs: Mcs | None = None,
        cancels_softly: bool = False,
        settings: AdaptationSettings | None = None,
        harq: Harq | None = None,
    ) -> None:
        self._frames, self._fixed_mcs = frames_per_burst, fixed_mcs
        self._cancels_softly, self._harq = cancels_softly, harq or Harq()
        self.settings = settings or AdaptationSettings()
        self._table = self.settings.mcs_table
        self.olla_offsets_db: dict[Link, float] = defaultdict(float)
        self._rounds: dict[Link, float] = defaultdict(float)

    def with_receiver(self, problem: Problem) -> Problem:
        """The problem as forecasts see it. Those on the same one share its model."""
        receiver = ReceiverModel(
            max(self._frames * problem.frame.bins, MIN_SYMBOLS),
            cancels_softly=self._cancels_softly,
            mcs_table=self._table,
            soft_cancellation_share=self.settings.soft_cancellation_share,
        )
        return problem if problem.receiver == receiver else replace(problem, receiver=receiver)

    def forecast(self, problem: Problem, design: Design) -> Forecast:
        """Streams too weak for the lowest MCS are dropped, the weakest first.

        The others take their power, as far as the problem's limit on each antenna allows. Power
        alone is no guide: at high SNR a private stream needs very little. A fixed MCS drops only
        hopeless streams whose power is negligible too.
        `problem` holds `FORECAST_SAMPLES` samples of each channel.
        """
        problem = self.with_receiver(problem).under(design)
        model = problem.decodable_model(FORECAST_SAMPLES, POINTS_A_SAMPLE)
        plan, power = design.plan, design.powers.sum()
        counts = design.arrangement.sum(axis=1) * self._frames
        lowest = np.array([self._table.lowest_capacity(max(int(n), 1)) for n in counts])
        sent = plan.used & (design.powers > 0) & (counts >= MIN_SYMBOLS)
        if self._fixed_mcs:
            needed = np.full(len(counts), min(self._fixed_mcs.efficiency, NEGLIGIBLE_CAPACITY))
        else:
            sent, needed = sent & np.isfinite(lowest), lowest
        optional = design.powers <= (NEGLIGIBLE_POWER_SHARE if self._fixed_mcs else 1.0) * power
        while sent.any():
            precoders = (
                design.precoders * sent[:, None] * np.sqrt(power / design.powers[sent].sum())
            )
            if (limits := problem.antenna_limits) is not None:
                precoders /= np.sqrt(max((power_of(precoders).sum(axis=0) / limits).max(), 1))
            capacities = model.capacities(plan, precoders)
            medians = plan.stream_rates(np.median(capacities, axis=1))
            hopeless = np.flatnonzero(sent & optional & (medians < needed))
            if sent.sum() == 1 or not hopeless.size:
                return Forecast(
                    replace(design, precoders=precoders),
                    {int(stream): int(counts[stream]) for stream in np.flatnonzero(sent)},
                    {
                        link: to_db(np.exp2(capacity) - 1)
                        for link, capacity in zip(plan.links, capacities, strict=True)
                        if sent[link[1]]
                    },
                    bool((medians < lowest)[sent].all()),
                )
            sent[hopeless[np.argmin(medians[hopeless])]] = False
        return Forecast(replace(design, precoders=0 * design.precoders), {}, {})

    def choose(
        self, forecast: Forecast, shares: Real, repairs: int = 0
    ) -> tuple[dict[int, Mcs], dict[Link, float]]:
        """Each stream's MCS, and each link's expected error rate. `shares` is (streams, users).

        With no `repairs` to come, a link that fails also loses the streams that its user decodes
        later, so those come first.
        """
        if self._fixed_mcs:
            return dict.fromkeys(forecast.symbols, self._fixed_mcs), {}
        orders = forecast.design.plan.orders
        later_bits = np.zeros(len(orders))
        chosen: dict[int, Mcs] = {}
        error_rates: dict[Link, float] = {}
        sic_positions: dict[int, int] = defaultdict(int)
        for user, stream in forecast.sinrs_db:
            sic_positions[stream] = max(sic_positions[stream], orders[user].index(stream))
        for stream in sorted(sic_positions, key=lambda s: -sic_positions[s]):
            users, sinrs_db = self._corrected(forecast, stream)
            symbols = forecast.symbols[stream]
            by_sample = self._table.blers(symbols, sinrs_db)
            failures = by_sample.mean(axis=-1)
            if repairs:
                net = self._net_of_repairs(symbols, sinrs_db, by_sample, repairs)
                mcs_index = self._best_that_fits(net, symbols, REPAIR_ROOM_SHARE)
            else:
                own_bits = symbols * np.outer(self._table.payloads(symbols), shares[stream, users])
                expected = (1 - failures) * (own_bits + later_bits[users])
                mcs_index = self._best_that_fits(expected.sum(axis=1), symbols)
                later_bits[users] = expected[mcs_index]
            chosen[stream] = self._table.mcs[mcs_index]
            error_rates |= {
                (u, stream): float(p) for u, p in zip(users, failures[mcs_index], strict=True)
            }
        return dict(sorted(chosen.items())), error_rates

    def expected_bits(self, forecast: Forecast, shares: Real, repairs: int = 0) -> Real:
        """(streams, users): the payload that a burst should deliver, if a stream is all theirs."""
        chosen, error_rates = self.choose(forecast, shares, repairs)
        bits, passed = np.zeros(shares.shape), np.ones(shares.shape[1])
        for user, stream in forecast.sinrs_db:  # in each user's decoding order
            mcs, symbols = chosen[stream], forecast.symbols[stream]
            users, sinrs_db = self._corrected(forecast, stream)
            efficiency = mcs.efficiency
            if self._fixed_mcs:  # which may have no curves
                supported = self._table.decodable_efficiency(symbols, 10 ** (sinrs_db / 10))
                if repairs:
                    efficiency = float(np.minimum(supported.min(axis=0), efficiency).mean())
                else:
                    success = np.mean(supported[users.index(user)] >= efficiency)
                    passed[user] *= max(success, PREDICTED_BLER_LIMITS[0])
            elif repairs:
                failures = self._table.blers(symbols, sinrs_db)
                net = self._net_of_repairs(symbols, sinrs_db, failures, repairs)
                efficiency = net[self._table.mcs.index(mcs)]
            else:
                passed[user] *= 1 - error_rates[user, stream]
            bits[stream, user] = max(efficiency * symbols - CRC_BITS, 0) * passed[user]
        return bits

    def host_streams(self, forecast: Forecast, mcs: Mapping[int, Mcs]) -> dict[int, HostStream]:
        host_streams = {}
        for stream, symbols in forecast.symbols.items():
            users, sinrs_db = self._corrected(forecast, stream)
            bits_per_symbol = mcs[stream].bits_per_symbol
            supported = self._table.supported_efficiency(
                symbols, 10 ** (sinrs_db / 10), bits_per_symbol
            )
            host_streams[stream] = HostStream(
                symbols,
                bits_per_symbol,
                dict(zip(users, supported, strict=True)),
                self._table.least_symbols(mcs[stream]),
            )
        return host_streams

    def update_olla(
        self, link: Link, acked: bool, predicted_bler: float, in_flight: float = 1.0
    ) -> None:
        """Move a link's SINR offset by one ACK or NACK: offset += step · (NACK − predicted BLER).

        The bursts `in_flight` in a round trip share one step, or the loop would overshoot.
        """
        settings, (least, most) = self.settings, PREDICTED_BLER_LIMITS
        self._rounds[link] += 1 / in_flight
        step_db = settings.olla_first_step_db / max(self._rounds[link], 1) ** 0.5
        step_db = max(step_db, settings.olla_last_step_db) / in_flight
        error = (not acked) - min(max(predicted_bler, least), most)
        offset_db, limit_db = (
            self.olla_offsets_db[link] + step_db * error,
            settings.olla_max_offset_db,
        )
        self.olla_offsets_db[link] = min(max(offset_db, -limit_db), limit_db)

    def _best_that_fits(self, scores: Real, symbols: int, spare_share: float = 0.0) -> int:
        """The index of an MCS, which leaves the spare share of the symbols if any does."""
        fits = self._table.fits(int(symbols * (1 - spare_share)))
        fits = fits if fits.any() else self._table.fits(symbols)
        return int(np.argmax(np.where(fits, scores, -np.inf)))

    def _corrected(self, forecast: Forecast, stream: int) -> tuple[list[int], Real]:
        """The users of a stream, and their SINRs after the outer loop: (users, samples)."""
        users = [user for user, decoded in forecast.sinrs_db if decoded == stream]
        sinrs_db = [forecast.sinrs_db[u, stream] - self.olla_offsets_db[u, stream] for u in users]
        return users, np.array(sinrs_db)

    def _net_of_repairs(self, symbols: int, sinrs_db: Real, failures: Real, repairs: int) -> Real:
        """Each MCS's efficiency, less the expected repairs of the stream's neediest user."""
        _, efficiencies, spreads = (
            column[1:, None, None] for column in self._table.thresholds(symbols)
        )
        missing = np.maximum(
            efficiencies - self._table.decodable_efficiency(symbols, 10 ** (sinrs_db / 10)), 0
        )
        deviations, quantile = self._harq.repair_sizing(repairs)
        # A repair that is sized for a poor channel is often too long.
        price = self._harq.repair_price + (0.5 - quantile)
        shortfall = missing + 0.5 * spreads  # a block that failed had worse noise than most
        costs = failures * price * (shortfall + deviations * spreads)
        # Users fade independently, but samples of the same index come from one quasi-random point.
        paired = [np.roll(costs[:, u], SAMPLE_SHIFT * u, axis=-1) for u in range(len(sinrs_db))]
        return efficiencies[:, 0, 0] - np.max(paired, axis=0).mean(axis=-1)
