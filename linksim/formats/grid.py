"""The keys that describe a frame's grid, in cases and in scenarios."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from linksim.formats.schema import Count, Number, Schema, Whole
from linksim.limits import MAX_BINS
from linksim.phy.frame import FrameFormat

Prefix = Annotated[Whole, Field(ge=0)] | Literal["auto"]

BitRow = Annotated[tuple[Literal[0, 1], ...], Field(fail_fast=True)]


class GridSection(Schema):
    """The keys of a frame that cases have too."""

    waveform: Literal["otfs", "ofdm"] = "otfs"
    """OFDM has a one-tap equaliser, unless `receiver.equaliser` names a joint one."""
    delay_bins: Count = 64
    """M, also the number of subcarriers."""
    doppler_bins: Count = 16
    """N, also the number of symbols."""
    subcarrier_spacing_hz: Number = Field(default=480e3, ge=1e3, le=1e9)
    """The sample rate is M times this."""
    prefix_samples: Prefix = "auto"
    """For OTFS one prefix a frame, for OFDM one a symbol. `auto` is the length that gives the
    highest rate on this run's channel or, on isolated frames, 0 and M/14 rounded up."""

    def to_format(self) -> FrameFormat:
        """The paper's frame: isolated, with an ideal sinc."""
        prefix = self.prefix_samples
        if prefix == "auto":
            prefix = FrameFormat.usual_prefix(self.waveform, self.delay_bins)
        return FrameFormat(
            self.delay_bins, self.doppler_bins, self.subcarrier_spacing_hz, prefix, self.waveform
        )

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (bins := self.delay_bins * self.doppler_bins) > MAX_BINS:
            raise ValueError(
                f"a frame holds at most {MAX_BINS} bins, not {bins}. Lower delay_bins or "
                "doppler_bins"
            )
        self.to_format()
        return self
