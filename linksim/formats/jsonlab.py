"""The objects in which JSONLab's `savejson` writes complex, long or three-dimensional arrays."""

import base64
import math
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from linksim.errors import InputError, LinksimWarning
from linksim.limits import MAX_PIECES

_KEYS = {"Type", "Size", "Data", "IsComplex", "Order", "ZipType", "ZipSize", "ZipData"}
_TYPES = {"double": "f8", "single": "f4", "logical": "u1"}
_TYPES |= {f"{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_CURE = "Write real arrays, with a last axis of [re, im], by jsonencode"


class _Found(NamedTuple):
    holder: Any
    key: str | int
    place: str


def expand_arrays(data: Any, path: str | Path) -> bool:
    """Turn each into nested lists, in place, and tell whether any was complex."""
    found = list(_arrays_in(data, ""))
    arrays = [each.holder[each.key] for each in found]
    # Version 1 lists a complex array as N × 2, and later ones as 2 × N. No file names its version.
    verdicts = {_is_of_version_1(array) for array in arrays} - {None}
    is_old = verdicts.pop() if len(verdicts) == 1 else None
    doubtful, room = [], MAX_PIECES
    for (holder, key, place), array in zip(found, arrays, strict=True):
        try:
            size = _size(array, room)
            room -= math.prod(size)
            values = _values(array, math.prod(size), is_old)
        except (ValueError, TypeError, KeyError, OverflowError, zlib.error) as error:
            why = error if isinstance(error, InputError) else "is damaged, or holds NaN"
            raise InputError(f"{path}: {place}: this JSONLab array {why}. {_CURE}.") from None
        order = str(array.get("_ArrayOrder_", "column" if is_old else "")).lower()
        if not order and sum(length > 1 for length in size) > 1:
            doubtful.append(place)
        values = values.reshape(size, order="F" if order.startswith("c") else "C")
        if array.get("_ArrayIsComplex_"):
            values = np.stack([values.real, values.imag], axis=-1)
        holder[key] = values.tolist() if values.size else []
    if doubtful:
        warnings.warn(
            f"{path}: {doubtful[0]} was read row by row, as JSONLab writes since version 2. "
            "Earlier versions write column by column: from those, use jsonencode.",
            LinksimWarning,
            stacklevel=4,
        )
    return any(array.get("_ArrayIsComplex_") for array in arrays)


def _arrays_in(node: Any, place: str) -> Iterator[_Found]:
    if not isinstance(node, dict | list):
        return
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        if type(child) is dict or (type(child) is list and not _is_of_numbers(child)):
            here = place + (str(key + 1) if isinstance(key, int) else ascii(key[:60])[1:-1])
            if isinstance(child, dict) and "_ArraySize_" in child:
                yield _Found(node, key, here)
            else:
                yield from _arrays_in(child, f"{here}.")


def _is_of_numbers(items: list[Any]) -> bool:
    return {dict, list}.isdisjoint(map(type, items))


def _is_of_version_1(array: dict[str, Any]) -> bool | None:
    flag, data = array.get("_ArrayIsComplex_"), array.get("_ArrayData_")
    if not flag or not isinstance(data, list):
        return None
    if flag is True:  # version 1 writes 1
        return False
    if len(data) != 2 or not isinstance(data[0], list):
        return True
    return None if len(data[0]) == 2 else False


def _size(array: dict[str, Any], room: int) -> list[int]:
    if not array.keys() <= {f"_Array{key}_" for key in _KEYS}:
        raise InputError("is sparse, or packed in a way that is not read")
    size = np.array(array["_ArraySize_"], float).ravel()
    if size.size > 8 or not ((size >= 0) & (size < 2**32)).all() or (size % 1).any():
        raise ValueError
    if size.prod() > room:
        raise InputError(f"passes the limit of {MAX_PIECES:,} values")
    return size.astype(int).tolist()


def _values(array: dict[str, Any], count: int, is_old: bool | None) -> NDArray[Any]:
    if not count:
        return np.zeros(0)
    if "_ArrayZipData_" in array:
        if array.get("_ArrayIsComplex_") or array["_ArrayZipType_"] not in ("zlib", "gzip"):
            raise InputError("is compressed in a way that is not read. Set 'Compression' to ''")
        dtype = np.dtype(f"<{_TYPES[array['_ArrayType_']]}")
        unpacker = zlib.decompressobj(32 + zlib.MAX_WBITS)  # either header
        packed = base64.b64decode(array["_ArrayZipData_"])
        raw = unpacker.decompress(packed, count * dtype.itemsize + 1)
        if not unpacker.eof:
            raise ValueError
        return np.frombuffer(raw, dtype).reshape(count)
    values = np.array(array["_ArrayData_"], float)
    if not np.isfinite(values).all():
        raise ValueError
    if not array.get("_ArrayIsComplex_"):
        return values.reshape(count)
    if is_old is None:
        raise InputError("does not show which of its numbers are the real parts")
    real, imaginary = values.reshape(count, 2).T if is_old else values.reshape(2, count)
    return real + 1j * imaginary
