"""Interference cancellation within one burst: of what is known, and of what is only believed."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from linksim.numerics.arrays import Bits, Complex, Llrs, Real, power_of
from linksim.phy.constellations import axis_amplitudes
from linksim.phy.detectors.equalisers import EqualisedSymbols, Equaliser

LEAST_VARIANCE = 0.02
"""Of a belief, as a share of the estimate's noise: a decoder that failed is never that sure."""


@dataclass(frozen=True, eq=False)
class DecodedStream:
    stream: int
    estimate: EqualisedSymbols
    """Of the block's first transmission, from the last time that it was equalised."""
    llrs: Llrs
    payload: Bits
    """The decoder's best guess, right or not."""
    crc_passed: bool
    transmissions: int = 1
    held_up: bool = False
    """A stream before it in the order was not wholly cancelled."""


class Canceller:
    """A burst's bins, with a mean and a variance for each symbol of each stream.

    The means are subtracted, and the equaliser takes a stream's mean variance for its power.
    """

    def __init__(
        self, received: Complex, equaliser: Callable[[], Equaliser], symbols: Sequence[int]
    ) -> None:
        self._received, self._equaliser = received, equaliser
        self._streams = len(symbols)
        self._means = {s: np.zeros(count, complex) for s, count in enumerate(symbols) if count}
        self._variances = {s: np.ones(count) for s, count in enumerate(symbols) if count}
        self._responses: dict[int, Complex | None] = {}

    def believe(self, stream: int, span: slice, means: Complex, variance: float = 0.0) -> None:
        self._means[stream][span], self._variances[stream][span] = means, variance
        self._responses[stream] = None

    def estimate(self, stream: int) -> EqualisedSymbols:
        """Each symbol's estimate owes nothing to the belief about that symbol itself."""
        equaliser, residual = self._equaliser(), self._received
        if not self._responses:
            return equaliser.equalise(residual, stream, list(self._means))
        for other, response in self._responses.items():
            if response is None:
                response = self._responses[other] = equaliser.respond(other, self._means[other])
            residual = residual - response
        powers = {s: power for s, v in self._variances.items() if (power := float(v.mean())) > 0}
        if min(powers.values()) < 1:
            equaliser = equaliser.with_powers(
                np.array([powers.get(s, 1.0) for s in range(self._streams)])
            )
        rest, power = equaliser.equalise(residual, stream, list(powers)), powers[stream]
        return EqualisedSymbols(
            self._means[stream] + power**0.5 * rest.symbols, power * rest.noise_variances
        )


def soft_symbols(
    estimate: EqualisedSymbols, priors: Llrs, bits_per_symbol: int
) -> tuple[Complex, Real]:
    """Each symbol's posterior mean and variance, given its estimate and LLRs of its bits."""
    axis_bits = bits_per_symbol // 2
    labels = (np.arange(2**axis_bits)[:, None] >> np.arange(axis_bits)[::-1] & 1).astype(np.uint8)
    amplitudes = axis_amplitudes(bits_per_symbol)
    axes = np.column_stack([estimate.symbols.real, estimate.symbols.imag])
    scores = priors.reshape(-1, axis_bits, 2).swapaxes(1, 2) @ labels.T
    scores = scores - (axes[..., None] - amplitudes) ** 2 / estimate.noise_variances[:, None, None]
    weights = np.exp(scores - scores.max(axis=-1, keepdims=True))
    mass, first, second = (weights @ np.vander(amplitudes, 3, increasing=True)).T
    means = (first / mass)[0] + 1j * (first / mass)[1]
    return means, np.maximum((second / mass).sum(axis=0) - power_of(means), 0.0)


def belief_from(
    estimate: EqualisedSymbols, priors: Llrs, bits_per_symbol: int, mixed: bool
) -> tuple[Complex, float]:
    """The means and the variance that a decoder's extrinsic LLRs hand back to the equaliser.

    Where the equaliser has `mixed` the symbols, as under OTFS, the estimate informs the belief, and
    its own part α is taken out again (expectation propagation). Otherwise it would come straight
    back as evidence for itself, so only the decoder is heard.
    """
    noise = estimate.noise_variances
    if not mixed:
        means, variances = soft_symbols(
            EqualisedSymbols(estimate.symbols, np.inf * noise), priors, bits_per_symbol
        )
        return means, max(float(variances.mean()), LEAST_VARIANCE * noise.min())
    means, variances = soft_symbols(estimate, priors, bits_per_symbol)
    variances = np.maximum(variances, LEAST_VARIANCE * noise.min())
    own = min(float(np.mean(variances / noise)), 0.99)
    variance = (variances.mean() * (1 - 2 * own) + own**2 * noise.mean()) / (1 - own) ** 2
    return (means - own * estimate.symbols) / (1 - own), float(variance)
