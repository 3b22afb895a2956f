"""The plain scalar model's rates and their gradient, in single precision.

At a point with taps h, stream j arrives with the amplitude a_j = hᵀ (steering p_j). A link has

    rest = 1 + spill + Σ |a_j|² over the other streams present,    total = rest + |a_own|²,

and the MSE e = rest / total. Its rate is −mean(log e), or as in `DecodableModel`. With ω the
weight of a point's −log e in the rate,

    ∂R/∂p_j = 2 steeringᴴ Σ_points ω (1/total − [j ≠ own]/rest) a_j h*.

The spill is what other frames put on the point, and its slope has the same form.

Every inner loop runs over the points, real and imaginary parts apart, and so vectorises.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32
from numpy.typing import NDArray

from linksim.numerics.arrays import Complex, Indices, Mask, Real
from linksim.numerics.jit import reordering_kernel
from linksim.precoding.rates.base import BITS_PER_NAT
from linksim.precoding.rates.goodput_kernel import GoodputCurve, goodput

Singles = NDArray[np.float32]

RUN = 16
"""Points come in runs of this many. The product of a run's MSEs needs only one logarithm."""


class Links(NamedTuple):
    """A plan on the points of a channel."""

    taps: Singles
    """(users, rank, 2, points), filled up to whole runs with zeros."""
    points: int
    steering: Complex
    first_links: Indices
    """(users + 1,): each user's links are a range."""
    streams: Indices
    present: Mask
    air_share: float
    samples: int
    """Of the channel, each a whole number of runs; 0 for Gaussian rates, which ignore the rest."""
    joint_share: float
    curve: GoodputCurve
    cautions: Real
    spill_powers: Singles
    """(users, paths that spill, points)"""
    spill_steering: Complex
    spill_weights: Real
    """(links, streams)"""


class Scratch(NamedTuple):
    """What `link_rates` leaves for `gradient`."""

    amplitudes: Singles
    """(users, streams, 2, points)"""
    powers: Singles
    """(streams, points)"""
    inverse_totals: Singles
    """(links, points)"""
    inverse_rests: Singles
    weights: Singles
    spill_gains: Complex
    """(users, paths that spill, streams)"""


@reordering_kernel
def new_scratch(links: Links) -> Scratch:
    users, _, _, points = links.taps.shape
    count, streams = links.present.shape
    return Scratch(
        np.empty((users, streams, 2, points), float32),
        np.empty((streams, points), float32),
        np.empty((count, points), float32),
        np.empty((count, points), float32),
        np.full((count, points), BITS_PER_NAT * links.air_share / links.points, float32),
        np.empty((users, links.spill_powers.shape[1], streams), np.complex128),
    )


@reordering_kernel
def link_rates(links: Links, precoders: Real, scratch: Scratch, rates: Real) -> None:
    """Fill in each link's rate, in bit/s/Hz. Precoders are flat: (stream, antenna, part)."""
    taps, steering, present = links.taps, links.steering, links.present
    amplitudes, powers, inverse_totals, inverse_rests, _, spill_gains = scratch
    users, rank, _, points = taps.shape
    streams, errors = len(powers), np.empty(points, float32)
    for user in range(users):
        for stream in range(streams):
            real, imag = amplitudes[user, stream, 0], amplitudes[user, stream, 1]
            for point in range(points):
                real[point] = imag[point] = 0
            for path in range(rank):
                gain = _gain(steering[user, path], precoders, stream)
                x, y = float32(gain.real), float32(gain.imag)
                for point in range(points):
                    u, v = taps[user, path, 0, point], taps[user, path, 1, point]
                    real[point] += u * x - v * y
                    imag[point] += u * y + v * x
            for point in range(points):
                powers[stream, point] = real[point] ** 2 + imag[point] ** 2
            for path in range(spill_gains.shape[1]):
                beam = links.spill_steering[user, path]
                spill_gains[user, path, stream] = _gain(beam, precoders, stream)

        for link in range(links.first_links[user], links.first_links[user + 1]):
            own = links.streams[link]
            _fill_noise(links, user, link, spill_gains[user], errors)
            for stream in range(streams):
                if present[link, stream] and stream != own:
                    for point in range(points):
                        errors[point] += powers[stream, point]
            for point in range(points):
                rest = errors[point]
                inverse_total = float32(1) / (rest + powers[own, point])
                inverse_totals[link, point] = inverse_total
                inverse_rests[link, point] = float32(1) / rest
                errors[point] = rest * inverse_total
            if links.samples:
                rates[link] = _decodable_rate(links, link, errors, scratch.weights[link])
            else:
                rates[link] = _nats(errors) * BITS_PER_NAT / links.points
            rates[link] *= links.air_share


