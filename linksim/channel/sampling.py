"""What the channel needs to know of a frame. `FrameFormat` is one."""

from typing import Protocol


class Sampling(Protocol):
    """What a channel needs of a frame: its grid, length and pulse. `FrameFormat` is one."""

    @property
    def delay_bins(self) -> int:
        """M, the number of delay bins or subcarriers."""

    @property
    def doppler_bins(self) -> int:
        """N, the number of Doppler bins or symbols."""

    @property
    def bins(self) -> int:
        """MN, the number of bins in a frame."""

    @property
    def prefix_samples(self) -> int:
        """The length of each prefix."""

    @property
    def samples(self) -> int:
        """A frame's length on the air, with prefixes."""

    @property
    def subcarrier_spacing_hz(self) -> float:
        """The sample rate over M."""

    @property
    def sample_rate_hz(self) -> float:
        """M times the subcarrier spacing. A delay of one sample is its inverse."""

    @property
    def doppler_bin_hz(self) -> float:
        """The subcarrier spacing over N: the unit of `Paths.dopplers_bins`."""

    @property
    def duration_s(self) -> float:
        """A frame's time on the air, with prefixes."""

    @property
    def roll_off(self) -> float:
        """The roll-off of the raised-cosine pulse, from 0 to 1."""

    @property
    def is_continuous(self) -> bool:
        """Whether neighbouring frames interfere."""

    def __hash__(self) -> int: ...
