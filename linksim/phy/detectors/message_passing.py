"""Message passing between a frame's bins and its symbols."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from linksim.errors import require_within
from linksim.limits import MAX_BINS
from linksim.numerics.arrays import Complex, Real
from linksim.phy.detectors.belief_kernel import prior_beliefs
from linksim.phy.detectors.beliefs import (
    alphabet_of,
    less_own_means,
    require_options,
    stream_powers,
    with_llrs,
)
from linksim.phy.detectors.bin_graph import BinGraph, bin_graph, spilled_powers
from linksim.phy.detectors.effective_channel import EffectiveChannel
from linksim.phy.detectors.message_kernel import Nodes, add_messages, answer_bins, first_precisions
from linksim.phy.detectors.symbols import EqualisedSymbols, Prior

SETTLED_VARIANCE = 1e-4
"""Rounds stop once all a frame's symbols together are left with less."""
LOCK_RISK, LOCK_RISK_AMONG_STREAMS = 0.05, 0.6
"""Streams share their paths, which gives the graph many short cycles."""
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
        powers = stream_powers(channel, priors)
        found = [
            self._evidence(bins, channel, index, stream, priors, powers)
            for index, bins in enumerate(residuals)
        ]
        b, a, first_a = map(np.concatenate, zip(*found, strict=True))
        variances, at_first = (1 / np.maximum(each, LEAST_PRECISION) for each in (a, first_a))
        risk = LOCK_RISK if len(priors) == 1 else LOCK_RISK_AMONG_STREAMS
        return with_llrs(b * variances, variances, at_first, priors[stream].constellation, risk)

    def _evidence(
        self,
        bins: Complex,
        channel: EffectiveChannel,
        index: int,
        stream: int,
        priors: Mapping[int, Prior],
        powers: Real,
    ) -> tuple[Complex, Real, Real]:
        """The b and a of one frame's bins about the stream's symbols, and the a at the start."""
        noise, streams = 1 + spilled_powers(channel, index, powers), {}
        for each, prior in priors.items():
            graph = bin_graph(channel, index, each, int(self.max_edges))
            means, variances = (
                x.reshape(channel.frames, -1)[index] for x in (prior.means, prior.variances)
            )
            noise += graph.pruned_powers * variances.mean()
            streams[each] = _nodes(graph, prior, means, variances), alphabet_of(prior.constellation)
        residuals, (own, _) = bins.astype(complex), streams[stream]
        for nodes, _ in streams.values():
            add_messages(nodes, residuals, noise)
        first_a, least_doubt = first_precisions(own, noise), np.inf
        for _ in range(self.iterations):
            doubts = {
                each: answer_bins(*graph, residuals, noise, float(self.damping))
                for each, graph in streams.items()
            }
            # On short cycles the messages can swing away again, so the surest round is kept.
            if doubts[stream] <= least_doubt + SETTLED_VARIANCE:
                least_doubt, b, a = min(least_doubt, doubts[stream]), own.b.copy(), own.a.copy()
            if sum(doubts.values()) < SETTLED_VARIANCE:
                break
        return b, a, first_a


def _nodes(graph: BinGraph, prior: Prior, means: Complex, variances: Real) -> Nodes:
    edges, means, variances = graph.edges, means.astype(complex), variances.astype(float)
    counts = np.diff(edges.indptr)
    return Nodes(
        edges.indptr.astype(np.intp),
        edges.indices.astype(np.intp),
        edges.data,
        means.repeat(counts),
        variances.repeat(counts),
        means,
        *prior_beliefs(alphabet_of(prior.constellation), means, variances),
        np.empty(len(means), complex),
        np.empty(len(means)),
    )
