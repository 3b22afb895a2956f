"""Sums over one CSIT interval's bursts."""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

Decoders = tuple[int, ...]
"""The users who decode a stream in one burst. Where designs take turns, they change."""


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
    equalised_bits: dict[Decoders, float] = field(default_factory=lambda: defaultdict(float))
    """What Gaussian codes would carry on the stream's symbols, at the SINR after cancellation."""
    decodable_bits: dict[Decoders, float] = field(default_factory=lambda: defaultdict(float))
    """What the best of our codes would, if it were chosen for each burst knowing that SINR."""


class IntervalTally:
    """Sums over one interval's bursts, and what became of its report."""

    def __init__(self, users: int) -> None:
        self.bursts = self.common_bursts = self.bursts_below_table = self.stalled_bursts = 0
        self.common_power = 0.0
        self.user_rates = np.zeros(users)
        """Under the design for log det: the bound."""
        self.copies: dict[int, int] = {}
        """For each multicast stream, the users for whom its bits count."""
        self.link_rates: dict[tuple[int, int], float] = defaultdict(float)
        """By (user, stream), under the design as sent, like the next three."""
        self.rates_by_decoders: dict[tuple[int, int, Decoders], float] = defaultdict(float)
        self.sent_rate = self.pilots_rate = 0.0
        self.message_bits = self.symbols = self.repair_symbols = self.busy_processes = 0
        self.reports = self.designs = self.solver_failures = self.min_rates_missed = 0
