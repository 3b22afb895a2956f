"""The channel from a stream's symbols to a frame's bins, with its weak entries left out."""

from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from linksim.limits import MAX_DENSE_BYTES, require_memory
from linksim.numerics.arrays import Mask, Real, in_rows, power_of
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.window_channel import WindowChannel
from linksim.phy.detectors.window_layout import over_symbols
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import bins_to_time, time_to_bins

WEAK_POWER, WEAK_SHARE = 1e-3, 1e-4
"""An entry is weak if it has under this much of the noise's power, and of its symbol's."""
VALUES_AT_ONCE = 2**18
BYTES_AN_EDGE = 96


class BinGraph(NamedTuple):
    edges: sparse.csc_array
    """(R · MN, the stream's symbols in a frame)"""
    pruned_powers: Real
    """(R · MN,): what the weak entries, which are left out, put on each bin."""


def bin_graph(channel: EffectiveChannel, index: int, stream: int, max_edges: int) -> BinGraph:
    """Of one frame, with about `max_edges` for each symbol at most."""
    if (key := (BinGraph, index, stream, max_edges)) not in channel.cache:
        frame, on = channel.frame, channel.arrangement[stream]
        in_time = WindowChannel.of(channel).matrix(index, stream)[:, : frame.bins]
        needed = BYTES_AN_EDGE * min(max_edges, in_time.shape[0]) * channel.symbols(stream)
        require_memory(needed, "Message passing", "lower max_edges", MAX_DENSE_BYTES)
        build = _delay_doppler_graph if frame.is_delay_doppler else _any_graph
        channel.cache[key] = build(in_time, frame, on, max_edges)
    return channel.cache[key]


def spilled_powers(channel: EffectiveChannel, index: int, powers: Real) -> Real:
    """(R · MN,): what other frames put on each bin, given the streams' powers in the burst."""
    window, bins = WindowChannel.of(channel), channel.frame.bins
    total = np.zeros(window.antennas * bins)
    for stream, levels in enumerate(window.column_powers(index, powers)[:, bins:]):
        if levels.any():
            total += abs(window.matrix(index, stream)[:, bins:]).power(2) @ levels
    return over_symbols(in_rows(total, bins), channel.frame).ravel()


def _any_graph(in_time: sparse.csc_array, frame: FrameFormat, on: Mask, max_edges: int) -> BinGraph:
    used, rows = np.flatnonzero(on), in_time.shape[0]
    parts, pruned = [], np.zeros(rows)
    for bins in np.array_split(used, -(-len(used) * rows // VALUES_AT_ONCE)):
        sent = bins_to_time((bins[:, None] == np.arange(frame.bins)).astype(complex), frame)
        arrived = in_rows(np.ascontiguousarray((in_time @ sent.T).T), frame.bins)
        columns = time_to_bins(arrived, frame).reshape(len(bins), rows)
        powers = power_of(columns)
        least = np.minimum(WEAK_POWER, WEAK_SHARE * powers.sum(axis=1))
        if max_edges < rows:
            least = np.maximum(least, np.partition(powers, -max_edges - 1)[:, -max_edges - 1])
        is_strong = powers > least[:, None]
        pruned += powers.sum(axis=0, where=~is_strong)
        parts.append(sparse.csr_array(columns * is_strong))
    return BinGraph(sparse.csc_array(sparse.vstack(parts).T), pruned)


def _delay_doppler_graph(
    in_time: sparse.csc_array, frame: FrameFormat, on: Mask, max_edges: int
) -> BinGraph:
    """A tap a[n] from delay m' of block n − δ to delay m of block n takes Doppler bin k' to k' + κ
    with the gain exp(−j2π k' δ / N) · DFT(a)[κ] / N.
    """
    entries, delays, dopplers = in_time.tocoo(), frame.delay_bins, frame.doppler_bins
    antenna, block, delay = np.unravel_index(entries.row, (in_time.shape[0], dopplers, delays))
    sent_block, sent_delay = np.divmod(entries.col, delays)
    shape = (in_time.shape[0] // dopplers // delays, delays, delays, dopplers)
    names = np.ravel_multi_index(
        (antenna, delay, sent_delay, (block - sent_block) % dopplers), shape
    )
    names, numbers = np.unique(names, return_inverse=True)
    taps = np.zeros((len(names), dopplers), complex)
    taps[numbers, block] = entries.data
    spreads = fft.fft(taps, norm="forward")
    antenna, delay, sent_delay, lateness = np.unravel_index(names, shape)

    powers, rows_in_use = power_of(spreads), max(len(np.unique(sent_delay)), 1)
    least = min(WEAK_POWER, WEAK_SHARE * powers.sum() / rows_in_use)
    if (most := max_edges * rows_in_use) < powers.size:
        least = max(least, np.partition(powers, -most - 1, axis=None)[-most - 1])
    is_strong, fullness = powers > least, in_rows(on, delays).mean(axis=0)
    weak = powers.sum(axis=1, where=~is_strong) * fullness[sent_delay]
    pruned = np.bincount(antenna * delays + delay, weak, shape[0] * delays)

    (tap, shift), sent = np.nonzero(is_strong), np.arange(dopplers)
    turns = np.exp(-2j * np.pi * np.outer(sent, sent) / dopplers)
    values = spreads[tap, shift, None] * turns[lateness[tap]]
    rows = (antenna * frame.bins + delay)[tap, None] + delays * ((shift[:, None] + sent) % dopplers)
    columns = sent_delay[tap, None] + delays * sent
    edges = sparse.csc_array(
        (values.ravel(), (rows.ravel(), columns.ravel())), (in_time.shape[0], frame.bins)
    )
    return BinGraph(edges[:, on], np.tile(in_rows(pruned, delays), dopplers).ravel())
