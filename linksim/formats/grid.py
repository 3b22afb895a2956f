"""The keys that describe a frame's grid, in cases and in scenarios."""

from dataclasses import replace
from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from linksim.formats.schema import Count, NameIn, Number, Schema, Whole
from linksim.limits import MAX_BINS
from linksim.phy.frame import FrameFormat
from linksim.phy.modems.modem import WAVEFORMS

Prefix = Annotated[Whole, Field(ge=0)] | Literal["auto"]

BitRow = Annotated[tuple[Literal[0, 1], ...], Field(fail_fast=True)]


class GridSection(Schema):
    """The keys of a frame that cases have too."""

    waveform: Annotated[str, AfterValidator(NameIn(WAVEFORMS))] = "otfs"
    """The waveform. OTFS has one cyclic prefix a frame (`otfs`), one on each block (`cp_otfs`) or
    zero padding (`zp_otfs`). `dfts_ofdm` is DFT-spread OFDM. OFDM has a one-tap equaliser, unless
    `receiver.equaliser` names a joint one."""
    delay_bins: Count = 64
    """The number M of delay bins, which for OFDM is the number of subcarriers."""
    doppler_bins: Count = 16
    """The number N of Doppler bins, which for OFDM is the number of symbols."""
    subcarrier_spacing_hz: Number = Field(default=480e3, ge=1e3, le=1e9)
    """The subcarrier spacing. The sample rate is `delay_bins` times this."""
    prefix_samples: Prefix = "auto"
    """The length of each prefix or, for `zp_otfs`, the number of delay rows that are zero. `auto`
    gives the highest rate on this run's channel. On isolated frames it is M/14, rounded up, where
    each block has a guard, and otherwise 0."""

    def to_format(self) -> FrameFormat:
        """The paper's frame: isolated, with an ideal sinc."""
        frame = FrameFormat(
            self.delay_bins, self.doppler_bins, self.subcarrier_spacing_hz, waveform=self.waveform
        )
        is_auto = self.prefix_samples == "auto"
        prefix = frame.default_prefix_samples if is_auto else int(self.prefix_samples)
        return replace(frame, prefix_samples=prefix)

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if (bins := self.delay_bins * self.doppler_bins) > MAX_BINS:
            raise ValueError(
                f"a frame holds at most {MAX_BINS} bins, not {bins}. Lower delay_bins or "
                "doppler_bins"
            )
        self.to_format()
        return self
