"""The two ends of channel estimation. Both read the pilots' layout from the allocation."""

from dataclasses import replace

from linksim.blocks.link.modems import BEFORE_MODULATOR
from linksim.errors import InputError
from linksim.mac.allocation import Allocation
from linksim.mac.bursts import AntennaBins, ReceivedBins
from linksim.phy.pilots.estimation import Pilots
from linksim.phy.rf.data_distortion import estimate_at_unit_noise
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class PilotInserter(Block):
    """Add precoded pilots to each burst's `AntennaBins`, between `Precoder` and `Modulator`.

    They go on the bins that `Allocation.pilots` keeps free, so give `LinkAdapter` its `pilots`. The
    frame is then scaled by their `power_scale`, in power.
    """

    bins_in = Input(AntennaBins)
    bins_out = Output(AntennaBins)

    def work(self, antennas: AntennaBins) -> AntennaBins:
        allocation = antennas.allocation
        bins = _layout_of(allocation).embed(antennas.bins, allocation.design.precoders)
        self.tag(BEFORE_MODULATOR, bins)
        return replace(antennas, bins=bins)


class ChannelEstimator(Block):
    """Estimate each burst's channel from its pilots, between `Demodulator` and `SicReceiver`.

    In each `ReceivedBins` it replaces the true paths with those that the pilots show, and takes the
    pilots out. Bins and gains are scaled so that all that is left unexplained has unit variance.
    The transmitter needs a `PilotInserter`.
    """

    bins_in = Input(ReceivedBins)
    bins_out = Output(ReceivedBins)

    def work(self, received: ReceivedBins) -> ReceivedBins:
        allocation = received.allocation
        design = allocation.design
        decoded = design.plan.orders[received.arrival.user]
        # A user with nothing to decode need not listen.
        precoders = design.precoders * any(stream in allocation.mcs for stream in decoded)
        estimate = estimate_at_unit_noise(
            received.bins,
            _layout_of(allocation),
            precoders,
            decoded,
            received.arrival.data_distortion,
        )
        arrival = replace(
            received.arrival,
            paths=estimate.paths,
            is_per_stream=estimate.is_per_stream,
            distortion_variance=0.0,
        )
        return ReceivedBins(allocation, arrival, estimate.bins)


def _layout_of(allocation: Allocation) -> Pilots:
    layout = allocation.pilots
    if layout is None or allocation.design.arrangement[:, ~layout.data_bins].any():
        raise InputError("This burst has no room for pilots. Give LinkAdapter its `pilots`.")
    return layout
