"""Three ways to see a channel as scalar points: spectral, ideal and one-tap."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import fft

from linksim.channel.paths import ChannelSamples, Paths
from linksim.numerics.arrays import Complex, Indices, Mask, Real, hermitian, in_rows, power_of
from linksim.numerics.quasirandom import sobol_points
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import bins_to_time
from linksim.phy.modems.ofdm_response import one_tap_response
from linksim.precoding.rates.pulse_points import pulse_at_points
from linksim.precoding.rates.scalar import Points, Spill

AMBIGUITY_BINS = 8
WEAKEST_PART = 0.1


def spectral_points(
    channel: ChannelSamples, frame: FrameFormat, count: int, used_bins: Mask, cells: int
) -> Points:
    """h(t, f) = Σ_q g_q a_q exp(j2π(ν_q (t − τ_q) − τ_q f)), over the frame's time and band.

    As the frame grows, log det / MN tends to the mean scalar rate of this channel. What a path
    brings in from other frames is noise and not signal: see `pulse_at_points`.
    """
    paths, (time, frequency) = channel.estimate, sobol_points(count, 2).T
    sample = time * (frame.samples - frame.prefix_samples) - 0.5
    taps = _at(channel, paths, frame, sample, frequency - 0.5)
    if not (frame.roll_off or frame.is_continuous):
        return _without_leakage(channel, taps)
    factors, shares = pulse_at_points(paths, frame, used_bins, count, cells)
    return _without_leakage(channel, taps * factors, _spill(power_of(taps) * shares, channel))


def ideal_points(channel: ChannelSamples, frame: FrameFormat, count: int) -> Points:
    """The eigenvalues of `ideal_responses`: h(t, f) on the time-frequency lattice."""
    symbol, carrier = np.divmod(_spread_bins(frame, count), frame.delay_bins)
    whole = _rounded(channel.estimate)
    taps = _at(channel, whole, frame, 1.0 * symbol * frame.delay_bins, carrier / frame.delay_bins)
    return _without_leakage(channel, taps)


def ideal_responses(paths: Paths, frame: FrameFormat) -> Complex:
    """Whole-number delay and Doppler with bi-orthogonal pulses: each path is a cyclic 2-D shift."""
    whole = _rounded(paths)
    return np.array(
        [
            np.exp(-2j * np.pi * doppler * delay / frame.bins)
            * np.kron(
                np.roll(np.eye(frame.doppler_bins), int(doppler), axis=0),
                np.roll(np.eye(frame.delay_bins), int(delay), axis=0),
            )
            for delay, doppler in zip(whole.delays_samples, whole.dopplers_bins, strict=True)
        ]
    )


def one_tap_points(channel: ChannelSamples, frame: FrameFormat, count: int) -> Points:
    """OFDM's bins, with their leakage. Exact where each sample has a multiple of MN points.

    Under one tap another waveform's blocks are OFDM symbols too, whatever is sent on them.
    """
    response = one_tap_response(channel.estimate, _as_ofdm(frame))
    bins, gains = _spread_bins(frame, count), _spread(channel.gains, count)
    if count % (len(channel.gains) * frame.bins) == 0:
        bins = np.arange(count) % frame.bins
    grams, spill = response.grams[bins], None
    if frame.is_continuous:
        spilled = response.spill_grams.sum(axis=0)[bins]
        grams += spilled
        spill = _spill(power_of(gains) * spilled.diagonal(0, 1, 2).real, channel)
    grams *= gains[:, :, None] * gains[:, None].conj()
    taps, steering = gains * response.taps[bins], channel.estimate.steering
    if channel.phasors is None:
        return Points(taps, grams, steering, spill)
    phasors = _spread(channel.phasors, count)
    grams = steering.T @ grams @ steering.conj()
    grams *= phasors[:, :, None] * phasors[:, None].conj()
    return Points(taps @ steering * phasors, grams, np.eye(steering.shape[1], dtype=complex), spill)


def _as_ofdm(frame: FrameFormat) -> FrameFormat:
    """With the guard that each block has. Zero padding keeps blocks apart as a prefix does."""
    if frame.is_ofdm:
        return frame
    prefix = frame.guard_samples if frame.guard.per_symbol else 0
    return replace(
        frame,
        waveform="ofdm",
        prefix_samples=prefix,
        window_advance_samples=min(frame.window_advance_samples, prefix),
        padding_rows=0,
    )


def by_ofdm_symbol(points: Points, power: float) -> Points:
    """With the even spill that would cost a code as much, from points with a cell for each symbol.

    Only the symbols at a frame's edges are hit, and a code averages their information with the
    others', where a mean of the errors would let those few decide. It is exact for one beam.
    """
    if not (points.spill and points.spill.powers.any()):
        return points
    powers, steering = points.spill.powers, points.spill.steering
    beam = np.linalg.svd(np.sqrt(powers.mean(axis=0))[:, None] * steering)[2][0].conj()
    heard = powers @ (power * power_of(steering @ beam))
    share = np.expm1(np.log1p(heard).mean()) / max(heard.mean(), 1e-300)
    even = np.broadcast_to(share * powers.mean(axis=0), powers.shape)
    return replace(points, spill=Spill(even, steering))


def with_distortion(points: Points, share: float) -> Points:
    """With a spill of this share of all that the user hears, which fades as the point does."""
    channels = points.taps @ points.steering
    _, sizes, parts = np.linalg.svd(channels, full_matrices=False)
    beams = (sizes[:, None] * parts)[sizes >= WEAKEST_PART * sizes[0]]
    strengths = power_of(channels).sum(axis=1, keepdims=True)
    powers = np.tile(share * strengths / max(strengths.sum(), 1e-300), len(beams))
    if spill := points.spill:
        powers, beams = np.hstack([spill.powers, powers]), np.vstack([spill.steering, beams])
    grams = None if points.grams is None else points.grams * (1 + share)
    return replace(points, grams=grams, spill=Spill(powers, beams))


def spilled_power(users: Sequence[Points]) -> float:
    """From all the antennas in turn, at unit power."""
    spills = [user.spill for user in users if user.spill]
    return sum(float(s.powers.mean(axis=0) @ power_of(s.steering).sum(axis=1)) for s in spills)


def resolved_share(channel: ChannelSamples, frame: FrameFormat) -> float:
    """How much of the fading's variance is still there when averaged over one symbol.

    Two paths beat slowly enough to count if a symbol's two copies are alike: that is its ambiguity
    function. For OFDM they must overlap, and their Doppler shifts differ by well under the spacing.
    """
    paths, powers = channel.estimate, power_of(channel.gains).mean(axis=0)
    apart = np.abs(paths.delays_samples[:, None] - paths.delays_samples)
    overlap = np.clip(1 - (apart - frame.prefix_samples) / frame.guarded_samples, 0, 1)
    drift = (paths.dopplers_bins[:, None] - paths.dopplers_bins) / frame.doppler_bins
    beats = np.outer(powers, powers) * ((apart > 0) | (drift != 0))
    alike = np.sinc(drift) ** 2 if frame.is_ofdm else _cyclic_ambiguity(paths, frame)
    return float((beats * overlap**2 * alike).sum() / beats.sum()) if beats.any() else 1.0


def _cyclic_ambiguity(paths: Paths, frame: FrameFormat) -> Real:
    """|⟨symbol over path p, symbol over path q⟩|², as a mean over some of the bins: (Q, Q)."""
    units = _spread_bins(frame, AMBIGUITY_BINS)[:, None] == np.arange(frame.bins)
    spectra = fft.fft(in_rows(bins_to_time(units.astype(complex), frame), frame.guarded_samples))
    delays = np.outer(paths.delays_samples, fft.fftfreq(frame.guarded_samples))[:, None]
    delayed = fft.ifft(spectra[:, None] * np.exp(-2j * np.pi * delays))
    turns = np.outer(paths.dopplers_bins / frame.bins, np.arange(frame.bins))
    copies = delayed.reshape(len(units), -1, frame.bins) * np.exp(2j * np.pi * turns)
    return power_of(copies @ hermitian(copies)).mean(axis=0)


def _without_leakage(channel: ChannelSamples, taps: Complex, spill: Spill | None = None) -> Points:
    """Phase errors turn each point's steering, so there the antennas take the paths' place."""
    steering = channel.estimate.steering
    if channel.phasors is not None:
        taps = taps @ steering * _spread(channel.phasors, len(taps))
        steering = np.eye(steering.shape[1], dtype=complex)
    return Points.without_leakage(taps, steering, spill)


def _spill(powers: Real, channel: ChannelSamples) -> Spill:
    """With phase errors it is their mean: a path has a beam for each of their principal parts."""
    spills = powers.any(axis=0)
    powers, steering = powers[:, spills], channel.estimate.steering[spills]
    if channel.phasors is None:
        return Spill(powers, steering)
    _, sizes, parts = np.linalg.svd(channel.phasors, full_matrices=False)
    parts = (sizes[:, None] * parts)[sizes > 1e-9 * sizes[0]] / np.sqrt(len(channel.phasors))
    beams = (steering[:, None] * parts).reshape(-1, parts.shape[1])
    return Spill(powers.repeat(len(parts), axis=1), beams)


def _at(
    channel: ChannelSamples, paths: Paths, frame: FrameFormat, sample: Real, frequency: Real
) -> Complex:
    doppler, delay = paths.dopplers_bins / frame.bins, paths.delays_samples
    turns = doppler * (sample[:, None] - delay) - delay * frequency[:, None]
    # Single-precision sines vectorise, and within one turn they err by only 1e-7.
    radians = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    phasors = np.empty(turns.shape, complex)
    phasors.real, phasors.imag = np.cos(radians), np.sin(radians)
    return _spread(channel.gains, len(sample)) * phasors


def _spread(samples: Complex, count: int) -> Complex:
    """Each sample takes a run of neighbouring points, which Sobol's sequence spreads evenly.

    With too few points, the first samples: every n-th of a quasi-random set may be lopsided.
    """
    if len(samples) >= count:
        return samples[:count]
    return samples[np.arange(count) * len(samples) // count]


def _spread_bins(frame: FrameFormat, count: int) -> Indices:
    symbol, carrier = (sobol_points(count, 2) * [frame.doppler_bins, frame.delay_bins]).T
    return carrier.astype(np.intp) + frame.delay_bins * symbol.astype(np.intp)


def _rounded(paths: Paths) -> Paths:
    return replace(
        paths,
        delays_samples=np.round(paths.delays_samples),
        dopplers_bins=np.round(paths.dopplers_bins),
    )
