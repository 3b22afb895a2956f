"""The channel on samples where every delay is whole, which is faster without the FFT."""

import numpy as np

from linksim.channel.operator import Neighbours
from linksim.channel.operator_kernel import propagate_by_shifts
from linksim.channel.paths import Paths
from linksim.channel.sampling import Sampling
from linksim.numerics.arrays import Complex


def whole_lags(paths: Paths) -> list[int] | None:
    """The delays, if all are whole samples."""
    delays = paths.delays_samples.tolist()
    return list(map(int, delays)) if all(map(float.is_integer, delays)) else None


def carry_by_shifts(
    paths: Paths, frame: Sampling, inputs: Complex, neighbours: Neighbours | None = None
) -> Complex:
    """As `ChannelOperator.apply`, from (antennas, frames · samples) to each receive antenna."""
    radians, lags = paths.dopplers_bins * (2 * np.pi / frame.bins), paths.delays_samples
    gains = paths.gains * np.exp(-1j * radians * (lags + frame.prefix_samples))
    weights = gains[None, :, None] * paths.steering
    if paths.receive is not None:
        weights = np.ascontiguousarray(weights * paths.receive.T[:, :, None])
    samples, before = inputs.shape[1], neighbours[0].shape[1] if neighbours else 0
    sent = np.hstack([neighbours[0], inputs, neighbours[1]]) if neighbours else inputs
    reach = samples if frame.is_continuous else frame.samples
    sent = np.require(sent, complex, ["C", "W"])
    return propagate_by_shifts(sent, before, weights, lags.astype(np.intp), radians, samples, reach)
