"""Reading users' TOML and JSON against a schema, with errors that name the place and the cure."""

import difflib
import json
import re
import tomllib
import typing
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from linksim.errors import InputError
from linksim.textfile import read_text

MAX_FAULTS_SHOWN = 12
FILE_KEYS = ("elements", "path_table")
_PLAINER = {
    "tuple_type": "should be a list in [square brackets]",
    "string_type": 'should be text in "quotes"',
    "float_parsing": "should be a number such as 0.5 or 7.6e9, with no unit",
    "int_parsing": "should be a whole number",
}


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean)]


class Schema(BaseModel):
    """Unknown keys, NaN and infinities are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    def changed(self, *keys: str) -> list[str]:
        """Those of these keys that differ from their defaults."""
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].default]


S = TypeVar("S", bound=Schema)


def read_toml(path: str | Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(
            f"{path}: not valid TOML: {error}. Text needs straight quotes, a decimal mark is a "
            "point, and a Windows path goes in 'single quotes'."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply. Is it the right file?") from None


def read_json(path: str | Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        keys = [key for key, _ in pairs]
        if len(set(keys)) < len(keys):
            raise InputError(
                f"{path}: the key {max(keys, key=keys.count)!r} is given twice. Keep one."
            )
        return dict(pairs)

    text = read_text(path)
    try:
        return json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "JSON has double quotes, no comments and no comma after the last item."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: nested too deeply. Is it the right file?") from None


def parse(schema: type[S], data: Any, source: str | Path, version: int = 1) -> S:
    """Validate, and list every fault in one `InputError`. List items count from 1."""
    if isinstance(data, dict) and isinstance(given := data.get("format"), int) and given > version:
        raise InputError(
            f"{source}: its format is {given}, and this linksim reads up to {version}. Upgrade it."
        )
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        faults: dict[str, list[str]] = {}
        for fault in error.errors():
            place, keys = _locate(schema, fault["loc"])
            if fault["type"] == "too_short" and any(p.startswith(f"{place}.") for p in faults):
                continue  # short only for the want of its faulty items
            faults.setdefault(place, []).append(_describe(fault, keys))
        lines = [f"{place}: {'; or '.join(what)}".lstrip(": ") for place, what in faults.items()]
        if len(lines) > MAX_FAULTS_SHOWN:
            lines[MAX_FAULTS_SHOWN:] = [f"and {len(lines) - MAX_FAULTS_SHOWN} more"]
        raise InputError(f"{source}:" + "".join(f"\n- {line}" for line in lines)) from None


def apply_settings(data: dict[str, Any], settings: Sequence[str]) -> None:
    """Apply each `section.key=value`. A value is TOML, or else text; `users.2.key` is user 2's."""
    for setting in settings:
        place, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not place:
            raise InputError(f"Cannot set {setting!r}: write it as section.key=value.")
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (tomllib.TOMLDecodeError, RecursionError):
            value = text
        assign(data, place, value)


def assign(data: dict[str, Any], place: str, value: Any) -> None:
    *parents, last = re.sub(r"\[(\d+)\]", r".\1", place).split(".")
    node: Any = data
    for name in parents:
        key = _key_in(node, name, place)
        node = node.setdefault(key, {}) if isinstance(node, dict) else node[key]
    node[_key_in(node, last, place)] = value


def with_files_from(folder: Path, node: Any, key: str = "") -> Any:
    """The same settings, with every file that they name looked for from this folder."""
    if isinstance(node, dict):
        return {name: with_files_from(folder, value, name) for name, value in node.items()}
    if isinstance(node, list | tuple):
        return [with_files_from(folder, value, key) for value in node]
    if (
        isinstance(node, str | Path)
        and key.rpartition(".")[2] in FILE_KEYS
        and "\0" not in str(node)
    ):
        return str((folder / str(node).replace("\\", "/")).resolve())
    return node


def _key_in(node: Any, name: str, setting: str) -> Any:
    if isinstance(node, dict):
        return name
    if not isinstance(node, list):
        raise InputError(f"Cannot set {setting!r}: what comes before {name!r} is not a section.")
    if not (name.isdecimal() and 1 <= int(name) <= len(node)):
        raise InputError(
            f"Cannot set {setting!r}: put a number from 1 to {len(node)} for {name!r}."
        )
    return int(name) - 1


def _locate(schema: type[Schema], location: Sequence[str | int]) -> tuple[str, list[str]]:
    """The dotted place of a fault, and the keys that are valid beside it."""
    place: list[str] = []
    keys: list[str] = []
    section: type[Schema] | None = schema
    for step in location:
        if isinstance(step, int):
            place.append(str(step + 1))
        elif section is not None:  # otherwise the step names one branch of a union
            place.append(step)
            keys, field = list(section.model_fields), section.model_fields.get(step)
            if field is None and section is schema:
                keys += _keys_of_sections(schema)
            section = section_in(field.annotation) if field else None
    return ".".join(place), keys


def _keys_of_sections(schema: type[Schema]) -> list[str]:
    sections = {name: section_in(field.annotation) for name, field in schema.model_fields.items()}
    return [f"{name}.{key}" for name, s in sections.items() if s for key in s.model_fields]


def section_in(annotation: Any) -> type[Schema] | None:
    if typing.get_origin(annotation) is None:
        is_section = isinstance(annotation, type) and issubclass(annotation, Schema)
        return annotation if is_section else None
    return next(filter(None, map(section_in, typing.get_args(annotation))), None)


def _describe(fault: ErrorDetails, keys: list[str]) -> str:
    if fault["type"] == "extra_forbidden":
        given = str(fault["loc"][-1]).lower()
        near = [key for key in keys if key.endswith(f".{given}")]
        near += difflib.get_close_matches(given, keys, 1)
        valid = ", ".join(key for key in keys if "." not in key)
        return f"unknown key. Did you mean {near[0]}?" if near else f"unknown key. Valid: {valid}"
    if fault["type"] == "missing":
        return "is missing; add it"
    if fault["type"] == "model_type":
        return "should be a table of keys and values"
    if fault["type"] in ("too_short", "too_long"):
        limits = fault["ctx"]
        if "min_length" in limits:
            return f"should list at least {limits['min_length']}, not {limits['actual_length']}"
        return f"should list at most {limits['max_length']}"
    message = fault["msg"].removeprefix("Value error, ").removeprefix("Input ")
    message = _PLAINER.get(fault["type"], message)
    if fault["type"] == "value_error" or isinstance(fault["input"], dict | list):
        return message
    return f"{message}, not {fault['input']!r:.60}"
