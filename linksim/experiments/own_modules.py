"""A user's modules that trials may import: sent as source, so no worker uses a copy of its own."""

import ast
import hashlib
import inspect
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from importlib.abc import SourceLoader
from importlib.machinery import ExtensionFileLoader, ModuleSpec, PathFinder
from importlib.util import find_spec, resolve_name, spec_from_file_location
from pathlib import Path

from linksim.provenance import library_folders


@dataclass(frozen=True)
class Source:
    file: str
    text: bytes
    is_package: bool


def sources_of(modules: Sequence[str]) -> dict[str, Source]:
    """Those of them that are the user's own, with all that they import in turn."""
    found: dict[str, Source] = {}
    waiting, seen = list(modules), {"", "__main__", "__mp_main__"}
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        if source := _source_of(name):
            found[name] = source
            parent = name.rpartition(".")[0]
            waiting += [parent, *_imports(source, name if source.is_package else parent)]
    return found


def package_digest(package: str) -> str | None:
    """Of all the Python files of an installed package, or None if it is absent."""
    if not (spec := _spec_of(package)):
        return None
    folders = spec.submodule_search_locations or []
    files = [file for folder in folders for file in Path(folder).rglob("*.py")]
    digest = hashlib.sha256()
    for file in sorted(files, key=Path.as_posix) if folders else [Path(spec.origin or "")]:
        with suppress(OSError):
            digest.update(file.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:8]


def import_from(sources: Mapping[str, Source]) -> None:
    """From now on, and afresh: an earlier sweep may have left other versions in this process."""
    # These cannot be loaded twice, as when one of them is installed from a checkout.
    fixed = {"dask", "distributed"} | {
        name.partition(".")[0]
        for name, module in list(sys.modules.items())
        if isinstance(inspect.getattr_static(module, "__loader__", None), ExtensionFileLoader)
    }
    for name in {*_FINDER.sources, *sources}:
        if name.partition(".")[0] not in fixed:
            sys.modules.pop(name, None)
    _FINDER.sources = sources
    if _FINDER not in sys.meta_path:
        sys.meta_path.insert(0, _FINDER)


class _Loader(SourceLoader):
    def __init__(self, file: str, text: bytes) -> None:
        self._file, self._text = file, text

    def get_filename(self, fullname: str) -> str:
        return self._file

    def get_data(self, path: str) -> bytes:
        return self._text if path == self._file else Path(path).read_bytes()


class _Finder:
    def __init__(self) -> None:
        self.sources: Mapping[str, Source] = {}

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: object = None
    ) -> ModuleSpec | None:
        if not (source := self.sources.get(name)):
            return None
        # Compiled modules and data beside a copy here stay within reach.
        here, file = PathFinder.find_spec(name, path), source.file
        if here and here.origin and not Path(file).parent.is_dir():
            file = here.origin
        return spec_from_file_location(
            name,
            file,
            loader=_Loader(file, source.text),
            submodule_search_locations=[str(Path(file).parent)] if source.is_package else None,
        )


_FINDER = _Finder()


def _source_of(name: str) -> Source | None:
    package = name.partition(".")[0]
    if package == "linksim" or package in sys.stdlib_module_names or not (spec := _spec_of(name)):
        return None
    folders = list(spec.submodule_search_locations or [])
    file = spec.origin or (str(Path(folders[0], "__init__.py")) if folders else "")
    if not file.endswith(".py") or file.startswith(library_folders()):
        return None
    with suppress(OSError, IndexError):
        if not _holds_libraries(Path(file).parents[name.count(".") + bool(folders)]):
            return Source(file, Path(file).read_bytes() if spec.origin else b"", bool(folders))
    return None


@cache
def _holds_libraries(folder: Path) -> bool:
    """As do those that a cluster's module system puts on PYTHONPATH."""
    return any(folder.glob("*.dist-info"))


def _spec_of(name: str) -> ModuleSpec | None:
    """Looking for a module runs none of its packages."""
    parent, _, last = name.rpartition(".")
    with suppress(ImportError, ValueError):
        if not parent or name in sys.modules:
            return find_spec(name)
        if (above := _spec_of(parent)) and above.submodule_search_locations:
            folders = list(above.submodule_search_locations)
            if (spec := PathFinder.find_spec(last, folders)) and not spec.origin:
                # A namespace package would look for its folders again, under its last name alone.
                inner = (Path(folder, last) for folder in folders)
                spec.submodule_search_locations = [str(f) for f in inner if f.is_dir()]
            return spec
    return None


def _imports(source: Source, package: str) -> Iterator[str]:
    with suppress(SyntaxError, ValueError):  # the trial that imports it will tell
        for node in ast.walk(ast.parse(source.text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    base = resolve_name("." * node.level + (node.module or ""), package)
                    yield from (base, *(f"{base}.{alias.name}" for alias in node.names))
