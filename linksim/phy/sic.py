"""Successive interference cancellation with real decoders."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from linksim.arrays import Bits, Complex, Llrs
from linksim.phy.coding.transport import Decoder, TransportCode
from linksim.phy.equalisers import Equaliser, Estimate
from linksim.phy.mapping import demap, map_bits


@dataclass(frozen=True, eq=False)
class DecodedStream:
    stream: int
    estimate: Estimate
    llrs: Llrs
    payload: Bits
    """The decoder's best guess, right or not."""
    crc_passed: bool


def decode_in_order(
    received: Complex,
    equaliser: Equaliser,
    codes: Mapping[int, TransportCode],
    order: Sequence[int],
    decoder: Decoder = "layered",
    max_iterations: int = 20,
) -> list[DecodedStream]:
    """Equalise, demap and decode each stream of `order` that was sent.

    A stream that passes its CRC is encoded again and subtracted. One that fails stays in the
    signal, and the next equaliser treats it as interference.
    """
    present = list(codes)
    wanted = [stream for stream in order if stream in codes]
    decoded = []
    for stream in wanted:
        code = codes[stream]
        estimate = equaliser.equalise(received, stream, present)
        llrs = demap(estimate.symbols, estimate.noise_variances, code.mcs.bits_per_symbol)
        payload, passed = code.decode(llrs, decoder, max_iterations)
        decoded.append(DecodedStream(stream, estimate, llrs, payload, passed))
        if passed and stream != wanted[-1]:
            symbols = map_bits(code.encode(payload), code.mcs.bits_per_symbol)
            received = received - equaliser.respond(stream, symbols)
            present.remove(stream)
    return decoded
