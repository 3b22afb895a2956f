"""LMMSE on a window's channel H: T = I + Σ_j H_j P_j H_jᴴ = L D Lᴴ, and B = Hᴴ T⁻¹ H.

With V = L⁻¹ H, B = Vᴴ D⁻¹ V. A column of V starts where that of H does and then dies away, so the
entries of B that the symbols' gains need cost in proportion to the frame's length.
"""

import numpy as np

from linksim.numerics.arrays import Complex, Real
from linksim.numerics.band_kernel import LANES, add_outer, factorise, solve, whiten_row
from linksim.numerics.jit import inlined_kernel, kernel, leaf_kernel
from linksim.numerics.quads import load, repeated, store, times_conjugate
from linksim.phy.detectors.window_kernel import Layout, window_taps

GAIN_TOLERANCE = 1e-4
"""A column of V is cut off where that changes a variance by about this share."""


@kernel
def lmmse_of_each(
    gains: Complex,
    weights: Complex,
    radians: Real,
    pulses: Real,
    layout: Layout,
    powers: Real,
    samples: Complex,
    blocks: int,
) -> tuple[Complex, Complex]:
    """`filtered` and `gains_by_lag` of one stream, for each row of gains, weights and radians."""
    count, bins = len(gains), len(layout.places)
    found = np.empty((count, bins), np.complex128)
    sums = np.empty((count, blocks, bins // blocks), np.complex128)
    for i in range(count):
        taps = window_taps(gains[i], weights[i], radians[i], pulses, layout)
        band, inverses = factored_covariance(taps, powers, layout)
        matched = filtered(taps[0], band, inverses, layout, samples[i : i + 1])
        by_lag = gains_by_lag(taps[0], band, inverses, layout, blocks)
        for n in range(blocks):
            for m in range(bins // blocks):
                found[i, n * (bins // blocks) + m] = matched[0, n * (bins // blocks) + m]
                sums[i, n, m] = by_lag[n, m]
    return found, sums


@kernel
def factored_covariance(taps: Complex, powers: Real, layout: Layout) -> tuple[Complex, Real]:
    """L and 1/D, for the powers (streams, C) of the columns."""
    (streams, columns, height), width = taps.shape, layout.lengths.max()
    band = np.zeros((len(layout.lengths), width), np.complex128)
    band[:, 0] = 1
    flat_band, flat_taps = band.reshape(-1), taps.reshape(-1)
    starts, heights = layout.starts, layout.heights
    for stream in range(streams):
        for column in range(columns):
            power, at = powers[stream, column], (stream * columns + column) * height
            if power > 0:
                add_outer(flat_band, width, starts[column], flat_taps, at, heights[column], power)
    return band, factorise(band, layout.lengths)


@kernel
def filtered(
    taps: Complex, band: Complex, inverses: Real, layout: Layout, samples: Complex
) -> Complex:
    """Hᴴ T⁻¹ y on the frame's own columns, for each row y of (count, R · MN): (count, MN)."""
    places, starts, heights = layout.places, layout.starts, layout.heights
    bins, antennas = len(places), len(band) // len(places)
    x, found = np.empty(len(band), np.complex128), np.empty((len(samples), bins), np.complex128)
    for index in range(len(samples)):
        for antenna, i in np.ndindex(antennas, bins):
            x[antennas * places[i] + antenna] = samples[index, antenna * bins + i]
        solve(band, layout.lengths, inverses, x)
        for column in range(bins):
            total = 0j
            for k in range(heights[column]):
                total += taps[column, k].conjugate() * x[np.uintp(starts[column] + k)]
            found[index, column] = total
    return found


@kernel
def gains_by_lag(
    taps: Complex, band: Complex, inverses: Real, layout: Layout, blocks: int
) -> Complex:
    """Σ_n B[m + M (n + δ), m + M n] for each δ from 0 up, and each m: (blocks, M)."""
    rows, length = len(band), len(layout.places) // blocks
    sums = np.zeros((blocks, length + LANES), np.complex128)
    pool = np.empty(blocks * rows * LANES, np.complex128)
    starts, stops, origins = np.empty((3, blocks), np.intp)
    quiet = (GAIN_TOLERANCE * inverses.min()) ** 2
    for m in range(0, length, LANES):
        used, lanes = 0, min(LANES, length - m)
        for n in range(blocks):
            starts[n], stops[n] = _whitened_columns(
                taps, band, inverses, layout, n * length + m, lanes, quiet, pool, used
            )
            origins[n] = used - starts[n] * LANES
            used += (stops[n] - starts[n]) * LANES
            for earlier in range(n + 1):
                first, stop = max(starts[n], starts[earlier]), min(stops[n], stops[earlier])
                at = (n - earlier) * sums.shape[1] + m
                _add_products(sums, at, pool, origins[earlier], origins[n], inverses, first, stop)
    return sums[:, :length]


@leaf_kernel
def _whitened_columns(
    taps: Complex,
    band: Complex,
    inverses: Real,
    layout: Layout,
    column: int,
    lanes: int,
    quiet: float,
    pool: Complex,
    at: int,
) -> tuple[int, int]:
    """Put so many columns of V into pool[at:], row by row. Returns the span of those rows."""
    starts, heights, firsts = layout.starts, layout.heights, layout.firsts
    start, stop = len(band), 0
    for c in range(column, column + lanes):
        if heights[c]:
            start, stop = min(start, starts[c]), max(stop, starts[c] + heights[c])
    if not stop:
        return 0, 0
    origin, zeros = at - start * LANES, repeated(0j)
    for k in range(at, origin + stop * LANES, 4):
        store(pool, k, zeros)
    for lane in range(lanes):
        for k in range(heights[column + lane]):
            place = origin + (starts[column + lane] + k) * LANES + lane
            pool[np.uintp(place)] = taps[column + lane, k]
    last_loud = stop - 1
    for row in range(start, len(band)):
        here = origin + row * LANES
        if firsts[row] > last_loud:
            return start, row
        if row >= stop:
            for k in range(here, here + LANES, 4):
                store(pool, k, zeros)
        whiten_row(band, row, max(firsts[row], start), pool, here)
        for k in range(here + lanes - 1, here - 1 if row >= stop else here + lanes, -1):
            value = pool[np.uintp(k)]
            if (value.real**2 + value.imag**2) * inverses[row] > quiet:
                last_loud = row
                break
    return start, len(band)


@inlined_kernel
def _add_products(
    sums: Complex, at: int, pool: Complex, one: int, other: int, scales: Real, first: int, stop: int
) -> None:
    """sums.flat[at + lane] += Σ_row scale · one[row, lane] · other[row, lane]*"""
    for lane in range(0, LANES if first < stop else 0, 4):
        total = load(sums, at + lane)
        for row in range(first, stop):
            k = row * LANES + lane
            product = times_conjugate(load(pool, one + k), load(pool, other + k))
            total = total + product * repeated(complex(scales[np.uintp(row)], 0.0))
        store(sums, at + lane, total)


@kernel
def gains_of(
    taps: Complex, band: Complex, inverses: Real, layout: Layout, signals: Complex
) -> Real:
    """uᴴ B u for each column u of (MN, `LANES`)."""
    starts, heights, rows = layout.starts, layout.heights, len(band)
    pool, sums = np.zeros(rows * LANES, np.complex128), np.zeros(LANES, np.complex128)
    for column in range(len(signals)):
        for k in range(heights[column]):
            at, tap = (starts[column] + k) * LANES, repeated(taps[column, k])
            for lane in range(0, LANES, 4):
                arrived = load(signals, column * LANES + lane) * tap
                store(pool, at + lane, load(pool, at + lane) + arrived)
    for row in range(rows):
        whiten_row(band, row, layout.firsts[row], pool, row * LANES)
    _add_products(sums, 0, pool, 0, 0, inverses, 0, rows)
    return sums.real.copy()
