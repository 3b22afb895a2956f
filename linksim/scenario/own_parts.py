"""Which of a scenario's parts are a user's, and whether a stored one can repeat its run."""

import warnings
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict
from typing import Any, TypeVar

from linksim.catalogue import Catalogue, Unregistered
from linksim.errors import InputError, LinksimWarning
from linksim.formats.text import digest_of
from linksim.phy.coding.families import CODES, own_parts_of
from linksim.phy.constellations import CONSTELLATIONS
from linksim.phy.detectors.detector import DETECTORS
from linksim.phy.mcs_table import MCS_TABLES
from linksim.phy.modems.modem import WAVEFORMS
from linksim.precoding.optimize import DESIGNERS
from linksim.precoding.plan import SCHEMES
from linksim.provenance import OwnPart
from linksim.scenario.channels import CHANNELS
from linksim.scenario.sections import OwnPartSection
from linksim.scenario.settings import Settings

S = TypeVar("S", bound=Settings)
HAND_WIRED = OwnPart("flowgraph", "wired by hand", "")

NAMED_BY: dict[tuple[str, str], Catalogue[Any]] = {
    ("frame", "waveform"): WAVEFORMS,
    ("receiver", "equaliser"): DETECTORS,
    ("optimizer", "method"): DESIGNERS,
    ("channel", "model"): CHANNELS,
    ("link", "modulation"): CONSTELLATIONS,
    ("link", "code"): CODES,
    ("link", "mcs_table"): MCS_TABLES,
}
"""By section and key."""


def with_values(settings: S, values: Mapping[tuple[str, str], object]) -> S:
    """Unvalidated, which would reduce an `Unregistered` part to its text."""
    for (section, key), value in values.items():
        changed = getattr(settings, section).model_copy(update={key: value})
        settings = settings.model_copy(update={section: changed})
    return settings


def refreshed(settings: S) -> S:
    """With each part as it is now: a network may have been trained since it was given."""
    names = {
        (section, key): catalogue.refreshed(getattr(getattr(settings, section), key))
        for (section, key), catalogue in NAMED_BY.items()
        if getattr(settings, section).changed(key)
    }
    schemes = tuple(map(SCHEMES.refreshed, settings.schemes))
    return with_values(settings, names).model_copy(update={"schemes": schemes})


def named_parts(settings: Settings) -> list[OwnPart]:
    """Those of a user's that the settings name, themselves or through their MCS table."""
    parts = [
        catalogue.own_part(getattr(getattr(settings, section), key))
        for (section, key), catalogue in NAMED_BY.items()
        if getattr(settings, section).changed(key)
    ]
    parts += map(SCHEMES.own_part, settings.schemes)
    if settings.link.changed("mcs_table", "mcs_curves"):
        with suppress(InputError):  # results must be written, even if that file has gone
            parts += own_parts_of(settings.link.to_table().mcs)
    files = {
        "traces": settings.channel.traces,
        "curves": settings.link.mcs_curves,
        "amplifier": settings.amplifier.curves,
    }
    for kind, file in files.items():
        with suppress(InputError):
            parts += [OwnPart(kind, file.name, digest_of(file)[:16], True)] if file else []
    return distinct(parts)


def distinct(parts: Iterable[OwnPart | None]) -> list[OwnPart]:
    return list(dict.fromkeys(filter(None, parts)))


def recorded_parts(settings: Settings) -> list[OwnPart]:
    return [OwnPart(**section.keywords()) for section in settings.own_parts]


def recording(settings: S, parts: Iterable[OwnPart]) -> S:
    sections = tuple(OwnPartSection(**asdict(part)) for part in distinct(parts))
    return settings.model_copy(update={"own_parts": sections})


def storable(settings: S) -> S:
    """With a default in place of each part that has no name, and all the user's parts listed."""
    defaults = {
        (section, key): type(getattr(settings, section)).model_fields[key].default
        for section, key in NAMED_BY
        if isinstance(getattr(getattr(settings, section), key), Unregistered)
    }
    if defaults.keys() & {("link", "modulation"), ("link", "code")}:
        defaults |= {("link", "modulation"): "adaptive", ("link", "code_rate"): "adaptive"}
    schemes = tuple(name for name in settings.schemes if not isinstance(name, Unregistered))
    stored = with_values(settings, defaults).model_copy(update={"schemes": schemes or ("rsma",)})
    return recording(stored, [*recorded_parts(settings), *named_parts(settings)])


def require_repeatable(settings: Settings, present: Iterable[OwnPart]) -> None:
    """Refuse to run a stored scenario without a part that its results had."""
    digests: dict[tuple[str, str], set[str]] = {}
    for part in present:
        digests.setdefault((part.kind, part.name), set()).add(part.digest)
    for part in recorded_parts(settings):
        now = digests.get((part.kind, part.name))
        if now is None and part == HAND_WIRED:
            _warn(
                "came from a flowgraph that was wired by hand, so this run may differ from its own"
            )
        elif now is None and not part.registered:
            raise InputError(
                f"own_parts: this scenario was run with the {part.kind} {part.name}, which a file "
                "cannot name. Repeat it with the script that made it. To run it without that "
                "part, delete its entry in own_parts."
            )
        elif now is not None and part.digest not in now:
            _warn(f"was run with another version of the {part.kind} {part.name}")


def _warn(what: str) -> None:
    warnings.warn(f"This scenario {what}.", LinksimWarning, stacklevel=4)
