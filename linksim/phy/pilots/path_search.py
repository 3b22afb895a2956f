"""Paths from shared pilots: added one by one, for as long as each is worth its unknowns.

The data that paths bring onto the pilots' bins has a covariance that follows from those paths. The
fit is weighted against it, so the pilots need no empty guard.
"""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from linksim.numerics.arrays import Complex, Indices, Real, power_of
from linksim.phy.pilots.fitting import MAX_FITTED_PATHS, noise_under
from linksim.phy.pilots.observation import PilotObservation, Whitener, decomposed
from linksim.phy.pilots.path_fit import PathFit, PathFitter, PathModel, Tie

MAX_REWEIGHINGS = 8
DELAY_STEP_SAMPLES = 0.5
DOPPLER_OVERSAMPLING, DMRS_DOPPLER_OVERSAMPLING = 4, 16
"""A few DM-RS symbols have aliases in Doppler, which differ in height by only a few per cent."""
PROMISING = 0.5
"""A grid point is refined if it already gains this share of what it must."""


class _Grid(NamedTuple):
    delays_samples: Real
    delayed: Complex
    """(delays, streams, samples)"""
    projected: Complex
    """(delays, streams, observations)"""
    radians: Real
    ramps: Complex
    """(Doppler shifts, samples), which undo them."""
    frame_bins: Indices
    """Of each Doppler shift, in a DFT across the frames of length `steps`."""
    steps: int


class _Candidate(NamedTuple):
    gain: float
    threshold: float
    tie: Tie
    delay_samples: float
    radians: float


