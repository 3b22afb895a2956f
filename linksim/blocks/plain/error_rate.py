"""Counting errors."""

from typing import Any

import numpy as np

from linksim.errors import InputError
from linksim.metrics.intervals import Interval, Sums, error_rate_interval
from linksim.numerics.arrays import Bits, Indices
from linksim.runtime.block import Block
from linksim.runtime.ports import Input


class ErrorRate(Block):
    """Compare decoded messages with those that were sent, which `BitSource` put in the tag "bits".

    With several streams, each that was decoded counts as a block. Print it for a summary.
    """

    bits_in = Input(np.ndarray)

    def __init__(self) -> None:
        self._errors: list[Indices] = []
        self._bits: list[Indices] = []

    def work(self, bits: Bits) -> None:
        tags: Any = self.tags
        if "bits" not in tags or tags["bits"].shape != bits.shape or bits.dtype.kind not in "biu":
            sent = (
                f"of shape {tags['bits'].shape} were"
                if "bits" in tags
                else 'tagged "bits" were not'
            )
            raise InputError(
                f"Messages {sent} sent, and {bits.dtype} of shape {bits.shape} came. "
                "Start from BitSource, and end with Decode."
            )
        counted = tags.get("decoded", np.ones(bits.shape[:-1], bool))
        self._errors.append(np.count_nonzero(bits != tags["bits"], axis=-1) * counted)
        self._bits.append(bits.shape[-1] * counted)

    @property
    def errors_by_block(self) -> Indices:
        """The wrong bits in each block so far: (blocks,), or (blocks, streams)."""
        return np.concatenate(self._errors or [np.zeros(0, np.intp)])

    @property
    def bits_by_block(self) -> Indices:
        """The bits that were compared, likewise: none for a stream that was not decoded."""
        return np.concatenate(self._bits or [np.zeros(0, np.intp)])

    @property
    def ber(self) -> Interval:
        """The bit error rate, with a 95 % interval that allows for errors coming in blocks."""
        return _interval(self.errors_by_block, self.bits_by_block)

    @property
    def bler(self) -> Interval:
        """The block error rate, with its 95 % interval."""
        return _interval(self.errors_by_block > 0, self.bits_by_block > 0)

    def counts(self) -> dict[str, int]:
        """bits, bit_errors, blocks and block_errors, as a trial of `sweep` may return them."""
        errors, bits = self.errors_by_block, self.bits_by_block
        totals = bits.sum(), errors.sum(), np.count_nonzero(bits), np.count_nonzero(errors)
        return dict(
            zip(("bits", "bit_errors", "blocks", "block_errors"), map(int, totals), strict=True)
        )

    def __str__(self) -> str:
        counts = self.counts()
        return (
            "BER {:.3g} ({:.3g} to {:.3g}), BLER {:.3g} ({:.3g} to {:.3g}): ".format(
                *self.ber, *self.bler
            )
            + f"{counts['block_errors']} of {counts['blocks']} blocks wrong"
        )


def _interval(errors: np.ndarray, out_of: np.ndarray) -> Interval:
    """The streams of one block share its channel, so the block is the independent unit."""
    x, w = (each.sum(axis=tuple(range(1, each.ndim)), dtype=float) for each in (errors, out_of))
    return error_rate_interval(Sums.of(x, w))
