"""LMMSE by conjugate gradients, on a channel of any delay spread."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from linksim.numerics import conjugate_gradient
from linksim.numerics.arrays import Complex, Real, in_rows
from linksim.numerics.seeding import named_rng
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.equalisers import Equaliser
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import (
    add_prefix,
    add_prefix_adjoint,
    bins_to_time,
    drop_prefix,
    drop_prefix_adjoint,
    modulate,
    sample_powers,
    time_to_bins,
)

PROBED_SYMBOLS, MAX_PROBES = 1024, 16


class MatrixFreeLmmse(Equaliser):
    """LMMSE by conjugate gradients on the fast channel operator, in O(MN log MN) a step.

    The mean of μ over a frame is zᴴ Gᴴ T⁻¹ G z / ‖z‖² for random unit-modulus probes z.
    """

    residual_power = 1e-3
    """Relative to the noise's. The residual acts as extra noise, so this costs under 0.005 dB."""

    def __init__(self, channel: EffectiveChannel) -> None:
        super().__init__(channel)
        self._dtype, self._channel = channel.fastest_dtype, channel.operator(channel.fastest_dtype)

    def _filter(self, received: Complex, stream: int, powers: Real) -> tuple[Complex, Real]:
        frame, own = self._frame, self._arrangement[stream]
        own_weights, (before, after) = self._receive_weights[..., [stream]], self._channel.margins
        probes = _probes(own.tobytes(), frame)
        segments = np.zeros((len(probes), self._frames, 1, before + frame.samples + after), complex)
        segments[..., self._own_samples] = probes[:, None, None]
        probed = self._forward(segments, own_weights)
        in_time = bins_to_time(in_rows(received, frame.bins), frame).reshape(1, *received.shape)
        targets: Complex = np.concatenate([in_time, probed], dtype=self._dtype)

        limit = self.residual_power * np.minimum(np.vecdot(targets, targets).real, frame.bins)
        solved = conjugate_gradient.solve(self._covariance(powers), targets, limit)
        matched = self._folded(self._backward(solved[0], own_weights))[:, 0]
        gains = np.vecdot(probed, solved[1:], dtype=complex).real.sum(axis=0)
        return time_to_bins(matched, frame), gains[:, None] / (len(probed) * np.count_nonzero(own))

    def _covariance(self, powers: Real) -> Callable[[Complex], Complex]:
        """v ↦ T v. Other frames' samples are taken as independent, as all but prefixes are."""
        frame, (before, after) = self._frame, self._channel.margins
        offsets, places = np.divmod(np.arange(-before, frame.samples + after), frame.samples)
        levels = self._heard_powers(powers, offsets)
        heard = (powers > 0) | (levels.any(axis=(0, 2)) & self._weights.any(axis=0))
        masks, levels = self._arrangement[heard], levels[:, heard]
        if is_arranged := not masks.all():
            levels = levels * np.where(offsets == 0, 1, sample_powers(masks, frame)[:, places])
        scales: Complex = levels.astype(self._dtype)
        weights, mixing = self._fewest_inputs(self._weights[:, heard])
        receive = self._paths.receive
        weights = weights[None] if receive is None else receive.T[:, :, None] * weights

        def covariance(vectors: Complex) -> Complex:
            segments = self._backward(vectors, weights)
            if mixing is not None:
                segments = mixing.conj().T @ segments
            if frame.prefix_samples or is_arranged:
                own = self._folded(segments)
                if is_arranged:
                    own = bins_to_time(masks * time_to_bins(own, frame), frame)
                segments[..., self._own_samples] = add_prefix(own, frame)
            segments *= scales
            return vectors + self._forward(
                segments if mixing is None else mixing @ segments, weights
            )

        return covariance

    def _fewest_inputs(self, weights: Complex) -> tuple[Complex, Complex | None]:
        """Factors W = weights · mixing, where fewer inputs than streams span the paths' weights."""
        if weights.shape[1] <= min(self._paths.steering.shape):
            return weights, None
        directions, strengths, mixing = np.linalg.svd(weights, full_matrices=False)
        kept = strengths >= 1e-9 * strengths[0]
        return directions[:, kept] * strengths[kept], mixing[kept].astype(self._dtype)

    @property
    def _own_samples(self) -> slice:
        return slice(self._channel.margins[0], self._channel.margins[0] + self._frame.samples)

    def _folded(self, segments: Complex) -> Complex:
        """The adjoint of `add_prefix`, on each segment's own frame. It spoils the segments."""
        return add_prefix_adjoint(segments[..., self._own_samples], self._frame)

    def _forward(self, segments: Complex, weights: Complex) -> Complex:
        """`weights` is (R, Q, inputs), and the output (…, R · MN)."""
        outputs = [
            drop_prefix(self._channel.apply_to_segments(segments, each), self._frame)
            for each in weights
        ]
        return outputs[0] if len(outputs) == 1 else np.concatenate(outputs, axis=-1)

    def _backward(self, output: Complex, weights: Complex) -> Complex:
        """The adjoint of `_forward`."""
        samples = drop_prefix_adjoint(in_rows(output, self._frame.bins), self._frame)
        segments = self._channel.adjoint(samples[..., 0, :], weights[0])
        for antenna in range(1, len(weights)):
            segments += self._channel.adjoint(samples[..., antenna, :], weights[antenna])
        return segments


@lru_cache(maxsize=64)
def _probes(arrangement: bytes, frame: FrameFormat) -> Complex:
    """Frames of fixed pseudo-random unit-modulus symbols on a stream's bins, in time."""
    own = np.frombuffer(arrangement, bool)
    count = min(-(-PROBED_SYMBOLS // int(own.sum())), MAX_PROBES)
    quarter_turns = named_rng(0, "probes").integers(4, size=(count, len(own)))
    return modulate(np.array([1, 1j, -1, -1j])[quarter_turns] * own, frame)
