"""The named parts of one kind. A file can name only these, so opening one imports nothing else."""

import difflib
import inspect
import re
import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from importlib.metadata import entry_points
from typing import Any, Generic, Self, TypeVar

from linksim.errors import InputError
from linksim.provenance import OwnPart, name_of, source_digest

Part = TypeVar("Part")
_NAME = re.compile(r"[a-z0-9][a-z0-9_+-]{0,39}")


class UnknownPartError(InputError):
    """No part has this name, as when its plugin has not been loaded."""


class Unregistered(str):
    """An object that stands where a registered name would, such as `FrameFormat.waveform`.

    It reads as "own Afdm", and equals only another made from the same object in the same state.
    So it can be a field of a frozen item and the key of a cache, whatever the object is.
    """

    part: Any
    digest: str

    def __new__(cls, part: object, digest: str | None = None) -> Self:
        name = super().__new__(cls, f"own {name_of(part)}")
        name.part, name.digest = part, digest or source_digest(part)
        return name

    @property
    def label(self) -> str:
        """What results call it: the name of its plan, function or class."""
        return str(getattr(self.part, "scheme", None) or name_of(self.part))

    def __eq__(self, other: object) -> bool:
        if not (isinstance(other, Unregistered) and other.digest == self.digest):
            return False
        return other.part is self.part or (other.part == self.part) is True

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return Unregistered, (self.part, self.digest)

    def __deepcopy__(self, memo: object) -> Self:
        return self


def as_name(part: object) -> str:
    """A name as it is, and any other object as an `Unregistered` one."""
    return part if isinstance(part, str) else Unregistered(part)


@dataclass(frozen=True, eq=False)
class Entry:
    factory: Any
    digest: str | None
    """None if it is shipped."""
    local_digest: str | None = None
    """As this process finds it, which differs on a worker that has no source files."""

    @cached_property
    def part(self) -> Any:
        return self.factory() if _takes_no_argument(self.factory) else self.factory


class Catalogue(Generic[Part]):
    """`check` raises `InputError` for an object that is no such part, or else returns it."""

    def __init__(self, kind: str, check: Callable[[Any], Part], **shipped: object) -> None:
        self.kind, self._check = kind, check
        self.entries = {name: Entry(factory, None) for name, factory in shipped.items()}

    def __iter__(self) -> Iterator[str]:
        installed = (point.name for point in entry_points(group=self._group))
        return iter(dict.fromkeys([*self.entries, *installed]))

    @property
    def shipped(self) -> list[str]:
        return [name for name, entry in self.entries.items() if entry.digest is None]

    def __getitem__(self, name: object) -> Part:
        """The part of this name. Any other object stands for itself."""
        if isinstance(name, Unregistered):
            return self._check(name.part)
        return self._check(self._entry(name).part if isinstance(name, str) else name)

    def factory(self, name: str) -> Any:
        """Just what was registered, for parts that are made anew for each run."""
        return name.part if isinstance(name, Unregistered) else self._entry(name).factory

    def require(self, name: str) -> str:
        """The name as it is registered, if a part has it. The part is not made."""
        if not isinstance(name, Unregistered):
            self._entry(name := self.spelling(name))
        return name

    def spelling(self, name: str) -> str:
        """The name of a part that is typed in any letter case. An unknown one stays as it is."""
        if name.islower() or name in (known := list(self)):
            return name
        return name.lower() if name.lower() in known else name

    def register(self, name: str, factory: object, digest: str | None = None) -> None:
        if not (isinstance(name, str) and _NAME.fullmatch(name)):
            raise InputError(
                f"{name!r:.60} cannot name a {self.kind}. Use up to 40 small letters, figures, "
                "_, + and -."
            )
        if (earlier := self.entries.get(name)) and earlier.digest is None:
            raise InputError(f"linksim ships the {self.kind} {name!r}. Give yours another name.")
        local_digest = source_digest(factory)
        self.entries[name] = Entry(factory, digest or local_digest, local_digest)
        if earlier:  # as when a notebook's cell is edited and run again
            forget_cached_results()

    def refreshed(self, name: str) -> str:
        """The name of the part as it is now, which may have changed since its digest was taken."""
        if isinstance(name, Unregistered):
            return Unregistered(name.part)
        entry = self.entries.get(name)
        if entry and entry.digest and source_digest(entry.factory) != entry.local_digest:
            self.register(name, entry.factory)
        return name

    def own_part(self, given: object) -> OwnPart | None:
        """What results record of a name or an object: nothing, if it names a shipped part."""
        name = as_name(given)
        if isinstance(name, Unregistered):
            return OwnPart(self.kind, name.label, name.digest)
        digest = self._entry(name).digest
        return OwnPart(self.kind, name, digest, registered=True) if digest else None

    @property
    def _group(self) -> str:
        return f"linksim.{self.kind}s"

    def _entry(self, name: str) -> Entry:
        if name not in self.entries:
            for point in entry_points(group=self._group, name=name):
                try:
                    factory = point.load()
                except Exception as error:  # another package may raise anything
                    raise InputError(
                        f"The {self.kind} {name!r} is installed as {point.value}, which fails to "
                        f"load ({type(error).__name__}: {error}). Mend or remove that package."
                    ) from error
                self.register(name, factory)
        if name not in self.entries:
            near = difflib.get_close_matches(name.lower(), list(self), 1, 0.75)
            raise UnknownPartError(
                f"Unknown {self.kind} {name!r:.60}. "
                + (f"Did you mean {near[0]!r}? " if near else "")
                + f"Choose from {', '.join(self)}, or register yours first, as --plugin does."
            )
        return self.entries[name]


def require_members(part: Any, kind: str, *members: str) -> Any:
    """The same part, if it has these methods and attributes."""
    if isinstance(part, type):
        raise InputError(f"Give the {kind} as an object, {part.__name__}(…), and not as its class.")
    if missing := [member for member in members if not hasattr(part, member)]:
        lack = "is not a function" if missing == ["__call__"] else f"lacks {', '.join(missing)}"
        raise InputError(f"{name_of(part)} is no {kind}: it {lack}. See the manual on extending.")
    return part


def _takes_no_argument(factory: Any) -> bool:
    try:
        signature = inspect.signature(factory)
        signature.bind()
    except (TypeError, ValueError):
        return False
    # A neural network takes (*args, **kwargs), and is itself the part.
    is_variadic = any(p.kind is p.VAR_POSITIONAL for p in signature.parameters.values())
    return isinstance(factory, type) or not is_variadic


def forget_cached_results() -> None:
    """Those that are looked up by a frame, an MCS or a scenario, which hold only parts' names."""
    for name, module in list(sys.modules.items()):
        if name.startswith("linksim.") and module:
            for value in vars(module).values():
                if hasattr(type(value), "cache_clear"):
                    value.cache_clear()
