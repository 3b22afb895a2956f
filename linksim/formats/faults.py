"""Pydantic's errors in plain words: the place, what is wrong there, and the cure."""

import difflib
import typing
from collections.abc import Sequence
from dataclasses import dataclass

from pydantic import BaseModel
from pydantic_core import ErrorDetails

Location = tuple[str | int, ...]
"""Keys, and list positions from 0."""

_PLAINER = {
    "dict_type": "should be a table of keys and values",
    "model_type": "should be a table of keys and values",
    "list_type": "should be a list in [square brackets]",
    "tuple_type": "should be a list in [square brackets]",
    "string_type": 'should be text in "quotes"',
    "path_type": 'should be a path in "quotes"',
    "float_parsing": "should be a number such as 0.5 or 7.6e9, with no unit",
    "int_parsing": "should be a whole number",
    "int_from_float": "should be a whole number",
}
_NO_NUMBER = ("_NaN_", "_Inf_", "-_Inf_")
"""As JSONLab writes them."""


@dataclass(frozen=True)
class Fault:
    location: Location
    text: str
    meant: Location | None = None
    """For an unknown key, the nearest that exists."""

    @property
    def place(self) -> str:
        """List items count from 1."""
        steps = (str(s + 1) if isinstance(s, int) else _printable(s) for s in self.location)
        return ".".join(steps)


def explain(schema: type[BaseModel], errors: Sequence[ErrorDetails]) -> list[Fault]:
    faults: list[Fault] = []
    for error in errors:
        location, holder = _locate(schema, error["loc"])
        if error["type"] == "extra_forbidden":
            faults.append(_unknown_key(location, holder, schema))
        # A list may be short only for the want of its faulty items.
        elif error["type"] != "too_short" or not any(is_within(f, location) for f in faults):
            faults.append(Fault(location, _describe(error)))
    return faults


def is_within(fault: Fault, location: Location) -> bool:
    return fault.location[: len(location)] == location


def section_in(annotation: object) -> type[BaseModel] | None:
    """The schema that a field holds, alone or in a list."""
    if typing.get_origin(annotation) is None:
        if isinstance(annotation, type) and issubclass(annotation, BaseModel):
            return annotation
        return None
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)


def _locate(schema: type[BaseModel], steps: Location) -> tuple[Location, type[BaseModel]]:
    """The location as the file has it, and the schema that holds its last key."""
    location: list[str | int] = []
    holder, in_table = schema, False
    section: type[BaseModel] | None = schema
    for step in steps:
        if isinstance(step, int) or in_table:
            location.append(step)
            in_table = False
        elif section is not None:  # otherwise the step names one branch of a union
            location.append(step)
            holder, field = section, section.model_fields.get(step)
            section = section_in(field.annotation) if field else None
            in_table = field is not None and typing.get_origin(field.annotation) is dict
    return tuple(location), holder


def _unknown_key(location: Location, holder: type[BaseModel], schema: type[BaseModel]) -> Fault:
    given, beside = str(location[-1]).strip().lower(), list(holder.model_fields)
    elsewhere = [
        (name, given)
        for name, field in schema.model_fields.items()
        if (section := section_in(field.annotation)) and given in section.model_fields
    ]
    if given not in beside and elsewhere:
        return Fault(location, f"unknown key. Did you mean {'.'.join(elsewhere[0])}?", elsewhere[0])
    if given not in beside and given in schema.model_fields:
        return Fault(location, "unknown key here. Move it to the top of the file", (given,))
    # A key that has lost its unit is nearer than its letters show.
    near = [key for key in beside if key == given or key.startswith(f"{given}_")]
    if near := near or difflib.get_close_matches(given, beside, 1):
        return Fault(location, f"unknown key. Did you mean {near[0]}?", (*location[:-1], near[0]))
    return Fault(location, f"unknown key. Valid: {', '.join(beside)}")


def _describe(error: ErrorDetails) -> str:
    if error["type"] == "missing":
        return "is missing; add it"
    if error["type"] in ("too_short", "too_long"):
        limits = error["ctx"]
        if "min_length" in limits:
            return f"should list at least {limits['min_length']}, not {limits['actual_length']}"
        return f"should list at most {limits['max_length']}"
    if error["input"] is None or (isinstance(error["input"], str) and error["input"] in _NO_NUMBER):
        what = error["input"] or "null, which MATLAB writes for NaN and Inf"
        return f"is {what}. Give a value or, if the key is optional, leave it out"
    message = error["msg"].removeprefix("Value error, ").removeprefix("Input ")
    message = _PLAINER.get(error["type"], message)
    if error["type"] == "value_error" or isinstance(error["input"], dict | list):
        return message
    return f"{message}, not {error['input']!r:.60}"


def _printable(key: str) -> str:
    return key if key.isprintable() and 0 < len(key) <= 60 else f"{key!r:.60}"
