"""The section of a scenario file that describes each user's receiver."""

from typing import Annotated, Literal, Self

from pydantic import AfterValidator, Field, model_validator

from linksim.channel.models.diversity import MAX_RECEIVE_ANTENNAS
from linksim.formats.schema import Count, NameIn, Number, Schema, Whole
from linksim.phy.detectors.detector import DETECTORS


class ReceiverSection(Schema):
    """Each user's receiver."""

    channel_knowledge: Literal["perfect", "pilots"] = "perfect"
    """The receiver's channel knowledge: `perfect`, or estimated from `pilots` embedded in each
    frame."""
    equaliser: Annotated[str, AfterValidator(NameIn(DETECTORS))] = "auto"
    """The equaliser. `matrix_free`, `banded` and `dense` are LMMSE on the whole frame. `auto` is
    the fastest of them that suits the waveform, and `one_tap` for OFDM. `message_passing` and, for
    OTFS, the rake `mrc` feed their decisions back."""
    antennas: Count = Field(default=1, le=MAX_RECEIVE_ANTENNAS)
    """The number of receive antennas, which the equaliser combines. More than one needs a
    single-user `ber` study, whose SNR is then that at each antenna."""
    antenna_correlation: Number = Field(default=0.0, ge=0, le=1)
    """The correlation between a Rayleigh path's gains at neighbouring receive antennas. At n
    antennas apart it is the n-th power of this."""
    decoder: Literal["layered", "sionna"] = "layered"
    """The LDPC decoder. `layered` stops early, and `sionna` is the slow reference."""
    max_iterations: Count = Field(default=20, le=1000)
    """The most iterations of the LDPC decoder. Link adaptation starts from BLER curves measured at
    20."""
    soft_rounds: Whole = Field(default=0, ge=0, le=50)
    """The most rounds of turbo equalisation, in each of which a block that fails hands its soft
    symbols back to the equaliser."""

    @model_validator(mode="after")
    def _has_soft_outputs(self) -> Self:
        if self.soft_rounds and self.decoder != "layered":
            raise ValueError("soft_rounds needs the decoder 'layered'")
        return self
