"""Choosing each stream's modulation and code rate from a report and from acknowledgements."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from linksim.mac.harq import REPAIR_MARGINS, HostStream
from linksim.numerics.arrays import Real, to_db
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.mcs import (
    LADDER,
    Mcs,
    block_error_rates,
    decodable_efficiency,
    supported_efficiency,
    thresholds,
)
from linksim.precoding.plan import Design
from linksim.precoding.problem import Problem
from linksim.precoding.receiver_model import ReceiverModel

Link = tuple[int, int]
"""(user, stream)"""

FORECAST_SAMPLES, POINTS_A_SAMPLE = 64, 64
SAMPLE_SHIFT = 23
NEGLIGIBLE_POWER_SHARE = 1e-4
FIRST_STEP_DB, LAST_STEP_DB, MAX_BACKOFF_DB = 2.0, 0.2, 15.0
REPAIR_PRICE = 1.15
"""What a missing bit costs when it is sent later, over a channel that fades too."""


@dataclass(frozen=True, eq=False)
class Forecast:
    """A design with its useless streams silenced, and what each link should see of it."""

    design: Design
    symbols: Mapping[int, int]
    """In a burst, for each stream that is sent."""
    sinrs_db: Mapping[Link, Real]
    """That of an AWGN channel as good as the equalised one, for each CSIT sample."""


class LinkAdaptation:
    """Picks the MCSs with the most expected goodput, on the decoder's measured error curves.

    An outer loop backs each link's forecast SINR off until its blocks fail as often as forecast.
    """

    def __init__(
        self, frames_per_burst: int, fixed_mcs: Mcs | None = None, cancels_softly: bool = False
    ) -> None:
        self._frames, self._fixed_mcs = frames_per_burst, fixed_mcs
        self._cancels_softly = cancels_softly
        self.olla_offsets_db: dict[Link, float] = defaultdict(float)
        self._rounds: dict[Link, float] = defaultdict(float)

    def forecast(self, problem: Problem, design: Design) -> Forecast:
        """Streams too weak for the lowest MCS are dropped, the weakest first.

        The others take their power. Power alone is no guide: at high SNR a private stream needs
        very little. A fixed MCS drops only hopeless streams whose power is negligible too.
        `problem` holds `FORECAST_SAMPLES` samples of each channel.
        """
        symbols = max(self._frames * problem.frame.bins, MIN_SYMBOLS)
        receiver = ReceiverModel(symbols, cancels_softly=self._cancels_softly)
        problem = replace(problem, arrangement=design.arrangement, receiver=receiver)
        model = problem.decodable_model(FORECAST_SAMPLES, POINTS_A_SAMPLE)
        plan, power = design.plan, design.powers.sum()
        counts = design.arrangement.sum(axis=1) * self._frames
        sent = plan.used & (design.powers > 0) & (counts >= MIN_SYMBOLS)
        optional = design.powers <= (NEGLIGIBLE_POWER_SHARE if self._fixed_mcs else 1.0) * power
        while sent.any():
            precoders = (
                design.precoders * sent[:, None] * np.sqrt(power / design.powers[sent].sum())
            )
            capacities = model.capacities(plan, precoders)
            medians = plan.stream_rates(np.median(capacities, axis=1))
            hopeless = [
                stream
                for stream in np.flatnonzero(sent & optional)
                if medians[stream] < thresholds(int(counts[stream]))[0][1]
            ]
            if sent.sum() == 1 or not hopeless:
                return Forecast(
                    replace(design, precoders=precoders),
                    {int(stream): int(counts[stream]) for stream in np.flatnonzero(sent)},
                    {
                        link: to_db(np.exp2(capacity) - 1)
                        for link, capacity in zip(plan.links, capacities, strict=True)
                        if sent[link[1]]
                    },
                )
            sent[min(hopeless, key=lambda stream: medians[stream])] = False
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
        sic_positions = {stream: orders[user].index(stream) for user, stream in forecast.sinrs_db}
        for stream in sorted(sic_positions, key=lambda s: -sic_positions[s]):
            users, sinrs_db = self._corrected(forecast, stream)
            symbols = forecast.symbols[stream]
            by_sample = block_error_rates(LADDER, symbols, sinrs_db)
            failures = by_sample.mean(axis=-1)
            if repairs:
                rung = int(np.argmax(_net_of_repairs(symbols, sinrs_db, by_sample, repairs)))
            else:
                own_bits = symbols * np.outer(thresholds(symbols)[1][1:], shares[stream, users])
                expected = (1 - failures) * (own_bits + later_bits[users])
                rung = int(np.argmax(expected.sum(axis=1)))
                later_bits[users] = expected[rung]
            chosen[stream] = LADDER[rung]
            error_rates |= {
                (u, stream): float(p) for u, p in zip(users, failures[rung], strict=True)
            }
        return dict(sorted(chosen.items())), error_rates

    def host_streams(self, forecast: Forecast, mcs: Mapping[int, Mcs]) -> dict[int, HostStream]:
        host_streams = {}
        for stream, symbols in forecast.symbols.items():
            users, sinrs_db = self._corrected(forecast, stream)
            bits_per_symbol = mcs[stream].bits_per_symbol
            supported = supported_efficiency(symbols, 10 ** (sinrs_db / 10), bits_per_symbol)
            host_streams[stream] = HostStream(
                symbols, bits_per_symbol, dict(zip(users, supported, strict=True))
            )
        return host_streams

    def acknowledge(
        self, link: Link, passed: bool, expected_error_rate: float, in_flight: float = 1.0
    ) -> None:
        """Steps shrink as acknowledgements come, so the loop settles early and then holds still.

        The bursts `in_flight` in a round trip share one step, or the loop would overshoot.
        """
        self._rounds[link] += 1 / in_flight
        step_db = max(FIRST_STEP_DB / max(self._rounds[link], 1) ** 0.5, LAST_STEP_DB) / in_flight
        # The cap lets a success count even where all hope was lost, and a failure too.
        surprise = (not passed) - min(max(expected_error_rate, 0.01), 0.9)
        backoff_db = self.olla_offsets_db[link] + step_db * surprise
        self.olla_offsets_db[link] = min(max(backoff_db, -MAX_BACKOFF_DB), MAX_BACKOFF_DB)

    def _corrected(self, forecast: Forecast, stream: int) -> tuple[list[int], Real]:
        """The users of a stream, and their SINRs after the outer loop: (users, samples)."""
        users = [user for user, decoded in forecast.sinrs_db if decoded == stream]
        sinrs_db = [forecast.sinrs_db[u, stream] - self.olla_offsets_db[u, stream] for u in users]
        return users, np.array(sinrs_db)


def _net_of_repairs(symbols: int, sinrs_db: Real, failures: Real, repairs: int) -> Real:
    """Each rung's efficiency, less the expected repairs of the stream's neediest user."""
    _, efficiencies, spreads = (column[1:, None, None] for column in thresholds(symbols))
    missing = np.maximum(efficiencies - decodable_efficiency(symbols, 10 ** (sinrs_db / 10)), 0)
    deviations, quantile = REPAIR_MARGINS[min(repairs, max(REPAIR_MARGINS))]
    price = REPAIR_PRICE + (0.5 - quantile)  # a repair sized for a poor channel is often too long
    shortfall = missing + 0.5 * spreads  # a block that failed had worse noise than most
    costs = failures * price * (shortfall + deviations * spreads)
    # Users fade independently, but samples of the same index come from one quasi-random point.
    paired = [np.roll(costs[:, u], SAMPLE_SHIFT * u, axis=-1) for u in range(len(sinrs_db))]
    return efficiencies[:, 0, 0] - np.max(paired, axis=0).mean(axis=-1)
