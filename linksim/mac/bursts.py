"""What flows between blocks, in the order of the chain. Users and streams count from 0.

Nothing up to `Waveform` holds a true channel, so no block of the transmitter can be given one.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from linksim.channel.paths import Paths
from linksim.mac.allocation import Allocation
from linksim.numerics.arrays import Bits, Complex
from linksim.phy.detectors.detector import DETECTORS, detect
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior
from linksim.phy.sic import DecodedStream


@dataclass(frozen=True, eq=False)
class Payloads:
    allocation: Allocation
    bits: Mapping[int, Bits]
    """One transport block for each stream."""


@dataclass(frozen=True, eq=False)
class Codewords:
    allocation: Allocation
    bits: Mapping[int, Bits]


@dataclass(frozen=True, eq=False)
class Symbols:
    allocation: Allocation
    symbols: Mapping[int, Complex]


@dataclass(frozen=True, eq=False)
class StreamBins:
    allocation: Allocation
    bins: Complex
    """(frames, streams, MN)"""


@dataclass(frozen=True, eq=False)
class AntennaBins:
    allocation: Allocation
    bins: Complex
    """(frames, antennas, MN)"""


@dataclass(frozen=True, eq=False)
class Waveform:
    allocation: Allocation
    samples: Complex
    """(frames, antennas, samples). At full power the antennas' mean powers add up to 1."""


@dataclass(frozen=True, eq=False)
class ReceivedChannel:
    """The true channel that a burst met on its way to one user, known to that user alone.

    After a `ChannelEstimator`, the paths are the estimated ones.
    """

    user: int
    paths: Paths
    propagation_s: float


@dataclass(frozen=True, eq=False)
class ReceivedWaveform:
    allocation: Allocation
    arrival: ReceivedChannel
    samples: Complex
    """(frames, samples), with noise of unit variance."""


@dataclass(frozen=True, eq=False)
class ReceivedBins:
    allocation: Allocation
    arrival: ReceivedChannel
    bins: Complex
    """(frames, MN)"""


@dataclass(frozen=True, eq=False)
class Decoded:
    allocation: Allocation
    arrival: ReceivedChannel
    bins: Complex
    """As received, before any cancellation."""
    streams: tuple[DecodedStream, ...]
    """In decoding order."""
    latency_s: float = 0.0
    """From the burst's start until all its blocks, and all earlier ones, were settled."""
    decoding_latency_s: float = 0.0
    """Until its own blocks were."""
    equaliser: str = "auto"
    """The name of the detector that was used."""


def effective_channel(burst: ReceivedBins | Decoded) -> EffectiveChannel:
    allocation, design = burst.allocation, burst.allocation.design
    return EffectiveChannel(
        burst.arrival.paths,
        allocation.frame,
        design.precoders,
        design.arrangement,
        allocation.frames,
    )


def detected_again(
    burst: Decoded, stream: int, bins: Complex, present: Iterable[int]
) -> EqualisedSymbols:
    """By the burst's own detector, from bins in which these streams are left."""
    channel, constellations = effective_channel(burst), burst.allocation.constellations
    priors = {s: Prior.unknown(constellations[s], channel.symbols(s)) for s in present}
    return detect(DETECTORS[burst.equaliser], bins, channel, stream, priors)
