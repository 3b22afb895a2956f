"""The linear equalisers as detectors, and which of them a name stands for."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from linksim.errors import LinksimWarning
from linksim.numerics.arrays import Complex, power_of
from linksim.phy.detectors.banded import BandedLmmse
from linksim.phy.detectors.block_one_tap import BlockOneTap
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.equalisers import DenseLmmse, Equaliser
from linksim.phy.detectors.matrix_free import MatrixFreeLmmse
from linksim.phy.detectors.ofdm_lmmse import OfdmLmmse
from linksim.phy.detectors.one_tap import OneTap
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior
from linksim.phy.detectors.window_channel import lag_count
from linksim.phy.detectors.window_layout import gaps_in

DENSE_UP_TO_BINS = 64
"""Up to here the dense LMMSE equaliser is the faster."""
BANDED_UP_TO_LAGS, BANDED_UP_TO_PADDED_LAGS = 8, 32
"""Times the receive antennas. Up to here the banded one is faster than the matrix-free one on
any channel. A prefix doubles the band's width, and zero padding does not."""
LEAST_POWER = 1e-12


@dataclass(frozen=True)
class LinearDetector:
    """The LMMSE or one-tap equaliser, which takes a stream's mean variance for its power."""

    name: Literal["auto", "matrix_free", "dense", "banded", "one_tap"]

    @property
    def equalisation(self) -> str:
        return self.name if self.name in ("auto", "one_tap") else "joint"

    def __call__(
        self, received: Complex, channel: EffectiveChannel, stream: int, priors: Mapping[int, Prior]
    ) -> EqualisedSymbols:
        if self not in channel.cache:
            channel.cache[self] = self.equaliser_for(channel)(channel)
        equaliser, means = channel.cache[self], priors[stream].means
        powers = {s: float(prior.variances.mean()) for s, prior in priors.items()}
        powers = {s: min(max(power, LEAST_POWER), 1.0) for s, power in powers.items()}
        if min(powers.values()) < 1:
            streams = range(len(channel.precoders))
            equaliser = equaliser.with_powers([powers.get(s, 1.0) for s in streams])
        if is_unknown := powers[stream] == 1 and not means.any():
            residual = received
        else:
            residual = received - channel.apply(stream, means, cancelling_dtype(channel))
        rest, power = equaliser.equalise(residual, stream, list(powers)), powers[stream]
        if is_unknown:
            return rest
        return EqualisedSymbols(means + power**0.5 * rest.symbols, power * rest.noise_variances)

    def equaliser_for(self, channel: EffectiveChannel) -> type[Equaliser]:
        frame, name = channel.frame, self.name
        if name == "dense":
            return DenseLmmse
        if frame.is_ofdm and name in ("auto", "one_tap"):
            return OneTap
        if frame.is_ofdm:
            on = channel.arrangement
            has_whole_symbols = gaps_in(on, frame) is None and (on == on[0]).all()
            is_plain = has_whole_symbols and channel.paths.receive_antennas == 1
            return OfdmLmmse if is_plain else BandedLmmse
        if name == "auto":
            return _fastest(channel)
        if name == "matrix_free" and not frame.modem.spreads_symbols:
            warnings.warn(
                f"The waveform {frame.waveform} does not spread its symbols, and 'matrix_free' "
                "gives them all one SINR. On a selective channel that can cost many dB: use "
                "'auto'.",
                LinksimWarning,
                stacklevel=1,
            )
        return {"matrix_free": MatrixFreeLmmse, "banded": BandedLmmse, "one_tap": BlockOneTap}[name]


def _fastest(channel: EffectiveChannel) -> type[Equaliser]:
    """Of the LMMSE equalisers that suit the waveform."""
    frame = channel.frame
    if frame.bins <= DENSE_UP_TO_BINS:
        return DenseLmmse
    if not frame.modem.spreads_symbols:  # each symbol needs its own SINR
        return BandedLmmse
    if not frame.is_delay_doppler or gaps_in(channel.arrangement, frame) is not None:
        return MatrixFreeLmmse
    # Conjugate gradients take longer for each path, and more steps for strong echoes.
    powers = power_of(channel.paths.gains) * power_of(channel.weights).sum(axis=1)
    effort = (len(powers) / 4) ** 0.5 * (1 + powers.sum() - powers.max()) ** 0.2
    most = max(effort, 1) * (BANDED_UP_TO_PADDED_LAGS if frame.is_padded else BANDED_UP_TO_LAGS)
    is_narrow = lag_count(channel) * channel.paths.receive_antennas <= most
    return BandedLmmse if is_narrow else MatrixFreeLmmse


def cancelling_dtype(channel: EffectiveChannel) -> type:
    """That of the matrix-free equaliser where `auto` may pick it, so that both use one operator."""
    is_matrix_free = channel.frame.bins > DENSE_UP_TO_BINS and not channel.frame.is_ofdm
    return channel.fastest_dtype if is_matrix_free else complex
