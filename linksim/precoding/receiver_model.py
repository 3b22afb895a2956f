"""The receiver as the transmitter pictures it."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache

import numpy as np

from linksim.errors import require_within
from linksim.numerics.arrays import Real
from linksim.phy.coding.crc import CRC_BITS
from linksim.phy.coding.segmentation import segment
from linksim.phy.mcs_table import McsTable
from linksim.phy.modems.modem import WAVEFORMS, Modem
from linksim.phy.pilots import PilotLayout
from linksim.precoding.plan import Plan
from linksim.precoding.rates.goodput_kernel import GoodputCurve

ONSET_SHARE = 0.7
"""Of the lowest MCS's threshold: the smooth curve is at half height here, and at 90 % there."""
LEAST_RATE = 0.1
"""A stream of less is far below the table, and will not be sent."""


@dataclass(frozen=True)
class ReceiverModel:
    """The receiver as a design pictures it: LMMSE equalisers, SIC, and a table of real codes.

    Attributes:
        symbols: In a transport block.
        retransmits: Whether the link has HARQ.
        cancels_softly: Whether the receiver has soft rounds.
        pilots: If given, each stream that is sent may need a pilot, whose guard is lost to all.
        mcs_table: What link adaptation chooses from.
        soft_cancellation_share: How much of a linear equaliser's loss to the joint receiver the
            soft rounds win back.
        caution: The standard deviations of a link's rate that are lost to margins and outage.
        caution_with_harq: Those that are lost to retransmissions, in its place.
        cancellation_caution: A factor on either, for a stream whose failure takes later ones too.
    """

    symbols: int = 1024
    retransmits: bool = False
    cancels_softly: bool = False
    pilots: PilotLayout | None = None
    _: KW_ONLY
    mcs_table: McsTable = field(default_factory=McsTable.shipped)
    soft_cancellation_share: float = 0.4
    caution: float = 2.5
    caution_with_harq: float = 0.7
    cancellation_caution: float = 1.3

    def __post_init__(self) -> None:
        segment(self.symbols, 2, None)
        require_within("soft_cancellation_share", self.soft_cancellation_share, 0, 1)
        for name in ("caution", "caution_with_harq", "cancellation_caution"):
            require_within(name, getattr(self, name), 0, 10)

    def joint_share(self, waveform: str | Modem, resolved: float = 1.0) -> float:
        """Where a link's capacity lies, from the linear equaliser's (0) to log det (1).

        OTFS spreads a symbol over time and frequency, so LMMSE leaves it their mean MSE. An OFDM
        symbol sees one point of them, and the code averages the information. That holds for the
        share of the fading that is slow enough to be `resolved`.

        Args:
            waveform: Its name, or a `Modem`.
            resolved: That share, from 0 to 1.
        """
        share = 0.0 if WAVEFORMS[waveform].spreads_symbols else resolved
        return share + (1 - share) * self.soft_cancellation_share * self.cancels_softly

    def cautions(self, plan: Plan) -> Real:
        """(links,): the standard deviations of its rate that each of `plan.links` loses.

        It is `caution` or `caution_with_harq`, times `cancellation_caution` for all but each user's
        last stream.
        """
        cancelled = np.array([stream != plan.orders[user][-1] for user, stream in plan.links])
        caution = self.caution_with_harq if self.retransmits else self.caution
        return caution * np.where(cancelled, self.cancellation_caution, 1.0)

    def data_share(self, stream_rates: Real) -> Real:
        """The share of the bins that pilots leave to data: rates (designs, streams) → (designs,).

        Only streams with a rate above 0.1 are taken to be sent, and to need a pilot.
        """
        if self.pilots is None:
            return np.ones(len(stream_rates))
        sent = np.maximum((stream_rates > LEAST_RATE).sum(axis=-1), 1).tolist()
        return np.array([1 - replace(self.pilots, streams=count).overhead for count in sent])

    @property
    def curve(self) -> GoodputCurve:
        """A smooth fit of payload against capacity, for the MCS table at this block length."""
        return _fitted_curve(self.mcs_table, self.symbols)


@lru_cache(maxsize=64)
def _fitted_curve(table: McsTable, symbols: int) -> GoodputCurve:
    capacities, efficiencies, spreads = (column[1:] for column in table.thresholds(symbols))
    payloads = efficiencies - CRC_BITS / symbols
    slope, curvature = np.linalg.lstsq(np.column_stack([capacities, capacities**2]), payloads)[0]
    # A curve that bent down would fall again beyond the table.
    return GoodputCurve(
        float(slope),
        max(float(curvature), 0.0),
        *map(float, (payloads[-1], ONSET_SHARE * capacities[0], spreads.mean())),
    )
