"""The channel on each frame f of a burst, and its adjoint:

    y[s] = Σ_q g_fq exp(jω_q s) · Σ_s' p(s − s' − d_q) · Σ_t w_qt x_t[s']

x is the frame with all that spills into it. The FFT is long enough that no lag wraps round.
"""

from typing import NamedTuple

import numpy as np

from linksim.numerics.arrays import Complex, Indices, Real
from linksim.numerics.band_kernel import add_scaled
from linksim.numerics.fft_kernel import FftPlan, add_products, transform, transform_back, workspace
from linksim.numerics.jit import kernel
from linksim.numerics.quads import load, repeated, store, times_conjugate

FINE_STEPS = 32


class Tables(NamedTuple):
    gains: Complex
    """(frames, Q): g_fq"""
    filters: Complex
    """(Q, the FFT's size): the delays' spectra, over that size"""
    ramps: Complex
    """(Q, samples): exp(jω_q s)"""
    plan: FftPlan


@kernel
def propagate(x: Complex, w: Complex, tables: Tables) -> Complex:
    """(bursts, frames, inputs, segment) → (bursts, frames, samples)"""
    gains, filters, ramps, plan = tables
    bursts, frames, inputs, _ = x.shape
    samples, size, spare = ramps.shape[1], filters.shape[1], workspace(plan)
    spectra, spectrum = np.empty((inputs, size), x.dtype), np.empty(size, x.dtype)
    y, echo = np.zeros((bursts, frames, samples), x.dtype), np.empty(samples, x.dtype)
    factors = np.empty(inputs, x.dtype)
    for burst, frame in np.ndindex(bursts, frames):
        for t in range(inputs):
            transform(x[burst, frame, t], plan, spectra[t], spare)
        for q in range(len(filters)):
            for t in range(inputs):
                factors[t] = gains[frame, q] * w[q, t]
            for k in range(0, size, 4):
                mixed = load(spectra, k) * repeated(factors[0])
                for t in range(1, inputs):
                    mixed = mixed + load(spectra, t * size + k) * repeated(factors[t])
                store(spectrum, k, mixed * load(filters, q * size + k))
            transform_back(spectrum, plan, echo, spare)
            add_products(y[burst, frame], echo, ramps[q], False)
    return y


@kernel
def propagate_back(y: Complex, w: Complex, tables: Tables, segment: int) -> Complex:
    """(bursts, frames, samples) → (bursts, frames, inputs, segment)"""
    gains, filters, ramps, plan = tables
    bursts, frames, samples = y.shape
    inputs, size, spare = w.shape[1], filters.shape[1], workspace(plan)
    spectra, spectrum = np.empty((inputs, size), y.dtype), np.empty(size, y.dtype)
    x, echo = np.empty((bursts, frames, inputs, segment), y.dtype), np.empty(samples, y.dtype)
    factors = np.empty(inputs, y.dtype)
    for burst, frame in np.ndindex(bursts, frames):
        spectra.fill(0)
        for q in range(len(filters)):
            for t in range(inputs):
                factors[t] = gains[frame, q] * w[q, t]
            echo.fill(0)
            add_products(echo, y[burst, frame], ramps[q], True)
            transform(echo, plan, spectrum, spare)
            for k in range(0, size, 4):
                filtered = times_conjugate(load(spectrum, k), load(filters, q * size + k))
                for t in range(inputs):
                    share = times_conjugate(filtered, repeated(factors[t]))
                    store(spectra, t * size + k, load(spectra, t * size + k) + share)
        for t in range(inputs):
            transform_back(spectra[t], plan, x[burst, frame, t], spare)
    return x


@kernel
def propagate_by_shifts(
    x: Complex, before: int, w: Complex, lags: Indices, radians: Real, samples: int, reach: int
) -> Complex:
    """y_r[s] = Σ_q exp(jω_q s) Σ_t w_rqt x_t[before + s − lag_q], for whole lags: (R, samples).

    If `reach` is less than `samples`, each run of so many hears only itself.
    """
    ramps, tap = np.empty((len(lags), samples), np.complex128), np.zeros(samples, np.complex128)
    y = np.zeros((len(w), samples), np.complex128)
    fill_ramps(ramps, radians)
    for r, t in np.ndindex(len(w), len(x)):
        for q, lag in enumerate(lags):
            add_scaled(tap, 0, ramps.reshape(-1), q * samples, samples, w[r, q, t])
            if q + 1 < len(lags) and lags[q + 1] == lag:
                continue
            for start in range(0, samples, reach):
                first = start + max(lag - before, 0)
                stop = start + min(reach + lag + x.shape[1] - samples - before, reach)
                if first < stop:
                    sent = x[t, first + before - lag : stop + before - lag]
                    add_products(y[r, first:stop], sent, tap[first:stop], False)
            tap.fill(0)
    return y


@kernel
def spectra_of(filters: Complex, plan: FftPlan) -> Complex:
    spectra, spare = np.empty_like(filters), workspace(plan)
    for q in range(len(filters)):
        transform(filters[q], plan, spectra[q], spare)
    return spectra


@kernel
def fill_ramps(ramps: Complex, radians: Real) -> None:
    """exp(jωs) for each ω, as a product of coarse and fine steps: far fewer exponentials."""
    fine = np.empty(FINE_STEPS, np.complex128)
    for q, omega in enumerate(radians):
        turn, coarse = np.exp(1j * omega), 1 + 0j
        for s in range(FINE_STEPS):
            fine[s], coarse = coarse, coarse * turn
        turn, run = coarse, ramps[q]
        for start in range(0, len(run), FINE_STEPS):
            # Products would gather rounding errors, so they start afresh now and then.
            coarse = coarse * turn if start % FINE_STEPS**2 else np.exp(1j * omega * start)
            for s in range(min(FINE_STEPS, len(run) - start)):
                run[np.uintp(start + s)] = coarse * fine[s]
