"""The rate-1/2 5G LDPC code on QPSK and AWGN, beside Sionna with 20 iterations."""

import math
from collections.abc import Callable

import numpy as np

from benchmarks.measuring import Check, Result, in_turns
from linksim import Study, named_rng
from linksim.experiments.in_process import error_rates
from linksim.numerics.arrays import Bits, Llrs, from_db
from linksim.numerics.seeding import complex_normal
from linksim.phy.coding.ldpc import ldpc_code
from linksim.phy.qam import demap, map_bits

EBNO_DB = 2.0
WATERFALL_DB = 1.0
"""Where Sionna loses over a third of its blocks. At 2 dB neither decoder loses any."""
BATCHES = (1, 4, 16)
"""Sionna is timed on each of these batch sizes, and its best counts."""


def decoder(quick: bool) -> Result:
    k, batches, rounds, judged = (128, (16,), 1, 16) if quick else (6144, BATCHES, 3, 96)
    code = ldpc_code(k, 2 * k, 2)
    messages = named_rng(0, "messages").integers(2, size=(judged, k), dtype=np.uint8)
    symbols = map_bits(code.encode(messages), 2)
    noise = complex_normal(named_rng(0, "noise"), *symbols.shape)

    def received(ebno_db: float) -> Llrs:
        variance = 1 / from_db(ebno_db)  # a symbol carries one message bit
        return demap(symbols + math.sqrt(variance) * noise, variance, 2)

    def decode(llrs: Llrs, name: str, batch: int) -> Bits:
        return np.vstack([code.decode(part, name) for part in np.split(llrs, len(llrs) // batch)])

    def lost(ebno_db: float, name: str, batch: int) -> int:
        return int((decode(received(ebno_db), name, batch) != messages).any(axis=1).sum())

    llrs = received(EBNO_DB)[:16]
    for name in ("layered", "sionna"):
        code.decode(llrs[:1], name)
    ours_s, *each_s = in_turns(
        rounds,
        lambda: decode(llrs, "layered", 16),
        *(lambda batch=batch: decode(llrs, "sionna", batch) for batch in batches),
    )
    sionna_s, batch = min(zip(each_s, batches, strict=True))
    reference = lost(WATERFALL_DB, "sionna", batch)
    gaps_db = np.arange(-25, 51) / 50
    matched = (gap for gap in gaps_db if lost(WATERFALL_DB + gap, "layered", 16) <= reference)
    return Result(
        f"decoding a block of k = {k}, n = {2 * k} at {EBNO_DB:g} dB, against Sionna's decoder",
        ours_s / len(llrs),
        sionna_s / len(llrs),
        [
            Check("speed-up", sionna_s / ours_s, "at least", 300),
            Check("extra Eb/N0 for as few errors", next(matched, math.inf), "at most", 0.2, " dB"),
        ],
        (
            _throughputs(k * len(llrs), ours_s, sionna_s, batch),
            f"At {WATERFALL_DB:g} dB Sionna lost {reference} of {judged} blocks.",
        ),
    )


def coded_loop(quick: bool) -> Result:
    k, batches, rounds, blocks = (128, (16,), 1, 16) if quick else (6144, BATCHES, 3, 2048)
    study = Study.model_validate(
        {
            "kind": "ber",
            "ber": {"k": k, "n": 2 * k, "ebno_db": EBNO_DB},
            "stop": {"max_trials": blocks},
        }
    )
    sionna = _sionna_loop(k)
    sionna(1)
    ours_s, *each_s = in_turns(
        rounds,
        lambda: error_rates(study, lambda done: None),
        *(lambda batch=batch: [sionna(batch) for _ in range(16 // batch)] for batch in batches),
    )
    sionna_s, batch = min(zip(each_s, batches, strict=True))
    ours_s, sionna_s = ours_s / blocks, sionna_s / 16
    return Result(
        f"a block of k = {k} through the loop of `linksim ber`, against that loop in Sionna",
        ours_s,
        sionna_s,
        [Check("speed-up", sionna_s / ours_s, "at least", 50)],
        (_throughputs(k, ours_s, sionna_s, batch),),
    )


def _sionna_loop(k: int) -> Callable[[int], int]:
    """Sends a batch of blocks, and counts the bit errors."""
    import torch
    from sionna.phy.channel import AWGN
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder
    from sionna.phy.mapping import BinarySource, Demapper, Mapper

    on = {"precision": "single", "device": "cpu"}
    source, encoder = BinarySource(**on), LDPC5GEncoder(k, 2 * k, 2, **on)
    mapper, channel, demapper = Mapper("qam", 2, **on), AWGN(**on), Demapper("app", "qam", 2, **on)
    flooding, variance = LDPC5GDecoder(encoder, num_iter=20, **on), 1 / from_db(EBNO_DB)

    @torch.no_grad()
    def send(batch: int) -> int:
        bits = source([batch, k])
        received = channel(mapper(encoder(bits)), variance)
        return int((flooding(demapper(received, variance)) != bits).sum())

    return send


def _throughputs(bits: int, ours_s: float, sionna_s: float, batch: int) -> str:
    ours, sionna = bits / ours_s / 1e6, bits / sionna_s / 1e6
    return f"{ours:.3g} against {sionna:.3g} Mbit/s, with Sionna in batches of {batch}."
