"""Undoing the channel, for one stream or for several with cancellation."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from linksim.blocks.plain.channels import streams_in
from linksim.blocks.plain.coding import Decode, noise_variance_in
from linksim.blocks.plain.distortion import DISTORTED, distortion_in
from linksim.blocks.plain.modems import require_same_modem
from linksim.blocks.plain.per_block import PerBlock, require_batch
from linksim.channel.paths import Paths
from linksim.errors import InputError
from linksim.numerics.arrays import Bits, Complex
from linksim.phy.coding.codec import BlockCode, checked_block_code
from linksim.phy.coding.ldpc import Decoder
from linksim.phy.detectors.banded_blocks import equalise_blocks, takes_blocks
from linksim.phy.detectors.detector import DETECTORS, Detector, require_fits
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.symbols import EqualisedSymbols
from linksim.phy.frame import FrameFormat
from linksim.phy.sic import Canceller
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, Output


class _Detecting(Block):
    bins_in = Input(np.ndarray)

    def __init__(
        self,
        frame: FrameFormat,
        detector: str | Detector,
        paths: Paths | Callable[[int], Paths] | None,
        noise_variance: float | None,
    ) -> None:
        self._frame, self._detector = frame, DETECTORS[detector]
        require_fits(self._detector, frame)
        self._noise_variance = noise_variance
        self._paths = None if paths is None else PerBlock(paths)

    def _known(self, bins: Complex) -> tuple[Complex, list[Paths], float]:
        """The bins, each block's paths, and the factor that brings the noise to unit variance."""
        tags: Any = self.tags
        require_batch(bins, self._frame.bins, "bins", multiple=True)
        require_same_modem(tags, bins, self._frame)
        if not (self._paths or "paths" in tags):
            raise InputError("Nothing says what the channel is. Add PathChannel, or give `paths`.")
        scale = (self._noise_variance or noise_variance_in(tags)) ** -0.5
        paths = self._paths.take(len(bins)) if self._paths else tags["paths"]
        if tags.get(DISTORTED):
            gains, variances = distortion_in(tags, bins.ndim)
            shrink = (1 + variances * (0 if self._noise_variance else scale**2)) ** -0.5
            factors = (shrink if self._paths else shrink * gains).ravel()
            paths = [replace(p, gains=p.gains * f) for p, f in zip(paths, factors, strict=True)]
            bins = bins * shrink
            self.tag(DISTORTED, None)
        return bins, paths, scale

    def _cancellers(
        self, bins: Complex, known: Sequence[Paths], scale: float
    ) -> Iterator[tuple[Canceller, EffectiveChannel, Any]]:
        """For each block, scaled to unit noise, with its symbols' places among the data bins."""
        tags: Any = self.tags
        for row, paths in enumerate(known):
            precoders, on, constellations = streams_in(tags, row, self._frame, paths.antennas)
            received = _by_frame(bins[row] * scale, self._frame, paths)
            scaled = paths if scale == 1 else replace(paths, gains=paths.gains * scale)
            channel = EffectiveChannel(scaled, self._frame, precoders, on, len(received))
            canceller = Canceller(
                received, partial(_itself, channel), self._detector, constellations
            )
            yield canceller, channel, tags["places"][row] if "places" in tags else slice(None)


class Equalise(_Detecting):
    """Bins (blocks, frames · MN) → one stream's unbiased symbols (blocks, S).

    Bins (blocks, receive antennas, frames · MN) are combined. The symbols' variances go on as the
    tag "noise_variance", and a detector's own LLRs go on to `Demap`.

    Args:
        frame: That of `Modulate`.
        detector: A shipped or registered name, such as "banded" or "mrc", or a `Detector`.
        paths: What the receiver takes the channel to be, or a function from a block's index to
            that. By default the truth, from the tag "paths".
        noise_variance: What it takes the noise to be. By default that of `Awgn`.
    """

    symbols_out = Output(np.ndarray)

    def __init__(
        self,
        frame: FrameFormat,
        detector: str | Detector = "auto",
        *,
        paths: Paths | Callable[[int], Paths] | None = None,
        noise_variance: float | None = None,
    ) -> None:
        super().__init__(frame, detector, paths, noise_variance)

    def work(self, bins: Complex) -> Complex:
        found: list[EqualisedSymbols] = []
        bins, known, scale = self._known(bins)
        for canceller, channel, places in self._cancellers(bins, known, scale):
            if len(channel.precoders) > 1:
                raise InputError("Several streams were sent. Use CancelSuccessively in this place.")
            if not found and takes_blocks(self._detector, channel, known):
                return self._all_at_once(bins, known, scale, channel)
            found.append(canceller.estimate(0).part(places))
        symbols = np.array([each.symbols for each in found])
        self.tag("noise_variance", np.array([each.noise_variances for each in found]))
        if found[0].llrs is not None:
            self.tag("detector's LLRs", (symbols, np.array([each.llrs for each in found])))
        return symbols

    def _all_at_once(
        self, bins: Complex, known: Sequence[Paths], scale: float, first: EffectiveChannel
    ) -> Complex:
        tags: Any = self.tags
        steering = np.array([paths.steering for paths in known])
        weights = steering @ tags["precoders"].mT if "precoders" in tags else steering
        gains = scale * np.array([paths.gains for paths in known]) * weights[..., 0]
        received = scale * bins.reshape(len(bins), -1)
        symbols, variances = equalise_blocks(first, gains, known, received)
        on = np.flatnonzero(first.arrangement[0])
        places = on[np.array(tags["places"])] if "places" in tags else on
        places = places + self._frame.bins * np.arange(len(bins))[:, None]
        self.tag("noise_variance", variances.take(places))
        return symbols.take(places)


