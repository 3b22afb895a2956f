"""Parts as a user would write them, on the public API alone."""

from dataclasses import dataclass

import numpy as np

from linksim import ChirpPeriodicPrefix, CyclicPrefix, EqualisedSymbols, Guard, Plan


@dataclass(frozen=True)
class Afdm:
    c1: float = 0.0731
    c2: float = 0.002
    own_guard: Guard | None = None
    spreads_symbols = True

    def to_time(self, grid, frame):
        return chirp(self.c1, frame) * np.fft.ifft(chirp(self.c2, frame) * grid, norm="ortho")

    def from_time(self, samples, frame):
        return chirp(-self.c2, frame) * np.fft.fft(chirp(-self.c1, frame) * samples, norm="ortho")

    def guard(self, frame):
        return self.own_guard or ChirpPeriodicPrefix(self.c1)


def chirp(rate, frame):
    return np.exp(2j * np.pi * rate * np.arange(frame.bins) ** 2)


class DftModem:
    """A copy of OTFS, on the axis −2, or of OFDM, on −1."""

    def __init__(self, axis):
        self.axis, self.spreads_symbols = axis, axis == -2

    def to_time(self, grid, frame):
        return self._along(np.fft.ifft, grid, frame)

    def from_time(self, samples, frame):
        return self._along(np.fft.fft, samples, frame)

    def guard(self, frame):
        return CyclicPrefix(per_symbol=not self.spreads_symbols)

    def _along(self, transform, values, frame):
        rows = values.reshape(*values.shape[:-1], frame.doppler_bins, frame.delay_bins)
        return transform(rows, axis=self.axis, norm="ortho").reshape(values.shape)


def textbook_lmmse(received, channel, stream, priors):
    prior, symbols, variances = priors[stream], [], []
    flat = {
        s: type(p)(p.constellation, p.means, 0 * p.variances + p.variances.mean())
        for s, p in priors.items()
    }
    residual = received - channel.apply(stream, prior.means)
    for frame, means in enumerate(prior.means.reshape(channel.frames, -1)):
        columns = channel.matrix(stream, frame)
        filters = np.linalg.solve(channel.covariance(flat, frame), columns).conj().T
        gains = np.einsum("ij,ji->i", filters, columns).real
        symbols.append(means + filters @ residual[frame] / gains)
        variances.append(1 / gains - prior.variances.mean())
    return EqualisedSymbols(np.array(symbols), np.array(variances))


class Hamming:
    """The (7, 4) code, decoded from hard decisions."""

    k, n = 4, 7
    _parity = np.array([[1, 1, 0], [1, 0, 1], [0, 1, 1], [1, 1, 1]])

    def encode(self, bits):
        return np.hstack([bits, bits @ self._parity % 2])

    def decode(self, llrs):
        bits = (llrs > 0).astype(int)
        syndromes = (bits[:, :4] @ self._parity + bits[:, 4:]) % 2
        return bits[:, :4] ^ (syndromes[:, None] == self._parity).all(axis=-1)


PSK8 = np.exp(2j * np.pi * np.array([0, 1, 3, 2, 7, 6, 4, 5]) / 8)
"""Gray-labelled."""
TWO_LAYER = Plan(
    "two_layer",
    orders=[(0, 1 + user // 2, 3 + user) for user in range(4)],
    carries=[range(4), (0, 1), (2, 3), *([user] for user in range(4))],
)
OVERLAPPING = Plan(
    "overlapping",
    orders=[(0, 2, 3), (0, 1, 4), (1, 2, 5)],
    carries=[(0, 1), (1, 2), (0, 2), [0], [1], [2]],
)
BROADCAST_AND_UNICAST = Plan("mixed", [(0, 1), (0, 2)], [(0, 1), [0], [1]], multicast=[0])
