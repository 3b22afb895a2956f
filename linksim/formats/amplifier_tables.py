"""An amplifier's measured AM/AM and AM/PM curves, from a CSV file."""

import warnings
from pathlib import Path

from linksim.errors import InputError, LinksimWarning
from linksim.phy.rf.amplifier_models import AmplifierTable
from linksim.spreadsheets import Column, read_numbers

SATURATED_SLOPE = 0.25
"""In dB for each dB."""
_COLUMNS = {
    "input_db": Column(r"(input|p_?in)(_power)?_db[mw]?", 300),
    "output_db": Column(r"(output|p_?out)(_power)?_db[mw]?", 300),
    "phase_deg": Column(r"(output_)?phase(_shift)?_deg(rees)?", 720, default=0),
}


def load_amplifier_table(path: str | Path) -> AmplifierTable:
    """Read a CSV file with the columns input_db, output_db and, optionally, phase_deg.

    The powers may have any reference, so headings such as `Pin (dBm)` serve too. Rows may come in
    any order, and lines above the header are skipped.
    """
    points = sorted(read_numbers(path, _COLUMNS).values())
    try:
        table = AmplifierTable(*zip(*points, strict=True))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    if table.last_slope > SATURATED_SLOPE:
        warnings.warn(
            f"{path}: the output still rises by {table.last_slope:.2g} dB for each dB at the last "
            "row, which is taken for saturation. Add rows up to the true one.",
            LinksimWarning,
            stacklevel=1,
        )
    return table
