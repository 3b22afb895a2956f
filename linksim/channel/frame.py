"""The shape of a frame on the air."""

from dataclasses import dataclass
from typing import Literal

from linksim.errors import InputError


@dataclass(frozen=True)
class FrameFormat:
    """M × N bins, indexed s = m + M n, and the prefix that guards them.

    OTFS has one prefix a frame. OFDM has M subcarriers, N symbols, and one prefix a symbol.

    >>> FrameFormat(64, 16, prefix_samples=32).samples
    1056
    """

    delay_bins: int
    doppler_bins: int
    subcarrier_spacing_hz: float = 480e3
    prefix_samples: int = 0
    waveform: Literal["otfs", "ofdm"] = "otfs"

    def __post_init__(self) -> None:
        if self.waveform not in ("otfs", "ofdm"):
            raise InputError(f"The waveform is 'otfs' or 'ofdm', not {self.waveform!r}.")
        if min(self.delay_bins, self.doppler_bins) < 1 or not self.subcarrier_spacing_hz > 0:
            raise InputError("A frame needs at least 1 × 1 bins and a positive spacing.")
        if not 0 <= self.prefix_samples <= self.guarded_samples:
            raise InputError(
                f"A prefix of {self.prefix_samples} samples does not fit: "
                f"give 0 to {self.guarded_samples}, the length that it repeats."
            )

    @staticmethod
    def usual_prefix(waveform: str, delay_bins: int) -> int:
        """None for OTFS, as in the paper. For OFDM, 5G's normal prefix: 1/14 of a symbol."""
        return -(-delay_bins // 14) if waveform == "ofdm" else 0

    @property
    def bins(self) -> int:
        return self.delay_bins * self.doppler_bins

    @property
    def guarded_samples(self) -> int:
        """The samples that follow each prefix."""
        return self.bins if self.waveform == "otfs" else self.delay_bins

    @property
    def samples(self) -> int:
        """The length on the air, with prefixes."""
        return self.bins + self.prefix_samples * (self.bins // self.guarded_samples)

    @property
    def sample_rate_hz(self) -> float:
        """Also the bandwidth."""
        return self.delay_bins * self.subcarrier_spacing_hz

    @property
    def doppler_bin_hz(self) -> float:
        return self.subcarrier_spacing_hz / self.doppler_bins

    @property
    def duration_s(self) -> float:
        return self.samples / self.sample_rate_hz
