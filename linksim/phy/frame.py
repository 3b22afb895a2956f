"""The shape of a frame on the air."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property, lru_cache
from typing import Literal

import numpy as np

from linksim.catalogue import as_name
from linksim.errors import InputError
from linksim.numerics.arrays import Mask
from linksim.phy.modems.guards import CyclicPrefix, Guard, ZeroPadding
from linksim.phy.modems.modem import WAVEFORMS, Modem, known_transforms
from linksim.phy.modems.waveforms import DftsOfdm, Ofdm, Otfs

FrameEdges = Literal["continuous", "isolated"]


@dataclass(frozen=True)
class FrameFormat:
    """M × N bins, indexed s = m + M n, their waveform, and the prefix that guards them.

    The defaults are the paper's: isolated frames and an ideal sinc. `Scenario.frame_format`
    gives a modem's.

    Attributes:
        delay_bins: M, which for OFDM is the number of subcarriers.
        doppler_bins: N, which for OFDM is the number of symbols.
        subcarrier_spacing_hz: The sample rate is M times this.
        prefix_samples: The length of each guard. OTFS has one a frame, and OFDM one a symbol.
            Zero padding has no prefix, and takes what is given here for its `padding_rows`.
        waveform: "otfs", "cp_otfs", "zp_otfs", "afdm", "ofdm", "dfts_ofdm", a registered name, or a
            `Modem`.
        edges: `continuous` frames follow each other and interfere; `isolated` ones lose what
            spills over.
        roll_off: Of the raised-cosine pulse, which widens the band by this share.
        window_advance_samples: How far inside the prefix the receiver's window starts.
        padding_rows: Under zero padding, how many of the M delay rows, the last, carry no data.
        max_doppler_bins: The largest Doppler shift that AFDM's chirp is chosen for. By default N/2,
            as for OTFS.

    >>> FrameFormat(64, 16, prefix_samples=32).samples
    1056
    """

    delay_bins: int
    doppler_bins: int
    subcarrier_spacing_hz: float = 480e3
    prefix_samples: int = 0
    waveform: str | Modem = "otfs"
    _: KW_ONLY
    edges: FrameEdges = "isolated"
    roll_off: float = 0.0
    window_advance_samples: int = 0
    padding_rows: int = 0
    max_doppler_bins: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "waveform", as_name(self.waveform))
        if min(self.delay_bins, self.doppler_bins) < 1 or not self.subcarrier_spacing_hz > 0:
            raise InputError("A frame needs at least 1 × 1 bins and a positive spacing.")
        if not 0 <= (self.max_doppler_bins or 0) < np.inf:
            raise InputError(f"Give a max_doppler_bins from 0 up, not {self.max_doppler_bins}.")
        self._settle_padding()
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
        if self.window_advance_samples and not self.guard_repeats:
            raise InputError(
                "A guard of zeros holds no samples for an early window. Advance it by 0."
            )
        _known_transforms(self)

    def _settle_padding(self) -> None:
        if not isinstance(self.modem.guard(self), ZeroPadding):
            if self.padding_rows:
                raise InputError(f"The waveform {self.waveform} has no padding_rows. Use zp_otfs.")
            return
        object.__setattr__(self, "padding_rows", self.prefix_samples or self.padding_rows)
        object.__setattr__(self, "prefix_samples", 0)
        if not 0 <= self.padding_rows < self.delay_bins:
            raise InputError(
                f"Zero padding of {self.padding_rows} rows does not fit: give 0 to "
                f"{self.delay_bins - 1}, to leave a row for data."
            )
        if self.window_advance_samples:
            raise InputError("Zero padding has no prefix for an early window. Advance it by 0.")

    @staticmethod
    def usual_prefix(waveform: str, delay_bins: int) -> int:
        """On isolated frames: 5G's M/14 for a prefix on each symbol, else the paper's none."""
        return FrameFormat(delay_bins, 1, waveform=waveform).default_prefix_samples

    @property
    def default_prefix_samples(self) -> int:
        """`usual_prefix` for this frame."""
        usual = -(-self.delay_bins // 14) if self.guard.per_symbol else 0
        return min(usual, self.delay_bins - 1) if self.is_padded else usual

    @property
    def modem(self) -> Modem:
        """The waveform's transforms."""
        return WAVEFORMS[self.waveform]

    @property
    def guard(self) -> Guard:
        """The waveform's kind of prefix."""
        return _guard(self)

    @property
    def guard_repeats(self) -> bool:
        """Whether the prefix holds copies of samples, so that the window may start inside it."""
        weights = self.guard.weights(1, self.guarded_samples)
        return weights is None or bool(weights.all())

    @property
    def is_padded(self) -> bool:
        """Whether the guard is `ZeroPadding`."""
        return isinstance(self.guard, ZeroPadding)

    @property
    def guard_samples(self) -> int:
        """The length of each guard, be it a prefix or zero padding."""
        return self.prefix_samples or self.padding_rows

    @property
    def data_bins(self) -> Mask:
        """(MN,): true on the bins that may carry symbols, which are all but the padding."""
        return np.arange(self.bins) % self.delay_bins < self.delay_bins - self.padding_rows

    @property
    def is_delay_doppler(self) -> bool:
        """Whether the modem has OTFS's transform, under any name and with any guard."""
        return Otfs in _known_transforms(self)

    @property
    def is_single_carrier(self) -> bool:
        """Whether each symbol is one sample, as under DFT-spread OFDM."""
        return DftsOfdm in _known_transforms(self)

    @property
    def is_otfs(self) -> bool:
        """Whether the modem has OTFS's transform and one cyclic prefix a frame, under any name."""
        return self.is_delay_doppler and self.guard == CyclicPrefix()

    @property
    def is_ofdm(self) -> bool:
        """Whether the modem has OFDM's transform and a cyclic prefix a symbol, under any name."""
        return Ofdm in _known_transforms(self) and self.guard == CyclicPrefix(per_symbol=True)

    @property
    def bins(self) -> int:
        """MN, the number of bins in a frame."""
        return self.delay_bins * self.doppler_bins

    @cached_property
    def guarded_samples(self) -> int:
        """The samples that follow each prefix."""
        return self.delay_bins if _guard(self).per_symbol else self.bins

    @cached_property
    def samples(self) -> int:
        """The length on the air, with prefixes."""
        return self.bins + self.prefix_samples * (self.bins // self.guarded_samples)

    @property
    def sample_rate_hz(self) -> float:
        """M times the subcarrier spacing. A delay of one sample is its inverse."""
        return self.delay_bins * self.subcarrier_spacing_hz

    @property
    def bandwidth_hz(self) -> float:
        """The occupied bandwidth, with the roll-off."""
        return self.sample_rate_hz * (1 + self.roll_off)

    @property
    def time_bandwidth(self) -> float:
        """Duration × bandwidth: what a frame's bits are divided by to give bit/s/Hz."""
        return self.samples * (1 + self.roll_off)

    @property
    def is_continuous(self) -> bool:
        """Whether neighbouring frames interfere."""
        return self.edges == "continuous"

    @property
    def doppler_bin_hz(self) -> float:
        """The subcarrier spacing over N: the unit of `Paths.dopplers_bins`."""
        return self.subcarrier_spacing_hz / self.doppler_bins

    @property
    def duration_s(self) -> float:
        """A frame's time on the air, with prefixes."""
        return self.samples / self.sample_rate_hz


@lru_cache(maxsize=256)
def _guard(frame: FrameFormat) -> Guard:
    guard = frame.modem.guard(frame)
    if not isinstance(guard, Guard):
        raise InputError(
            f"The waveform {frame.waveform}: guard must return a CyclicPrefix(), a "
            f"ChirpPeriodicPrefix(c1), a ZeroGuard() or ZeroPadding(), not {guard!r:.60}."
        )
    return guard


@lru_cache(maxsize=256)
def _known_transforms(frame: FrameFormat) -> tuple[type, ...]:
    return known_transforms(frame.modem, frame)