class PathSearch:
    """On one burst's bins (frames, MN), whose thermal noise has unit variance."""

    def __init__(self, observation: PilotObservation, bins: Complex) -> None:
        self.fitter = PathFitter(observation, observation.observed(bins))
        self._observation, self._grid = observation, _grid(observation, len(bins))
        self._size = self.fitter.observed.size

    def run(self) -> PathFit | None:
        """None if nothing stands out from the noise."""
        fitter, fit = self.fitter, None
        residual = fitter.whitener.apply(fitter.observed).ravel()
        cost = float(power_of(residual).sum())
        gains = np.zeros((0, self._observation.streams), complex)
        model = PathModel(np.zeros(0, np.intp), gains, gains[:, 0], np.zeros(0), np.zeros(0))
        for _ in range(MAX_FITTED_PATHS):
            best = max(self._candidates(fit, residual), key=lambda c: c.gain - c.threshold)
            longer = model.with_path(best.tie, best.delay_samples, best.radians)
            if fit and (
                self._freedom(longer) < self._size / 2 or best.gain < PROMISING * best.threshold
            ):
                break
            trial = fitter.refined(fitter.with_best_gains(longer))
            level = max(trial.cost / self._freedom(longer), 1 / fitter.whitener.noise_variance)
            if cost - trial.cost <= best.threshold * level:
                break
            fit = self._settled(self._best_alias(trial))
            model, residual, cost = fit.model, fit.residual, fit.cost
        return fit

    def _freedom(self, model: PathModel) -> float:
        """The complex observations that are left over."""
        return max(self._size - len(model.unknowns) / 2, 1.0)

    def _candidates(self, fit: PathFit | None, residual: Complex) -> list[_Candidate]:
        """The best grid point for each kind of path."""
        grid, whitener, frames = self._grid, self.fitter.whitener, len(self.fitter.observed)
        weighted = self._observation.project_back(whitener.adjoint(residual).reshape(frames, -1))
        spectra = fft.fft(weighted, grid.steps, axis=0)[grid.frame_bins] * grid.ramps
        matches = grid.delayed @ spectra.conj().T
        atoms = whitener.apply(grid.projected)
        energies = frames * power_of(atoms).sum(axis=-1, keepdims=True)
        found = [self._best((power_of(matches) / _floored(energies)).sum(axis=1), Tie.NOTHING)]
        if fit is None:
            return found
        direction = fit.model.free_gains[0]
        energies = frames * power_of(direction @ atoms).sum(axis=-1, keepdims=True)
        tied = self._best(power_of(direction @ matches) / _floored(energies), Tie.DIRECTION)
        return [self._best_echo(fit), tied, *found[: len(direction) > 1]]

    def _best_echo(self, fit: PathFit) -> _Candidate:
        """With the fit's own directions projected out, as an echo may be close to another path."""
        observation, fitter, radians = self._observation, self.fitter, fit.model.radians[0]
        delayed = fit.model.free_gains[0] @ self._grid.delayed
        atoms = observation.project(delayed * np.exp(1j * radians * observation.times))
        phases = np.exp(1j * radians * fitter.frame_times)[:, None]
        atoms = (fitter.whitener.apply(atoms)[:, None] * phases).reshape(len(atoms), -1)
        shared = fit.jacobian @ atoms.conj().T
        damped = fit.curvature * (1 + 1e-9 * np.eye(len(shared))) + 1e-12 * np.eye(len(shared))
        explained = (shared.conj() * np.linalg.solve(damped, shared)).sum(axis=0).real / 2
        # The 1 is the prior on a tied gain.
        energies = np.maximum(power_of(atoms).sum(axis=1) - explained, 0) + 1
        gains = power_of(atoms.conj() @ fit.residual) / energies
        return self._best(gains[:, None], Tie.DIRECTION_AND_DOPPLER)

    def _best(self, gains: Real, tie: Tie) -> _Candidate:
        """A path must gain twice its unknowns, as in Akaike's criterion, and the search's luck."""
        grid, pilots = self._grid, self._observation.pilots
        delay, doppler = np.unravel_index(np.argmax(gains), gains.shape)
        cells, unknowns = len(grid.delays_samples) * DELAY_STEP_SAMPLES + 1, 1.5
        if tie is not Tie.DIRECTION_AND_DOPPLER:
            cells *= 1 + 2 * pilots.searched_doppler_bins * len(self.fitter.observed)
            unknowns = 1 + (self._observation.streams if tie is Tie.NOTHING else 1)
        threshold = 2 * unknowns + math.log(cells)
        place = grid.delays_samples[delay], grid.radians[doppler]
        return _Candidate(gains[delay, doppler], threshold, tie, *place)

    def _best_alias(self, fit: PathFit) -> PathFit:
        """Paths that were not yet found may have made a neighbouring alias look the higher."""
        pilots, frame = self._observation.pilots, self._observation.frame
        if not pilots.is_dmrs or len(pilots.positions) < 2:
            return fit
        spacing = np.diff(pilots.positions).mean() * frame.samples / frame.doppler_bins
        model, reach = fit.model, self._grid.radians[-1]
        for shift in (-2 * np.pi / spacing, 2 * np.pi / spacing):
            if abs(model.own_radians[0] + shift) <= reach:
                moved = replace(model, own_radians=model.own_radians + shift)
                trial = self.fitter.refined(self.fitter.with_best_gains(moved))
                fit = min(fit, trial, key=lambda each: each.cost)
        return fit

    def _settled(self, fit: PathFit) -> PathFit:
        """Better weights give a better fit, which at high SNR uncovers a lower noise in turn."""
        for _ in range(MAX_REWEIGHINGS):
            self.fitter.whitener = self._whitener_for(fit)
            start = self.fitter.evaluate(fit.model)
            fit = self.fitter.refined(start)
            if fit.cost > 0.95 * start.cost:
                break
        return fit

    def _whitener_for(self, fit: PathFit) -> Whitener:
        """The noise is measured where the leak is least. It is at least the thermal noise."""
        model, fitter = fit.model, self.fitter
        phases = np.exp(1j * np.outer(model.radians, fitter.frame_times))
        mixing = (model.gains @ model.gains.conj().T) * (phases @ phases.conj().T) / phases.shape[1]
        leak = decomposed(self._observation.leak(model.delays_samples, model.radians, mixing))
        residual, scale = fitter.observed - fit.signal, self._size / self._freedom(model)
        if leak is None:
            return Whitener(_shrunk(scale * float(power_of(residual).mean()), self._freedom(model)))
        leaks, axes = leak
        powers = scale * power_of(residual.reshape(-1, len(axes)) @ axes.conj()).mean(axis=0)
        return Whitener(_shrunk(noise_under(leaks, powers), self._freedom(model)), leak)


def _shrunk(noise_variance: float, freedom: float) -> float:
    """Towards the thermal noise, as far as chance explains the excess. Clipping alone is biased."""
    excess = max(noise_variance - 1, 0.0)
    return 1 + excess**3 / (excess**2 + 2 / freedom)


def _floored(energies: Real) -> Real:
    """A point whose echo all but misses the pilots' bins must not win by its noise."""
    return np.maximum(energies, 1e-2 * energies.max() + 1e-300)


@lru_cache(maxsize=16)
def _grid(observation: PilotObservation, frames: int) -> _Grid:
    pilots, frame = observation.pilots, observation.frame
    delays = np.arange(-0.5, observation.latest_samples + 0.1, DELAY_STEP_SAMPLES)
    delayed = observation.delayed(observation.taps(delays))
    steps = frames * (DMRS_DOPPLER_OVERSAMPLING if pilots.is_dmrs else DOPPLER_OVERSAMPLING)
    reach = math.ceil(pilots.searched_doppler_bins * frame.samples / frame.bins * steps)
    indices = np.arange(-reach, reach + 1)
    radians = 2 * np.pi * indices / (steps * frame.samples)
    ramps = np.exp(-1j * np.outer(radians, observation.times))
    projected = observation.project(delayed)
    return _Grid(delays, delayed, projected, radians, ramps, indices % steps, steps)
