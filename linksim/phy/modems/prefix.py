"""Choosing the prefix, and the window's place in it, for the channels that a run will meet.

A tap that is n samples too late for the prefix, or too early for the window, brings n samples of
another block into a block of B. A joint receiver meets that at the frame's edges alone: the share
u = n/MN of the tap's power is noise. One tap a bin meets it in every symbol, where it breaks the
subcarriers' orthogonality too: with u = n/M, the share is 2u − u².
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from linksim.channel.paths import Paths
from linksim.channel.pulse import delay_taps, memory_samples
from linksim.channel.timing import path_powers
from linksim.numerics.arrays import Indices, Real, power_of, to_db
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modulation import has_separate_symbols

MOST_CANDIDATES = 256
DRAWS_IN_A_GROUP = 4
ONE_TAP_CAUTION = 1.5
"""Standard deviations of the rate that a link loses to margins and outage. Under one tap a late
path that fades is most of that deviation. A joint receiver has others that no prefix changes."""
NEGLIGIBLE_DROPPED_SHARE = 0.005


def drops_tails(frame: FrameFormat, delays_samples: Real, powers: Real) -> bool:
    """Whether much of what these paths bring falls into a guard of zeros, and is dropped."""
    dropped = powers @ delays_samples.clip(0, frame.prefix_samples) / frame.guarded_samples
    return not frame.guard_repeats and dropped > NEGLIGIBLE_DROPPED_SHARE * powers.sum()


def uncovered_share(frame: FrameFormat, channels: Sequence[Paths]) -> float:
    """Of their power: all of a path that outlasts a symbol's prefix, or what leaves a frame."""
    delays = np.concatenate([paths.delays_samples for paths in channels])
    powers = np.concatenate([path_powers(paths) for paths in channels])
    lateness = delays - (frame.guard_samples - frame.window_advance_samples)
    shares = lateness > 1 if frame.guard.per_symbol else (lateness / frame.bins).clip(0, 1)
    return float(powers @ shares / (powers.sum() or 1))


@dataclass(frozen=True, eq=False)
class TypicalChannels:
    """Equally likely channels at full power and unit noise, each with a beam on its first path.

    They come in groups of `DRAWS_IN_A_GROUP` that a transmitter could not tell apart.
    """

    channels: Sequence[Paths]
    one_tap: bool
    silent_samples: int = 0
    """At the end of every frame, as under zero padding. They guard the next one too."""

    def with_best_guard(
        self, frame: FrameFormat, prefix: int | None = None, advance: int | None = None
    ) -> FrameFormat:
        """The frame with the highest mean rate. A `prefix` or an `advance` that is given stays."""
        delays = np.concatenate([paths.delays_samples for paths in self.channels])
        latest, earliest = (min(n, frame.guarded_samples) for n in memory_samples(delays, frame))
        earliest *= frame.guard_repeats and not frame.is_padded
        advances = np.arange(earliest + 1) if advance is None else np.array([advance])
        if prefix is None:
            covered = np.unique(np.linspace(0, latest, MOST_CANDIDATES).round().astype(np.intp))
            prefixes = covered[:, None] + advances
        else:
            prefixes = np.array([[prefix]])
        prefixes, advances = np.broadcast_arrays(prefixes, advances)
        fits = (advances <= prefixes) & (prefixes <= frame.guarded_samples - frame.is_padded)
        prefixes, advances = prefixes[fits], advances[fits]

        capacities = np.empty((len(self.channels), len(prefixes)))
        for row, paths in zip(capacities, self.channels, strict=True):
            clean, lost = self._capacity(paths, frame, prefixes, advances)
            row[:] = clean - lost
        groups = capacities.reshape(-1, DRAWS_IN_A_GROUP, len(prefixes))
        means, margins = groups.mean(axis=1), ONE_TAP_CAUTION * groups.std(axis=1, ddof=1)
        expected = means**2 / (means + margins + 1e-300) if self.one_tap else means
        block = frame.guarded_samples
        shares = 1 - prefixes / block if frame.is_padded else block / (block + prefixes)
        rates = expected.sum(axis=0) * shares
        best = int(np.argmax(rates >= rates.max() * (1 - 1e-9)))  # the first of any that tie
        return replace(
            frame,
            prefix_samples=int(prefixes[best]),
            window_advance_samples=int(advances[best]),
            padding_rows=0,
        )

    def spill_db(self, frame: FrameFormat) -> float:
        """By how much, on average, what the prefix fails to cover raises the noise."""
        guard = np.array([frame.guard_samples]), np.array([frame.window_advance_samples])
        lost = np.mean([self._capacity(paths, frame, *guard)[1] for paths in self.channels])
        return float(to_db(2**lost))

    def _capacity(
        self, paths: Paths, frame: FrameFormat, prefixes: Indices, advances: Indices
    ) -> tuple[float, Real]:
        """In bits a symbol: with a perfect guard, and what each of these guards loses of that."""
        beam = paths.steering[0].conj() / np.linalg.norm(paths.steering[0])
        lags, taps = delay_taps(paths.delays_samples, frame)
        energies = power_of(paths.gains * (paths.steering @ beam))[:, None] * taps**2
        kept = np.sinc(paths.dopplers_bins / frame.doppler_bins) ** 2
        leaked = float((1 - kept) @ energies.sum(axis=1)) if self.one_tap else 0.0

        def missed(signed_lags: Indices, guards: Indices) -> Real:
            distinct, index = np.unique(guards, return_inverse=True)
            block = frame.delay_bins if self.one_tap else frame.bins
            shares = np.clip((signed_lags.ravel() - distinct[:, None]) / block, 0, 1)
            return ((shares * (2 - shares) if self.one_tap else shares) @ energies.ravel())[index]

        late = missed(lags, prefixes - advances + self.silent_samples)
        spilled, total = late + missed(-lags, advances), float(energies.sum())
        # A joint receiver of OFDM has all of it in one symbol, and the code averages over them.
        hit = 1 / frame.doppler_bins if has_separate_symbols(frame) and not self.one_tap else 1.0
        unwanted = np.minimum(leaked + spilled / hit, total)
        return np.log2((1 + total) / (1 + leaked)), hit * np.log2((1 + unwanted) / (1 + leaked))
