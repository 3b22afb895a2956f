"""Write the keys in docs/scenarios.md again, from the schema.

python scripts/scenario_reference.py
"""

from pathlib import Path

from linksim import Scenario
from linksim.formats.keys import Section, sections_of

PAGE = Path(__file__).parents[1] / "docs" / "scenarios.md"
MARK = "<!-- scripts/scenario_reference.py writes the rest of this page from the schema. -->"
FURTHER_READING = {
    "orbit": "[orbits](orbits.md)",
    "budget": "[link budgets](link_budget.md)",
    "beams": "[antennas and beams](antennas.md)",
    "terminal": "[antennas and beams](antennas.md#the-terminal)",
    "amplifier": "[amplifiers](impairments.md#amplifiers)",
    "oscillators": "[oscillators](impairments.md#oscillators-and-synchronisation)",
    "channel": "[the model](model.md) and [channels](channels.md)",
    "optimizer": "[optimisers](optimisers.md)",
    "link": "[coding](coding.md)",
    "pilots": "[channel estimation](estimation.md)",
}


def table(section: Section) -> str:
    parts = [f"### `{section.header}`"] if section.name else []
    further = f" See {FURTHER_READING[section.name]}." if section.name in FURTHER_READING else ""
    rows = ["| Key | Default | Values | Meaning |", "|---|---|---|---|"]
    for key in section.keys:
        default = "required" if key.is_required else f"`{key.default}`" if key.default else "none"
        name = f"{section.name}.{key.name}".lstrip(".")
        meaning = key.meaning.replace("|", "\\|")
        rows.append(f"| `{name}` | {default} | {key.values} | {meaning} |")
    return "\n\n".join(filter(None, [*parts, section.meaning + further, "\n".join(rows)]))


def current_page() -> str:
    by_hand = PAGE.read_text("utf-8").partition(MARK)[0]
    tables = [table(section) for section in sections_of(Scenario) if section.keys]
    return "\n\n".join([by_hand + MARK, *tables]) + "\n"


if __name__ == "__main__":
    PAGE.write_text(current_page(), "utf-8", newline="\n")
