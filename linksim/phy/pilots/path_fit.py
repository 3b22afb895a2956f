"""Weighted least squares for the gains, delays and Doppler shifts of a given number of paths.

At time t from the burst's middle, the pilots x_s arrive as

    Σ_q exp(jω_q t) Σ_s c_qs (p(· − d_q) ∗ x_s)(t).

Paths to a satellite's user mostly leave in one direction, so c_qs = a_q c_0s, and many also have
ω_q = ω_0. Such a path costs two or three real unknowns, however many streams there are.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from linksim.numerics.arrays import Complex, Indices, Mask, Real, power_of
from linksim.phy.pilots.fitting import descend
from linksim.phy.pilots.observation import EARLIEST_DELAY_SAMPLES, PilotObservation, Whitener

MAX_STEPS = 10
SLOPE_STEP_SAMPLES = 1e-5
PROBED_TIMES = 8


class Tie(IntEnum):
    """What a path has in common with the first."""

    DIRECTION_AND_DOPPLER = 0
    DIRECTION = 1
    NOTHING = 2


@dataclass(frozen=True, eq=False)
class PathModel:
    """The unknowns of Q paths. The first is tied to nothing."""

    ties: Indices
    free_gains: Complex
    """c of each path that is tied to nothing: (such paths, streams)."""
    tied_gains: Complex
    """a of each other one."""
    delays_samples: Real
    own_radians: Real
    """The turn from one sample to the next, of each path that has a Doppler shift of its own."""

    @cached_property
    def is_free(self) -> Mask:
        return self.ties == Tie.NOTHING.value

    @cached_property
    def has_doppler(self) -> Mask:
        return self.ties != Tie.DIRECTION_AND_DOPPLER.value

    @cached_property
    def gains(self) -> Complex:
        """c (Q, streams)"""
        gains = np.empty((len(self.ties), self.free_gains.shape[1]), complex)
        gains[self.is_free] = self.free_gains
        gains[~self.is_free] = self.tied_gains[:, None] * self.free_gains[0]
        return gains

    @cached_property
    def radians(self) -> Real:
        radians = np.full(len(self.ties), self.own_radians[0])
        radians[self.has_doppler] = self.own_radians
        return radians

    @cached_property
    def unknowns(self) -> Real:
        gains = np.concatenate([self.free_gains.ravel(), self.tied_gains])
        return np.concatenate([gains.real, gains.imag, self.delays_samples, self.own_radians])

    def with_unknowns(self, unknowns: Real) -> "PathModel":
        free, paths = self.free_gains.size, len(self.ties)
        count = free + len(self.tied_gains)
        gains, rest = unknowns[:count] + 1j * unknowns[count : 2 * count], unknowns[2 * count :]
        free_gains = gains[:free].reshape(self.free_gains.shape)
        return PathModel(self.ties, free_gains, gains[free:], rest[:paths], rest[paths:])

    def with_path(self, tie: Tie, delay_samples: float, radians: float) -> "PathModel":
        """With one more, which has no gain yet."""
        free, tied, own = self.free_gains, self.tied_gains, self.own_radians
        return PathModel(
            np.append(self.ties, tie.value),
            np.vstack([free, np.zeros(free.shape[1])]) if tie is Tie.NOTHING else free,
            tied if tie is Tie.NOTHING else np.append(tied, 0),
            np.append(self.delays_samples, delay_samples),
            own if tie is Tie.DIRECTION_AND_DOPPLER else np.append(own, radians),
        )

    def jacobian(self, echoes: Complex, by_delay: Complex, by_doppler: Complex) -> Complex:
        """(unknowns, X), from the paths' unit echoes (Q, streams, X) and derivatives (Q, X)."""
        is_tied, by_free = ~self.is_free, echoes[self.is_free]
        tied = echoes[is_tied]
        by_free[0] += (self.tied_gains @ tied.reshape(len(tied), by_free[0].size)).reshape(
            by_free.shape[1:]
        )
        by_gain = np.concatenate([by_free.reshape(-1, echoes.shape[-1]), self.free_gains[0] @ tied])
        by_own = by_doppler[self.has_doppler]
        by_own[0] += by_doppler[~self.has_doppler].sum(axis=0)
        return np.concatenate([by_gain, 1j * by_gain, by_delay, by_own])


@dataclass(frozen=True, eq=False)
class PathFit:
    """A model's whitened residual (observations,) and Jacobian, and what it costs."""

    model: PathModel
    signal: Complex
    """The model's (frames, observations), not whitened."""
    residual: Complex
    jacobian: Complex
    prior: Real
    """The penalty on each unknown's square, which is half its inverse variance."""
    cost: float

    @cached_property
    def curvature(self) -> Real:
        parts = self.jacobian.view(float)
        return parts @ parts.T + np.diag(self.prior)


