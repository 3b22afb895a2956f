"""What the channel needs to know of a frame. `FrameFormat` is one."""

from typing import Protocol


class Sampling(Protocol):
    """A frame's grid, its length on the air, and its pulse."""

    @property
    def delay_bins(self) -> int: ...

    @property
    def doppler_bins(self) -> int: ...

    @property
    def bins(self) -> int: ...

    @property
    def prefix_samples(self) -> int: ...

    @property
    def samples(self) -> int: ...

    @property
    def subcarrier_spacing_hz(self) -> float: ...

    @property
    def sample_rate_hz(self) -> float: ...

    @property
    def doppler_bin_hz(self) -> float: ...

    @property
    def duration_s(self) -> float: ...

    @property
    def roll_off(self) -> float: ...

    @property
    def is_continuous(self) -> bool: ...

    def __hash__(self) -> int: ...
