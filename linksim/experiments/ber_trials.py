"""Trials of one code block each, through the plain blocks, over AWGN or a fading link."""

from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np

from linksim.blocks.plain.channels import Awgn, PathChannel
from linksim.blocks.plain.coding import BitSource, Decode, Demap, Encode, Map
from linksim.blocks.plain.detection import Equalise
from linksim.blocks.plain.error_rate import ErrorRate
from linksim.blocks.plain.impairments import Amplify, Downconvert, TrackPhase
from linksim.blocks.plain.modems import Arrange, Demodulate, Modulate
from linksim.blocks.plain.pilots import EstimateChannel, InsertPilots
from linksim.channel.paths import Paths
from linksim.experiments.ber_link import ber_pilots, channel_draws, data_bins, snrs_db
from linksim.experiments.draws import Draws
from linksim.experiments.settings import Cell
from linksim.numerics.arrays import from_db
from linksim.numerics.seeding import named_rng
from linksim.phy.frame import FrameFormat
from linksim.runtime.block import Block
from linksim.runtime.flowgraph import Flowgraph

GROUP = 16
"""Blocks are drawn in groups of this many, so a block is the same however the work is divided."""


class TrialGenerators:
    """Functions from a block's index in one batch to its generators, as the plain blocks take."""

    def __init__(self, seed: int, trials: range) -> None:
        self._start = trials.start
        # Two blocks that name one generator go on from each other's draws.
        self._named = lru_cache(maxsize=4096)(partial(named_rng, seed))

    def by_group(self, index: int) -> np.random.Generator:
        return self._named("blocks", self._start + index // GROUP * GROUP)

    def by_trial(self, *names: str | int) -> Callable[[int], np.random.Generator]:
        return lambda index: self._named(*names, self._start + index)


def run_blocks(cell: Cell, trials: range) -> dict[str, np.ndarray]:
    ber, receiver, rngs = (
        cell.ber,
        cell.scenario.receiver,
        TrialGenerators(cell.scenario.seed, trials),
    )
    code, esno_db, draws = ber.to_code(), snrs_db(cell)["esno_db"], channel_draws(cell)
    compile_decoder(cell)
    graph, counter = Flowgraph(), ErrorRate()
    decode = Decode(code, decoder=receiver.decoder, max_iterations=receiver.max_iterations)
    graph.chain(
        BitSource(ber.k, len(trials), rngs.by_group, batch=GROUP),
        *([Encode(code)] if code else []),
        Map(cell.modulation),
        *(_fading_link(cell, draws, esno_db, rngs) if draws else _awgn_link(cell, esno_db, rngs)),
        Demap(cell.modulation),
        decode,
        counter,
    )
    graph.run()
    errors = counter.errors_by_block.astype(np.int32)
    return {
        "bits": np.full(len(errors), ber.k, np.int32),
        "bit_errors": errors,
        "blocks": np.ones(len(errors), np.uint8),
        "block_errors": (errors > 0).astype(np.uint8),
        "decode_seconds": np.full(len(errors), decode.seconds / len(errors), np.float32),
    }


def compile_decoder(cell: Cell) -> None:
    """So that compilation is not timed."""
    decode = Decode(cell.ber.to_code(), decoder=cell.scenario.receiver.decoder, max_iterations=1)
    decode.decide(np.ones((1, cell.ber.n), np.float32))


def amplifiers(cell: Cell, frame: FrameFormat, antenna_power: float | None = None) -> list[Block]:
    amplifier = cell.scenario.amplifier.to_amplifier(antenna_power)
    return [Amplify(amplifier, frame.roll_off)] if amplifier else []


def oscillators(
    cell: Cell,
    frame: FrameFormat,
    rngs: TrialGenerators,
    user: int = 0,
    noise_variance: float = 1.0,
) -> list[Block]:
    if not (section := cell.scenario.oscillators).is_on:
        return []
    errors = section.to_oscillators(cell.scenario.radio.carrier_hz)
    blocks: list[Block] = [Downconvert(errors, frame, rngs.by_trial("phase noise", user))]
    if errors.tone_power_share:
        blocks.append(TrackPhase(rngs.by_trial("tone", user), noise_variance=noise_variance))
    return blocks


def _awgn_link(cell: Cell, esno_db: float, rngs: TrialGenerators) -> list[Block]:
    """A single carrier, at the sample rate and with the pulse of the scenario's frame."""
    frame = cell.scenario.unfitted_frame()
    return [
        *amplifiers(cell, frame),
        *oscillators(cell, frame, rngs, noise_variance=from_db(-esno_db)),
        Awgn(esno_db, rngs.by_group),
    ]


def _fading_link(cell: Cell, draws: Draws, esno_db: float, rngs: TrialGenerators) -> list[Block]:
    """Each block meets a channel of its own, from an ensemble of that mean SNR."""
    frame, fading, pilots = draws.frame, rngs.by_trial("fading"), ber_pilots(cell)

    @lru_cache(maxsize=4096)
    def paths(index: int) -> Paths:
        drawn = draws.known(fading(index))
        return replace(
            drawn, gains=drawn.gains * np.sqrt(from_db(esno_db)), steering=drawn.steering[:, :1]
        )

    def after_paths(index: int) -> np.random.Generator:
        paths(index)  # they draw first, so that no frame or code changes them
        return fading(index)

    return [
        Arrange(frame, data_bins(cell), after_paths),
        *([InsertPilots(pilots)] if pilots else []),
        Modulate(frame),
        *amplifiers(cell, frame),
        PathChannel(paths, frame, rngs.by_trial("neighbours")),
        *oscillators(cell, frame, rngs),
        Demodulate(frame),
        # The modem is unitary, so noise is as white here, and all waveforms can meet the same.
        Awgn(0.0, rngs.by_trial("noise")),
        *([EstimateChannel()] if pilots else []),
        Equalise(frame, cell.scenario.receiver.equaliser),
    ]
