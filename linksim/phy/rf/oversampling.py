"""The root-raised-cosine filters at both ends, and delays, for a burst that is taken to repeat.

The burst's own data thus stands in for its neighbours', and its spectrum has no leakage.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from linksim.numerics.arrays import Complex, Real, in_rows


def raised_cosine(frequencies: Real, roll_off: float) -> Real:
    """The pulse's spectrum, at frequencies in units of the sample rate."""
    depth = (np.abs(frequencies) - 0.5) / max(roll_off, 1e-9)
    return np.cos(np.pi / 2 * np.clip(depth + 0.5, 0, 1)) ** 2


def oversampled(samples: Complex, roll_off: float, factor: int) -> Complex:
    """(…, X) → the signal on the air (…, factor · X), of the same mean power."""
    spectrum = np.tile(fft.fft(samples), factor)
    return fft.ifft(spectrum * (factor * _filter(samples.shape[-1], roll_off, factor)))


def matched_filtered(spectrum: Complex, roll_off: float, factor: int) -> Complex:
    """The FFT of a signal on the air (…, factor · X) → its samples (…, X) at a receiver."""
    count = spectrum.shape[-1] // factor
    folded = in_rows(spectrum * _filter(count, roll_off, factor), count).sum(axis=-2)
    return fft.ifft(folded / factor)


def delayed(samples: Complex, delays_samples: Real, roll_off: float) -> Complex:
    """y[n] = Σ_m x[m] p(n − m − d[n]) along the last axis, with p the raised-cosine pulse.

    y is smooth in d, so it is interpolated between a few constant delays.
    """
    low, high = float(delays_samples.min()), float(delays_samples.max())
    if low == high:
        return fft.ifft(fft.fft(samples) * _delay_response(low, samples.shape[-1], roll_off))
    degree = math.ceil(3 * (high - low)) + 3
    nodes, spectrum = chebyshev.chebpts1(degree + 1), fft.fft(samples)
    places = (2 * delays_samples - low - high) / (high - low)
    bases = np.linalg.inv(chebyshev.chebvander(nodes, degree)).T
    result = np.zeros(samples.shape, complex)
    for node, basis in zip(nodes, bases, strict=True):
        response = _delay_response(low + (node + 1) / 2 * (high - low), len(places), roll_off)
        result += chebyshev.chebval(places, basis) * fft.ifft(spectrum * response)
    return result


def _delay_response(delay_samples: float, count: int, roll_off: float) -> Complex:
    both_images = fft.fftfreq(2 * count, 0.5)
    response = _filter(count, roll_off, 2) ** 2 * np.exp(-2j * np.pi * delay_samples * both_images)
    return in_rows(response, count).sum(axis=0)


@lru_cache(maxsize=16)
def _filter(count: int, roll_off: float, factor: int) -> Real:
    bins = np.rint(fft.fftfreq(factor * count) * factor * count)  # so that ±½ is exact
    return np.sqrt(raised_cosine(bins / count, roll_off))
