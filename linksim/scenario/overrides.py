"""Changing a file's settings before they are validated: `--set`, and where its paths lead."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from linksim.errors import InputError
from linksim.formats.syntax import parse_toml
from linksim.input_source import input_source
from linksim.limits import MAX_NESTING

FILE_KEYS = (
    "elements",
    "path_table",
    "traces",
    "mcs_curves",
    "element_table",
    "pattern_table",
    "curves",
)


def apply_settings(data: dict[str, Any], settings: Sequence[str]) -> None:
    """Apply each `section.key=value`. A value is TOML, or else text; `users.2.key` is user 2's."""
    for setting in settings:
        place, equals, text = (part.strip() for part in setting.partition("="))
        if not equals or not place:
            raise InputError(f"Cannot set {setting!r}: write it as section.key=value.")
        try:
            value = parse_toml(f"value = {text}", place)["value"]
        except InputError:
            value = text
        assign(data, place, value)


def assign(data: dict[str, Any], place: str, value: Any) -> None:
    *parents, last = with_dots(place).split(".")
    if len(parents) >= MAX_NESTING:
        raise InputError(f"Cannot set {place!r:.60}: nested too deeply. Write it as section.key.")
    node: Any = data
    for name in parents:
        key = _key_in(node, name, place)
        node = node.setdefault(key, {}) if isinstance(node, dict) else node[key]
    node[_key_in(node, last, place)] = value


def with_dots(place: str) -> str:
    """`users[2].weight` is `users.2.weight`."""
    return re.sub(r"\[(\d+)\]", r".\1", place)


def with_files_from(folder: Path, node: Any, key: str = "") -> Any:
    """The same settings, with every file that they name looked for from this folder."""
    if isinstance(node, dict):
        return {name: with_files_from(folder, value, name) for name, value in node.items()}
    if isinstance(node, list | tuple):
        return [with_files_from(folder, value, key) for value in node]
    if isinstance(node, str | Path) and key.rpartition(".")[2] in FILE_KEYS:
        return file_from(folder, str(node))
    return node


def file_from(folder: Path, name: str) -> str:
    """A path as it was typed on any system. One that cannot exist is left for its reader."""
    try:
        return input_source().real_path(folder, Path(name.replace("\\", "/")))
    except (ValueError, RuntimeError):
        return name


def _key_in(node: Any, name: str, setting: str) -> Any:
    if isinstance(node, dict):
        return name
    if not isinstance(node, list):
        raise InputError(f"Cannot set {setting!r}: what comes before {name!r} is not a section.")
    if not (name.isdecimal() and len(name) < 10 and 1 <= int(name) <= len(node)):
        raise InputError(
            f"Cannot set {setting!r}: put a number from 1 to {len(node)} for {name!r}."
        )
    return int(name) - 1
