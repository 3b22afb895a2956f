"""Trials of one code block each, over AWGN or a fading link."""

import time
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

import numpy as np

from linksim.channel.operator import ChannelOperator
from linksim.errors import InputError
from linksim.experiments.draws import ChannelDraws
from linksim.experiments.settings import Cell
from linksim.numerics.arrays import Bits, Complex, Llrs, Mask, from_db, to_db
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.coding.ldpc import ldpc_code
from linksim.phy.constellations import demap, map_bits
from linksim.phy.detectors.equalisers import EqualisedSymbols, equaliser_for
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import demodulate, interfering_frames, modulate
from linksim.phy.neighbours import random_neighbours
from linksim.precoding.arrangements import fixed_arrangement
from linksim.scenario.guard import fitted_frame, guard_notices, input_digests, without_reports

GROUP = 16
"""Blocks are drawn in groups of this many, so a block is the same however the work is divided."""
CODED_MARGIN_DB, UNCODED_MARGIN_DB = 15.0, 35.0
"""How far above the Shannon limit a curve on a fading link reaches its low error rates."""


def snrs_db(cell: Cell) -> dict[str, float]:
    """The one definition of both.

    Es is the mean received energy of a data symbol. Eb is all the energy on the air for each
    message bit, prefixes and reserved (pilot) bins being charged at the data's power:

        Eb/N0 = Es/N0 · (samples / data bins) / (bits in a symbol · k / n).
    """
    ber, overhead = cell.ber, 1.0
    if ber.channel != "awgn":
        overhead = ber_frame(cell).samples / int(_data_bins(cell).sum())
    gap_db = float(to_db(overhead * ber.n / (ber.k * ber.bits_per_symbol)))
    if ber.ebno_db is not None:
        return {"ebno_db": ber.ebno_db, "esno_db": ber.ebno_db - gap_db}
    assert ber.esno_db is not None
    return {"ebno_db": ber.esno_db + gap_db, "esno_db": ber.esno_db}


def channel_draws(cell: Cell) -> ChannelDraws | None:
    if cell.ber.channel == "awgn":
        return None
    if cell.scenario.receiver.channel_knowledge != "perfect":
        raise InputError(
            "A 'ber' study has perfect channel knowledge. For pilots use a 'pass' study."
        )
    return ChannelDraws(cell.scenario, ber_frame(cell), _frames(cell))


def ber_frame(cell: Cell) -> FrameFormat:
    """One frame serves a whole curve: an `auto` guard is fitted at the SNR that the code needs."""
    frame = _unfitted_frame(cell)
    if not frame.is_continuous:
        return frame
    return _fitted_frame(at_any_snr(cell), input_digests(cell.scenario))


def at_any_snr(cell: Cell) -> Cell:
    """What the cells of one curve share, whatever their SNR and seed."""
    ber = cell.ber.model_copy(update={"ebno_db": None, "esno_db": None})
    return cell.model_copy(update={"ber": ber, "scenario": without_reports(cell.scenario)})


def cell_notices(cell: Cell) -> list[str]:
    if not ((draws := channel_draws(cell)) and draws.frame.is_continuous):
        return []
    is_auto = cell.scenario.frame.prefix_samples == "auto"
    snr = _needed_snr(cell) if is_auto else from_db(snrs_db(cell)["esno_db"])
    return guard_notices(cell.scenario, draws.frame, draws.typical(snr, antennas=1))


@lru_cache(maxsize=64)
def _fitted_frame(cell: Cell, _digests: tuple[str, ...]) -> FrameFormat:
    draws = ChannelDraws(cell.scenario, _unfitted_frame(cell), _frames(cell))
    return fitted_frame(cell.scenario, draws.frame, draws.typical(_needed_snr(cell), antennas=1))


def _needed_snr(cell: Cell) -> float:
    ber = cell.ber
    margin_db = UNCODED_MARGIN_DB if ber.k == ber.n else CODED_MARGIN_DB
    return (2 ** (ber.bits_per_symbol * ber.k / ber.n) - 1) * from_db(margin_db)


def _unfitted_frame(cell: Cell) -> FrameFormat:
    section = cell.scenario.frame.model_copy(update={"waveform": cell.ber.channel})
    return section.to_modem(cell.scenario.channel.frame_edges)


