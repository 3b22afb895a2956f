"""A waveform as a pair of transforms and a guard, and the two that are shipped."""

from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn, Protocol

import numpy as np
from scipy import fft

from linksim.catalogue import Catalogue, require_members
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, power_of
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.modems.guards import CyclicPrefix, Guard
from linksim.provenance import is_shipped, name_of

TOLERANCE = 1e-4
"""On a transform's relative error: 80 dB down, and within reach of single precision."""


class Modem(Protocol):
    """A linear waveform. Give one as `FrameFormat.waveform`, or `register` it.

    The transmitter, the detectors and the rate models all use the frame's modem. Both transforms
    act on the last axis, of MN values indexed m + M n, under any leading axes. They must be
    unitary and undo each other, which is checked. `frame` is the `FrameFormat`.
    """

    @property
    def spreads_symbols(self) -> bool:
        """Whether each symbol covers the whole frame, so that all have about the same SINR."""

    def to_time(self, grid: Complex, frame: Any) -> Complex:
        """Symbols (…, MN) → samples (…, MN), with no guard."""

    def from_time(self, samples: Complex, frame: Any) -> Complex:
        """Samples (…, MN), with no guard → bins (…, MN)."""

    def guard(self, frame: Any) -> Guard:
        """A `CyclicPrefix`, a `ChirpPeriodicPrefix` or a `ZeroGuard`."""


@dataclass(frozen=True)
class _AlongOneAxis:
    spreads_symbols: ClassVar[bool]
    axis: ClassVar[int]

    def to_time(self, grid: Complex, frame: Any) -> Complex:
        rows = in_rows(grid, frame.delay_bins)
        return fft.ifft(rows, axis=self.axis, norm="ortho").reshape(grid.shape)

    def from_time(self, samples: Complex, frame: Any) -> Complex:
        rows = in_rows(samples, frame.delay_bins)
        return fft.fft(rows, axis=self.axis, norm="ortho").reshape(samples.shape)


class Otfs(_AlongOneAxis):
    """F_Nᴴ ⊗ I_M, with one cyclic prefix a frame."""

    spreads_symbols, axis = True, -2

    def guard(self, frame: Any) -> Guard:
        return CyclicPrefix()


class Ofdm(_AlongOneAxis):
    """I_N ⊗ F_Mᴴ, with one cyclic prefix a symbol."""

    spreads_symbols, axis = False, -1

    def guard(self, frame: Any) -> Guard:
        return CyclicPrefix(per_symbol=True)


def _checked(modem: Any) -> Modem:
    return require_members(modem, "waveform", "to_time", "from_time", "guard", "spreads_symbols")


WAVEFORMS = Catalogue("waveform", _checked, otfs=Otfs, ofdm=Ofdm)


def in_rows(values: Complex, length: int) -> Complex:
    return values.reshape(*values.shape[:-1], values.shape[-1] // length, length)


def shipped_equivalent(modem: Modem, frame: Any) -> Otfs | Ofdm | None:
    """The shipped modem that does just what this one does, if any. A faulty one is refused."""
    if isinstance(modem, Otfs | Ofdm) and is_shipped(type(modem)):
        return modem
    grids = complex_normal(named_rng(0, "modem check"), 2, 3, frame.bins)
    samples = _transformed(modem, "to_time", grids, frame)
    flat, sent = grids.reshape(6, -1), samples.reshape(6, -1)
    mixed = _transformed(modem, "to_time", flat[0] + 2j * flat[1], frame)
    if not _is_close(mixed, sent[0] + 2j * sent[1]):
        _refuse(modem, "to_time must be linear, and treat each row of the last axis alone")
    if not _is_close(sent @ sent.conj().T, flat @ flat.conj().T):
        gain = power_of(sent).sum() / power_of(flat).sum()
        _refuse(
            modem, f"to_time must be unitary, and its power gain is {gain:.4g}. Use norm='ortho'"
        )
    if not _is_close(_transformed(modem, "from_time", samples, frame), grids):
        _refuse(modem, "from_time does not undo to_time")
    for shipped in (Otfs(), Ofdm()):
        is_alike = _is_close(samples, shipped.to_time(grids, frame))
        if is_alike and modem.guard(frame) == shipped.guard(frame):
            return shipped
    return None


def _transformed(modem: Modem, method: str, values: Complex, frame: Any) -> Complex:
    given = values.copy()
    try:
        result = getattr(modem, method)(given, frame)
    except (ValueError, IndexError) as error:
        _refuse(modem, f"{method} fails on shape {values.shape} ({error}). Act on the last axis")
    if not isinstance(result, np.ndarray) or result.shape != values.shape:
        _refuse(
            modem, f"{method} must return an array of the shape that it is given, with no guard"
        )
    if not np.array_equal(given, values):
        _refuse(modem, f"{method} changes its argument. Return a new array")
    return result


def _is_close(values: Complex, expected: Complex) -> bool:
    return bool(np.linalg.norm(values - expected) <= TOLERANCE * np.linalg.norm(expected))


def _refuse(modem: Modem, fault: str) -> NoReturn:
    raise InputError(f"The waveform {name_of(modem)}: {fault}.")
