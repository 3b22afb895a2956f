"""The receiver as the transmitter pictures it."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from linksim.numerics.arrays import Real
from linksim.phy.coding.crc import CRC_BITS
from linksim.phy.coding.segmentation import segment
from linksim.phy.mcs import thresholds
from linksim.phy.pilots import PilotLayout
from linksim.precoding.plan import Plan
from linksim.precoding.rates.goodput_kernel import GoodputCurve

SOFT_CANCELLATION_SHARE = 0.4
"""How much of a linear equaliser's loss to the joint receiver soft cancellation wins back."""
CAUTION, CAUTION_WITH_HARQ = 2.5, 0.7
"""Standard deviations of a link's rate that are lost to margins and outage, or to repairs."""
LEAST_RATE = 0.1
"""A stream of less is far below the ladder, and will not be sent."""
CANCELLATION_CAUTION = 1.3
"""A stream that is to be cancelled takes the later ones with it when it fails."""


@dataclass(frozen=True)
class ReceiverModel:
    """LMMSE equalisers, SIC and the ladder of codes, on transport blocks of `symbols` symbols."""

    symbols: int = 1024
    retransmits: bool = False
    cancels_softly: bool = False
    pilots: PilotLayout | None = None
    """If given, each stream that is sent may need a pilot, whose guard is lost to all."""

    def __post_init__(self) -> None:
        segment(self.symbols, 2, None)

    def joint_share(self, waveform: str, resolved: float = 1.0) -> float:
        """Where a link's capacity lies, from the linear equaliser's (0) to log det (1).

        OTFS spreads a symbol over time and frequency, so LMMSE leaves it their mean MSE. An OFDM
        symbol sees one point of them, and the code averages the information. That holds for the
        share of the fading that is slow enough to be `resolved`.
        """
        share = resolved if waveform == "ofdm" else 0.0
        return share + (1 - share) * SOFT_CANCELLATION_SHARE * self.cancels_softly

    def cautions(self, plan: Plan) -> Real:
        cancelled = np.array([stream != plan.orders[user][-1] for user, stream in plan.links])
        caution = CAUTION_WITH_HARQ if self.retransmits else CAUTION
        return caution * np.where(cancelled, CANCELLATION_CAUTION, 1.0)

    def data_share(self, stream_rates: Real) -> Real:
        """What pilots leave of the bins to designs with these rates (designs, streams)."""
        if self.pilots is None:
            return np.ones(len(stream_rates))
        sent = np.maximum((stream_rates > LEAST_RATE).sum(axis=-1), 1).tolist()
        return np.array([1 - replace(self.pilots, streams=count).overhead for count in sent])

    @property
    def curve(self) -> GoodputCurve:
        return _fitted_curve(self.symbols)


@lru_cache(maxsize=64)
def _fitted_curve(symbols: int) -> GoodputCurve:
    capacities, efficiencies, spreads = (column[1:] for column in thresholds(symbols))
    payloads = efficiencies - CRC_BITS / symbols
    slope, curvature = np.linalg.lstsq(np.column_stack([capacities, capacities**2]), payloads)[0]
    # A curve that bent down would fall again beyond the ladder.
    return GoodputCurve(
        float(slope),
        max(float(curvature), 0.0),
        *map(float, (payloads[-1], 0.7 * capacities[0], spreads.mean())),
    )
