"""Validating users' data against a schema, with every fault in one message."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, TypeVar, get_origin

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from linksim.catalogue import Catalogue
from linksim.errors import InputError
from linksim.formats.faults import Fault, Location, explain, is_within, section_in
from linksim.formats.spellings import with_known_choices

MAX_FAULTS_SHOWN = 20
NEXT_FAULT = "\n- "

Check = tuple[str, Callable[[], object]]
"""A place in the file, and a function that raises `ValueError` if it is wrong."""


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError("give a number, not true or false")
    return value


def _refuse_vast(value: Any) -> Any:
    if isinstance(value, int) and abs(value) >= 2**63:
        raise ValueError("give a whole number below 2^63")
    return _refuse_boolean(value)


Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_vast)]


class _FaultyValueError(Exception):
    """A check read a value that is itself at fault, so it cannot be made yet."""


class Schema(BaseModel):
    """Unknown keys, NaN and infinities are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _in_any_letter_case(cls, data: Any) -> Any:
        return with_known_choices(cls, data)

    def changed(self, *keys: str) -> list[str]:
        """Those of these keys that differ from their defaults."""
        fields = type(self).model_fields
        return [key for key in keys if getattr(self, key) != fields[key].default]

    def keywords(self) -> dict[str, Any]:
        """Every key and its value. For use in checks: `model_dump` would skip a faulty one."""
        return {key: getattr(self, key) for key in type(self).model_fields}

    if not TYPE_CHECKING:  # or any misspelt attribute would pass

        def __getattr__(self, name):
            if name in type(self).model_fields:
                raise _FaultyValueError(name)
            return super().__getattr__(name)


S = TypeVar("S", bound=Schema)


def require_all(checks: Iterable[Check]) -> None:
    """Make every check, and raise one `ValueError` for all that fail."""
    places: dict[str, str] = {}
    with suppress(_FaultyValueError):  # a generator of checks may read one too
        for place, check in checks:
            try:
                check()
            except _FaultyValueError:
                continue
            except ValueError as error:
                places.setdefault(str(error), place)  # a later check can trip on the same fault
    if places:
        raise ValueError(NEXT_FAULT.join(_line(place, why) for why, place in places.items()))


def parse(
    schema: type[S],
    data: Any,
    source: str | Path,
    version: int = 1,
    *,
    later: Callable[[S], None] | None = None,
) -> S:
    """Validate, and list every fault in one `InputError`.

    `later` checks what is otherwise left until the run. It is called only to complete that list.
    """
    if (
        isinstance(data, dict)
        and isinstance(given := data.get("format"), int | float)
        and given >= version + 1
    ):
        raise InputError(
            f"{source}: its format is {given}, and this linksim reads up to {version}. Upgrade it."
        )
    try:
        return schema.model_validate(data)
    except ValidationError as error:
        errors = error.errors(include_url=False)
    faults = explain(schema, errors[: 4 * MAX_FAULTS_SHOWN])
    is_whole = len(errors) <= 4 * MAX_FAULTS_SHOWN
    if is_whole and isinstance(data, dict):
        part = _sound_part(schema, data, (), faults)
        if later:
            _try(later, part, (), faults)
    lines = _lines(faults)
    if len(lines) > MAX_FAULTS_SHOWN or not is_whole:
        lines[MAX_FAULTS_SHOWN:] = ["and more, which will show once these are mended"]
    raise InputError(NEXT_FAULT.join([f"{source}:", *lines]))


def _sound_part(schema: type[S], data: dict[str, Any], where: Location, faults: list[Fault]) -> S:
    """The section without its faulty keys. What its own checks find is added to the faults.

    Pydantic makes those checks only once every key is valid. Here one is skipped only if it reads
    a faulty key; a default in that key's place would bring faults that the file does not have.
    """
    values, data = {}, with_known_choices(schema, data)
    for name in schema.model_fields:
        with suppress(_FaultyValueError, ValidationError):
            values[name] = _sound_value(schema, data, (*where, name), faults)
    part = schema.model_construct(**values)
    for name in schema.model_fields.keys() - values.keys():
        vars(part).pop(name, None)
    if not any(fault.location == where for fault in faults):  # or Pydantic has made them
        for validator in schema.__pydantic_decorators__.model_validators.values():
            if validator.info.mode == "after":
                _try(validator.func, part, where, faults)
    return part


def _sound_value(
    schema: type[Schema], data: dict[str, Any], here: Location, faults: list[Fault]
) -> Any:
    name = str(here[-1])
    field = schema.model_fields[name]
    if any(here in (fault.location, fault.meant) for fault in faults):
        raise _FaultyValueError(name)
    section: Any = section_in(field.annotation)
    is_doubted = any(is_within(f, here) or (f.meant or ())[: len(here)] == here for f in faults)
    if section and is_doubted and get_origin(field.annotation) is None:
        return _sound_section(section, data.get(name, {}), here, faults)
    if name not in data:
        return field.get_default(call_default_factory=True)
    if section and is_doubted:
        return [_sound_section(section, x, (*here, i), faults) for i, x in enumerate(data[name])]
    if is_doubted:
        raise _FaultyValueError(name)
    return TypeAdapter(field.rebuild_annotation()).validate_python(data[name])


def _sound_section(schema: type[S], data: Any, where: Location, faults: list[Fault]) -> S:
    def require_sound() -> None:
        if any(fault.location == where for fault in faults):
            raise _FaultyValueError(where)

    require_sound()
    part = _sound_part(schema, data, where, faults) if isinstance(data, dict) else data
    require_sound()  # by its own checks, which others rely on
    return part


def _try(check: Callable[..., object], part: Schema, where: Location, faults: list[Fault]) -> None:
    try:
        check(part)
    except _FaultyValueError:
        pass
    except ValueError as error:
        faults.append(Fault(where, str(error)))


def _lines(faults: list[Fault]) -> list[str]:
    """One for each place: a value that may be of several kinds has a fault for each kind."""
    by_place: dict[str, list[str]] = {}
    for fault in faults:
        by_place.setdefault(fault.place, []).append(fault.text)
    of_the_whole = [line for text in by_place.pop("", []) for line in text.split(NEXT_FAULT)]
    lines = [_line(place, "; or ".join(texts)) for place, texts in by_place.items()]
    return list(dict.fromkeys(lines + of_the_whole))


def _line(place: str, text: str) -> str:
    return f"{place}: {text}" if place else text


Count = Annotated[Whole, Field(ge=1)]


@dataclass(frozen=True)
class NameIn:
    """Validates a key that names a registered part, or is one of the words `also`."""

    catalogue: Catalogue[Any]
    also: tuple[str, ...] = ()

    def __call__(self, name: str) -> str:
        return name.lower() if name.lower() in self.also else self.catalogue.require(name)
