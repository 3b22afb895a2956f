"""Which of a file's satellites is meant, and whether any damage in the file concerns it."""

import difflib
import re
import warnings

from linksim.errors import InputError, LinksimWarning
from linksim.orbit.element_set import Damage, Entry
from linksim.orbit.formats.tle import parse_catalogue_number

_MAX_LISTED = 10


def sets_of(
    satellite: str | int | None, entries: list[Entry], damaged: list[Damage], path: str
) -> list[Entry]:
    """All the satellite's sets. If one is damaged that is an error, as it may be the best."""
    if not entries and (satellite is None or not any(d.names or d.numbers for d in damaged)):
        raise InputError(damaged[0].message)
    if satellite is None:
        number = _only_number(entries, damaged, path)
    else:
        number = _number_of(satellite, entries, damaged, path)
    own = [entry for entry in entries if entry.catalogue_number == number]
    if damaged:
        # Hundreds of fragments share one name, which then tells nothing.
        names = _names(own) - _names([e for e in entries if e.catalogue_number != number])
        for damage in damaged:
            is_by_name = not damage.is_number_sure and names & set(map(_plain, damage.names))
            if satellite is None or number in damage.numbers or is_by_name:
                raise _refusal(damage, own)
        warnings.warn(_passed_over(damaged), LinksimWarning, stacklevel=3)
    return own


def _refusal(damage: Damage, own: list[Entry]) -> InputError:
    if not own:
        return InputError(damage.message)
    return InputError(
        f"{damage.message} No other set of {own[-1].name} is used in its place: "
        "to use one, delete the damaged set."
    )


def _passed_over(damaged: list[Damage]) -> str:
    first = min(damaged, key=lambda damage: bool(damage.numbers))
    whose = "is of another satellite" if first.numbers else "might be of any satellite"
    more = f", as were {len(damaged) - 1} more" if damaged[1:] else ""
    return f"{first.message} This set {whose}, and was passed over{more}."


def _catalogue(entries: list[Entry], damaged: list[Damage]) -> dict[int, str]:
    names = {entry.catalogue_number: entry.name for entry in entries}
    for damage in damaged:
        if damage.is_number_sure:
            names.setdefault(damage.numbers[0], "".join(damage.names[:1]) or str(damage.numbers[0]))
    return names


def _only_number(entries: list[Entry], damaged: list[Damage], path: str) -> int:
    if len(names := _catalogue(entries, damaged)) > 1:
        raise InputError(
            f"{path}: holds {len(names)} satellites: {_listed(names)}. "
            "Choose one by name or number."
        )
    return entries[0].catalogue_number


def _number_of(satellite: str | int, entries: list[Entry], damaged: list[Damage], path: str) -> int:
    wanted, names = _plain(str(satellite)), _catalogue(entries, damaged)
    number = parse_catalogue_number(wanted.upper())
    if number is not None and (number in names or any(number in d.numbers for d in damaged)):
        return number
    for spellings in (_whole, _aliases):
        fits = {
            entry.catalogue_number: entry.name
            for entry in entries
            if any(wanted in spellings(name) for name in (entry.name, *entry.other_names))
        }
        if len(fits) > 1:
            raise InputError(
                f"{path}: {satellite!r} fits {len(fits)} satellites: {_listed(fits)}. "
                "Choose one by its number."
            )
        for damage in damaged:
            if any(wanted in spellings(name) for name in damage.names):
                raise _refusal(damage, [e for e in entries if e.catalogue_number in fits])
        if fits:
            return next(iter(fits))
    similar = {} if isinstance(satellite, int) or wanted.isdigit() else _similar(wanted, names)
    hint = f"Did you mean {_listed(similar)}?" if similar else f"It holds {_listed(names)}."
    message = f"{path}: has no satellite {satellite!r}. {hint} Give a full name or number."
    unknown = next((d for d in damaged if not (d.names and d.is_number_sure)), None)
    if unknown and not names:
        raise InputError(unknown.message)
    raise InputError(f"{message} Or it is this set: {unknown.message}" if unknown else message)


def _names(entries: list[Entry]) -> set[str]:
    return {_plain(name) for entry in entries for name in (entry.name, *entry.other_names)}


def _whole(name: str) -> list[str]:
    return [_plain(name)]


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())


def _aliases(name: str) -> list[str]:
    """The name before brackets and the one within: "ISS (ZARYA)" is also "iss" and "zarya".

    No looser match is safe: part of one satellite's name is often the whole of another's.
    """
    match = re.fullmatch(r"([^(\[]+) [(\[]([^)\]]+)[)\]]", _plain(name))
    return list(match.groups()) if match else []


def _similar(wanted: str, names: dict[int, str]) -> dict[int, str]:
    if containing := {number: name for number, name in names.items() if wanted in _plain(name)}:
        return containing
    numbers = {_plain(name): number for number, name in names.items()}
    close = difflib.get_close_matches(wanted, numbers, n=5)
    return {numbers[plain]: names[numbers[plain]] for plain in close}


def _listed(names: dict[int, str]) -> str:
    shown = [
        name if name == str(number) else f"{name} (number {number})"
        for number, name in list(names.items())[:_MAX_LISTED]
    ]
    rest = len(names) - len(shown)
    return ", ".join(shown) + (f" and {rest} more" if rest else "")
