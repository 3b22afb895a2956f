"""The sections of a scenario file that describe the design and the codes."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from linksim.errors import InputError
from linksim.formats.mcs_tables import load_mcs_table
from linksim.formats.schema import Count, NameIn, Number, Schema
from linksim.limits import MAX_SAMPLES
from linksim.mac.adaptation import AdaptationSettings
from linksim.mac.harq import MAX_TRANSMISSIONS, Harq
from linksim.numerics.arrays import from_db
from linksim.phy.coding.families import CODES
from linksim.phy.coding.segmentation import MIN_SYMBOLS, least_symbols
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.mcs import NR_LDPC, Mcs
from linksim.phy.mcs_table import MCS_TABLES, McsTable
from linksim.precoding.optimize import DESIGNERS, Method
from linksim.precoding.receiver_model import ReceiverModel


class OptimizerSection(Schema):
    """How precoders are designed."""

    method: Annotated[str, AfterValidator(NameIn(DESIGNERS))] = "fast"
    """The precoder design method. `fast` and `ao`, the paper's Algorithm 1 for small frames, seek
    the best design. `zf`, `rzf` and `mf` are zero forcing, its regularised form and matched
    filters, with optimised powers."""
    objective: Literal["sum", "maxmin", "proportional_fair"] = "sum"
    """What designs and the scheduler maximise, with the users' weights and minimum rates: the sum
    of their rates (`sum`), the least (`maxmin`), or the sum of their logarithms
    (`proportional_fair`)."""
    design_for: Literal["auto", "receiver", "log_det"] = "auto"
    """The rates that a pass's designs maximise: what the `receiver` and the codes deliver, or the
    paper's Gaussian rates (`log_det`). `auto` is the receiver, unless the method is `ao` or the
    modulation is fixed."""
    design_on: Literal["samples", "estimate", "ideal"] = "samples"
    """The channel that designs assume. `samples` allows for the CSIT's errors. The baseline
    `estimate` ignores them, and `ideal` ignores fractional delay and Doppler and the pulse."""
    samples: Annotated[Count, Field(le=MAX_SAMPLES)] | Literal["auto"] = "auto"
    """The number L of CSIT samples in a design. `auto` is 64 for `ao`, and otherwise 1024."""
    starts: Count | Literal["all"] = "all"
    """The number of starting points in a design's search. The first is the previous design."""
    solver: Literal["auto", "mosek", "open"] = "auto"
    """The solver for the method `ao`. `open` is Clarabel and HiGHS, and `auto` is MOSEK where it is
    licensed."""
    tolerance: Number = Field(default=1e-4, gt=0)
    """The convergence tolerance ε of the method `ao`, in nats a frame."""
    antenna_power_limit_db: Number | None = Field(default=None, ge=-60, le=60)
    """The most that one antenna or feed may send, in dB above an equal share of the total power,
    which is limited too. 0 gives each its equal share."""
    latency_s: Number = Field(default=0.01, ge=0, le=1e6)
    """The design latency: the time from a report's arrival until its design takes effect."""
    soft_cancellation_share: Number = Field(
        default=ReceiverModel.soft_cancellation_share, ge=0, le=1
    )
    """The share of a linear equaliser's loss that designs and link adaptation expect turbo
    equalisation (`receiver.soft_rounds`) to win back."""
    caution: Number = Field(default=ReceiverModel.caution, ge=0, le=10)
    """The rate back-off without HARQ: the standard deviations of a link's rate that a design
    expects to lose to margins and outage."""
    caution_with_harq: Number = Field(default=ReceiverModel.caution_with_harq, ge=0, le=10)
    """The rate back-off with HARQ, in place of `caution`: the standard deviations of a link's rate
    that a design expects to lose to retransmissions."""
    cancellation_caution: Number = Field(default=ReceiverModel.cancellation_caution, ge=0, le=10)
    """A factor on `caution` or `caution_with_harq` for error propagation in SIC. It applies to a
    stream whose failure takes later ones with it."""

    @property
    def sample_count(self) -> int:
        return Method(self.method).default_samples if self.samples == "auto" else self.samples

    @property
    def has_antenna_limit(self) -> bool:
        return self.antenna_power_limit_db is not None

    def antenna_power(self, antennas: int) -> float | None:
        """The limit on each of so many antennas, as a share of a total power of 1, or None."""
        limit_db = self.antenna_power_limit_db
        return None if limit_db is None else from_db(limit_db) / antennas


