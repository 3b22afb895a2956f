"""What programs may rely on. To promise more, run `python -m tests.test_api`, and commit."""

import inspect
import json
import typing
from pathlib import Path

import pydantic
import pytest
import typer.main

import linksim
from linksim.cli.app import app

RELEASED = Path(__file__).parent / "stored" / "api.json"
ADDED = RELEASED.with_name("api_added.json")
"""What is promised beyond that release, whose own record is never written again."""
OPAQUE = {"Cell", "ChannelOperator", "DecodableModel", "GoodputCurve", "PilotBeams", "RateModel"}
OPAQUE |= {"ScalarModel", "SplitProgram", "Sums"}
"""Public methods return these, so they can be named in annotations. Their insides may change."""


def parameters(function):
    """Each as `name`, with `*` before it if it is only a keyword and `=` after it if optional."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):  # a property, or an exception's constructor
        return []
    return [
        "*" * (p.kind is p.KEYWORD_ONLY) + p.name + "=" * (p.default is not p.empty)
        for p in found
        if p.name not in ("self", "cls") and p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)
    ]


def surface_of(name, value):
    if name in OPAQUE:
        return {name: []}
    found = {name: parameters(value)}
    owners = [c for c in getattr(value, "__mro__", ()) if c.__module__.startswith("linksim")]
    for owner in owners[:1] + [c for c in owners[1:] if c.__name__ not in linksim.__all__]:
        for member in vars(owner):
            # A block's own `work`, `run` and handlers are the engine's to call.
            is_hook = member in ("work", "run") or member.startswith("on_")
            if not member.startswith(("_", "model_")) and not (
                is_hook and issubclass(value, linksim.Block)
            ):
                found[f"{name}.{member}"] = member_parameters(value, member)
    return found


def member_parameters(value, member):
    attribute = inspect.getattr_static(value, member)
    is_method = inspect.isfunction(attribute) or isinstance(attribute, classmethod)
    return parameters(getattr(value, member)) if is_method else []


def surface():
    found = {}
    for name in linksim.__all__:
        found |= surface_of(name, getattr(linksim, name))
    for name, command in typer.main.get_command(app).commands.items():
        flags = [flag for p in command.params for flag in p.opts if flag.startswith("-")]
        found[f"linksim {name}"] = [f"*{flag}=" for flag in flags]
    return found


def is_compatible(old, new):
    """Every call that fitted the old parameters fits the new ones."""
    names = {p.strip("*="): p for p in new}
    by_position = [p.strip("=") for p in old if not p.startswith("*")]
    return (
        [p.strip("=") for p in new[: len(by_position)]] == by_position
        and all(p.strip("*=") in names for p in old)
        and all(p.endswith("=") or p in old or f"*{p}" in old for p in new)
    )


@pytest.mark.parametrize(
    ("new", "fits"),
    [
        (["a", "b=", "d=", "*c="], True),
        (["a=", "b=", "c="], True),
        (["b=", "a=", "*c="], False),
        (["a", "b", "*c="], False),
        (["a", "b="], False),
        (["a", "*b=", "*c="], False),
        (["a", "b=", "*c=", "*d"], False),
    ],
)
def test_a_change_that_would_break_a_call_is_recognised(new, fits):
    assert is_compatible(["a", "b=", "*c="], new) == fits


@pytest.mark.parametrize("record", [RELEASED, ADDED], ids=lambda record: record.name)
def test_every_promised_name_argument_and_flag_still_works(record):
    promised, present = json.loads(record.read_text()), surface()
    for name in promised.keys() - present.keys():  # it may have moved to a public base class
        owner, _, member = name.partition(".")
        if member and hasattr(getattr(linksim, owner, None), member):
            present[name] = member_parameters(getattr(linksim, owner), member)
    broken = [
        n for n, old in promised.items() if n not in present or not is_compatible(old, present[n])
    ]
    assert broken == []


def test_no_name_becomes_public_by_accident():
    promised = json.loads(RELEASED.read_text()) | json.loads(ADDED.read_text())
    assert set(linksim.__all__) <= promised.keys()


def public_members():
    for name in linksim.__all__:
        yield name, (value := getattr(linksim, name))
        if isinstance(value, type):
            for member in (key.partition(".")[2] for key in surface_of(name, value) if "." in key):
                found = inspect.getattr_static(value, member)
                found = getattr(found, "fget", None) or getattr(found, "func", found)
                if callable(found) or isinstance(found, classmethod):
                    yield f"{name}.{member}", getattr(found, "__func__", found)


def test_every_public_name_has_a_docstring():
    def is_written(name, value):
        if isinstance(value, type):  # a dataclass makes one of its signature
            return value.__doc__ and not value.__doc__.startswith(f"{value.__name__}(")
        owner = getattr(linksim, name.partition(".")[0])
        inherited = (
            getattr(base, name.partition(".")[2], None) for base in getattr(owner, "__mro__", ())
        )
        return value.__doc__ or any(member and member.__doc__ for member in inherited)

    assert [name for name, value in public_members() if not is_written(name, value)] == []


def test_every_type_in_a_public_signature_is_public():
    def classes_in(annotation):
        if isinstance(annotation, type) and not typing.get_args(annotation):
            return {annotation} if annotation.__module__.startswith("linksim") else set()
        inner = annotation if isinstance(annotation, list) else typing.get_args(annotation)
        return set().union(*map(classes_in, inner))

    public, leaks = {getattr(linksim, name) for name in linksim.__all__}, set()
    for name, value in public_members():
        if name in OPAQUE or (isinstance(value, type) and issubclass(value, pydantic.BaseModel)):
            continue  # a schema's sections are documented as the keys of a file
        function = value.__init__ if isinstance(value, type) else inspect.unwrap(value)
        hints = typing.get_type_hints(function) if inspect.isfunction(function) else {}
        leaks |= {(c.__name__, name) for c in classes_in(list(hints.values())) - public}
    assert sorted(leaks) == []


if __name__ == "__main__":
    released = json.loads(RELEASED.read_text())
    added = sorted(item for item in surface().items() if item not in released.items())
    lines = (f"  {json.dumps(name)}: {json.dumps(found)}" for name, found in added)
    ADDED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
