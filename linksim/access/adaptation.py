"""Choosing each stream's modulation and code rate from a report and from acknowledgements."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from linksim.access.plan import Design
from linksim.access.problem import Problem
from linksim.arrays import Real, to_db
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.mcs import LADDER, Mcs, block_error_rate, block_error_rates

Link = tuple[int, int]
"""(user, stream)"""

SAMPLES, POINTS_A_SAMPLE = 64, 64
NEGLIGIBLE_POWER = 1e-4
FIRST_STEP_DB, LAST_STEP_DB, MAX_BACKOFF_DB = 2.0, 0.2, 15.0


@dataclass(frozen=True, eq=False)
class Forecast:
    """A design with its useless streams silenced, and what each link should see of it."""

    design: Design
    symbols: Mapping[int, int]
    """In a burst, for each stream that is sent."""
    sinrs_db: Mapping[Link, Real]
    """After the linear equaliser, for each CSIT sample."""


class LinkAdaptation:
    """Picks the MCSs with the most expected goodput, on the decoder's measured error curves.

    An outer loop backs each link's forecast SINR off until its blocks fail as often as forecast.
    """

    def __init__(self, frames_per_burst: int, fixed_mcs: Mcs | None = None) -> None:
        self._frames, self._fixed_mcs = frames_per_burst, fixed_mcs
        self.backoffs_db: dict[Link, float] = defaultdict(float)
        self._acknowledgements: dict[Link, int] = defaultdict(int)

    def forecast(self, problem: Problem, design: Design) -> Forecast:
        """Streams too weak for the lowest MCS are dropped, the weakest first.

        The others take their power. Power alone is no guide: at high SNR a private stream needs
        very little. A fixed MCS drops only hopeless streams whose power is negligible too.
        `problem` holds `SAMPLES` samples of each channel.
        """
        model = replace(problem, arrangement=design.arrangement).spectral_model(
            SAMPLES * POINTS_A_SAMPLE
        )
        plan, power = design.plan, design.powers.sum()
        counts = design.arrangement.sum(axis=1) * self._frames
        sent = plan.used & (design.powers > 0) & (counts >= MIN_SYMBOLS)
        optional = design.powers <= (NEGLIGIBLE_POWER if self._fixed_mcs else 1.0) * power
        while sent.any():
            precoders = (
                design.precoders * sent[:, None] * np.sqrt(power / design.powers[sent].sum())
            )
            sinrs = _effective_sinrs(
                *model.sinrs(plan, precoders), problem.frame.waveform == "ofdm"
            )
            medians_db = plan.stream_rates(to_db(np.median(sinrs, axis=1)))
            hopeless = [
                stream
                for stream in np.flatnonzero(sent & optional)
                if block_error_rate(LADDER[0], int(counts[stream]), medians_db[stream]) > 0.5
            ]
            if sent.sum() == 1 or not hopeless:
                return Forecast(
                    replace(design, precoders=precoders),
                    {int(stream): int(counts[stream]) for stream in np.flatnonzero(sent)},
                    {
                        link: to_db(s)
                        for link, s in zip(plan.links, sinrs, strict=True)
                        if sent[link[1]]
                    },
                )
            sent[min(hopeless, key=lambda stream: medians_db[stream])] = False
        return Forecast(replace(design, precoders=0 * design.precoders), {}, {})

    def choose(self, forecast: Forecast, shares: Real) -> tuple[dict[int, Mcs], dict[Link, float]]:
        """Each stream's MCS, and each link's expected error rate. `shares` is (streams, users).

        A link that fails also loses the streams that its user decodes later, so those come first.
        """
        if self._fixed_mcs:
            return dict.fromkeys(forecast.symbols, self._fixed_mcs), {}
        orders = forecast.design.plan.orders
        efficiencies = np.array([mcs.efficiency for mcs in LADDER])
        later_bits = np.zeros(len(orders))
        chosen: dict[int, Mcs] = {}
        error_rates: dict[Link, float] = {}
        depths = {stream: orders[user].index(stream) for user, stream in forecast.sinrs_db}
        for stream in sorted(depths, key=lambda s: -depths[s]):
            users = [user for user, decoded in forecast.sinrs_db if decoded == stream]
            sinrs_db = [forecast.sinrs_db[u, stream] - self.backoffs_db[u, stream] for u in users]
            symbols = forecast.symbols[stream]
            failures = block_error_rates(LADDER, symbols, np.array(sinrs_db)).mean(axis=-1)
            at_stake = symbols * np.outer(efficiencies, shares[stream, users]) + later_bits[users]
            expected = (1 - failures) * at_stake
            rung = int(np.argmax(expected.sum(axis=1)))
            chosen[stream], later_bits[users] = LADDER[rung], expected[rung]
            error_rates |= {
                (u, stream): float(p) for u, p in zip(users, failures[rung], strict=True)
            }
        return dict(sorted(chosen.items())), error_rates

    def acknowledge(self, link: Link, passed: bool, expected_error_rate: float) -> None:
        """Steps shrink as acknowledgements come, so the loop settles early and then holds still."""
        self._acknowledgements[link] += 1
        step_db = max(FIRST_STEP_DB / self._acknowledgements[link] ** 0.5, LAST_STEP_DB)
        # The cap lets a success count even where all hope was lost, and a failure too.
        surprise = (not passed) - min(max(expected_error_rate, 0.01), 0.9)
        backoff_db = self.backoffs_db[link] + step_db * surprise
        self.backoffs_db[link] = min(max(backoff_db, -MAX_BACKOFF_DB), MAX_BACKOFF_DB)


def _effective_sinrs(sinrs: Real, group_shares: Real, one_tap: bool) -> Real:
    """(links, groups, points) → (links, SAMPLES): the SINR of an AWGN channel as good as each.

    OTFS spreads a symbol over all the points, so LMMSE leaves it their mean MSE. An OFDM symbol
    sees one point, and the code averages their information.
    """
    by_sample = 1 + sinrs.reshape(*sinrs.shape[:2], SAMPLES, -1)
    nats = np.log(by_sample).mean(axis=-1) if one_tap else -np.log((1 / by_sample).mean(axis=-1))
    return np.expm1(np.einsum("kg,kgl->kl", group_shares, nats))
