"""The pilots' values: one sequence for each port, of unit mean power, and all orthogonal."""

import numpy as np

from linksim.numerics.arrays import Complex, Indices
from linksim.numerics.seeding import named_rng
from linksim.phy.coding.scrambling_kernel import gold_sequence

COMBS = 2
NR_SLOT_SYMBOLS, NR_FIRST_DMRS, NR_LAST_DMRS = 14, 2, 11


def covered_sequences(ports: int, length: int) -> Complex:
    """(ports, length), of modulus 1: one QPSK sequence under orthogonal cover codes.

    The codes are a DFT's rows in scrambled order, so no delay or Doppler shift turns one port's
    sequence into another's.
    """
    order = named_rng(0, "cover codes").permutation(length)
    return _gold_qpsk(length, 1) * np.exp(2j * np.pi * np.outer(range(ports), order) / length)


def dmrs_positions(count: int, symbols: int) -> Indices:
    """Which OFDM symbols hold DM-RS. Of 14 they are NR's for mapping type A.

    >>> [dmrs_positions(count, 14).tolist() for count in (1, 2, 3, 4)]
    [[2], [2, 11], [2, 7, 11], [2, 5, 8, 11]]
    """
    first, last = (n * symbols // NR_SLOT_SYMBOLS for n in (NR_FIRST_DMRS, NR_LAST_DMRS))
    last = max(last, symbols - 1 - first)
    if count > last - first + 1:
        first, last = 0, symbols - 1
    return np.floor(np.linspace(first, last, count) + 0.5).astype(np.intp)


def cyclic_shifts(ports: int) -> int:
    """How many DM-RS ports share a comb."""
    return -(-ports // COMBS)


def dmrs(ports: int, positions: Indices, subcarriers: int, low_papr: bool) -> Complex:
    """(ports, positions, subcarriers), after NR's configuration type 1 with no data between.

    Each port has every second subcarrier, at twice the power. Ports on one comb differ by a cover
    code in frequency, which is a cyclic shift in time.
    """
    grid = np.zeros((ports, len(positions), subcarriers), complex)
    for port in range(ports):
        shift, comb = divmod(port, COMBS)
        length = len(range(comb, subcarriers, COMBS))
        cover = np.exp(2j * np.pi * shift * np.arange(length) / cyclic_shifts(ports))
        for row, symbol in enumerate(positions.tolist()):
            base = _zadoff_chu(length) if low_papr else _gold_qpsk(length, 2**17 * (symbol + 1))
            grid[port, row, comb::COMBS] = base * cover * np.sqrt(subcarriers / length)
    return grid


def _gold_qpsk(length: int, c_init: int) -> Complex:
    signs = 1.0 - 2 * gold_sequence(2 * length, c_init % 2**31)
    return (signs[::2] + 1j * signs[1::2]) / np.sqrt(2)


def _zadoff_chu(length: int) -> Complex:
    """Of a prime length, extended cyclically. This root puts no ambiguity near the origin."""
    prime = next(n for n in range(length, 0, -1) if all(n % d for d in range(2, int(n**0.5) + 1)))
    n = np.arange(length) % prime
    return np.exp(-1j * np.pi * max(round(0.382 * prime), 1) * n * (n + 1) / prime)