class PathFitter:
    """Gauss-Newton on one burst's observations (frames, observations)."""

    def __init__(self, observation: PilotObservation, observed: Complex) -> None:
        frame, frames = observation.frame, len(observed)
        self.observation, self.observed = observation, observed
        self.middle_sample = frames * frame.samples / 2 - frame.prefix_samples
        self.frame_times = np.arange(frames) * frame.samples - self.middle_sample
        self.whitener = Whitener(max(float(power_of(observed).mean()), 1.0))
        # No gain should far exceed all that arrived: this keeps close paths from cancelling.
        boost = power_of(observation.pilots.sequences(1)).sum() / observation.pilots.bins
        self._gain_prior = boost / self.whitener.noise_variance
        spread_bins = observation.pilots.searched_doppler_bins + 0.01
        self._doppler_prior = 0.5 * (frame.bins / (2 * np.pi * spread_bins)) ** 2
        self._radians_a_cycle = 2 * np.pi / (frames * frame.samples)

    def evaluate(self, model: PathModel) -> PathFit:
        observation, gains = self.observation, model.gains[:, None]
        ramps = np.exp(1j * model.radians[:, None, None] * observation.times)
        taps, slopes = self._taps_and_slopes(model)
        delayed = observation.delayed(np.concatenate([taps, slopes]))
        echoes = delayed[: len(taps)] * ramps
        parts = [echoes, gains @ delayed[len(taps) :] * ramps, gains @ echoes * observation.times]
        in_a_frame = observation.project(np.concatenate(parts, axis=1))
        phases = np.exp(1j * np.outer(model.radians, self.frame_times))
        in_burst = in_a_frame[:, :, None] * phases[:, None, :, None]
        echoes = in_burst[:, :-2].reshape(*model.gains.shape, -1)
        arrived = (gains @ echoes).reshape(len(taps), *self.observed.shape)
        by_doppler = 1j * (in_burst[:, -1] + arrived * self.frame_times[:, None])
        derivatives = (each.reshape(len(taps), -1) for each in (in_burst[:, -2], by_doppler))
        jacobian = self.whitener.apply(model.jacobian(echoes, *derivatives))
        signal, prior = arrived.sum(axis=0), self._prior(model)
        residual = self.whitener.apply(self.observed - signal).ravel()
        cost = np.vdot(residual, residual).real + prior @ model.unknowns**2
        return PathFit(model, signal, residual, jacobian, prior, float(cost))

    def with_best_gains(self, model: PathModel) -> PathFit:
        """One step on the gains alone, as a new path has no slopes until it has a gain."""
        fit, count = self.evaluate(model), 2 * (model.free_gains.size + len(model.tied_gains))
        unknowns = model.unknowns.copy()
        unknowns[:count] += np.linalg.solve(fit.curvature[:count, :count], _descent(fit)[:count])
        return self.evaluate(model.with_unknowns(unknowns))

    def refined(self, fit: PathFit) -> PathFit:
        return descend(fit, self._step_from, self._moved, MAX_STEPS)

    def error_variance(self, fit: PathFit, wanted: Mask) -> float:
        """The power that the fit's error adds on a data bin, by the Cramér-Rao bound.

        Only the `wanted` streams count. The rest are noise, whatever their gains are taken to be.
        """
        model, span = fit.model, 2 * np.pi / self._radians_a_cycle
        times = ((np.arange(PROBED_TIMES) + 0.5) / PROBED_TIMES - 0.5) * span
        ramps = np.exp(1j * np.outer(model.radians, times))[..., None]
        taps, slopes = (each[:, None] * ramps for each in self._taps_and_slopes(model))
        taps, slopes, timed = (x.reshape(len(x), -1) for x in (taps, slopes, taps * times[:, None]))
        effect = np.zeros(fit.curvature.shape)
        for stream in np.flatnonzero(wanted):
            echoes = taps[:, None] * (np.arange(len(wanted)) == stream)[:, None]
            gains = model.gains[:, stream, None]
            parts = model.jacobian(echoes, gains * slopes, 1j * gains * timed).view(float)
            effect += parts @ parts.T
        return float(np.trace(np.linalg.solve(2 * self._damped(fit), effect))) / PROBED_TIMES

    def _taps_and_slopes(self, model: PathModel) -> tuple[Real, Real]:
        steps = np.array([[0.0], [SLOPE_STEP_SAMPLES]])
        taps, later = self.observation.taps(model.delays_samples + steps)
        # Where the pulse is cut off it has a step, which is no slope.
        return taps, (later - taps) * ((taps != 0) & (later != 0)) / SLOPE_STEP_SAMPLES

    def _prior(self, model: PathModel) -> Real:
        free, tied = model.free_gains.size, len(model.tied_gains)
        return np.repeat(
            [self._gain_prior, 1, self._gain_prior, 1, 0, self._doppler_prior],
            [free, tied, free, tied, len(model.ties), len(model.own_radians)],
        )

    def _damped(self, fit: PathFit) -> Real:
        """The curvature, with each delay and Doppler shift known to about one cell."""
        paths, dopplers = len(fit.model.ties), len(fit.model.own_radians)
        counts = len(fit.prior) - paths - dopplers, paths, dopplers
        return fit.curvature + np.diag(np.repeat([0, 1, self._radians_a_cycle**-2], counts))

    def _step_from(self, fit: PathFit) -> tuple[Real, float]:
        paths, dopplers = len(fit.model.ties), len(fit.model.own_radians)
        cells, descent = np.repeat([1, self._radians_a_cycle], [paths, dopplers]), _descent(fit)
        step = np.linalg.solve(self._damped(fit), descent)
        # The slopes hold for half a cell.
        return step / max(2 * np.abs(step[-len(cells) :] / cells).max(), 1.0), float(step @ descent)

    def _moved(self, fit: PathFit, step: Real) -> PathFit:
        moved = fit.model.with_unknowns(fit.model.unknowns + step)
        limits = EARLIEST_DELAY_SAMPLES, self.observation.latest_samples + 1
        return self.evaluate(replace(moved, delays_samples=moved.delays_samples.clip(*limits)))


def _descent(fit: PathFit) -> Real:
    return fit.jacobian.view(float) @ fit.residual.view(float) - fit.prior * fit.model.unknowns
