"""Telling a user's code from the shipped, and a digest that changes when that code does."""

import dis
import hashlib
import inspect
import site
import sys
import sysconfig
from collections import deque
from collections.abc import Iterator, Mapping, Set
from contextlib import suppress
from dataclasses import dataclass, fields, is_dataclass
from functools import cache, cached_property, partial
from importlib.util import find_spec
from pathlib import Path, PurePath
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, TypeVar

import numpy as np

from linksim.numerics.arrays import as_numpy

_PLAIN = (type(None), bool, int, float, complex, str, bytes, range, slice, PurePath, np.generic)
_BOOKKEEPING = ("__doc__", "__module__", "__dict__", "__weakref__", "_abc_impl", "__firstlineno__")
_MAX_DEPTH = 40
_VALUE_PACKAGES = {
    *("argparse", "collections", "datetime", "decimal", "fractions", "types"),
    *("numpy", "omegaconf", "scipy", "sklearn"),
}
"""Their objects hold data. Those of other libraries, such as loggers, hold a process's state."""
T = TypeVar("T")


@dataclass(frozen=True)
class OwnPart:
    """A part of a run that linksim did not ship, or that no scenario setting describes.

    Attributes:
        kind: Such as "detector", "block" or "trial".
        name: Its registered name, or else that of its function or class.
        digest: Of its source and settings: see `source_digest`.
        registered: Whether a file can name it.
    """

    kind: str
    name: str
    digest: str
    registered: bool = False

    @classmethod
    def of(cls, kind: str, part: object) -> "OwnPart":
        """The record of a function, class or object that was passed as it is."""
        return cls(kind, name_of(part), source_digest(part))


def name_of(part: object) -> str:
    """Of the function, or of the object's class."""
    while isinstance(part, partial):
        part = part.func
    return str(getattr(part, "__name__", type(part).__name__)).strip("<>")


def is_shipped(definition: object) -> bool:
    """Whether linksim defines this function or class."""
    return str(getattr(definition, "__module__", "")).partition(".")[0] == "linksim"


def source_digest(part: object) -> str:
    """Sixteen hexadecimal figures that stand for a function, class or object, in any process.

    They cover its source, its attributes and arrays, and those of the user's own functions,
    classes and constants that it names. An installed library counts by name alone, unless the
    part comes from it. Files that the part reads are not covered.
    """
    digest = hashlib.sha256()
    for piece in _Walk(_package_of(part)).pieces(part, 0):
        digest.update(piece if isinstance(piece, bytes) else piece.encode(errors="replace"))
        digest.update(b"\0")
    return digest.hexdigest()[:16]


def own_modules(part: object) -> list[str]:
    """The imported modules, not installed as libraries, whose code the part reaches."""
    modules = _walked(part).modules
    return sorted(name for name in modules & sys.modules.keys() if name != "__main__")


def modules_named(part: object) -> list[str]:
    """All that the part's own code uses, or imports when it runs. Some may be no modules."""
    names: set[str] = set()
    for _, value in (walk := _walked(part)).seen.values():
        if isinstance(value, ModuleType):
            names.add(value.__name__)
        elif isinstance(value, FunctionType | type):
            names.add(str(value.__module__))
        if isinstance(value, FunctionType) and value.__module__ in walk.modules:
            package = value.__globals__.get("__package__")
            members = set(_names_in(value.__code__))
            for module in _imports_in(value.__code__):
                names |= {module, *(f"{module}.{member}" for member in members)}
            if package:  # for relative imports
                names |= {f"{package}.{member}" for member in members}
    return sorted(names)


def instances_within(part: object, kind: type[T]) -> list[T]:
    """Those that the part holds or names."""
    return [value for _, value in _walked(part).seen.values() if isinstance(value, kind)]


def _walked(part: object) -> "_Walk":
    walk = _Walk("")
    for _ in walk.pieces(part, 0):
        pass
    return walk


Pieces = Iterator[str | bytes]


