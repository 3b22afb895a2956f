"""Sums over one CSIT interval's bursts."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np


@dataclass
class LinkTally:
    """Sums over one user's attempts at one stream. `bits` and `blocks` count its own data alone."""

    attempts: int = 0
    failures: int = 0
    repairs: int = 0
    blocks: int = 0
    block_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    delivered_bits: int = 0
    coded_bits: int = 0
    coded_bit_errors: int = 0
    bits_per_symbol: int = 0
    efficiency: float = 0.0
    predicted_mse: float = 0.0
    measured_mse: float = 0.0
    latency_s: float = 0.0
    held_up_bits: int = 0
    """Lost behind a stream that was not cancelled."""
    equalised_bits: float = 0.0
    """What Gaussian codes would carry on the stream's symbols, at the SINR after cancellation."""
    decodable_bits: float = 0.0
    """What the best of our codes would, if it were chosen for each burst knowing that SINR."""


class IntervalTally:
    """Sums over one interval's bursts, and what became of its report."""

    def __init__(self, users: int) -> None:
        self.bursts = self.common_bursts = 0
        self.common_power = 0.0
        self.user_rates = np.zeros(users)
        """Under the design for log det: the bound."""
        self.copies: dict[int, int] = {}
        """For each multicast stream, the users for whom its bits count."""
        self.link_rates: dict[tuple[int, int], float] = defaultdict(float)
        """By (user, stream), under the design as sent, like the next two."""
        self.sent_rate = self.pilots_rate = 0.0
        self.message_bits = self.symbols = self.repair_symbols = self.busy_processes = 0
        self.reports = self.designs = self.solver_failures = self.min_rates_missed = 0
