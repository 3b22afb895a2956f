"""Interference cancellation within one burst: of what is known, and of what is only believed."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from linksim.numerics.arrays import Bits, Complex, Llrs
from linksim.phy.constellations import Constellation
from linksim.phy.detectors.detector import Detector, detect
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.linear import cancelling_dtype
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior

LEAST_VARIANCE = 0.02
"""Of a belief, as a share of the estimate's noise: a decoder that failed is never that sure."""


@dataclass(frozen=True, eq=False)
class DecodedStream:
    """What one user made of one stream's transport block.

    Attributes:
        stream: Its index in the plan.
        estimate: The detector's last answer for the block's first transmission.
        llrs: log p(1)/p(0) of that transmission's coded bits.
        payload: The decoder's best guess, right or not.
        crc_passed: Whether the receiver takes it to be right.
        transmissions: How many this user heard, the first among them.
        held_up: A stream before it in the order was not wholly cancelled.
    """

    stream: int
    estimate: EqualisedSymbols
    llrs: Llrs
    payload: Bits
    crc_passed: bool
    transmissions: int = 1
    held_up: bool = False


class Canceller:
    """A burst's bins, with a mean and a variance for each symbol of each stream.

    The other streams' means are subtracted before the detector sees the bins. `channel` is a
    function because HARQ keeps more bursts than there is room for their channels' tables.
    """

    def __init__(
        self,
        received: Complex,
        channel: Callable[[], EffectiveChannel],
        detector: Detector,
        constellations: Mapping[int, Constellation],
    ) -> None:
        self._received, self._channel, self._detector = received, channel, detector
        self._priors = {
            s: Prior.unknown(c, channel().symbols(s)) for s, c in constellations.items()
        }
        self._responses: dict[int, Complex | None] = {}

    def believe(self, stream: int, span: slice, means: Complex, variance: float = 0.0) -> None:
        prior = self._priors[stream]
        prior.means[span], prior.variances[span] = means, variance
        self._responses[stream] = None

    def estimate(self, stream: int) -> EqualisedSymbols:
        channel, residual = self._channel(), self._received
        for other, response in self._responses.items():
            if other == stream:
                continue
            if response is None:
                response = channel.apply(
                    other, self._priors[other].means, cancelling_dtype(channel)
                )
                self._responses[other] = response
            residual = residual - response
        priors = {s: prior for s, prior in self._priors.items() if prior.variances.any()}
        return detect(self._detector, residual, channel, stream, priors)


def belief_from(
    estimate: EqualisedSymbols, priors: Llrs, constellation: Constellation, mixed: bool
) -> tuple[Complex, float]:
    """The means and the variance that a decoder's extrinsic LLRs hand back to the equaliser.

    Where the equaliser has `mixed` the symbols, as under OTFS, the estimate informs the belief, and
    its own part α is taken out again (expectation propagation). Otherwise it would come straight
    back as evidence for itself, so only the decoder is heard.
    """
    noise = estimate.noise_variances
    if not mixed or estimate.llrs is not None:
        means, variances = constellation.soft_symbols(estimate.symbols, np.inf * noise, priors)
        return means, max(float(variances.mean()), LEAST_VARIANCE * noise.min())
    means, variances = constellation.soft_symbols(estimate.symbols, noise, priors)
    variances = np.maximum(variances, LEAST_VARIANCE * noise.min())
    own = min(float(np.mean(variances / noise)), 0.99)
    variance = (variances.mean() * (1 - 2 * own) + own**2 * noise.mean()) / (1 - own) ** 2
    return (means - own * estimate.symbols) / (1 - own), float(variance)
