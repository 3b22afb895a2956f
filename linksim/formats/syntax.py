"""TOML and JSON as plain data, within the limits on size and nesting."""

import json
import re
import tomllib
import warnings
from collections import Counter
from pathlib import Path
from typing import Any

from linksim.errors import InputError, LinksimWarning
from linksim.formats.code_pages import is_legacy
from linksim.formats.text import read_bytes, read_text, require_few_values
from linksim.limits import MAX_JSON_BYTES, MAX_NESTING, MAX_TOML_BYTES

# tomllib takes time and memory that grow with the square of a key's parts.
_DEEP_KEY = re.compile(
    rf"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.)*+"|'[^'\n]*+')[ \t]*+){{{MAX_NESTING}}}"""
)
# Python refuses to print such a number, even in an error's message.
_VAST_NUMBER = re.compile(r"\b0[xob][\da-fA-F_]{1000}")
_TOO_DEEP = f"nested too deeply, past {MAX_NESTING} levels. Is it the right file?"
_TOO_LONG = "holds a number with a thousand figures or more. Is it the right file?"


def read_toml(path: str | Path) -> dict[str, Any]:
    text = read_text(path, MAX_TOML_BYTES)
    data = parse_toml(text, path)
    _warn_of_code_page(text, data, path)
    return data


def parse_toml(text: str, source: str | Path) -> dict[str, Any]:
    for pattern, fault in ((_DEEP_KEY, _TOO_DEEP), (_VAST_NUMBER, _TOO_LONG)):
        if match := pattern.search(text):
            line = 1 + text.count("\n", 0, match.start())
            raise InputError(f"{source}, line {line}: {fault}")
    try:
        data = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cure = (
            "Give each key and each [section] once."
            if re.search("twice|overwrite", str(error))
            else "Text needs straight quotes, a decimal mark is a point, and a Windows path goes "
            "in 'single quotes'."
        )
        raise InputError(f"{source}: not valid TOML: {error}. {cure}") from None
    except RecursionError:
        raise InputError(f"{source}: {_TOO_DEEP}") from None
    except ValueError:
        raise InputError(f"{source}: {_TOO_LONG}") from None
    _require_shallow(data, source)
    return data


def read_json(path: str | Path) -> Any:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        if len(table := dict(pairs)) < len(pairs):
            [(twice, _)] = Counter(key for key, _ in pairs).most_common(1)
            raise InputError(f"{path}: the key {twice!r:.60} is given twice. Keep one.")
        return table

    text = read_text(path, MAX_JSON_BYTES)
    if not text.strip():
        raise InputError(f"{path}: the file is empty. Did the command that wrote it fail?")
    require_few_values(text, path)
    try:
        data = json.loads(text, object_pairs_hook=unique)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg}). "
            "JSON has double quotes, no comments and no comma after the last item."
        ) from None
    except RecursionError:
        raise InputError(f"{path}: {_TOO_DEEP}") from None
    except InputError:
        raise
    except ValueError:
        raise InputError(f"{path}: {_TOO_LONG}") from None
    _require_shallow(data, path)
    _warn_of_code_page(text, data, path)
    return data


def _warn_of_code_page(text: str, data: Any, path: str | Path) -> None:
    """In a comment it does no harm, but a title or a file's name may be garbled."""
    if text.isascii() or repr(data).isascii() or not is_legacy(read_bytes(path, MAX_JSON_BYTES)):
        return
    warnings.warn(
        f"{path} is not UTF-8, and was read as Windows-1252. If names or paths come out wrong, "
        "save it as UTF-8.",
        LinksimWarning,
        stacklevel=3,
    )


def _require_shallow(data: Any, source: str | Path) -> None:
    level = [data] if isinstance(data, dict | list) else []
    for _ in range(MAX_NESTING):
        level = [
            child
            for node in level
            for child in (node.values() if isinstance(node, dict) else node)
            if type(child) in (dict, list)
        ]
    if level:
        raise InputError(f"{source}: {_TOO_DEEP}")
