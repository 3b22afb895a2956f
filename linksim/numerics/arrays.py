"""Names for the array types used throughout, and decibel conversions."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Complex = NDArray[np.complex128]
Real = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Bits = NDArray[np.uint8]
"""One bit in each element."""
Llrs = NDArray[np.float32]
"""log p(1)/p(0), as in Sionna."""


def from_db(level_db: float) -> float:
    """The power ratio of a level in decibels."""
    return float(10 ** (level_db / 10))


def to_db(ratio: Real | float) -> Real:
    """A power ratio in decibels; zero gives −300 dB."""
    return 10 * np.log10(np.maximum(ratio, 1e-30))


def power_of(values: NDArray[np.inexact]) -> Real:
    """|x|², element by element."""
    return values.real**2 + values.imag**2


def hermitian(matrices: NDArray[np.inexact]) -> Complex:
    """The conjugate transpose over the last two axes."""
    return np.asarray(matrices, np.complex128).conj().swapaxes(-1, -2)


def as_numpy(values: Any) -> NDArray[Any]:
    """`np.asarray`, also of a PyTorch tensor that has a gradient or is on a GPU."""
    if hasattr(values, "resolve_conj"):
        values = values.detach().cpu().resolve_conj().resolve_neg()
    return np.asarray(values)


def in_rows(values: NDArray[Any], length: int) -> NDArray[Any]:
    """(…, rows · length) → (…, rows, length)"""
    return values.reshape(*values.shape[:-1], values.shape[-1] // length, length)
