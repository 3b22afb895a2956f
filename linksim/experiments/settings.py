"""The settings of one cell of a study: one curve at one point."""

from typing import Literal, Self

from pydantic import Field, model_validator

from linksim.formats.schema import Count, Number, Schema, Whole
from linksim.limits import MAX_SAMPLES
from linksim.phy.coding.ldpc import check_size
from linksim.phy.constellations import MODULATIONS
from linksim.scenario.scenario import Scenario

Kind = Literal["ber", "rate", "pass"]


class BerSection(Schema):
    """One stream from one antenna to one user. A trial is one code block."""

    channel: Literal["awgn", "otfs", "ofdm"] = "awgn"
    """The last two fade as the scenario's `channel` says, on its `frame`."""
    modulation: Literal["qpsk", "16qam", "64qam", "256qam"] = "qpsk"
    """Gray-labelled."""
    k: Count = Field(default=512, le=2**20)
    """Message bits in a block, with no CRC."""
    n: Count = Field(default=1024, le=2**20)
    """Sent bits in a block. Equal to k, the block is uncoded."""
    ebno_db: Number | None = Field(default=None, ge=-60, le=80)
    """Eb/N0, with prefixes and reserved bins charged."""
    esno_db: Number | None = Field(default=None, ge=-60, le=80)
    """Es/N0, in its place."""

    @property
    def bits_per_symbol(self) -> int:
        return MODULATIONS[self.modulation]

    @model_validator(mode="after")
    def _is_a_code(self) -> Self:
        if self.n % self.bits_per_symbol:
            raise ValueError(f"n is {self.n}: give a multiple of {self.bits_per_symbol} bits")
        if self.k != self.n:
            check_size(self.k, self.n, self.bits_per_symbol)
        return self


class RateSection(Schema):
    """A trial is one channel estimate for each user, a design for them, and its rates."""

    geometry: Literal["paper", "orbit"] = "paper"
    """The line of sight: random as in the paper's studies, or from a random time in the pass."""
    ideal: bool = False
    """Whole-number delay and Doppler with bi-orthogonal pulses, in the design and in the rates."""
    fresh_samples: Count = Field(default=1000, le=MAX_SAMPLES)
    """Error samples on which a design is rated. It has seen none of them."""
    model: Literal["auto", "exact", "spectral"] = "auto"
    """Of those rates. `auto` is exact where that is quick."""


class StopSection(Schema):
    """A cell stops at the first of these that it meets."""

    max_trials: Count | None = Field(default=None, le=10**8)
    """The budget. By default 100,000 blocks, 100 channels or 5 passes."""
    target_errors: Whole | None = Field(default=None, ge=1)
    """Block errors."""
    relative_width: Number | None = Field(default=None, gt=0)
    """The interval's whole width over the value, for the block error rate, sum rate or goodput."""
    min_trials: Count = 5
    """No target stops a cell before this many."""


class Cell(Schema):
    kind: Kind
    scenario: Scenario
    """With one scheme."""
    ber: BerSection
    rate: RateSection

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        if self.kind == "ber" and (self.ber.ebno_db is None) == (self.ber.esno_db is None):
            raise ValueError("give or sweep either ber.ebno_db or ber.esno_db")
        ideal = self.rate.ideal or self.scenario.optimizer.design_on == "ideal"
        if self.kind == "rate" and ideal and self.scenario.frame.waveform == "ofdm":
            raise ValueError("the ideal model is a model of OTFS, not of OFDM")
        return self
