"""A waveform as a pair of transforms and a guard, and checking one."""

from typing import Any, NoReturn, Protocol

import numpy as np

from linksim.catalogue import Catalogue, require_members
from linksim.errors import InputError
from linksim.numerics.arrays import Complex, power_of
from linksim.numerics.seeding import complex_normal, named_rng
from linksim.phy.modems.guards import Guard
from linksim.phy.modems.waveforms import Afdm, CpOtfs, DftsOfdm, Ofdm, Otfs, ZpOtfs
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
        """A `CyclicPrefix`, a `ChirpPeriodicPrefix`, a `ZeroGuard` or `ZeroPadding`."""


def _checked(modem: Any) -> Modem:
    return require_members(modem, "waveform", "to_time", "from_time", "guard", "spreads_symbols")


WAVEFORMS = Catalogue(
    "waveform",
    _checked,
    otfs=Otfs,
    cp_otfs=CpOtfs,
    zp_otfs=ZpOtfs,
    afdm=Afdm,
    ofdm=Ofdm,
    dfts_ofdm=DftsOfdm,
)
_KNOWN_TRANSFORMS = Otfs, Ofdm, DftsOfdm


def known_transforms(modem: Modem, frame: Any) -> tuple[type, ...]:
    """The shipped modems whose transform this one has, under any guard. A faulty one is refused."""
    if is_shipped(type(modem)):
        return tuple(known for known in _KNOWN_TRANSFORMS if isinstance(modem, known))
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
    return tuple(k for k in _KNOWN_TRANSFORMS if _is_close(samples, k().to_time(grids, frame)))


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
