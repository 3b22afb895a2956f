"""The sections of a scenario file that describe the design, the codes and the receiver."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from linksim.formats.schema import Count, Number, Schema, Whole
from linksim.limits import MAX_SAMPLES
from linksim.mac.harq import MAX_TRANSMISSIONS, Harq
from linksim.phy.detectors.equalisers import EqualiserName
from linksim.phy.mcs import MAX_CODE_RATE, MIN_CODE_RATE
from linksim.precoding.optimize import DEFAULT_SAMPLES
from linksim.precoding.problem import Equalisation


class OptimizerSection(Schema):
    """How precoders are designed."""

    method: Literal["fast", "ao"] = "fast"
    """`ao` is the paper's Algorithm 1, for small frames."""
    objective: Literal["sum", "maxmin"] = "sum"
    """With the users' weights and minimum rates."""
    design_for: Literal["auto", "receiver", "log_det"] = "auto"
    """In a pass: what the receiver and the codes deliver, or the paper's Gaussian rates. `auto` is
    the receiver, unless the method is `ao` or the modulation is fixed."""
    design_on: Literal["samples", "estimate", "ideal"] = "samples"
    """The last two are baselines that ignore the errors, or the fractions and pulses."""
    samples: Annotated[Count, Field(le=MAX_SAMPLES)] | Literal["auto"] = "auto"
    """L, the CSIT samples of a design. `auto` is 1024 for `fast` and 64 for `ao`."""
    starts: Count | Literal["all"] = "all"
    """How many starting points, of which the first is the last design."""
    solver: Literal["auto", "mosek", "open"] = "auto"
    """`ao`: `open` is Clarabel and HiGHS, and `auto` is MOSEK where it is licensed."""
    tolerance: Number = Field(default=1e-4, gt=0)
    """`ao`: ε, in nats a frame."""
    latency_s: Number = Field(default=0.01, ge=0, le=1e6)
    """From a report's arrival until its design takes effect."""

    @property
    def sample_count(self) -> int:
        return DEFAULT_SAMPLES[self.method] if self.samples == "auto" else self.samples


class LinkSection(Schema):
    """Modulation and coding."""

    modulation: Literal["adaptive", "qpsk", "16qam", "64qam", "256qam"] = "adaptive"
    """Naming one switches link adaptation off."""
    code_rate: (
        Annotated[Number, Field(ge=MIN_CODE_RATE, le=MAX_CODE_RATE)]
        | Literal["adaptive", "uncoded"]
    ) = "adaptive"
    """Fixed together with the modulation."""

    @model_validator(mode="after")
    def _fixes_both(self) -> Self:
        if (self.modulation == "adaptive") != (self.code_rate == "adaptive"):
            raise ValueError("fix both modulation and code_rate, or leave both 'adaptive'")
        return self


class ReceiverSection(Schema):
    """Each user's receiver."""

    channel_knowledge: Literal["perfect", "pilots"] = "perfect"
    """`pilots` estimates the channel from pilots embedded in each frame."""
    equaliser: EqualiserName = "auto"
    """`matrix_free` and `dense` are LMMSE on the whole frame. `auto` is that for OTFS, dense up to
    64 bins, and `one_tap` for OFDM."""
    decoder: Literal["layered", "sionna"] = "layered"
    """Sionna's is the slow reference."""
    max_iterations: Count = Field(default=20, le=1000)
    """Of the LDPC decoder. Link adaptation starts from curves measured at 20."""
    soft_rounds: Whole = Field(default=0, ge=0, le=50)
    """How often a block that fails may hand its soft symbols back to the equaliser."""

    @property
    def equalisation(self) -> Equalisation:
        """What designs and the bound assume."""
        return "joint" if self.equaliser in ("matrix_free", "dense") else "auto"

    @model_validator(mode="after")
    def _has_soft_outputs(self) -> Self:
        if self.soft_rounds and self.decoder != "layered":
            raise ValueError("soft_rounds needs the decoder 'layered'")
        return self


class HarqSection(Schema):
    """Retransmission, which is off by default."""

    max_transmissions: Count = Field(default=1, le=MAX_TRANSMISSIONS)
    """Of a block: the first, and then repairs of further parity."""
    processes: Count | Literal["auto"] = "auto"
    """The bursts that may be open at once, back to back. `auto` is as many as are needed."""
    resend_lost: bool = False
    """Send the bytes of a block that is given up again, until they arrive."""

    def to_harq(self) -> Harq | None:
        if self.max_transmissions == 1 and not self.resend_lost:
            return None
        processes = None if self.processes == "auto" else self.processes
        return Harq(self.max_transmissions, processes, self.resend_lost)