@reordering_kernel
def gradient(links: Links, scratch: Scratch, prices: Real, slopes: Real) -> None:
    """Fill in the slopes of Σ price · rate, at the precoders last rated."""
    taps, steering, present = links.taps, links.steering, links.present
    amplitudes, _, inverse_totals, inverse_rests, weights, _ = scratch
    users, rank, _, points = taps.shape
    streams, antennas, pulls = present.shape[1], steering.shape[2], np.empty(points, float32)
    slopes.fill(0)
    for user in range(users):
        for stream in range(streams):
            for point in range(points):
                pulls[point] = 0
            for link in range(links.first_links[user], links.first_links[user + 1]):
                if present[link, stream]:
                    price, harm = float32(2 * prices[link]), float32(stream != links.streams[link])
                    for point in range(points):
                        slope = inverse_totals[link, point] - harm * inverse_rests[link, point]
                        pulls[point] += price * weights[link, point] * slope
            for path in range(rank):
                real = imag = float32(0)
                for point in range(points):
                    u, v = taps[user, path, 0, point], taps[user, path, 1, point]
                    x, y = amplitudes[user, stream, 0, point], amplitudes[user, stream, 1, point]
                    real += pulls[point] * (x * u + y * v)
                    imag += pulls[point] * (y * u - x * v)
                for antenna in range(antennas):
                    pull = steering[user, path, antenna].conjugate() * complex(real, imag)
                    slopes[2 * (stream * antennas + antenna)] += pull.real
                    slopes[2 * (stream * antennas + antenna) + 1] += pull.imag
        for link in range(links.first_links[user], links.first_links[user + 1]):
            _add_spill_slopes(links, scratch, user, link, prices[link], slopes)


@reordering_kernel
def _gain(steering: Complex, precoders: Real, stream: int) -> complex:
    gain = 0j
    for antenna in range(len(steering)):
        at = 2 * (stream * len(steering) + antenna)
        gain += steering[antenna] * complex(precoders[at], precoders[at + 1])
    return gain


@reordering_kernel
def _fill_noise(links: Links, user: int, link: int, spill_gains: Complex, noise: Singles) -> None:
    for point in range(len(noise)):
        noise[point] = 1
    for path in range(len(spill_gains)):
        heard = float32(0)
        for stream in range(spill_gains.shape[1]):
            gain = spill_gains[path, stream]
            heard += float32(links.spill_weights[link, stream] * (gain.real**2 + gain.imag**2))
        for point in range(len(noise)):
            noise[point] += heard * links.spill_powers[user, path, point]


@reordering_kernel
def _add_spill_slopes(
    links: Links, scratch: Scratch, user: int, link: int, price: float, slopes: Real
) -> None:
    _, paths, antennas = links.spill_steering.shape
    for path in range(paths):
        by_noise = float32(0)
        for point in range(links.spill_powers.shape[2]):
            slope = scratch.inverse_totals[link, point] - scratch.inverse_rests[link, point]
            by_noise += scratch.weights[link, point] * slope * links.spill_powers[user, path, point]
        for stream in range(links.spill_weights.shape[1]):
            factor = 2 * price * by_noise * links.spill_weights[link, stream]
            for antenna in range(antennas):
                pull = links.spill_steering[user, path, antenna].conjugate() * factor
                pull *= scratch.spill_gains[user, path, stream]
                slopes[2 * (stream * antennas + antenna)] += pull.real
                slopes[2 * (stream * antennas + antenna) + 1] += pull.imag


@reordering_kernel
def _decodable_rate(links: Links, link: int, errors: Singles, weights: Singles) -> float:
    samples, joint = links.samples, links.joint_share
    each = len(errors) // samples
    capacities, means, slopes = np.empty(samples), np.empty(samples), np.empty(samples)
    for sample in range(samples):
        total = float32(0)
        for point in range(each):
            total += errors[np.uintp(sample * each + point)]
        means[sample] = total / each
        nats = (joint - 1) * math.log(means[sample])
        if joint:
            nats += joint * _nats(errors[sample * each : (sample + 1) * each]) / each
        capacities[sample] = nats * BITS_PER_NAT
    rate = goodput(capacities, links.curve, links.cautions[link], slopes)
    for sample in range(samples):
        scale = slopes[sample] * BITS_PER_NAT * links.air_share / each
        constant, factor = float32(scale * joint), float32(scale * (1 - joint) / means[sample])
        for point in range(each):
            index = np.uintp(sample * each + point)
            weights[index] = constant + factor * errors[index]
    return rate


@reordering_kernel
def _nats(errors: Singles) -> float:
    """−Σ log e over whole runs."""
    nats = 0.0
    for first in range(0, len(errors), RUN):
        product = 1.0
        for point in range(RUN):
            product *= errors[np.uintp(first + point)]
        nats -= math.log(product)
    return nats
