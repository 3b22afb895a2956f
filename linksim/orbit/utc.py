"""Instants in UTC, read from and written as ISO 8601."""

import re
from datetime import UTC, datetime

from linksim.errors import InputError

# fromisoformat alone reads "2026-04-27+02:00" as two o'clock, and "12:30.5" as 12:30:00.5.
_ISO_8601 = re.compile(
    r"\d{4}-?\d\d-?\d\d([T ]\d\d(:?\d\d(:?\d\d([.,]\d+)?)?)? ?(Z|[+-]\d\d(:?\d\d)?)?)?", re.ASCII
)


def parse_utc(text: str) -> datetime:
    """The instant that an ISO 8601 text names. Without an offset it is in UTC.

    >>> parse_utc("2026-04-27T14:00:00+02:00").isoformat()
    '2026-04-27T12:00:00+00:00'
    """
    spelled = text.strip().upper().removesuffix(" UTC")
    cause = "not in the form of ISO 8601"
    if _ISO_8601.fullmatch(spelled):
        try:
            return as_utc(datetime.fromisoformat(spelled))
        except (ValueError, OverflowError) as error:
            cause = str(error)
    raise InputError(f"{text!r} is not a time ({cause}). Write it like 2026-04-27T12:00:00Z.")


def as_utc(instant: datetime) -> datetime:
    """The same instant in UTC. A naive one is taken as UTC, never as local time."""
    return instant.replace(tzinfo=UTC) if instant.tzinfo is None else instant.astimezone(UTC)


def format_utc(instant: datetime) -> str:
    """ISO 8601, cut to whole seconds, for messages."""
    return as_utc(instant).replace(tzinfo=None).isoformat(timespec="seconds") + "Z"