class CancelSuccessively(_Detecting):
    """Bins (blocks, frames · MN) → one user's decoded messages (blocks, streams, k).

    Each stream in turn is detected, decoded, encoded again and subtracted. With no CRC to say
    that it was wrong, a wrong message is subtracted too. The tag "decoded" (blocks, streams) marks
    the streams that were sent and are in the order.

    Args:
        frame: That of `Modulate`.
        order: The streams to decode, or a function from a block's index to them.
        code: Of every stream. With none, each bit is decided alone.
        detector: As in `Equalise`.
        decoder: As in `Decode`, like `max_iterations`.
    """

    bits_out = Output(np.ndarray)

    def __init__(
        self,
        frame: FrameFormat,
        order: Sequence[int] | Callable[[int], Sequence[int]],
        code: BlockCode | None = None,
        detector: str | Detector = "auto",
        *,
        decoder: Decoder = "layered",
        max_iterations: int = 20,
    ) -> None:
        super().__init__(frame, detector, None, None)
        self._orders, self._code = PerBlock(order), code and checked_block_code(code)
        self._decode = Decode(self._code, decoder=decoder, max_iterations=max_iterations)

    @property
    def seconds(self) -> float:
        """The time spent in the decoder so far."""
        return self._decode.seconds

    def work(self, bins: Complex) -> Bits:
        tags: Any = self.tags
        if not {"bits", "constellation", "precoders"} <= tags.keys() or tags["bits"].ndim != 3:
            raise InputError("Send streams through BitSource(…, streams=…), Map and Precode.")
        constellation, messages = tags["constellation"], np.zeros_like(tags["bits"])
        decoded, orders = np.zeros(messages.shape[:2], bool), self._orders.take(len(bins))
        for row, (canceller, channel, places) in enumerate(self._cancellers(*self._known(bins))):
            if not set(orders[row]) <= set(range(messages.shape[1])):
                raise InputError(f"The order {orders[row]} names a stream that is not there.")
            for stream in (s for s in orders[row] if channel.precoders[s].any()):
                llrs = canceller.estimate(stream).part(places).to_llrs(constellation)
                bits = self._decode.decide(llrs[None])
                messages[row, stream], decoded[row, stream] = bits[0], True
                known = _filler(tags, row, stream, channel.symbols(stream))
                coded = self._code.encode(bits) if self._code else bits
                known[places] = constellation.map(coded[0])
                canceller.believe(stream, slice(None), known)
        self.tag("decoded", decoded)
        return messages


def _by_frame(bins: Complex, frame: FrameFormat, paths: Paths) -> Complex:
    """(…, frames · MN) at each receive antenna → (frames, R · MN)"""
    if bins.size != paths.receive_antennas * bins.shape[-1]:
        raise InputError(
            f"The paths reach {paths.receive_antennas} receive antenna(s), and a block's bins have "
            f"shape {bins.shape}. Give (blocks, receive antennas, bins), and Paths with `receive`."
        )
    by_antenna = bins.reshape(paths.receive_antennas, -1, frame.bins)
    return by_antenna.swapaxes(0, 1).reshape(by_antenna.shape[1], -1)


def _filler(tags: Mapping[str, Any], row: int, stream: int, count: int) -> Complex:
    """What `Arrange` put beside the block is padding, which a receiver knows."""
    return tags["filler"][row][stream].copy() if "filler" in tags else np.zeros(count, complex)


def _itself(channel: EffectiveChannel) -> EffectiveChannel:
    return channel
