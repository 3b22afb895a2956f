"""The shape of a frame on the air."""

from dataclasses import KW_ONLY, dataclass
from typing import Literal

from linksim.errors import InputError

FrameEdges = Literal["continuous", "isolated"]


@dataclass(frozen=True)
class FrameFormat:
    """M × N bins, indexed s = m + M n, and the prefix that guards them.

    OTFS has one prefix a frame. OFDM has M subcarriers, N symbols, and one prefix a symbol.
    The defaults are the paper's: isolated frames and an ideal sinc. `Scenario.frame_format`
    gives a modem's.

    >>> FrameFormat(64, 16, prefix_samples=32).samples
    1056
    """

    delay_bins: int
    doppler_bins: int
    subcarrier_spacing_hz: float = 480e3
    prefix_samples: int = 0
    waveform: Literal["otfs", "ofdm"] = "otfs"
    _: KW_ONLY
    edges: FrameEdges = "isolated"
    """`continuous` frames follow each other and interfere; `isolated` ones lose what spills."""
    roll_off: float = 0.0
    """Of the raised-cosine pulse, which widens the band by this share."""
    window_advance_samples: int = 0
    """How far inside the prefix the receiver's window starts."""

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
        if self.edges not in ("continuous", "isolated"):
            raise InputError(f"A frame's edges are 'continuous' or 'isolated', not {self.edges!r}.")
        if not 0 <= self.roll_off <= 1:
            raise InputError(f"The roll-off is from 0 to 1, not {self.roll_off}.")
        if not 0 <= self.window_advance_samples <= self.prefix_samples:
            raise InputError(
                f"A window that starts {self.window_advance_samples} samples early is not inside "
                f"the prefix of {self.prefix_samples}. Advance it less, or lengthen the prefix."
            )

    @staticmethod
    def usual_prefix(waveform: str, delay_bins: int) -> int:
        """On isolated frames: none for OTFS, as in the paper, and 5G's 1/14 for OFDM."""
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
        return self.delay_bins * self.subcarrier_spacing_hz

    @property
    def bandwidth_hz(self) -> float:
        """Occupied, with the roll-off."""
        return self.sample_rate_hz * (1 + self.roll_off)

    @property
    def time_bandwidth(self) -> float:
        """Duration × bandwidth: what a frame's bits are divided by to give bit/s/Hz."""
        return self.samples * (1 + self.roll_off)

    @property
    def is_continuous(self) -> bool:
        return self.edges == "continuous"

    @property
    def doppler_bin_hz(self) -> float:
        return self.subcarrier_spacing_hz / self.doppler_bins

    @property
    def duration_s(self) -> float:
        return self.samples / self.sample_rate_hz