def run_blocks(cell: Cell, trials: range) -> dict[str, np.ndarray]:
    ber, bit_errors, seconds = cell.ber, [], 0.0
    _decode(cell, np.ones((1, ber.n), np.float32), iterations=1)  # compilation is not timed
    for messages, llrs in _received(cell, trials):
        started = time.perf_counter()
        decided = _decode(cell, llrs, cell.scenario.receiver.max_iterations)
        seconds += time.perf_counter() - started
        bit_errors.append(np.count_nonzero(decided != messages, axis=1))
    errors = np.concatenate(bit_errors).astype(np.int32)
    return {
        "bits": np.full(len(errors), ber.k, np.int32),
        "bit_errors": errors,
        "blocks": np.ones(len(errors), np.uint8),
        "block_errors": (errors > 0).astype(np.uint8),
        "decode_seconds": np.full(len(errors), seconds / len(errors), np.float32),
    }


def _received(cell: Cell, trials: range) -> Iterator[tuple[Bits, Llrs]]:
    ber, seed, snr = cell.ber, cell.scenario.seed, from_db(snrs_db(cell)["esno_db"])
    draws = channel_draws(cell)
    for first in range(trials.start, trials.stop, GROUP):
        count, rng = min(GROUP, trials.stop - first), named_rng(seed, "blocks", first)
        messages = _random_bits(rng, GROUP, ber.k)[:count]
        coded = messages
        if ber.k != ber.n:
            coded = ldpc_code(ber.k, ber.n, ber.bits_per_symbol).encode(messages)
        symbols = map_bits(coded, ber.bits_per_symbol)
        if draws is None:
            noise = complex_normal(rng, *symbols.shape) / np.sqrt(snr)
            yield messages, demap(symbols + noise, 1 / snr, ber.bits_per_symbol)
            continue
        faded = [_fade(cell, draws, block, snr, first + row) for row, block in enumerate(symbols)]
        llrs = [demap(e.symbols, e.noise_variances, ber.bits_per_symbol) for e in faded]
        yield messages, np.array(llrs)


def _fade(
    cell: Cell, draws: ChannelDraws, symbols: Complex, snr: float, trial: int
) -> EqualisedSymbols:
    """One block through a channel of its own, of unit mean power.

    The block is scattered over its frames, so that OFDM has all their diversity too. Random
    symbols fill the bins left over.
    """
    scenario, frame, on = cell.scenario, draws.frame, _data_bins(cell)
    rng = named_rng(scenario.seed, "fading", trial)
    paths = draws.known(rng)
    paths = replace(paths, gains=paths.gains * np.sqrt(snr), steering=paths.steering[:, :1])

    frames, depth = _frames(cell), cell.ber.bits_per_symbol
    data = map_bits(_random_bits(rng, 1, frames * int(on.sum()) * depth)[0], depth)
    places = rng.permutation(len(data))[: len(symbols)]
    data[places] = symbols
    bins = np.zeros((frames, 1, frame.bins), complex)
    bins[:, 0, on] = data.reshape(frames, -1)

    channel, alone, neighbours = (
        ChannelOperator(paths, frame, frames),
        np.ones((1, 1), complex),
        None,
    )
    if interfering_frames(paths, frame):
        other_data = named_rng(scenario.seed, "neighbours", trial)
        neighbours = random_neighbours(
            other_data, frame, channel.margins, alone, on[None], {0: depth}
        )
    arrived = channel.apply(modulate(bins, frame), paths.steering, neighbours)
    noise = complex_normal(named_rng(scenario.seed, "noise", trial), frames, frame.bins)
    received = demodulate(arrived, frame) + noise
    kind = equaliser_for(frame, scenario.receiver.equaliser)
    equaliser = kind(paths, frame, alone, on[None], frames)
    estimate = equaliser.equalise(received, 0, [0])
    return EqualisedSymbols(estimate.symbols[places], estimate.noise_variances[places])


def _frames(cell: Cell) -> int:
    return -(-cell.ber.n // (cell.ber.bits_per_symbol * int(_data_bins(cell).sum())))


def _data_bins(cell: Cell) -> Mask:
    reserved = cell.scenario.arrangement.reserved_bins
    if reserved and cell.ber.channel == "ofdm":
        raise InputError("arrangement.reserved_bins needs OTFS: with OFDM every bin holds data.")
    return fixed_arrangement(_unfitted_frame(cell), 1, reserved_bins=reserved)[0]


def _decode(cell: Cell, llrs: Llrs, iterations: int) -> Bits:
    ber = cell.ber
    if ber.k == ber.n:
        return (llrs > 0).astype(np.uint8)
    code = ldpc_code(ber.k, ber.n, ber.bits_per_symbol)
    return code.decode(llrs, cell.scenario.receiver.decoder, iterations)


def _random_bits(rng: np.random.Generator, rows: int, count: int) -> Bits:
    packed = rng.integers(256, size=(rows, -(-count // 8)), dtype=np.uint8)
    return np.unpackbits(packed, axis=1, count=count)
