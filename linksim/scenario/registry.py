"""Giving a user's part a name, by which scenarios, studies and flags can ask for it."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from linksim.catalogue import Catalogue
from linksim.errors import InputError
from linksim.precoding.plan import SCHEMES
from linksim.scenario.own_parts import NAMED_BY

CATALOGUES: dict[str, Catalogue[Any]] = {each.kind: each for each in (*NAMED_BY.values(), SCHEMES)}

Registrations = Mapping[tuple[str, str], tuple[object, str]]
"""By kind and name: the factory and its digest."""


def register(kind: str, name: str, factory: object) -> None:
    """Name a part, so that scenarios, studies, recordings and flags can ask for it.

    Args:
        kind: "waveform", "detector", "designer", "channel", "code", "constellation", "mcs_table"
            or "scheme".
        name: Small letters, figures, _, + and -. It replaces an earlier part of yours, but cannot
            replace a shipped one.
        factory: A class or function that takes no argument and makes the part when it is first
            needed, or else the part itself. A channel's may take `frame` and `seed`.
    """
    _catalogue(kind).register(name, factory)


def registered(kind: str) -> list[str]:
    """The names of one kind of part: shipped, registered, or installed as entry points.

    Args:
        kind: "waveform", "detector", "designer", "channel", "code", "constellation", "mcs_table" or
            "scheme".

    >>> "otfs" in registered("waveform")
    True
    """
    return list(_catalogue(kind))


def load_plugin(plugin: str | Path) -> None:
    """Run a Python file, or import a module, so that its calls of `register` take effect.

    Raises `InputError` if it fails to load.

    Args:
        plugin: A file, if it ends in .py or has a folder, and otherwise a module's name.
    """
    file = Path(plugin)
    try:
        if file.suffix == ".py" or len(file.parts) > 1:
            _import_file(file)
        else:
            importlib.import_module(str(plugin))
    except InputError as error:
        raise InputError(f"The plugin {plugin}: {error}") from None
    except Exception as error:  # a user's code may raise anything
        frames = traceback.extract_tb(error.__traceback__)
        lines = [f.lineno for f in frames if Path(f.filename) == file.resolve()]
        place = f"{plugin}, line {lines[-1]}" if lines else plugin
        raise InputError(
            f"The plugin {place} fails to load ({type(error).__name__}: {error}). "
            "Give a Python file that runs, or an installed module."
        ) from None


def registrations() -> Registrations:
    """All that users have registered in this process, for `restore` in another."""
    return {
        (kind, name): (entry.factory, entry.digest)
        for kind, catalogue in CATALOGUES.items()
        for name, entry in catalogue.entries.items()
        if entry.digest
    }


def refresh_registrations() -> None:
    for kind, name in registrations():
        CATALOGUES[kind].refreshed(name)


def restore(parts: Registrations) -> None:
    for (kind, name), (factory, digest) in parts.items():
        known = CATALOGUES[kind].entries.get(name)
        if known is None or known.digest != digest:
            CATALOGUES[kind].register(name, factory, digest)


def _catalogue(kind: str) -> Catalogue[Any]:
    if kind not in CATALOGUES:
        raise InputError(f"There is no kind of part {kind!r}. Choose from {', '.join(CATALOGUES)}.")
    return CATALOGUES[kind]


def _import_file(file: Path) -> ModuleType:
    """As Python runs a script: the files beside it can be imported."""
    spec = importlib.util.spec_from_file_location(f"linksim_plugin_{file.stem}", file.resolve())
    if not (file.is_file() and spec and spec.loader):
        raise InputError("no such Python file. Check the path.")
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if (folder := str(file.resolve().parent)) not in sys.path:
        sys.path.append(folder)
    spec.loader.exec_module(module)
    return module
