"""What programs may rely on. To promise more, run `python -m tests.test_api`, and commit."""

import inspect
import json
from pathlib import Path

import pytest
import typer.main

import linksim
from linksim.cli.app import app

PROMISED = Path(__file__).parent / "stored" / "api.json"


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


def surface():
    found = {}
    for name in linksim.__all__:
        value = getattr(linksim, name)
        found[name] = parameters(value)
        owners = [c for c in getattr(value, "__mro__", ()) if c.__module__.startswith("linksim")]
        for owner in owners[:1] + [c for c in owners[1:] if c.__name__ not in linksim.__all__]:
            for member in vars(owner):
                # A block's own `work`, `run` and handlers are the engine's to call.
                is_hook = member in ("work", "run") or member.startswith("on_")
                if not member.startswith(("_", "model_")) and not (
                    is_hook and issubclass(value, linksim.Block)
                ):
                    attribute = inspect.getattr_static(value, member)
                    is_method = inspect.isfunction(attribute) or isinstance(attribute, classmethod)
                    found[f"{name}.{member}"] = (
                        parameters(getattr(value, member)) if is_method else []
                    )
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


def test_every_promised_name_argument_and_flag_still_works():
    promised, present = json.loads(PROMISED.read_text()), surface()
    broken = [
        n for n, old in promised.items() if n not in present or not is_compatible(old, present[n])
    ]
    assert broken == []


def test_no_name_becomes_public_by_accident():
    assert set(linksim.__all__) <= json.loads(PROMISED.read_text()).keys()


if __name__ == "__main__":
    lines = (
        f"  {json.dumps(name)}: {json.dumps(found)}" for name, found in sorted(surface().items())
    )
    PROMISED.write_text("{\n" + ",\n".join(lines) + "\n}\n")
