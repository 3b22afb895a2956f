"""A user's own antenna pattern, from a CSV file."""

from pathlib import Path

from linksim.channel.patterns import TablePattern
from linksim.errors import InputError
from linksim.spreadsheets import Column, read_numbers

_COLUMNS = {
    "angle_deg": Column(r"(angle|theta|off_axis)(_deg|_degrees)?", 180),
    "gain_dbi": Column("gain_dbi", 300),
}


def load_pattern(path: str | Path) -> TablePattern:
    """Read the columns angle_deg, from the boresight, and gain_dbi, and optionally remarks.

    Lines above the header are skipped, and the rows may be in any order. A cut through both sides
    of the boresight, with negative angles, must be the same on both.
    """
    gains_dbi: dict[float, float] = {}
    for line, (angle_deg, gain_dbi) in read_numbers(path, _COLUMNS).items():
        if gains_dbi.setdefault(abs(angle_deg), gain_dbi) != gain_dbi:
            raise InputError(
                f"{path}, line {line}: {abs(angle_deg):g}° from the boresight has two gains. The "
                "pattern is the same all around, so keep one side of one cut."
            )
    try:
        return TablePattern(*zip(*sorted(gains_dbi.items()), strict=True))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
