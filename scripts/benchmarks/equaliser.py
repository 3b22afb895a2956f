"""One stream of one frame, on the default pass's channels and RSMA designs."""

from collections.abc import Iterator
from functools import partial
from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, cholesky, solve_triangular

from benchmarks.measuring import Check, Result, in_turns, timed
from linksim import EffectiveChannel, FrameFormat, Paths, Problem, Scenario, named_rng, optimize
from linksim.numerics.arrays import Complex, Real, power_of, to_db
from linksim.numerics.seeding import complex_normal
from linksim.phy.detectors.matrix_free import MatrixFreeLmmse
from linksim.phy.modems.modulation import bin_responses, interfering_frames

LEAST_POWER = 0.01
"""A weaker stream would not be sent."""


class Case(NamedTuple):
    paths: Paths
    frame: FrameFormat
    precoders: Complex
    """Of the streams not yet cancelled. The first is wanted."""
    matrices: Complex
    noise_covariance: Complex
    """With what other frames spill in."""
    sent: Complex
    received: Complex


def against_cholesky(quick: bool) -> Result:
    size = ["frame.delay_bins=16", "frame.doppler_bins=8"] if quick else []
    times_s, losses_db, misstated_db = [], [], []
    for case in _cases(Scenario.load(None, size), [0.5] if quick else [0.1, 0.3, 0.5, 0.7, 0.9]):
        symbols, gain = _matrix_free(case)
        dense_s, (dense_symbols, dense_gains) = timed(partial(_dense, case))
        times_s.append((*in_turns(5, partial(_matrix_free, case)), dense_s))
        losses_db.append(_sinr_db(dense_symbols, case.sent) - _sinr_db(symbols, case.sent))
        exact = dense_gains.mean(dtype=float)
        misstated_db.append(to_db(gain / (1 - gain)) - to_db(exact / (1 - exact)))
    ours_s, dense_s = np.mean(times_s, axis=0)
    return Result(
        f"equalising a frame, against dense LMMSE by Cholesky; means over {len(times_s)} cases",
        ours_s,
        dense_s,
        [
            Check("speed-up", dense_s / ours_s, "at least", 30),
            Check("largest loss of measured SINR", max(losses_db), "at most", 0.05, " dB"),
        ],
        (
            f"The SINR that it states is off by {fmean(misstated_db):+.3f} dB on average, "
            f"and by {np.abs(misstated_db).max():.3f} dB at most.",
        ),
    )


def _matrix_free(case: Case) -> tuple[Complex, float]:
    """The MMSE estimate and its mean gain. Building the equaliser counts."""
    on = np.ones((len(case.precoders), case.frame.bins), bool)
    equaliser = MatrixFreeLmmse(EffectiveChannel(case.paths, case.frame, case.precoders, on))
    estimate = equaliser.equalise(case.received[None], 0, range(len(on)))
    gain = 1 / (1 + estimate.noise_variances[0])
    return gain * estimate.symbols, gain


def _dense(case: Case) -> tuple[Complex, Real]:
    """With T = L Lᴴ and A = L⁻¹ G: ŝ = Aᴴ L⁻¹ y and μ = diag(Aᴴ A). Its matrices come free."""
    covariance = case.noise_covariance.copy(order="F")
    for matrix in case.matrices:
        covariance = blas.cherk(1, matrix, 1, covariance, lower=True, overwrite_c=True)
    root = cholesky(covariance, lower=True, overwrite_a=True, check_finite=False)
    whiten = partial(solve_triangular, root, lower=True, check_finite=False)
    own = whiten(case.matrices[0])
    return (whiten(case.received).conj() @ own).conj(), power_of(own).sum(axis=0)


def _sinr_db(estimate: Complex, sent: Complex) -> float:
    signal = sent * np.vdot(sent, estimate) / np.vdot(sent, sent)
    return float(to_db(power_of(signal).sum() / power_of(estimate - signal).sum()))


def _cases(scenario: Scenario, shares_of_pass: list[float]) -> Iterator[Case]:
    """Each user's common stream among all, then its private one with the common cancelled."""
    fading, rng = scenario.fading(), named_rng(0, "benchmark")
    frame, users = fading.frame, range(fading.users)
    for time_s in fading.satellite_pass.duration_s * np.array(shares_of_pass):
        reports = [fading.report(user, time_s).sample(256, rng) for user in users]
        design = optimize(Problem(frame, reports), rate_model="spectral").design
        for user in users:
            paths = fading.paths(user, time_s)
            responses = bin_responses(paths, frame)
            spills = [bin_responses(paths, frame, o) for o in interfering_frames(paths, frame)]
            privates = [user + 1, *(other + 1 for other in users if other != user)]
            for streams in ([0, *privates], privates):
                if design.powers[streams[0]] < LEAST_POWER:
                    continue
                precoders = design.precoders[streams]
                gains = paths.gains * (precoders @ paths.steering.T)
                matrices = np.tensordot(gains, responses, 1)
                symbols = complex_normal(rng, len(streams), frame.bins)
                received = np.einsum("jst,jt->s", matrices, symbols)
                received += complex_normal(rng, frame.bins)
                covariance = np.eye(frame.bins, dtype=np.complex64, order="F")
                for spill in (m for each in spills for m in np.tensordot(gains, each, 1)):
                    received += spill @ complex_normal(rng, frame.bins)
                    covariance = blas.cherk(1, spill, 1, covariance, lower=True)
                by_column = matrices.swapaxes(1, 2).astype(np.complex64, "C").swapaxes(1, 2)
                single = received.astype(np.complex64)
                yield Case(paths, frame, precoders, by_column, covariance, symbols[0], single)
