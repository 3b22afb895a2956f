"""The channel from sent samples c to the samples i of a frame's window, at antenna r:

    H[(i, r), c] = Σ_q g_q w_qr exp(jω_q s_i) p(s_i − s_c − d_q)

Rows are in the order of the layout, with a sample's antennas side by side. Each column is kept
from its first row to its last.
"""

from typing import NamedTuple

import numpy as np

from linksim.channel.operator_kernel import fill_ramps
from linksim.numerics.arrays import Complex, Indices, Real
from linksim.numerics.band_kernel import add_scaled
from linksim.numerics.jit import kernel


class Layout(NamedTuple):
    window: Indices
    """(MN,): s_i"""
    window_weights: Complex
    """(MN,): what the receiver multiplies each by, to undo the guard's weight."""
    columns: Indices
    """Of each sample on the air, from the earliest that reaches the frame. −1 is silence."""
    weights: Complex
    """The guard's weight on each of those."""
    places: Indices
    """(MN,): sample i at antenna r is row R · places[i] + r."""
    starts: Indices
    """(C,): each column's first row."""
    heights: Indices
    """(C,): how many rows it spans."""
    lengths: Indices
    """(R · MN,): those of the columns of H Hᴴ, from the diagonal down."""
    firsts: Indices
    """(R · MN,): the first column in each row of H Hᴴ."""


@kernel
def extents(
    window: Indices, columns: Indices, places: Indices, lags: int, count: int, antennas: int
) -> tuple[Indices, Indices, Indices, Indices]:
    """A layout's `starts`, `heights`, `lengths` and `firsts`."""
    rows = antennas * len(window)
    starts, stops = np.full(count, rows - 1), np.zeros(count, np.intp)
    for i in range(len(window)):
        for column in columns[window[i] : window[i] + lags]:
            if column >= 0:
                starts[column] = min(starts[column], antennas * places[i])
                stops[column] = max(stops[column], antennas * (places[i] + 1))
    ends, firsts = np.arange(rows) + 1, np.arange(rows)
    for column in range(count):
        ends[starts[column]] = max(ends[starts[column]], stops[column])
    for row in range(1, rows):
        ends[row] = max(ends[row], ends[row - 1])
        firsts[row] = firsts[row - 1]
        while ends[firsts[row]] <= row:
            firsts[row] += 1
    return starts, np.maximum(stops - starts, 0), ends - np.arange(rows), firsts


@kernel
def window_taps(
    gains: Complex, weights: Complex, radians: Real, pulses: Real, layout: Layout
) -> Complex:
    """(streams, C, the greatest height), from weights (R, Q, streams) and pulses (Q, lags)."""
    window, window_weights, columns, guard_weights, places, starts, heights, _, _ = layout
    antennas, paths, streams = weights.shape
    lags, samples = pulses.shape[1], window.max() + 1
    ramps, tap = np.empty((paths, samples), np.complex128), np.empty(samples, np.complex128)
    fill_ramps(ramps, radians)
    taps = np.zeros((streams, len(starts), max(heights.max(), 1)), np.complex128)
    for stream, antenna, lag in np.ndindex(streams, antennas, lags):
        is_empty = True
        for q in range(paths):
            factor = gains[q] * weights[antenna, q, stream] * pulses[q, lag]
            if factor != 0:
                if is_empty:
                    tap.fill(0)
                add_scaled(tap, 0, ramps.reshape(-1), q * samples, samples, factor)
                is_empty = False
        for i in range(0 if is_empty else len(window)):
            source = np.uintp(window[i] + lags - 1 - lag)
            if columns[source] >= 0:
                column = np.uintp(columns[source])
                row = np.uintp(antennas * places[i] + antenna - starts[column])
                value = tap[np.uintp(window[i])] * guard_weights[source] * window_weights[i]
                taps[stream, column, row] += value
    return taps
