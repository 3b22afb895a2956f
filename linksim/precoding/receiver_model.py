"""The receiver as the transmitter pictures it."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import lru_cache

import numpy as np
from scipy.optimize import lsq_linear

from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Mask, Real
from linksim.phy.coding.crc import CRC_BITS
from linksim.phy.coding.segmentation import segment
from linksim.phy.mcs_table import McsTable
from linksim.phy.modems.modem import WAVEFORMS, Modem
from linksim.phy.pilots.accuracy import error_of_a_stream
from linksim.phy.pilots.estimation import Pilots, share_of_data_bins
from linksim.phy.pilots.shared import SharedPilots
from linksim.precoding.plan import Plan
from linksim.precoding.rates.goodput_kernel import GoodputCurve

ONSET_SHARE = 0.7
"""Of the lowest MCS's threshold: the smooth curve is at half height here, and at 90 % there."""
LEAST_RATE_SHARE = 0.25
"""Of the lowest MCS's payload. A stream of less is far below the table, and will not be sent."""


@dataclass(frozen=True)
class ReceiverModel:
    """The receiver as a design pictures it: LMMSE equalisers, SIC, and a table of real codes.

    Attributes:
        symbols: In a transport block.
        retransmits: Whether the link has HARQ.
        cancels_softly: Whether the receiver has soft rounds.
        pilots: If given, their bins are lost to all. Each stream that is sent widens the guard of a
            `PilotLayout`. Under `SharedPilots` it adds its estimate's error to its users' noise.
        mcs_table: What link adaptation chooses from.
        soft_cancellation_share: How much of a linear equaliser's loss to the joint receiver the
            soft rounds win back.
        caution: The standard deviations of a link's rate that are lost to margins and outage.
        caution_with_harq: Those that are lost to retransmissions, in its place.
        cancellation_caution: A factor on either, for a stream whose failure takes later ones too.
        distortion_share: The power that amplifiers and oscillators add to a user's noise, as a
            share of all the streams that it hears. Cancellation does not remove it.
    """

    symbols: int = 1024
    retransmits: bool = False
    cancels_softly: bool = False
    pilots: Pilots | None = None
    _: KW_ONLY
    mcs_table: McsTable = field(default_factory=McsTable.shipped)
    soft_cancellation_share: float = 0.4
    caution: float = 2.5
    caution_with_harq: float = 0.7
    cancellation_caution: float = 1.3
    distortion_share: float = 0.0

    def __post_init__(self) -> None:
        segment(self.symbols, 2, None)
        if not self.mcs_table.fits(self.symbols).any():
            raise InputError(
                f"No MCS of the table leaves room for a byte in {self.symbols} symbols. Use larger "
                "frames, or more frames in a burst."
            )
        require_within("soft_cancellation_share", self.soft_cancellation_share, 0, 1)
        require_within("distortion_share", self.distortion_share, 0, np.inf)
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

        Streams far below the lowest MCS are taken not to be sent, and to need no pilot.
        """
        if self.pilots is None:
            return np.ones(len(stream_rates))
        if isinstance(self.pilots, SharedPilots):
            return np.full(len(stream_rates), 1 - share_of_data_bins(self.pilots))
        sent = np.maximum(self._is_sent(stream_rates).sum(axis=-1), 1).tolist()
        return np.array([1 - replace(self.pilots, streams=count).overhead for count in sent])

    def net_of_pilots(self, plan: Plan, link_rates: Real) -> Real:
        """Rates (designs, links), less what the pilots of the streams that are sent cost."""
        stream_rates = plan.stream_rates(link_rates)
        if isinstance(self.pilots, SharedPilots):
            frames = max(self.symbols // self.pilots.frame.bins, 1)
            rises = noise_rises(self.pilots, plan, self._is_sent(stream_rates), frames)
            link_rates = np.log2(1 + np.expm1(np.log(2) * link_rates) / rises)
        return link_rates * self.data_share(stream_rates)[:, None]

    def _is_sent(self, stream_rates: Real) -> Mask:
        payloads = self.mcs_table.payloads(self.symbols)[self.mcs_table.fits(self.symbols)]
        return np.asarray(stream_rates > LEAST_RATE_SHARE * payloads[0])

    @property
    def curve(self) -> GoodputCurve:
        """A smooth fit of payload against capacity, for the MCS table at this block length."""
        return _fitted_curve(self.mcs_table, self.symbols)


def noise_rises(pilots: SharedPilots, plan: Plan, is_sent: Mask, frames: int) -> Real:
    """(…, streams) → (…, links): each stream that a user cancels leaves its estimate's error."""
    earlier = np.zeros((plan.streams, len(plan.links)))
    for link, (user, stream) in enumerate(plan.links):
        earlier[list(plan.orders[user][: plan.orders[user].index(stream)]), link] = 1
    return 1 + error_of_a_stream(pilots, frames) * (is_sent @ earlier)


@lru_cache(maxsize=64)
def _fitted_curve(table: McsTable, symbols: int) -> GoodputCurve:
    fits = table.fits(symbols)
    capacities, efficiencies, spreads = (column[1:][fits] for column in table.thresholds(symbols))
    payloads, crc = table.payloads(symbols)[fits], CRC_BITS / symbols
    # The errors are relative, as the rates span a factor of 300. The overhead is the CRC, and up to
    # as much again for padding and for the weakness of short codes. A curve that bent down would
    # fall again beyond the table.
    terms = np.column_stack([capacities, capacities**2, -np.ones(len(payloads))])
    bounds = [0, 0, crc], [np.inf, np.inf, 2 * crc]
    fit = lsq_linear(terms / efficiencies[:, None], payloads / efficiencies, bounds, "bvls")
    slope, curvature, overhead = fit.x
    spread = np.mean(spreads * np.sqrt(1 + 1 / efficiencies))
    floor = ONSET_SHARE * capacities[0]
    return GoodputCurve(*map(float, (slope, curvature, payloads[-1], floor, spread, overhead)))
