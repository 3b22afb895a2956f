"""The settings of one cell of a study: one curve at one point."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from linksim.catalogue import require_members
from linksim.errors import InputError
from linksim.formats.schema import Count, NameIn, Number, Schema
from linksim.limits import MAX_SAMPLES
from linksim.phy.coding.codec import BlockCode, checked_block_code
from linksim.phy.coding.families import CODES
from linksim.phy.coding.ldpc import check_size, ldpc_code
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.mcs import NR_LDPC
from linksim.phy.modems.modem import WAVEFORMS
from linksim.phy.shaped_points import shaped_modulation
from linksim.scenario.scenario import Scenario

Kind = Literal["ber", "rate", "pass"]


class BerSection(Schema):
    """A trial is one code block: from one antenna to one user, or of each of a scheme's streams."""

    waveform: Annotated[str, AfterValidator(NameIn(WAVEFORMS, ("awgn",)))] = "awgn"
    """The waveform, or `awgn` for noise alone. Any other fades as the scenario's `channel` says, on
    its `frame`. The key `ber.channel` is another name for this one."""
    modulation: Annotated[str, AfterValidator(NameIn(CONSTELLATIONS))] = "qpsk"
    """The constellation of every stream."""
    code: Annotated[str, AfterValidator(NameIn(CODES))] = NR_LDPC
    """The family of the block code."""
    multi_user: bool = False
    """Whether to send the scenario's schemes to its users, with a design for each trial and
    successive interference cancellation (SIC)."""
    k: Count = Field(default=512, le=2**20)
    """The number of message bits in a block, which has no CRC."""
    n: Count = Field(default=1024, le=2**20)
    """The number of sent bits in a block. If it equals `k`, the block is uncoded."""
    ebno_db: Number | None = Field(default=None, ge=-60, le=80)
    """Eb/N0, the energy per message bit over the noise density, with prefixes and reserved bins
    charged."""
    esno_db: Number | None = Field(default=None, ge=-60, le=80)
    """Es/N0, the SNR per symbol, in place of `ebno_db`. With several users it is the whole power
    over the noise, as it would arrive from one antenna."""

    @property
    def channel(self) -> str:
        """Another name for `waveform`."""
        return self.waveform

    @property
    def fades(self) -> bool:
        return self.waveform != "awgn"

    @property
    def bits_per_symbol(self) -> int:
        return CONSTELLATIONS[self.modulation].bits_per_symbol

    def to_code(self) -> BlockCode | None:
        if self.k == self.n:
            return None
        if self.code == NR_LDPC:
            return ldpc_code(self.k, self.n, self.bits_per_symbol)
        family = require_members(CODES[self.code], "code for a 'ber' study", "block_code")
        code = checked_block_code(family.block_code(self.k, self.n))
        if (code.k, code.n) != (self.k, self.n):
            raise InputError(
                f"The code {self.code} has k = {code.k} and n = {code.n}. Ask for those."
            )
        return code

    @model_validator(mode="before")
    @classmethod
    def _by_either_name(cls, data: Any) -> Any:
        if not (isinstance(data, dict) and "channel" in data):
            return data
        rest = {key: value for key, value in data.items() if key != "channel"}
        if (
            str(rest.setdefault("waveform", data["channel"])).lower()
            != str(data["channel"]).lower()
        ):
            raise ValueError("channel is another name for waveform. Give one of the two")
        return rest

    @model_validator(mode="after")
    def _is_a_code(self) -> Self:
        if self.n % self.bits_per_symbol:
            raise ValueError(f"n is {self.n}: give a multiple of {self.bits_per_symbol} bits")
        if self.k != self.n and self.code == NR_LDPC:
            check_size(self.k, self.n, self.bits_per_symbol)
        return self


class RateSection(Schema):
    """A trial is one channel estimate for each user, a design for them, and its rates."""

    geometry: Literal["paper", "orbit"] = "paper"
    """Each trial's line of sight is random as in the `paper`'s studies, or that of the `orbit` at a
    random time in the pass."""
    ideal: bool = False
    """Whether the design and the rates use the ideal OTFS model: integer delay and Doppler, with
    bi-orthogonal pulses."""
    fresh_samples: Count = Field(default=1000, le=MAX_SAMPLES)
    """The number of CSIT error samples on which a design is rated. It has seen none of them."""
    model: Literal["auto", "exact", "spectral"] = "auto"
    """The rate model with which designs are rated. `auto` is `exact` where that is quick, and
    otherwise the approximation `spectral`."""


class Cell(Schema):
    """The settings of one curve at one point of a study, as `Study.cell` gives them.

    Its members may change between releases.

    Attributes:
        kind: "ber", "rate" or "pass", as in `Study`.
        scenario: With the point's and the curve's settings, and one scheme.
        ber: The settings of a "ber" study.
        rate: The settings of a "rate" study.
    """

    kind: Kind
    scenario: Scenario
    """With one scheme."""
    ber: BerSection
    rate: RateSection

    @property
    def modulation(self) -> str:
        """What a "ber" study sends: `ber.modulation`, shaped for k/n if the link's are shaped."""
        ber = self.ber
        if self.kind != "ber" or self.scenario.link.constellations == "qam":
            return ber.modulation
        return shaped_modulation(ber.modulation, None if ber.k == ber.n else ber.k / ber.n)

    @model_validator(mode="after")
    def _can_run(self) -> Self:
        CONSTELLATIONS.require(self.modulation)
        if self.kind == "ber" and (self.ber.ebno_db is None) == (self.ber.esno_db is None):
            raise ValueError("give or sweep either ber.ebno_db or ber.esno_db")
        if (
            self.kind == "ber"
            and self.ber.multi_user
            and (self.ber.esno_db is None or not self.ber.fades)
        ):
            raise ValueError(
                "ber.multi_user needs a ber.waveform, and the SNR as ber.esno_db: schemes carry "
                "different numbers of bits"
            )
        if self.kind == "ber" and self.scenario.oscillators.follows_orbit:
            raise ValueError(
                "a 'ber' study has no orbit. Give oscillators.doppler_rate_hz_s and "
                "oscillators.clock_drift_ppm as numbers"
            )
        ideal = self.rate.ideal or self.scenario.optimizer.design_on == "ideal"
        if self.kind == "rate" and ideal and not self.scenario.unfitted_frame().is_otfs:
            raise ValueError("the ideal model is a model of OTFS, and of no other waveform")
        return self
