"""What each back-off of an amplifier costs a coded link in white noise."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from linksim.blocks.plain.coding import BitSource, Decode, Encode, Map
from linksim.blocks.plain.impairments import Amplify
from linksim.blocks.plain.modems import Arrange, Demodulate, Modulate
from linksim.errors import InputError, require_within
from linksim.numerics.arrays import Complex, Real, power_of
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.coding.ldpc import ldpc_code
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.frame import FrameFormat
from linksim.phy.mcs import NR_LDPC, Mcs
from linksim.phy.rf.amplifier import Amplifier
from linksim.phy.rf.bussgang import Distorted
from linksim.phy.rf.signal_quality import SignalQuality
from linksim.runtime.block import Block
from linksim.runtime.flowgraph import Flowgraph
from linksim.runtime.ports import Input

SYMBOLS, TARGET_BLER = 1024, 0.1
SPAN_DB, HALVINGS = 32.0, 10
"""Each block's threshold is looked for over this span above the Shannon limit."""
RESAMPLINGS = 400


@dataclass(frozen=True, eq=False)
class BackoffPoint:
    """One back-off of `backoff_curve`.

    Attributes:
        input_backoff_db: The amplifier's.
        quality: The PAPR, output back-off, EVM and spectrum.
        total_degradation_db: The output back-off, plus the further Es/N0 that the distortion costs
            at a block error rate of 10 %. It is infinite if the link does not get there.
        total_degradation_interval: Its 95 % interval, by resampling the blocks.
    """

    input_backoff_db: float
    quality: SignalQuality
    total_degradation_db: float
    total_degradation_interval: tuple[float, float]

    def summary(self) -> dict[str, float]:
        """One row of a table, with the interval as two columns."""
        low_db, high_db = self.total_degradation_interval
        return {
            "input_backoff_db": self.input_backoff_db,
            **self.quality.summary(),
            "total_degradation_db": self.total_degradation_db,
            "total_degradation_low_db": low_db,
            "total_degradation_high_db": high_db,
        }


def backoff_curve(
    amplifier: Amplifier,
    frame: FrameFormat,
    mcs: Mcs,
    input_backoffs_db: Sequence[float],
    *,
    blocks: int = 200,
    seed: int = 0,
    on_point: Callable[[], None] | None = None,
) -> list[BackoffPoint]:
    """One stream through one amplifier and white noise, at each back-off.

    The Es/N0 at which each block just decodes is found by bisection. Every back-off, and the linear
    link that they are set against, has the same data and the same noise.

    Args:
        amplifier: Only its model and oversampling count.
        frame: The waveform and the pulse.
        mcs: Of the 5G LDPC code, on blocks of 1024 symbols.
        input_backoffs_db: The points.
        blocks: How many are sent at each, from 20 up.
        seed: Of the data and the noise.
        on_point: Called after each point.
    """
    require_within("blocks", blocks, 20, 1e6)
    if mcs.code_rate is None or mcs.code != NR_LDPC:
        raise InputError("Total degradation is measured with the 5G LDPC code. Give it a rate.")
    amplifiers = [
        replace(amplifier, input_backoff_db=level, reference="mean", rated_power=None)
        for level in input_backoffs_db
    ]
    linear_db = _thresholds_db(frame, mcs, blocks, seed)
    picks = named_rng(seed, "resampling").integers(blocks, size=(RESAMPLINGS, blocks))
    points = []
    for each in amplifiers:
        thresholds_db = _thresholds_db(frame, mcs, blocks, seed, amplify := Amplify(each))
        assert amplify.quality is not None
        backoff_db = amplify.quality.output_backoff_db
        total_db = backoff_db + _needed_db(thresholds_db) - _needed_db(linear_db)
        resampled_db = backoff_db + _needed_db(thresholds_db[picks]) - _needed_db(linear_db[picks])
        low_db, high_db = np.quantile(resampled_db, [0.025, 0.975], method="nearest").tolist()
        points.append(
            BackoffPoint(each.input_backoff_db, amplify.quality, float(total_db), (low_db, high_db))
        )
        if on_point:
            on_point()
    return points


def _needed_db(thresholds_db: Real) -> Real:
    return np.quantile(thresholds_db, 1 - TARGET_BLER, axis=-1, method="inverted_cdf")


def _thresholds_db(
    frame: FrameFormat, mcs: Mcs, blocks: int, seed: int, *impairments: Block
) -> Real:
    graph, search = Flowgraph(), _ThresholdSearch(mcs, seed)
    graph.chain(
        BitSource(search.code.k, blocks, seed),
        Encode(search.code),
        Map(mcs.modulation),
        Arrange(frame, seed=seed),
        Modulate(frame),
        *impairments,
        Demodulate(frame),
        search,
    )
    graph.run()
    return np.concatenate(search.thresholds_db)


class _ThresholdSearch(Block):
    """The lowest Es/N0 at which each block decodes, with noise of its own that is only scaled."""

    bins_in = Input(np.ndarray)

    def __init__(self, mcs: Mcs, seed: int) -> None:
        size, self._points = SYMBOLS * mcs.bits_per_symbol, CONSTELLATIONS[mcs.modulation]
        self.code = ldpc_code(round(SYMBOLS * mcs.efficiency), size, mcs.bits_per_symbol)
        self._decode, self._rng = Decode(self.code), named_rng(seed, "noise")
        self._lowest_db = 10 * math.log10(2**mcs.efficiency - 1) - 1
        self.thresholds_db: list[Real] = []

    def work(self, bins: Complex) -> None:
        tags: Any = self.tags
        on = np.flatnonzero(np.resize(tags["data_bins"], bins.shape[1]))
        ideal, actual = (
            np.take_along_axis(each, on[np.array(tags["places"])], axis=1)
            for each in (tags["bins"], bins)
        )
        bursts = list(map(Distorted, ideal, actual))
        gains, variances = np.array([[[b.gain], [b.variance]] for b in bursts]).swapaxes(0, 1)
        noise = complex_normal(self._rng, *actual.shape)
        low_db = np.full((len(bins), 1), self._lowest_db)
        for halving in range(1, HALVINGS + 1):
            tried_db = low_db + SPAN_DB / 2**halving
            noise_variances = 10 ** (-tried_db / 10)
            llrs = self._points.demap(
                (actual + noise * np.sqrt(noise_variances)) / gains,
                (noise_variances + variances.real) / power_of(gains),
            )
            failed = (self._decode.decide(llrs) != tags["bits"]).any(axis=1, keepdims=True)
            low_db = np.where(failed, tried_db, low_db)
        found_db = low_db[:, 0] + SPAN_DB / 2**HALVINGS
        self.thresholds_db.append(
            np.where(found_db < self._lowest_db + SPAN_DB - 1e-6, found_db, np.inf)
        )
