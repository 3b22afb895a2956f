"""A schema's keys in words, for the manual and for the comments in a new scenario."""

import json
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from inspect import cleandoc
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from linksim.formats.faults import section_in
from linksim.formats.schema import NameIn

_NOUNS = {
    float: "a number",
    int: "a whole number",
    bool: "true or false",
    str: "text",
    Path: "a file",
    datetime: "a time",
}
_BOUNDS = {"ge": "from", "gt": "above", "le": "up to", "lt": "below"}


@dataclass(frozen=True)
class Key:
    name: str
    is_required: bool
    default: str | None
    """As TOML, if there is one."""
    values: str
    """Those allowed, with any to be typed as they stand in `backticks`."""
    meaning: str


@dataclass(frozen=True)
class Section:
    name: str
    """Empty for the keys at the top of the file."""
    header: str
    meaning: str
    keys: tuple[Key, ...]


def sections_of(schema: type[BaseModel]) -> Iterator[Section]:
    yield Section("", "", "", _keys_of(schema))
    for name, field in schema.model_fields.items():
        if section := section_in(field.annotation):
            header = f"[{name}]" if field.annotation is section else f"[[{name}]]"
            meaning = " ".join(cleandoc(section.__doc__ or "").split())
            yield Section(name, header, meaning, _keys_of(section))


def as_toml(value: Any) -> str:
    """A value as a person would type it, with nothing lost.

    >>> as_toml([7.6e9, 5e-7, 480e3, 0.833, "auto", True])
    '[7.6e9, 5e-7, 480000, 0.833, "auto", true]'
    """
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, float):
        short = re.sub(r"e\+?(-?)0*", r"e\1", f"{value:g}")
        return short if float(short) == value else repr(value)
    # TOML's text is JSON's, except that it has no bare DEL.
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", r"\u007f")


def _keys_of(schema: type[BaseModel]) -> tuple[Key, ...]:
    return tuple(
        Key(
            name,
            field.is_required(),
            None if field.is_required() or field.default is None else as_toml(field.default),
            _values(field.annotation, field.metadata),
            " ".join((field.description or "").split()),
        )
        for name, field in schema.model_fields.items()
        if not section_in(field.annotation)
    )


def _values(annotation: Any, constraints: Sequence[Any] = ()) -> str:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if origin is Annotated:
        inner = [c for a in arguments[1:] if isinstance(a, FieldInfo) for c in a.metadata]
        return _values(arguments[0], [*inner, *arguments[1:], *constraints])
    if origin in (Union, UnionType):
        return ", or ".join(_values(a, constraints) for a in arguments if a is not NoneType)
    if origin is Literal:
        *others, last = (f"`{as_toml(value)}`" for value in arguments)
        return f"{', '.join(others)} or {last}" if others else last
    if origin in (tuple, list):
        return f"a list, each {_values(arguments[0])}"
    for check in (getattr(constraint, "func", None) for constraint in constraints):
        if isinstance(check, NameIn):
            names = (f"`{as_toml(name)}`" for name in (*check.also, *check.catalogue.shipped))
            return f"{', '.join(names)} or a registered name"
    bounds = {name: getattr(c, name) for c in constraints for name in _BOUNDS if hasattr(c, name)}
    span = " ".join(f"{w} {as_toml(bounds[name])}" for name, w in _BOUNDS.items() if name in bounds)
    span = re.sub(r"(from \S+) up", r"\1", span).replace(" below", " and below")
    return f"{_NOUNS[annotation]} {span}".strip()
