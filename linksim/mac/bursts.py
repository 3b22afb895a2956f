"""What flows between blocks, in the order of the chain. Users and streams count from 0.

Nothing up to `Waveform` holds a true channel, so no block of the transmitter can be given one.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from linksim.channel.paths import Paths
from linksim.mac.allocation import Allocation
from linksim.numerics.arrays import Bits, Complex
from linksim.phy.detectors.detector import DETECTORS, detect
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior
from linksim.phy.rf.data_distortion import DataDistortion
from linksim.phy.sic import DecodedStream


@dataclass(frozen=True, eq=False)
class Payloads:
    """One burst's transport blocks before channel coding: from `RateSplitter` to `ChannelEncoder`.

    Attributes:
        allocation: The burst's control information. Its `parts` say whose bytes lie where.
        bits: By stream, one transport block of 0 and 1: (`allocation.codes[stream].payload_bits`,).
    """

    allocation: Allocation
    bits: Mapping[int, Bits]


@dataclass(frozen=True, eq=False)
class Codewords:
    """One burst's coded bits: from `ChannelEncoder` to `Mapper`.

    Attributes:
        allocation: The burst's control information.
        bits: By stream, a row of 0 and 1: its new block, then any HARQ retransmissions on it.
    """

    allocation: Allocation
    bits: Mapping[int, Bits]


@dataclass(frozen=True, eq=False)
class Symbols:
    """One burst's constellation symbols: from `Mapper` to `Arranger`.

    Attributes:
        allocation: The burst's control information.
        symbols: By stream, (`allocation.stream_symbols[stream]`,): complex, of unit mean power.
    """

    allocation: Allocation
    symbols: Mapping[int, Complex]


@dataclass(frozen=True, eq=False)
class StreamBins:
    """One burst's symbols on each stream's grid, before precoding: from `Arranger` to `Precoder`.

    Attributes:
        allocation: The burst's control information.
        bins: (frames, streams, MN), complex, and zero on the bins that a stream does not use.
    """

    allocation: Allocation
    bins: Complex


@dataclass(frozen=True, eq=False)
class AntennaBins:
    """One burst's precoded grid for each transmit antenna: from `Precoder` to `Modulator`.

    Attributes:
        allocation: The burst's control information.
        bins: (frames, antennas, MN), complex.
    """

    allocation: Allocation
    bins: Complex


@dataclass(frozen=True, eq=False)
class Waveform:
    """One burst's transmitted baseband samples: from `Modulator` to `FadingChannel`.

    Attributes:
        allocation: The burst's control information.
        samples: (frames, antennas, samples), complex, with prefixes, at the frame's sample rate. At
            full power the antennas' mean powers add up to 1.
    """

    allocation: Allocation
    samples: Complex


@dataclass(frozen=True, eq=False)
class ReceivedChannel:
    """The channel that a burst met on its way to one user, known to that user alone.

    Attributes:
        user: Who received the burst, from 0.
        paths: The true paths or, after a `ChannelEstimator`, the estimated ones.
        propagation_s: The one-way propagation delay.
        is_per_stream: Whether `paths.steering` has a column for each stream, with its precoder
            taken in, and not one for each antenna. That is what `SharedPilots` show.
        distortion_variance: Of what amplifiers and oscillators have added to the noise. Their mean
            gain is in `paths`.
        data_distortion: What the transmitter signals of its amplifiers to a receiver with pilots.
    """

    user: int
    paths: Paths
    propagation_s: float
    is_per_stream: bool = field(default=False, metadata={"stored_as": None})
    distortion_variance: float = 0.0
    data_distortion: DataDistortion | None = None


@dataclass(frozen=True, eq=False)
class ReceivedWaveform:
    """One burst's baseband samples at one user: from `FadingChannel` to `Demodulator`.

    Attributes:
        allocation: The burst's control information.
        arrival: The user, and the channel that the burst met.
        samples: (frames, samples), complex, with prefixes, and with noise of unit variance.
    """

    allocation: Allocation
    arrival: ReceivedChannel
    samples: Complex


@dataclass(frozen=True, eq=False)
class ReceivedBins:
    """One burst's demodulated grid at one user, not yet equalised: the input of `SicReceiver`.

    Attributes:
        allocation: The burst's control information.
        arrival: The user, and the channel that its receiver works with.
        bins: (frames, MN), complex, with noise of unit variance.
    """

    allocation: Allocation
    arrival: ReceivedChannel
    bins: Complex

    def at_unit_noise(self) -> "ReceivedBins":
        """Scaled, with the paths, so that noise and distortion together have unit variance."""
        if not (arrival := self.arrival).distortion_variance:
            return self
        scale = (1 + arrival.distortion_variance) ** -0.5
        paths = replace(arrival.paths, gains=arrival.paths.gains * scale)
        arrival = replace(arrival, paths=paths, distortion_variance=0.0)
        return replace(self, arrival=arrival, bins=self.bins * scale)


@dataclass(frozen=True, eq=False)
class Decoded:
    """What one user's `SicReceiver` made of one burst.

    Attributes:
        allocation: The burst's control information.
        arrival: The user, and the channel that its receiver worked with.
        bins: (frames, MN), as received, before any cancellation.
        streams: The outcome for each stream, in decoding order.
        latency_s: From the burst's start at the transmitter until all its blocks, and all earlier
            ones, were settled: passed or given up.
        decoding_latency_s: From that start until its own blocks were settled.
        equaliser: The name of the detector that was used.
    """

    allocation: Allocation
    arrival: ReceivedChannel
    bins: Complex
    streams: tuple[DecodedStream, ...]
    latency_s: float = 0.0
    decoding_latency_s: float = 0.0
    equaliser: str = "auto"


def effective_channel(burst: ReceivedBins | Decoded) -> EffectiveChannel:
    allocation, design = burst.allocation, burst.allocation.design
    return EffectiveChannel(
        burst.arrival.paths,
        allocation.frame,
        np.eye(design.plan.streams, dtype=complex)
        if burst.arrival.is_per_stream
        else design.precoders,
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
