"""The banded equaliser on many blocks in one call, where Python would take longer than it does."""

from collections.abc import Sequence

import numpy as np

from linksim.channel.paths import Paths
from linksim.numerics.arrays import Complex, Real
from linksim.phy.detectors.banded import BandedLmmse, gains_from_lags
from linksim.phy.detectors.banded_kernel import lmmse_of_each
from linksim.phy.detectors.detector import Detector
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.equalisers import unbiasing_scales
from linksim.phy.detectors.linear import LinearDetector
from linksim.phy.detectors.window_channel import WindowChannel, lag_count
from linksim.phy.detectors.window_layout import gaps_in
from linksim.phy.modems.modulation import time_to_bins

MOST_LAGS = 32
"""With more, the arithmetic takes the time, and it pays to prune each block's lags."""


def takes_blocks(detector: Detector, first: EffectiveChannel, paths: Sequence[Paths]) -> bool:
    """Whether `equalise_blocks` can stand in for it, on blocks like the first with these paths."""
    frame = first.frame
    return (
        isinstance(detector, LinearDetector)
        and first.frames == len(first.precoders) == 1
        and (frame.is_delay_doppler or frame.is_single_carrier)
        and lag_count(first) <= MOST_LAGS
        and gaps_in(first.arrangement, frame) is None
        and len({(p.delays_samples.tobytes(), p.antennas, p.receive_antennas) for p in paths}) == 1
        and detector.equaliser_for(first) is BandedLmmse
    )


def equalise_blocks(
    first: EffectiveChannel, gains: Complex, paths: Sequence[Paths], received: Complex
) -> tuple[Complex, Real]:
    """Bins (blocks, R · MN) → unbiased symbols and their variances, each (blocks, MN).

    `gains` (blocks, Q) hold the precoders, the steering and the noise's scale too.
    """
    frame, window = first.frame, WindowChannel(first, prunes=False)
    radians = np.array([each.dopplers_bins for each in paths]) * (2 * np.pi / frame.bins)
    gains = gains * np.exp(-1j * radians * (frame.prefix_samples + first.paths.delays_samples))
    alone = np.ones((gains.shape[1], 1), complex)
    receive = np.array([(alone if each.receive is None else each.receive).T for each in paths])
    matched, sums = lmmse_of_each(
        gains,
        np.ascontiguousarray(receive[..., None]),
        radians,
        window.pulses,
        window.layout,
        window.column_powers(0, np.ones(1)),
        np.ascontiguousarray(window.in_time(received), complex),
        1 if frame.is_single_carrier else frame.doppler_bins,
    )
    scales = unbiasing_scales(gains_from_lags(sums))
    return time_to_bins(matched, frame) * scales, scales - 1
