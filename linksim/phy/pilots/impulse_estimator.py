"""Paths with real-valued delay and Doppler, found from a burst's impulse pilots.

In time, pilot r is one sample in each block of M. Path q leaves on row w of the block at t

    c_qr · x_r[t] · exp(jω_q (t + w)) · p(w − row_r − d_q)

Paths are added one by one, and all are refitted each time, for as long as the fit gains more
than noise would give. The pulse's tails bring data into the guard. That leak has a low rank and
follows from the paths, so the fit is weighted against it and has no floor at high SNR.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from linksim.channel.paths import Paths
from linksim.channel.pulse import pulse, pulse_overlap, pulse_slope
from linksim.numerics.arrays import Complex, Real, power_of
from linksim.phy.modems.modulation import bins_to_time
from linksim.phy.pilots.fitting import MAX_FITTED_PATHS, descend, noise_under
from linksim.phy.pilots.impulse import PilotBeams, PilotLayout

FALSE_ALARMS = 0.02
"""Over the search's independent cells. Refinement makes false paths a few times more frequent."""
OVERSAMPLING = 4
MAX_STEPS = 8


def impulse_paths(
    received: Complex, layout: PilotLayout, precoders: Complex
) -> tuple[Paths | None, float]:
    """The paths, if any stand out from the noise, and the variance of what they leave."""
    frame, beams = layout.frame, layout.beams(precoders)
    search = _PathSearch(received, layout, beams)
    fit = search.run()
    if not len(fit.delays_samples):
        return None, search.noise_variance
    weights = fit.gains / beams.amplitudes
    paths = Paths(
        np.exp(1j * fit.radians * fit.delays_samples),
        weights @ beams.directions.conj(),
        fit.delays_samples,
        fit.radians * frame.bins / (2 * np.pi),
    )
    return paths, search.noise_variance + search.error_variance(fit)


@dataclass(frozen=True, eq=False)
class _Fit:
    delays_samples: Real
    radians: Real
    """Doppler, as the turn from one sample to the next."""
    gains: Complex
    """(Q, pilots)"""
    atoms: Complex
    """(Q × pilots, observations), whitened."""
    gram: Complex
    residual: Complex
    """(observations,), whitened."""
    cost: float


