"""The two ends of channel estimation, on arrays."""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from linksim.blocks.plain.coding import noise_variance_in
from linksim.blocks.plain.distortion import DATA_DISTORTIONS, DISTORTED
from linksim.blocks.plain.modems import require_same_modem
from linksim.blocks.plain.per_block import PerBlock, require_batch
from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, in_rows
from linksim.phy.pilots.estimation import Pilots
from linksim.phy.rf.data_distortion import estimate_at_unit_noise
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class InsertPilots(Block):
    """Add pilots to bins (blocks, …, frames · MN), after `Arrange` and any `Precode`.

    Args:
        pilots: `SharedPilots` or a `PilotLayout`. Give `Arrange` their `data_bins`.
    """

    bins_in = Input(np.ndarray)
    bins_out = Output(np.ndarray)

    def __init__(self, pilots: Pilots) -> None:
        self._pilots = pilots

    def work(self, bins: Complex) -> Complex:
        pilots, tags = self._pilots, self.tags
        require_batch(bins, pilots.frame.bins, "bins", multiple=True)
        bursts = in_rows(bins.reshape(len(bins), -1, bins.shape[-1]), pilots.frame.bins)
        if bursts[..., ~pilots.data_bins].any():
            raise InputError(
                "There are symbols on the pilots' bins. Put Arrange(frame, pilots.data_bins) first."
            )
        precoders = _precoders_in(tags, len(bins), bursts.shape[1])
        sent = [
            pilots.embed(burst.swapaxes(0, 1), each).swapaxes(0, 1)
            for burst, each in zip(bursts, precoders, strict=True)
        ]
        self.tag("pilots", pilots)
        self.tag("precoders", precoders)
        self.tag("bins", bins := np.reshape(sent, bins.shape))
        return bins


class EstimateChannel(Block):
    """Bins (blocks, …, frames · MN) → the same less their pilots, before `Equalise`.

    The paths that the pilots show replace the true ones in the tag "paths". Each receive antenna is
    estimated alone, and scaled so that all that is left unexplained has unit variance.

    Args:
        decoded: The streams whose errors count as noise, or a function from a block's index to
            them. By default all.
        noise_variance: What it takes the thermal noise to be. By default that of `Awgn`.
    """

    bins_in = Input(np.ndarray)
    bins_out = Output(np.ndarray)

    def __init__(
        self,
        decoded: Collection[int] | Callable[[int], Collection[int]] | None = None,
        *,
        noise_variance: float | None = None,
    ) -> None:
        self._decoded, self._noise_variance = PerBlock(decoded), noise_variance

    def work(self, bins: Complex) -> Complex:
        tags: Any = self.tags
        if (pilots := tags.get("pilots")) is None:
            raise InputError("No pilots were sent. Put InsertPilots before Modulate.")
        require_batch(bins, pilots.frame.bins, "bins", multiple=True)
        require_same_modem(tags, bins, pilots.frame)
        scaled = bins * (self._noise_variance or noise_variance_in(tags)) ** -0.5
        bursts = in_rows(scaled.reshape(len(bins), -1, bins.shape[-1]), pilots.frame.bins)
        paths, inputs, rest = [], [], []
        signalled = tags.get(DATA_DISTORTIONS, [None] * len(bins))
        for antennas, precoders, decoded, distortion in zip(
            bursts, tags["precoders"], self._decoded.take(len(bins)), signalled, strict=True
        ):
            found = [
                estimate_at_unit_noise(y, pilots, precoders, decoded, distortion) for y in antennas
            ]
            own = [each.paths for each in found]
            paths.append(own[0] if len(own) == 1 else Paths.of_antennas(own))
            streams = np.diag(precoders.any(axis=1)).astype(complex)
            inputs.append(streams if found[0].is_per_stream else precoders)
            rest.append([each.bins for each in found])
        for key, value in {
            "paths": paths,
            "precoders": np.array(inputs),
            "noise_variance": 1.0,
            "demodulated for": pilots.frame,
            DISTORTED: None,
        }.items():
            self.tag(key, value)
        return np.reshape(rest, bins.shape)


def _precoders_in(tags: Any, blocks: int, antennas: int) -> Complex:
    """With no `Precode`, each antenna sends a stream of its own."""
    if "precoders" in tags:
        return np.asarray(tags["precoders"])
    return np.tile(np.eye(antennas, dtype=complex), (blocks, 1, 1))
