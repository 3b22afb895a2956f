"""Message passing between a frame's bins and its symbols."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linksim.errors import require_within
from linksim.limits import MAX_BINS
from linksim.numerics.arrays import Complex, Real, power_of
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.detectors.belief_kernel import Alphabet, drawn, prior_beliefs
from linksim.phy.detectors.beliefs import (
    alphabet_of,
    less_own_means,
    require_options,
    stream_powers,
    with_llrs,
)
from linksim.phy.detectors.bin_graph import bin_graph, spilled_powers
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.message_kernel import Nodes, add_messages, answer_bins, first_precisions
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior

SETTLED_VARIANCE = 1e-4
"""Rounds stop once all a frame's symbols together are left with less."""
LOCK_RISK = 0.05
CLEAR_SHARE = 0.8
"""Of the SINR with no interference. Under it, what the messages say of the rest is checked."""
CHANCE = 2.5
"""In standard errors."""
LEAST_REHEARSED_SNR, LEAST_GAIN = 100.0, 0.5
LEAST_PRECISION = 1e-15


@dataclass(frozen=True)
class MessagePassing:
    """The detector of Raviteja, Phan, Hong and Viterbo (2018), on any waveform.

    Every stream that is not yet cancelled is detected, with its own constellation. The channel's
    weak entries and the neighbouring frames count as noise. Symbols answer one after another, and
    the round that leaves the least doubt is kept. "message_passing" names the default.

    Attributes:
        iterations: The most rounds.
        damping: The weight of each new message against the last, above 0 and up to 1.
        max_edges: About the most bins through which a symbol is heard. The time grows with it.
    """

    iterations: int = 15
    damping: float = 0.7
    max_edges: int = 256
    equalisation: ClassVar[str] = "joint"

    def __post_init__(self) -> None:
        require_options(self.iterations, self.damping)
        require_within("max_edges", self.max_edges, 1, MAX_BINS)

    def __call__(
        self, received: Complex, channel: EffectiveChannel, stream: int, priors: Mapping[int, Prior]
    ) -> EqualisedSymbols:
        residuals = less_own_means(received, channel, stream, priors[stream])
        frames = [_Frame(channel, i, priors, int(self.max_edges)) for i in range(channel.frames)]
        found = [self._evidence(*each, stream) for each in zip(frames, residuals, strict=True)]
        b, a, first_a, clear_a = map(np.concatenate, zip(*found, strict=True))
        variances, at_first = (1 / np.maximum(each, LEAST_PRECISION) for each in (a, first_a))
        gain, scale = 1.0, 1.0
        if a.sum() < CLEAR_SHARE * clear_a.sum():
            gain, scale = self._rehearsed(frames, stream)
        symbols, constellation = b * variances / gain, priors[stream].constellation
        return with_llrs(symbols, scale * variances, scale * at_first, constellation, LOCK_RISK)

    def _evidence(
        self, frame: "_Frame", bins: Complex, stream: int
    ) -> tuple[Complex, Real, Real, Real]:
        """The bins' b and a on the stream's symbols, then a with all interference and with none."""
        residuals, variances, streams = bins.astype(complex), frame.noise.copy(), frame.nodes()
        for nodes, _ in streams.values():
            add_messages(nodes, residuals, variances)
        own, least_doubt = streams[stream][0], np.inf
        first_a = first_precisions(own, variances)
        for _ in range(self.iterations):
            doubts = {
                each: answer_bins(*graph, residuals, variances, float(self.damping))
                for each, graph in streams.items()
            }
            # On short cycles the messages can swing away again, so the surest round is kept.
            if doubts[stream] <= least_doubt + SETTLED_VARIANCE:
                least_doubt, b, a = min(least_doubt, doubts[stream]), own.b.copy(), own.a.copy()
            if sum(doubts.values()) < SETTLED_VARIANCE:
                break
        own.variances.fill(0)
        return b, a, first_a, first_precisions(own, frame.noise)

    def _rehearsed(self, frames: Sequence["_Frame"], stream: int) -> tuple[float, float]:
        """The estimates' true gain, and their true variance over the stated one, on made-up data.

        The messages take all interference for independent, where much of it cancels or adds up.
        What chance alone would explain is left out.
        """
        rng, found = named_rng(0, "rehearsal"), []
        for frame in frames:
            bins, sent = frame.made_up(rng)
            found.append((*self._evidence(frame, bins, stream)[:2], sent[stream]))
        b, a, x = map(np.concatenate, zip(*found, strict=True))
        if (energy := float(a @ power_of(x))) < LEAST_REHEARSED_SNR:
            return 1.0, 1.0
        gain = 1 + _beyond(np.vdot(x, b).real / energy - 1, CHANCE / (2 * energy) ** 0.5)
        gain, heard = max(gain, LEAST_GAIN), a > 0
        scale = np.mean(power_of(b / gain - a * x)[heard] / a[heard])
        return gain, math.exp(_beyond(math.log(scale), CHANCE / heard.sum() ** 0.5))


class _Frame:
    """One frame's graph, and what is known before any message."""

    def __init__(
        self, channel: EffectiveChannel, index: int, priors: Mapping[int, Prior], max_edges: int
    ) -> None:
        self.noise = 1 + spilled_powers(channel, index, stream_powers(channel, priors))
        self._streams = {}
        for stream, prior in priors.items():
            edges, pruned_powers = bin_graph(channel, index, stream, max_edges)
            means = prior.means.reshape(channel.frames, -1)[index].astype(complex)
            variances = prior.variances.reshape(channel.frames, -1)[index].astype(float)
            self.noise += pruned_powers * variances.mean()
            alphabet = alphabet_of(prior.constellation)
            beliefs = prior_beliefs(alphabet, means, variances)
            self._streams[stream] = edges, alphabet, means, variances, beliefs

    def nodes(self) -> dict[int, tuple[Nodes, Alphabet]]:
        found = {}
        for stream, (edges, alphabet, means, variances, beliefs) in self._streams.items():
            ends, bins, counts = edges.indptr, edges.indices, np.diff(edges.indptr)
            graph = ends.astype(np.intp), bins.astype(np.intp), edges.data
            messages = means.repeat(counts), variances.repeat(counts)
            evidence = np.empty(len(means), complex), np.empty(len(means))
            found[stream] = Nodes(*graph, *messages, means, *beliefs, *evidence), alphabet
        return found

    def made_up(self, rng: np.random.Generator) -> tuple[Complex, dict[int, Complex]]:
        """Bins that could have been received, less the priors' means, and the symbols in them."""
        bins, sent = self.noise**0.5 * complex_normal(rng, len(self.noise)), {}
        for stream, (edges, alphabet, means, _, (b, a)) in self._streams.items():
            sent[stream] = drawn(alphabet, b, a, rng.random(len(means)))
            bins += edges @ (sent[stream] - means)
        return bins, sent


def _beyond(value: float, margin: float) -> float:
    """Nothing within the margin, and nearly all of a value far outside it."""
    return value - margin**2 / value if abs(value) > margin else 0.0
