"""A task as bytes for a worker. Its large pieces go by their digests, so each travels once."""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import cloudpickle

from linksim.errors import InputError
from linksim.experiments.experiment import Task
from linksim.provenance import own_modules
from linksim.scenario.registry import Registrations, registrations

SMALL_BYTES = 2**16

Piece = bytes | str
"""Itself, or the digest by which a worker asks for it."""


@dataclass(frozen=True)
class Pickled:
    pieces: list[Piece]
    large: dict[str, bytes]

    @classmethod
    def of(cls, value: object) -> "Pickled":
        arrays: list[bytes] = []

        def is_kept_inside(buffer: pickle.PickleBuffer) -> bool:
            if not (is_small := buffer.raw().nbytes <= SMALL_BYTES):
                arrays.append(buffer.raw().tobytes())  # the cells of a sweep often share it
            return is_small

        pickled = cls([], {})
        for piece in (cloudpickle.dumps(value, 5, is_kept_inside), *arrays):
            if len(piece) <= SMALL_BYTES:
                pickled.pieces.append(piece)
            else:
                pickled.pieces.append(digest := hashlib.sha256(piece).hexdigest())
                pickled.large[digest] = piece
        return pickled


def unpacked(pieces: list[Piece], fetch: Callable[[str], bytes]) -> Any:
    """Arrays are copies, so no batch sees what another did to them."""
    first, *arrays = (fetch(piece) if isinstance(piece, str) else piece for piece in pieces)
    return pickle.loads(first, buffers=map(bytearray, arrays))


def packed(task: Task) -> Pickled:
    """With the registered parts. The user's own modules go by value, as they are in memory."""
    value: tuple[Task, Registrations] = task, registrations()
    modules = [sys.modules[name] for name in own_modules(value)]
    modules = [m for m in modules if m.__name__ not in cloudpickle.list_registry_pickle_by_value()]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        with suppress(Exception):  # a module may hold anything; workers may yet import its source
            return Pickled.of(value)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    try:
        return Pickled.of(value)
    except Exception as error:
        raise InputError(
            f"The trial, or a registered part, cannot be sent to a worker ({error}). Make such "
            "objects inside the function that uses them."
        ) from None
