"""Items as plain JSON and back. Their declared types lead, so a file can name no class to build."""

import math
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np


def to_json(value: Any, declared: Any) -> Any:
    """The value as dicts, lists, text and numbers, without loss.

    >>> to_json({1: (2.0, 3.0)}, Mapping[int, tuple[float, ...]])
    [[1, [2.0, 3.0]]]
    """
    if value is None:
        return None
    kind, arguments = _unwrapped(declared)
    if isinstance(kind, type) and is_dataclass(kind):
        kind = next((option for option in _items_in(declared) if isinstance(value, option)), kind)
        return {key: to_json(getattr(value, n), t) for key, (n, t) in _stored_fields(kind).items()}
    if kind is np.ndarray:
        return _array_to_json(np.asarray(value, _dtype_of(arguments)))
    if kind is tuple:
        return [to_json(*pair) for pair in _with_types(value, arguments)]
    if kind is Mapping:
        return [[to_json(*pair) for pair in _with_types(item, arguments)] for item in value.items()]
    if kind is Literal:
        return value
    if kind in (bool, int, float, str):
        return kind(value)
    raise TypeError(f"{declared} has no form in JSON")


def from_json(data: Any, declared: Any, **defaults: Any) -> Any:
    """Undo `to_json`. Data of another shape raises KeyError, TypeError or ValueError.

    `defaults` stand in for fields of a dataclass that the data leaves out.
    """
    if data is None and NoneType in get_args(declared):
        return None
    kind, arguments = _unwrapped(declared)
    if isinstance(kind, type) and is_dataclass(kind):
        fitting = (item for item in _items_in(declared) if set(data) <= set(_stored_fields(item)))
        kind = next(fitting, kind)
        given = ((*_stored_fields(kind)[key], data[key]) for key in data)
        return kind(**defaults | {name: from_json(value, t) for name, t, value in given})
    if kind is np.ndarray:
        return _array_from_json(data, _dtype_of(arguments))
    if kind is tuple:
        return tuple(from_json(*pair) for pair in _with_types(data, arguments))
    if kind is Mapping:
        return dict([from_json(*pair) for pair in _with_types(item, arguments)] for item in data)
    if kind is Literal and data in arguments:
        return data
    if type(data) is kind or (kind is float and type(data) is int):
        return kind(data)
    raise TypeError(f"{data!r:.40} is no {getattr(kind, '__name__', kind)} that fits")


@cache
def _unwrapped(declared: Any) -> tuple[Any, tuple[Any, ...]]:
    """A type's origin and arguments, leaving out any `| None`."""
    if get_origin(declared) in (Union, UnionType):
        # A part is stored by its name, which is the first of the kinds that it may be given as.
        declared = next(option for option in get_args(declared) if option is not NoneType)
    return get_origin(declared) or declared, get_args(declared)


@cache
def _items_in(declared: Any) -> tuple[Any, ...]:
    """The dataclasses of a union. Their keys tell them apart."""
    return tuple(filter(is_dataclass, get_args(declared)))


@cache
def _stored_fields(item_class: Any) -> dict[str, tuple[str, Any]]:
    """Each key's field and type. A field's `stored_as` gives it another key or, if None, none."""
    hints = get_type_hints(item_class)
    keys = {f.name: f.metadata.get("stored_as", f.name) for f in fields(item_class)}
    return {key: (name, hints[name]) for name, key in keys.items() if key}


def _with_types(values: Any, types: tuple[Any, ...]) -> list[tuple[Any, Any]]:
    if types[-1] is Ellipsis:
        return [(value, types[0]) for value in values]
    return list(zip(values, types, strict=True))


def _dtype_of(array_arguments: tuple[Any, ...]) -> np.dtype[Any]:
    return np.dtype(get_args(array_arguments[1])[0])


def _array_to_json(array: Any) -> dict[str, Any]:
    shape, flat = list(array.shape), array.ravel()
    if array.dtype == bool:
        return {"shape": shape, "bits": np.packbits(flat).tobytes().hex()}
    if np.iscomplexobj(array):
        return {"shape": shape, "real": flat.real.tolist(), "imag": flat.imag.tolist()}
    return {"shape": shape, "real": flat.tolist()}


def _array_from_json(data: Any, dtype: np.dtype[Any]) -> Any:
    if dtype.kind == "b":
        packed = np.frombuffer(bytes.fromhex(data["bits"]), np.uint8)
        flat = np.unpackbits(packed)[: math.prod(data["shape"])].astype(bool)
    else:
        flat = np.array(data["real"], dtype)
    if dtype.kind == "c":
        flat.imag = np.reshape(data["imag"], flat.shape)
    return flat.reshape(data["shape"])
