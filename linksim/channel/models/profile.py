"""Independent draws of a power-delay profile, with no satellite."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, get_args

import numpy as np

from linksim.channel.models.diversity import MAX_RECEIVE_ANTENNAS, at_antennas
from linksim.channel.models.fading_tap import paths_in_a_burst
from linksim.channel.models.processes import rayleigh_tap
from linksim.channel.models.taps import FIXED_PROFILES, DopplerSpectrum, Taps, single_shifts
from linksim.channel.paths import Paths
from linksim.channel.sampling import Sampling
from linksim.errors import InputError, require_within
from linksim.limits import MAX_PATHS
from linksim.numerics.arrays import Complex, Indices, Real


@dataclass(frozen=True, eq=False)
class FadingProfile:
    """A tapped delay line of unit mean power from one transmit antenna, for plain flowgraphs.

    Attributes:
        profile: "eva", "tdla100" or "tdlc5", or a row (delay_s, power_db) for each Rayleigh tap.
        max_doppler_hz: f_d, the terminal's speed over the wavelength.
        doppler_spectrum: Each Rayleigh tap has that of "jakes", which takes a few paths, or a
            "single_shift" f_d cos φ, with φ uniform.
        round_delays: To whole samples.
        receive_antennas: Each has unit mean power.
        antenna_correlation: Of a Rayleigh tap, between neighbouring receive antennas.

    >>> from linksim import FrameFormat
    >>> eva = FadingProfile("eva", 1853, doppler_spectrum="single_shift", round_delays=True)
    >>> eva.draw(FrameFormat(64, 16, 15e3), np.random.default_rng(0)).delays_samples
    array([0., 0., 0., 0., 0., 1., 1., 2., 2.])
    """

    profile: str | Sequence[tuple[float, float]] | Any
    max_doppler_hz: float
    _: KW_ONLY
    doppler_spectrum: DopplerSpectrum = "jakes"
    round_delays: bool = False
    receive_antennas: int = 1
    antenna_correlation: float = 0.0

    def __post_init__(self) -> None:
        require_within("max_doppler_hz", self.max_doppler_hz, 0, 1e9)
        require_within("antenna_correlation", self.antenna_correlation, 0, 1)
        if self.receive_antennas not in range(1, MAX_RECEIVE_ANTENNAS + 1):
            raise InputError(
                f"Give 1 to {MAX_RECEIVE_ANTENNAS} receive_antennas, not {self.receive_antennas!r}."
            )
        if self.doppler_spectrum not in get_args(DopplerSpectrum):
            raise InputError(
                f"The Doppler spectrum is 'jakes' or 'single_shift', not {self.doppler_spectrum!r}."
            )
        self._taps  # noqa: B018

    def draw(self, frame: Sampling, rng: np.random.Generator, frames: int = 1) -> Paths:
        """One channel, which holds through so many of these frames."""
        taps = self._taps
        if self.doppler_spectrum == "single_shift":
            (gains, dopplers_hz), owners = single_shifts(taps, self.max_doppler_hz, rng), None
        else:
            gains, dopplers_hz, owners = self._jakes(frames * frame.duration_s, rng)
        delays = (taps.delays_s if owners is None else taps.delays_s[owners]) * frame.sample_rate_hz
        paths = Paths(
            gains,
            np.ones((len(gains), 1), complex),
            delays.round() if self.round_delays else delays,
            dopplers_hz / frame.doppler_bin_hz,
        )
        if self.receive_antennas == 1:
            return paths
        powers = taps.powers * ~taps.is_fixed
        powers = powers if owners is None else (powers / np.bincount(owners))[owners]
        return at_antennas(paths, powers, int(self.receive_antennas), self.antenna_correlation, rng)

    def _jakes(self, burst_s: float, rng: np.random.Generator) -> tuple[Complex, Real, Indices]:
        """Each path's gain, Doppler shift and tap. Any frame meets the same fading."""
        taps, fastest_hz, seed = self._taps, self.max_doppler_hz, int(rng.integers(2**63))
        paths_in_a_burst(taps.is_fixed.sum(), (~taps.is_fixed).sum(), fastest_hz, burst_s)
        phases = np.exp(2j * np.pi * np.append(0, rng.random(len(taps.powers) - 1)))
        found = [
            (phases[[tap]], np.zeros(1))
            if is_fixed
            else rayleigh_tap(seed, 0, tap, fastest_hz, 0.0, burst_s)
            for tap, is_fixed in enumerate(taps.is_fixed)
        ]
        gains, offsets_hz = map(np.concatenate, zip(*found, strict=True))
        owners = np.repeat(np.arange(len(found)), [len(each) for each, _ in found])
        dopplers_hz = taps.shifts_hz(fastest_hz)[owners] + offsets_hz
        return gains * np.sqrt(taps.powers[owners]), dopplers_hz, owners

    @cached_property
    def _taps(self) -> Taps:
        if isinstance(self.profile, Taps):
            return self.profile
        if isinstance(self.profile, str):
            if (name := self.profile.lower()) not in FIXED_PROFILES:
                raise InputError(
                    f"There is no profile {self.profile!r:.60}. Choose from "
                    f"{', '.join(FIXED_PROFILES)}, or give rows of (delay_s, power_db)."
                )
            return FIXED_PROFILES[name]
        try:
            rows = np.array(self.profile, float)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.shape[1:] != (2,) or not 1 <= len(rows) <= MAX_PATHS or not np.isfinite(rows).all():
            raise InputError(f"Give a profile as 1 to {MAX_PATHS} rows of (delay_s, power_db).")
        return Taps.of([(delay_s, power_db, False, 0.0) for delay_s, power_db in rows.tolist()])
