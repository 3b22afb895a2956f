"""T = L D Lᴴ for a Hermitian, positive definite band matrix, with L of unit diagonal.

band[j, k] is T[j + k, j]. The band's width may vary: column j has `lengths[j]` entries, and none
ends above the one before it, so that L fits in T's place.
"""

import numpy as np

from linksim.numerics.arrays import Complex, Indices, Real
from linksim.numerics.jit import kernel, leaf_kernel
from linksim.numerics.quads import load, repeated, store

NEGLIGIBLE = 1e-30
"""What fills in between a fold's two halves dies away, and would end in slow denormal numbers."""
LANES = 16
"""The right-hand sides that `whiten_row` takes at once: four quads."""


@leaf_kernel
def add_scaled(y: Complex, at: int, x: Complex, start: int, count: int, scale: complex) -> None:
    """y[at:][:count] += scale · x[start:][:count], of flat arrays."""
    whole, scales = count & ~3, repeated(scale)
    for k in range(0, whole, 4):
        store(y, at + k, load(y, at + k) + load(x, start + k) * scales)
    for k in range(whole, count):
        y[np.uintp(at + k)] += x[np.uintp(start + k)] * scale


@leaf_kernel
def add_outer(
    band: Complex, width: int, first: int, x: Complex, start: int, count: int, scale: float
) -> None:
    """T += scale · v vᴴ, where v is x[start:][:count] on the rows from `first`. Both are flat."""
    for k in range(count):
        value = x[np.uintp(start + k)]
        if value.real or value.imag:
            factor = complex(scale * value.real, -scale * value.imag)
            add_scaled(band, (first + k) * width, x, start + k, count - k, factor)


@kernel
def factorise(band: Complex, lengths: Indices) -> Real:
    """Overwrite T with L, below the diagonal, and return 1/D."""
    width, flat, inverses = band.shape[1], band.reshape(-1), np.empty(len(band))
    for j in range(len(band)):
        pivot = band[j, 0].real
        inverses[j] = inverse = 1 / pivot
        for k in range(1, lengths[j]):
            real, imaginary = band[j, k].real * inverse, band[j, k].imag * inverse
            band[j, k] = complex(real, imaginary) if abs(real) + abs(imaginary) > NEGLIGIBLE else 0
        add_outer(flat, width, j + 1, flat, j * width + 1, lengths[j] - 1, -pivot)
    return inverses


@kernel
def solve(band: Complex, lengths: Indices, inverses: Real, x: Complex) -> None:
    """Overwrite x with T⁻¹ x."""
    width, flat = band.shape[1], band.reshape(-1)
    for j in range(len(band)):
        add_scaled(x, j + 1, flat, j * width + 1, lengths[j] - 1, -x[j])
    for j in range(len(band) - 1, -1, -1):
        total = complex(x[j].real * inverses[j], x[j].imag * inverses[j])
        for k in range(1, lengths[j]):
            total -= band[j, k].conjugate() * x[np.uintp(j + k)]
        x[j] = total


@leaf_kernel
def whiten_row(band: Complex, row: int, first: int, x: Complex, at: int) -> None:
    """A row, at x[at:], of x ← L⁻¹ x on `LANES` columns that are zero above row `first`."""
    a, b, c, d = load(x, at), load(x, at + 4), load(x, at + 8), load(x, at + 12)
    for j in range(first, row):
        factor, above = repeated(band[np.uintp(j), np.uintp(row - j)]), at - (row - j) * LANES
        a, b = a - load(x, above) * factor, b - load(x, above + 4) * factor
        c, d = c - load(x, above + 8) * factor, d - load(x, above + 12) * factor
    store(x, at, a)
    store(x, at + 4, b)
    store(x, at + 8, c)
    store(x, at + 12, d)
