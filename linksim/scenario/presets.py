"""The scenarios that come with the program, and one written out with comments, to be edited."""

import difflib
import textwrap
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple, get_args

from linksim.errors import InputError
from linksim.formats.keys import Key, as_toml, sections_of
from linksim.formats.syntax import read_toml
from linksim.orbit.presets import SatelliteName
from linksim.scenario.overrides import apply_settings, with_files_from
from linksim.scenario.scenario import Scenario

_FOLDER = Path(__file__).parents[1] / "presets"
_CARRIERS_HZ = {"handheld": 2e9, "vsat": 20e9}
_WIDTH = 100


class Preset(NamedTuple):
    file: Path | None = None
    settings: Sequence[str] = ()


def presets() -> dict[str, Preset]:
    """The built-in scenario, the shipped files, and each EIRP and G/T of TR 38.821 alone."""
    shipped = {file.stem: Preset(file) for file in sorted(_FOLDER.glob("*.toml"))}
    references = {
        f"{satellite}_{terminal}": Preset(
            settings=(
                f"name=TR 38.821's {satellite} EIRP and {terminal} G/T alone, at 600 km: "
                "no beams, margins or interference",
                "orbit.altitude_km=600",
                f"radio.carrier_hz={carrier_hz}",
                f"budget.satellite={satellite}",
                f"budget.terminal={terminal}",
            )
        )
        for satellite in get_args(SatelliteName)
        for terminal, carrier_hz in _CARRIERS_HZ.items()
    }
    return {"default": Preset(), **shipped, **references}


def load_preset(name: str, settings: Sequence[str] = (), *, if_a_file: str = "") -> Scenario:
    """`if_a_file` is the advice to give if the name is unknown, for one who meant a file by it."""
    file, own_settings = _named(name, if_a_file)
    return Scenario.load(file, [*own_settings, *settings])


def preset_tables(name: str) -> dict[str, Any]:
    """The keys that a preset sets, as a study's `scenario` takes them."""
    file, settings = _named(name)
    tables = with_files_from(file.parent, read_toml(file)) if file else {}
    apply_settings(tables, settings)
    return tables


def _named(name: str, if_a_file: str = "") -> Preset:
    known, plain = presets(), name.lower().replace("-", "_")
    if plain not in known:
        near = [each for each in known if plain in each] or difflib.get_close_matches(plain, known)
        hint = f"Did you mean {' or '.join(near)}?" if near else f"Choose from {', '.join(known)}."
        raise InputError(f"There is no preset {name!r}. {hint} {if_a_file}".rstrip())
    return known[plain]


def commented(scenario: Scenario) -> str:
    """TOML with every key, its meaning, and the values that it takes."""
    data = with_files_from(Path(), scenario.model_dump(mode="json"))
    lines = ["# A linksim scenario. A key that is deleted takes its default."]
    for section in sections_of(Scenario):
        tables = data[section.name] if section.name else data
        for index, table in enumerate(tables if isinstance(tables, list) else [tables]):
            is_first = index == 0
            if section.name and section.keys:
                lines += ["", "", *_comment(section.meaning * is_first), section.header]
            for key in section.keys:
                value = table[key.name]
                lines += _explained(key, value) if is_first else [_assignment(key, value)]
    return "\n".join(lines) + "\n"


def _explained(key: Key, value: Any) -> list[str]:
    is_changed = key.default not in (None, as_toml(value))
    values = key.values.replace("`", "") + f"; by default {key.default}" * is_changed
    return ["", *_comment(key.meaning), f"{_assignment(key, value)}  # {values}"]


def _assignment(key: Key, value: Any) -> str:
    return f"# {key.name} =" if value is None else f"{key.name} = {as_toml(value)}"


def _comment(text: str) -> Iterator[str]:
    lines = textwrap.wrap(text.replace("`", ""), _WIDTH - 2, break_on_hyphens=False)
    return (f"# {line}" for line in lines)
