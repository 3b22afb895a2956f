"""Restoring the shapes that MATLAB's JSON writers lose.

In MATLAB one value is also a list of one, an axis of length 1 may vanish, and a field that one
struct of an array lacks is empty. What fits no known shape is left for the schema to explain.
"""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from linksim.formats.schema import Schema

Shape = tuple[int | None, ...]
"""None is an axis of any length. There is at most one, so only one reading can fit."""


def without_root(data: Any, schema: type[Schema]) -> Any:
    """`savejson` and `struct('name', s)` put the whole under one name."""
    data = reshaped(data, ())
    if isinstance(data, dict) and len(data) == 1 and not data.keys() & schema.model_fields:
        inner = reshaped(next(iter(data.values())), ())
        if isinstance(inner, dict) and inner.keys() & schema.model_fields:
            return inner
    return data


def restored(table: Any, schema: type[Schema], shapes: Mapping[str, Shape]) -> Any:
    """The table without its empty optional keys. Those that have no shape are single values."""
    if not isinstance(table, dict):
        return table
    fields = schema.model_fields
    return {
        key: reshaped(value, shapes.get(key, ())) if key in fields else value
        for key, value in table.items()
        if value != [] or key not in fields or fields[key].is_required()
    }


def reshaped(value: Any, shape: Shape) -> Any:
    """The same values in the same order, with axes of length 1 added or removed to fit.

    >>> reshaped([1, 0], (None, 1, 2)), reshaped([[1], [0]], (2,)), reshaped([1, 0], (3,))
    ([[[1, 0]]], [1, 0], [1, 0])
    """
    given = shape_of(value)
    if len(given) == len(shape) or value is None or 0 in given:
        return value
    long = [length for length in given if length != 1]
    for free in (1, *long[:1]):
        wanted = [free if length is None else length for length in shape]
        if long == [length for length in wanted if length != 1]:
            with suppress(ValueError):  # its rows differ in length
                if (array := np.array(value, object)).shape == given:
                    return array.reshape(wanted).tolist()
    return value


def shape_of(value: Any) -> tuple[int, ...]:
    """By its first items."""
    return (len(value), *shape_of(next(iter(value), None))) if isinstance(value, list) else ()


def as_rows(value: Any, count: int) -> Any:
    """So many lists, of any lengths. A row of one was a number, and a single row a plain list."""
    if value is None:
        return None
    rows = value if isinstance(value, list) and (count != 1 or len(value) == 1) else [value]
    return [reshaped(row, (None,)) for row in rows]


def as_pairs(reals: Any, shape: tuple[int, ...]) -> Any:
    """Among complex arrays, one whose imaginary parts are all zero was written as real."""
    fitted = reshaped(reals, shape)
    if shape_of(fitted) != shape or len(shape_of(reals)) > 2:  # or it is complex already
        return reals
    return [[value, 0] for value in fitted] if shape else [fitted, 0]


def whole(value: Any) -> int:
    """A size as far as it can be told before validation, or else 0, which no shape has."""
    value = reshaped(value, ())
    with suppress(TypeError, ValueError, OverflowError):
        return max(int(value), 0)
    return 0