class _Walk:
    """Everything that a value is made of, in a fixed order."""

    def __init__(self, package: str) -> None:
        self._package = package
        self.modules: set[str] = set()
        self.seen: dict[int, tuple[int, object]] = {}  # holding each keeps its id its own

    def pieces(self, value: Any, depth: int) -> Pieces:
        if isinstance(value, str):  # a name that stands for an object holds it as `part`
            value = getattr(value, "part", value)
        if isinstance(value, _PLAIN):
            yield repr(value)
            return
        if depth > _MAX_DEPTH:
            return
        if id(value) in self.seen:
            yield f"#{self.seen[id(value)][0]}"
            return
        if not isinstance(value, tuple):  # equal tuples may or may not be one object
            self.seen[id(value)] = len(self.seen), value
        if isinstance(value, FunctionType | type) and not self._is_own(value.__module__):
            yield f"{value.__module__}.{value.__qualname__}"
            return
        if isinstance(value, FunctionType | type):
            self.modules.add(value.__module__)
        for child in self._children(value):
            yield from self.pieces(child, depth + 1)

    def _children(self, value: Any) -> Iterator[Any]:
        if isinstance(value, np.ndarray):
            yield f"{value.dtype}{value.shape}"
            yield value.tolist() if value.dtype == object else _bytes_digest(value)
        elif isinstance(value, FunctionType):
            yield from self._of_function(value)
        elif isinstance(value, type):
            yield from (value.__name__, value.__bases__, _members(value))
        elif isinstance(value, ModuleType):
            yield value.__name__
        elif isinstance(value, Mapping):
            yield from value.items()
        elif isinstance(value, Set):
            yield sorted(source_digest(member) for member in value)
        elif isinstance(value, list | tuple | deque):
            yield from (len(value), *value)
        else:
            yield from self._of_object(value)

    def _of_function(self, function: FunctionType) -> Iterator[Any]:
        yield from (_source(function), function.__defaults__, function.__kwdefaults__)
        for cell in function.__closure__ or ():
            with suppress(ValueError):  # not yet assigned
                yield cell.cell_contents
        names = list(dict.fromkeys(_names_in(function.__code__)))
        for value in (function.__globals__[n] for n in names if n in function.__globals__):
            yield value
            if isinstance(value, ModuleType) and self._is_own(value.__name__):
                yield [vars(value)[name] for name in names if name in vars(value)]
        yield from map(_own_module_text, _imports_in(function.__code__))

    def _of_object(self, value: Any) -> Iterator[Any]:
        yield type(value)
        if isinstance(value, partial):
            yield from (value.func, value.args, value.keywords)
        elif isinstance(value, MethodType):
            yield from (value.__func__, value.__self__)
        elif isinstance(value, property | cached_property):
            yield value.fget if isinstance(value, property) else value.func
        elif inspect.getattr_static(value, "__wrapped__", None) is not None:  # cached or compiled
            yield value.__wrapped__
        elif isinstance(value, np.random.Generator):
            yield value.bit_generator.state
        elif type(value).__module__.partition(".")[0] == "torch" and hasattr(value, "detach"):
            yield as_numpy(value)
        elif is_dataclass(value):
            yield [getattr(value, field.name, None) for field in fields(value)]
        elif self._is_own(type(value).__module__) or is_shipped(type(value)):
            yield _attributes(value)
        elif callable(state := getattr(value, "state_dict", None)):  # a neural network's weights
            yield from (repr(value), state())
        elif callable(as_array := getattr(value, "to_numpy", None)):
            yield as_array()
        elif type(value).__module__.partition(".")[0] in _VALUE_PACKAGES:
            yield _library_state(value)

    def _is_own(self, module: str | None) -> bool:
        package = (module or "__main__").partition(".")[0]
        return package != "linksim" and (package == self._package or not _is_installed(package))


def _package_of(part: object) -> str:
    while isinstance(part, partial):
        part = part.func
    home = part if isinstance(part, FunctionType | type) else type(part)
    package = (home.__module__ or "").partition(".")[0]
    return "" if package in sys.stdlib_module_names else package


@cache
def library_folders() -> tuple[str, ...]:
    return (sysconfig.get_path("stdlib"), site.getusersitepackages(), *site.getsitepackages())


def _is_installed(package: str) -> bool:
    file = getattr(sys.modules.get(package), "__file__", None) or ""
    is_library = package in sys.stdlib_module_names or file.startswith(library_folders())
    return is_library and package != "__main__"


def _source(function: FunctionType) -> str:
    """With its constants, as the file may have been edited since the function was defined."""
    code = function.__code__
    try:
        text = inspect.getsource(code).replace("\r\n", "\n")
    except (OSError, SyntaxError, TypeError):  # typed at a prompt, or made by a dataclass
        return repr(list(_compiled_form(code)))
    return text + repr([c for c in code.co_consts if type(c) in (int, float, complex)])


def _compiled_form(code: CodeType) -> Iterator[object]:
    yield from (code.co_code, code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _compiled_form(constant)
        else:
            yield sorted(map(repr, constant)) if isinstance(constant, frozenset) else constant


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _imports_in(code: CodeType) -> Iterator[str]:
    for step in dis.get_instructions(code):
        if step.opname == "IMPORT_NAME" and step.argval:
            yield step.argval
        elif isinstance(step.argval, CodeType):
            yield from _imports_in(step.argval)


def _own_module_text(module: str) -> bytes:
    """Of a module that a function imports when it runs. Looking for it runs none of it."""
    package, *below = module.split(".")
    with suppress(ImportError, OSError, ValueError):
        spec = None if package == "linksim" else find_spec(package)
        if spec and spec.origin and not spec.origin.startswith(library_folders()):
            file = Path(spec.origin)
            file = file.parent.joinpath(*below).with_suffix(".py") if below else file
            return file.read_bytes().replace(b"\r\n", b"\n")
    return b""


def _library_state(value: object) -> object:
    """Without private caches, which fill as it is used."""
    held = {
        name: member
        for name, member in _attributes(value).items()
        if not (name.startswith("_") and isinstance(member, Mapping | bool | None))
    }
    return held or ("" if " at 0x" in (text := repr(value)) else text)


def _members(owner: type) -> dict[str, Any]:
    """A class's methods and constants. Of the special names, only methods that someone wrote."""

    def is_written(name: str, member: object) -> bool:
        if name in _BOOKKEEPING or not name.startswith("__"):
            return name not in _BOOKKEEPING
        return isinstance(member, FunctionType) and member.__code__.co_name == name

    return {name: member for name, member in vars(owner).items() if is_written(name, member)}


def _attributes(value: object) -> dict[str, Any]:
    """Without what it has only worked out from the rest."""
    owner = type(value)
    slots = (name for base in owner.__mro__ for name in getattr(base, "__slots__", ()))
    held = {name: getattr(value, name, None) for name in slots} | getattr(value, "__dict__", {})
    return {
        name: held[name]
        for name in sorted(held)
        if not isinstance(getattr(owner, name, None), cached_property)
    }


def _bytes_digest(array: np.ndarray) -> str:
    return hashlib.sha256(array.tobytes()).hexdigest()