class LinkSection(Schema):
    """Modulation and coding."""

    modulation: Annotated[str, AfterValidator(NameIn(CONSTELLATIONS, ("adaptive",)))] = "adaptive"
    """The modulation of every stream. Naming one, with a `code_rate`, switches link adaptation
    off. A shaped constellation has a name such as `256nuc-0.55`."""
    code_rate: Annotated[Number, Field(gt=0, le=1)] | Literal["adaptive", "uncoded"] = "adaptive"
    """The code rate of every stream, fixed together with the modulation. The 5G LDPC code has rates
    from 0.0293 (30/1024) to 0.94."""
    code: Annotated[str, AfterValidator(NameIn(CODES))] = NR_LDPC
    """The channel code that a fixed modulation and code rate use."""
    mcs_table: Annotated[str, AfterValidator(NameIn(MCS_TABLES))] = NR_LDPC
    """The table of modulation and coding schemes (MCSs) that link adaptation chooses from, with
    their block error rate (BLER) curves. `nr-ldpc` is a fine ladder from QPSK to 1024-QAM, and
    `nr-table1` to `nr-table3` are TS 38.214's Tables 5.1.3.1-1 to 5.1.3.1-3."""
    mcs_curves: Path | None = None
    """A CSV file of MCSs and their measured BLER curves, in place of `mcs_table`, relative to the
    scenario file."""
    constellations: Literal["qam", "shaped"] = "qam"
    """The points of each MCS, in a shipped table or fixed: the standard's square `qam`, or
    non-uniform constellations that are `shaped` for its code rate and need less SNR."""
    olla_first_step_db: Number = Field(default=AdaptationSettings.olla_first_step_db, ge=0, le=60)
    """The first step size of outer-loop link adaptation (OLLA), which moves each link's SINR
    offset."""
    olla_last_step_db: Number = Field(default=AdaptationSettings.olla_last_step_db, ge=0, le=60)
    """The final step size of outer-loop link adaptation (OLLA). Steps fall as 1/√(round trips),
    down to this."""
    olla_max_offset_db: Number = Field(default=AdaptationSettings.olla_max_offset_db, ge=0, le=60)
    """The limit, either way, on the SINR offset of outer-loop link adaptation (OLLA)."""

    def to_mcs(self) -> Mcs | None:
        if self.code_rate == "adaptive":
            return None
        mcs = Mcs(
            self.modulation, None if self.code_rate == "uncoded" else self.code_rate, self.code
        )
        return mcs.shaped() if self.constellations == "shaped" else mcs

    @property
    def least_symbols(self) -> int:
        """In a transport block. A fixed low rate needs more than most; link adaptation skips it."""
        mcs = self.to_mcs()
        return least_symbols(mcs.efficiency) if mcs and mcs.code == NR_LDPC else MIN_SYMBOLS

    def to_table(self, soft_rounds: int = 0) -> McsTable:
        if self.constellations == "shaped":
            self._require_shipped_table()
            return McsTable.shipped(
                self.mcs_table, constellations="shaped", soft_rounds=soft_rounds
            )
        return load_mcs_table(self.mcs_curves) if self.mcs_curves else MCS_TABLES[self.mcs_table]

    def _require_shipped_table(self) -> None:
        if self.mcs_curves or self.mcs_table not in MCS_TABLES.shipped:
            own = "mcs_curves" if self.mcs_curves else f"the mcs_table {self.mcs_table}"
            raise InputError(
                f"constellations = 'shaped' needs a shipped MCS table: the curves of {own} hold "
                "only for the points that they were measured on. Set constellations = 'qam', "
                "which leaves a table as it is. Yours may name shaped points, such as 256nuc-0.55"
            )

    @model_validator(mode="after")
    def _fixes_both(self) -> Self:
        if (self.modulation == "adaptive") != (self.code_rate == "adaptive"):
            raise ValueError("fix both modulation and code_rate, or leave both 'adaptive'")
        if self.mcs_curves and self.changed("mcs_table"):
            raise ValueError("give mcs_table or mcs_curves, not both")
        if self.constellations == "shaped":
            self._require_shipped_table()
        self.to_mcs()
        return self


class HarqSection(Schema):
    """Retransmission, which is off by default."""

    max_transmissions: Count = Field(default=1, le=MAX_TRANSMISSIONS)
    """The most HARQ transmissions of a block: the first, and then retransmissions of incremental
    redundancy. With 1 there are no retransmissions."""
    processes: Count | Literal["auto"] = "auto"
    """The number of HARQ processes: the bursts that may be open at once, back to back. `auto` is as
    many as are needed."""
    resend_lost: bool = False
    """Whether the bytes of a block that HARQ gives up are sent again in new blocks, until they
    arrive."""
    repair_price: Number = Field(default=Harq.repair_price, ge=0.5, le=10)
    """The cost that link adaptation puts on each missing bit that HARQ must retransmit."""
    repair_margins: tuple[Annotated[Number, Field(ge=0, le=20)], ...] = Field(
        default=Harq.repair_margins, min_length=1
    )
    """The margins that a retransmission adds to the missing bits, in standard deviations of the
    BLER waterfall, with 1, 2, … transmissions left. The last holds for any more."""
    repair_quantiles: tuple[Annotated[Number, Field(ge=0, le=0.99)], ...] = Field(
        default=Harq.repair_quantiles, min_length=1
    )
    """The quantiles of the forecast channel that a retransmission is sized for, with 1, 2, …
    transmissions left. The last holds for any more."""

    def to_harq(self) -> Harq | None:
        if self.max_transmissions == 1 and not self.resend_lost:
            return None
        processes = None if self.processes == "auto" else self.processes
        keywords: dict[str, Any] = {**self.keywords(), "processes": processes}
        return Harq(**keywords)
