"""The line of sight, Rician factor, delay spread and shadowing of TR 38.811, by elevation."""

import csv
from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Literal

import numpy as np
from scipy.special import ndtr

from linksim.channel.models.multipath import ChannelContext
from linksim.channel.models.processes import slow_normals
from linksim.errors import InputError
from linksim.numerics.arrays import Real

EnvironmentName = Literal["dense_urban", "urban", "suburban", "rural"]
_BANDS_HZ = {"S": (1e9, 6e9), "Ka": (15e9, 45e9)}


@dataclass(frozen=True)
class LargeScale:
    line_of_sight: bool
    rician_factor_db: float
    """NaN without a line of sight."""
    delay_spread_s: float
    shadowing_db: float
    """A loss, with the clutter's."""


@dataclass(frozen=True)
class Environment:
    """Each quantity follows its own slow Gaussian process through the nearest elevation's row."""

    name: EnvironmentName
    carrier_hz: float
    correlation_time_s: float = 20.0

    def __post_init__(self) -> None:
        _band_of(self.carrier_hz)

    def at(self, context: ChannelContext, line_of_sight: bool | None = None) -> LargeScale:
        """With `line_of_sight` None, it comes and goes with the tables' probability."""
        blockage, factor, spread, shadow = slow_normals(
            context.seed, context.user, context.time_s / self.correlation_time_s
        ).tolist()
        elevation_deg = min(max(10 * round(context.direct.elevation_deg / 10), 10), 90)
        rows = _table()[self.name, _band_of(self.carrier_hz), elevation_deg]
        if line_of_sight is None:
            line_of_sight = bool(ndtr(blockage) < rows[True]["los_probability"])
        row = rows[line_of_sight]
        return LargeScale(
            line_of_sight,
            row["k_db_mean"] + row["k_db_std"] * factor,
            10 ** (row["lg_delay_spread_mean"] + row["lg_delay_spread_std"] * spread),
            row["clutter_loss_db"] + row["shadow_std_db"] * shadow,
        )

    def shadow_std_db(self, elevations_deg: Real) -> Real:
        """The shadowing's standard deviation in line of sight, from the nearest row."""
        band, nearest = _band_of(self.carrier_hz), np.clip(np.round(elevations_deg / 10), 1, 9)
        column = [_table()[self.name, band, e][True]["shadow_std_db"] for e in range(10, 91, 10)]
        return np.asarray(np.array(column)[nearest.astype(int) - 1])


def _band_of(carrier_hz: float) -> str:
    for band, (low_hz, high_hz) in _BANDS_HZ.items():
        if low_hz <= carrier_hz <= high_hz:
            return band
    raise InputError(
        f"TR 38.811 has environments for S band (1 to 6 GHz) and Ka band (15 to 45 GHz), not for "
        f"{carrier_hz / 1e9:g} GHz. Change the carrier, or state the delay spread and K."
    )


@cache
def _table() -> dict[tuple[str, str, int], dict[bool, dict[str, float]]]:
    lines = files("linksim.channel.models").joinpath("large_scale.csv").read_text().splitlines()
    table: dict[tuple[str, str, int], dict[bool, dict[str, float]]] = {}
    for row in csv.DictReader(line for line in lines if not line.startswith("#")):
        place = row.pop("environment"), row.pop("band"), int(row.pop("elevation_deg"))
        numbers = {name: float(value) for name, value in row.items()}
        table.setdefault(place, {})[bool(numbers["line_of_sight"])] = numbers
    return table
