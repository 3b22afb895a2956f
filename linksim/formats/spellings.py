"""One spelling for each value: choices in small letters, and numbers without quotes."""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, TypeAdapter, ValidationError

from linksim.formats.faults import section_in


def with_known_choices(schema: type[BaseModel], data: Any) -> Any:
    """A section's data, with each of its fixed choices in the schema's letter case."""
    if not isinstance(data, dict):
        return data
    return data | {
        key: value.lower()
        for key, choices in _choices(schema).items()
        if isinstance(value := data.get(key), str) and value not in choices
        if value.lower() in choices
    }


def as_validated(schema: type[BaseModel], keys: Sequence[str], value: Any) -> Any:
    """The value for this place as the schema reads it. A faulty one stays, to be refused later."""
    if isinstance(value, dict):
        return {k: as_validated(schema, [*keys, *str(k).split(".")], v) for k, v in value.items()}
    if not keys or keys[0] not in schema.model_fields:
        return value
    if section := section_in(schema.model_fields[keys[0]].annotation):
        if isinstance(value, list) and len(keys) == 1:
            return [as_validated(schema, keys, each) for each in value]
        return as_validated(section, [key for key in keys[1:] if not key.isdecimal()], value)
    if len(keys) == 1 and isinstance(value, str | list):
        with suppress(ValidationError):
            given = with_known_choices(schema, {keys[0]: value})[keys[0]]
            return _respelt(value, _adapter(schema, keys[0]).validate_python(given))
    return value


def _respelt(given: Any, valid: Any) -> Any:
    """Only text changes, and not if it is a path or a time."""
    if isinstance(given, list) and isinstance(valid, list | tuple):
        return list(map(_respelt, given, valid))
    if type(given) is not str or (isinstance(valid, float) and not math.isfinite(valid)):
        return given
    if isinstance(valid, float) and given.strip().lstrip("+-").isdecimal():
        return int(valid)  # as it would be without its quotes
    return valid if isinstance(valid, str | int | float) else given


@cache
def _adapter(schema: type[BaseModel], key: str) -> TypeAdapter[Any]:
    return TypeAdapter(schema.model_fields[key].rebuild_annotation())


@cache
def _choices(schema: type[BaseModel]) -> dict[str, set[str]]:
    found = {key: set(_words(field.annotation)) for key, field in schema.model_fields.items()}
    return {key: words for key, words in found.items() if words}


def _words(annotation: Any) -> Iterator[str]:
    for argument in get_args(annotation):
        if get_origin(annotation) is not Literal:
            yield from _words(argument)
        elif isinstance(argument, str):
            yield argument
