"""The maximum-ratio combining (MRC) rake for OTFS."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy import sparse

from linksim.errors import InputError
from linksim.numerics.arrays import Complex, Real
from linksim.phy.detectors.belief_kernel import prior_beliefs
from linksim.phy.detectors.beliefs import (
    alphabet_of,
    less_own_means,
    require_options,
    stream_powers,
    with_llrs,
)
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.linear import LinearDetector
from linksim.phy.detectors.rake_kernel import Fingers, Grid, rake
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior
from linksim.phy.detectors.window_channel import WindowChannel
from linksim.phy.frame import FrameFormat

LOCK_RISK = 0.2
DENSE_SHARE = 0.05
"""Of a matrix's entries, from which its products are faster written out."""


@dataclass(frozen=True)
class MrcRake:
    """The decision-feedback rake of Thaj and Viterbo (2020), for OTFS under any guard.

    It starts from the one-tap equaliser. Other streams and the neighbouring frames count as noise.
    "mrc" names the default.

    Attributes:
        iterations: The sweeps over the delay rows.
        damping: The weight of each new decision against the last, above 0 and up to 1.
        hard_decisions: Feed back the nearest points, and divide each sample by its fingers' power,
            as they do. By default decisions are soft, and the samples have LMMSE weights.
    """

    iterations: int = 5
    damping: float = 1.0
    hard_decisions: bool = False
    equalisation: ClassVar[str] = "joint"

    def __post_init__(self) -> None:
        require_options(self.iterations, self.damping)

    def require_fits(self, frame: FrameFormat) -> None:
        """Raise `InputError` unless the frame's waveform is one that it can detect."""
        if not frame.is_delay_doppler:
            raise InputError(
                f"The MRC rake works on OTFS's delay rows, and {frame.waveform} has none. Use "
                "'message_passing' or 'banded', or send otfs, cp_otfs or zp_otfs."
            )

    def __call__(
        self, received: Complex, channel: EffectiveChannel, stream: int, priors: Mapping[int, Prior]
    ) -> EqualisedSymbols:
        self.require_fits(frame := channel.frame)
        prior, on = priors[stream], channel.arrangement[stream]
        alphabet, shape = alphabet_of(prior.constellation), (frame.doppler_bins, frame.delay_bins)

        def on_grids(values: np.ndarray) -> np.ndarray:
            grids = np.zeros((channel.frames, frame.bins), values.dtype)
            grids[:, on] = values.reshape(channel.frames, -1)
            return grids.reshape(-1, *shape)

        start = LinearDetector("one_tap")(received, channel, stream, priors)
        means = prior.means.astype(complex)
        beliefs = prior_beliefs(alphabet, means, prior.variances.astype(float))
        grids = [on_grids(x) for x in (means, *beliefs, start.symbols, start.noise_variances)]
        residuals = less_own_means(received, channel, stream, prior)
        samples = WindowChannel.of(channel).in_time(residuals)
        powers = stream_powers(channel, priors)
        options = int(self.iterations), float(self.damping), bool(self.hard_decisions)
        for index in range(channel.frames):
            grid = Grid(on.reshape(shape).copy(), *(each[index] for each in grids))
            rake(_fingers(channel, index, stream, powers, samples[index]), grid, alphabet, *options)
        symbols, variances = (
            each.reshape(channel.frames, -1)[:, on].ravel() for each in grids[-2:]
        )
        return with_llrs(symbols, variances, start.noise_variances, prior.constellation, LOCK_RISK)


def _fingers(
    channel: EffectiveChannel, index: int, stream: int, powers: Real, samples: Complex
) -> Fingers:
    window, bins = WindowChannel.of(channel), channel.frame.bins
    own = window.matrix(index, stream)
    matching = own[:, :bins].conj().T
    gram, levels = _product(matching, own), window.column_powers(index, powers)
    levels[stream, :bins] = 0
    noise = gram.diagonal().real
    for other in np.flatnonzero(levels.any(axis=1) & channel.weights.any(axis=0)).tolist():
        overlaps = gram if other == stream else _product(matching, window.matrix(index, other))
        noise = noise + abs(overlaps).power(2) @ levels[other]
    gram = gram[:, :bins]
    ends, columns = gram.indptr.astype(np.intp), gram.indices.astype(np.intp)
    return Fingers(ends, columns, gram.data, matching @ samples, np.ascontiguousarray(noise))


def _product(left: sparse.csr_array, right: sparse.csc_array) -> sparse.csr_array:
    if right.nnz > DENSE_SHARE * right.shape[0] * right.shape[1]:
        return sparse.csr_array(left.toarray() @ right.toarray())
    return sparse.csr_array(left @ right)