class _PathSearch:
    """Weighted least squares on the guard's rows that no protected path fills with data."""

    def __init__(self, received: Complex, layout: PilotLayout, beams: PilotBeams) -> None:
        frame, frames = layout.frame, len(received)
        self._layout, self._frames, self._pilots = layout, frames, len(beams.amplitudes)
        self._rows = np.arange(layout.max_delay_samples, layout.guard_rows)
        self._lags = self._rows - layout.pilot_rows[: self._pilots, None]
        self._block_starts = np.arange(frame.doppler_bins) * frame.delay_bins
        self._times = (np.arange(frames)[:, None] * frame.samples + self._block_starts).ravel()
        self._sequences = np.tile(layout.sequences[: self._pilots], frames)
        self._data_over_pilot = beams.data_amplitudes / beams.amplitudes
        self._radians_a_cycle = 2 * np.pi / (frames * frame.samples)
        self._observed = bins_to_time(received, frame).reshape(-1, frame.delay_bins)[:, self._rows]

        self.noise_variance = max(float(power_of(self._observed).mean()), 1.0)
        self._whitener: Complex = np.eye(len(self._rows), dtype=complex) / self.noise_variance**0.5
        # No gain should far exceed all that arrived: this keeps close paths from cancelling.
        self._ridge = 1 / (self.noise_variance * len(self._rows))

    def run(self) -> _Fit:
        cells = len(self._times) * (self._layout.max_delay_samples + 2)
        threshold = gammainccinv(self._pilots, FALSE_ALARMS / cells)
        fit = self._solve(np.zeros(0), np.zeros(0))
        for count in range(1, MAX_FITTED_PATHS + 1):
            if self._freedom(count) < self._observed.size / 2:
                break
            delay, radians = self._strongest(fit)
            trial = self._refine(
                self._solve(np.append(fit.delays_samples, delay), np.append(fit.radians, radians))
            )
            if fit.cost - trial.cost <= threshold * trial.cost / self._freedom(count):
                break
            fit = self._settle(trial)
        return fit

    def error_variance(self, fit: _Fit) -> float:
        """The power that the fit's error lets through on a data bin, by the Cramér-Rao bound."""

        def information(atoms: Complex, slopes: Complex) -> Real:
            jacobian = np.concatenate([atoms, 1j * atoms, slopes])
            return np.asarray((jacobian.conj() @ jacobian.T).real)

        place = fit.delays_samples, fit.radians
        fisher = 2 * information(fit.atoms, self._slopes(*place, fit.gains, self._whitener))
        prior = np.r_[np.full(2 * fit.gains.size, 2 * self._ridge), np.ones(2 * len(fit.gains))]
        plain = np.eye(len(self._rows), dtype=complex)
        as_data = np.tile(self._data_over_pilot, len(fit.gains))[:, None]
        effect = information(
            self._atoms(*place, plain) * as_data,
            self._slopes(*place, fit.gains * self._data_over_pilot, plain),
        )
        return float(np.trace(np.linalg.solve(fisher + np.diag(prior), effect))) / len(self._times)

    def _freedom(self, paths: int) -> int:
        """Complex observations left over: a delay and a Doppler shift together use up one."""
        return self._observed.size - paths * (self._pilots + 1)

    def _strongest(self, fit: _Fit) -> tuple[float, float]:
        """The point of a fine delay-Doppler grid that best matches the residual."""
        frame, steps = self._layout.frame, OVERSAMPLING * self._frames
        weighted = fit.residual.reshape(self._observed.shape) @ self._whitener.conj()
        tones = self._sequences.conj()[..., None] * weighted
        tones = tones.reshape(self._pilots, self._frames, frame.doppler_bins, -1)
        # Prefixes space the blocks unevenly, so transform across frames first, then within them.
        reach = frame.samples // (2 * frame.delay_bins) + 1
        fine = np.arange(steps)[:, None] / steps
        radians = 2 * np.pi * (fine + np.arange(-reach, reach)) / frame.samples
        within = np.exp(-1j * radians[..., None] * self._block_starts)
        spectra = within @ fft.fft(tones, steps, axis=1)
        kept = np.abs(radians) <= np.pi / frame.delay_bins
        radians = radians[kept]
        spectra = spectra[:, kept] * np.exp(-1j * np.outer(radians, self._rows))

        delays = np.arange(-0.5, self._layout.max_delay_samples + 0.6, 1 / OVERSAMPLING)
        shapes = pulse(self._lags[..., None] - delays, frame)
        energies = power_of(self._whitener @ shapes).sum(axis=1, keepdims=True)
        scores = (power_of(spectra @ shapes) / energies).sum(axis=0)
        doppler, delay = np.unravel_index(np.argmax(scores), scores.shape)
        return float(delays[delay]), float(radians[doppler])

    def _refine(self, fit: _Fit) -> _Fit:
        """Gauss-Newton on every delay and Doppler shift, with the gains projected out."""
        return descend(fit, self._step_from, self._moved, MAX_STEPS)

    def _step_from(self, fit: _Fit) -> tuple[Real, float]:
        slopes = self._slopes(fit.delays_samples, fit.radians, fit.gains, self._whitener)
        shared = fit.atoms.conj() @ slopes.T
        curvature = slopes.conj() @ slopes.T
        curvature -= shared.conj().T @ np.linalg.solve(fit.gram, shared)
        gradient = (slopes.conj() @ fit.residual).real
        step = np.linalg.solve(curvature.real + np.eye(len(slopes)), gradient)
        # The slopes hold for half a cell.
        return step / max(2 * np.abs(step).max(), 1.0), float(step @ gradient)

    def _moved(self, fit: _Fit, step: Real) -> _Fit:
        later, faster = step.reshape(2, -1)
        return self._solve(
            np.clip(fit.delays_samples + later, -1, self._layout.max_delay_samples + 1),
            fit.radians + faster * self._radians_a_cycle,
        )

    def _settle(self, fit: _Fit) -> _Fit:
        """Better weights give a better fit, which at high SNR uncovers a lower noise in turn."""
        for _ in range(MAX_STEPS):
            self._reweigh(fit)
            start = self._solve(fit.delays_samples, fit.radians)
            fit = self._refine(start)
            if fit.cost > 0.98 * start.cost:
                break
        return fit

    def _solve(self, delays: Real, radians: Real) -> _Fit:
        atoms = self._atoms(delays, radians, self._whitener)
        target = (self._observed @ self._whitener.T).ravel()
        gram = atoms.conj() @ atoms.T + self._ridge * np.eye(len(atoms))
        gains = np.asarray(np.linalg.solve(gram, atoms.conj() @ target), complex)
        residual = target - gains @ atoms
        cost = float(power_of(residual).sum() + self._ridge * power_of(gains).sum())
        return _Fit(delays, radians, gains.reshape(-1, self._pilots), atoms, gram, residual, cost)

    def _factors(self, delays: Real, radians: Real) -> tuple[Complex, Complex, Real]:
        """Each echo over the blocks, then Doppler's turn and the pulse's argument over the rows."""
        turn = 1j * radians[:, None, None]
        over_blocks = self._sequences * np.exp(turn * self._times)
        return over_blocks, np.exp(turn * self._rows), self._lags - delays[:, None, None]

    def _atoms(self, delays: Real, radians: Real, whitener: Complex) -> Complex:
        over_blocks, turns, lags = self._factors(delays, radians)
        over_rows = (turns * pulse(lags, self._layout.frame)) @ whitener.T
        return (over_blocks[..., None] * over_rows[:, :, None]).reshape(-1, self._observed.size)

    def _slopes(self, delays: Real, radians: Real, gains: Complex, whitener: Complex) -> Complex:
        """The model's derivatives by each delay, then by each Doppler shift in cycles a burst."""
        over_blocks, turns, lags = self._factors(delays, radians)
        over_blocks = (over_blocks * gains[..., None]).swapaxes(1, 2)
        by_delay = over_blocks @ (turns * -pulse_slope(lags, self._layout.frame))
        by_doppler = over_blocks @ (turns * pulse(lags, self._layout.frame))
        by_doppler *= 1j * self._radians_a_cycle * (self._times[:, None] + self._rows)
        slopes = np.concatenate([by_delay, by_doppler]) @ whitener.T
        return slopes.reshape(-1, self._observed.size)

    def _reweigh(self, fit: _Fit) -> None:
        """Measure the noise where the data's leak is least, and whiten against both."""
        leaks, axes = np.linalg.eigh(self._leak_covariance(fit))
        leaks = np.maximum(leaks, 0.0)
        residual = np.linalg.solve(self._whitener, fit.residual.reshape(self._observed.shape).T)
        powers = power_of(axes.conj().T @ residual).mean(axis=1)
        powers *= self._observed.size / self._freedom(len(fit.gains))
        self.noise_variance = noise = noise_under(leaks, powers)
        self._whitener = axes.conj().T / np.sqrt(noise + leaks)[:, None]

    def _leak_covariance(self, fit: _Fit) -> Complex:
        """Between rows, of white data on every sample outside this block's guard."""
        gains = fit.gains * self._data_over_pilot
        phases = np.exp(1j * np.outer(fit.radians, self._times))
        mixing = (gains @ gains.conj().T) * (phases @ phases.conj().T) / len(self._times)
        sources = (self._rows - fit.delays_samples[:, None]).ravel()
        guarded = pulse(sources[:, None] - np.arange(self._layout.guard_rows), self._layout.frame)
        overlaps = pulse_overlap(sources, self._layout.frame) - guarded @ guarded.T
        turns = np.exp(1j * np.outer(fit.radians, self._rows))
        overlaps = overlaps.reshape(*turns.shape, *turns.shape)
        return np.asarray(np.einsum("qp,qw,pv,qwpv->wv", mixing, turns, turns.conj(), overlaps))
