"""The sections of a scenario file that describe the array, the beams and the terminal."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from linksim.channel.antennas import AntennaArray
from linksim.channel.beam_layout import MAX_RINGS, BeamLayout
from linksim.channel.pattern_table import load_pattern
from linksim.channel.patterns import Aperture, CosineElement, Pattern, Tr38901Element
from linksim.formats.schema import Count, Number, Schema, Whole
from linksim.limits import MAX_ANTENNAS, MAX_USERS


def element_named(name: str, exponent: float, table: Path | None) -> Pattern | None:
    if name == "table":
        assert table
        return load_pattern(table)
    return {"tr38901": Tr38901Element(), "cosine": CosineElement(exponent)}.get(name)


class ArraySection(Schema):
    """The satellite's uniform array, which faces nadir."""

    antennas: Count = Field(default=2, le=MAX_ANTENNAS)
    """The number of transmit antennas, N_t, or with beams of the feeds that are simulated."""
    rows: Count = 1
    """The number of equal rows of antennas. More than one makes the array planar."""
    spacing_wavelengths: Number = Field(default=0.5, gt=0, le=1e4)
    """The antenna spacing between neighbours in a row."""
    row_spacing_wavelengths: Number | None = Field(default=None, gt=0, le=1e4)
    """The spacing between rows of antennas. By default it is `spacing_wavelengths`."""
    axis_deg: Number = Field(default=90.0, ge=-360, le=360)
    """The direction of the array's rows, from that of motion: 0 along the track, 90 across it."""
    pointing_error_deg: Number = Field(default=0.0, ge=0, le=45)
    """The boresight error: how far the array leans from nadir, unknown to the transmitter."""
    pointing_error_azimuth_deg: Number = Field(default=90.0, ge=-360, le=360)
    """The direction of the boresight error, to the right of the satellite's motion."""
    element: Literal["isotropic", "tr38901", "cosine", "table"] = "isotropic"
    """Each antenna's pattern, which gives the scan loss: TR 38.901's element, a `cosine`, or the
    file `element_table`."""
    cosine_exponent: Number = Field(default=1.0, ge=0, le=1000)
    """The exponent q of a `cosine`, whose power gain falls as cos^q."""
    element_table: Path | None = None
    """The CSV file of angle_deg and gain_dbi for a `table`, relative to the scenario file."""
    phase_error_deg: Number = Field(default=0.0, ge=0, le=180)
    """The standard deviation of each antenna's or feed's phase error. Designs know only this."""
    phase_error_time_s: Number = Field(default=1.0, ge=1e-9, le=1e9)
    """The correlation time with which the phase errors drift."""

    def to_array(self, *, has_element: bool = True) -> AntennaArray:
        keys = self.keywords()
        element = [keys.pop(key) for key in ("element", "cosine_exponent", "element_table")]
        return AntennaArray(**keys, element=element_named(*element) if has_element else None)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        self.to_array(has_element=False)  # a table is read only for a run
        if self.element == "table" and not self.element_table:
            raise ValueError("give the CSV file of element = 'table' as element_table")
        return self


class BeamsSection(Schema):
    """A multi-beam antenna in place of the array. `array.antennas` is the number of feeds that are
    simulated, in rings from the centre.
    """

    pointing: Literal["none", "earth_fixed", "satellite_fixed", "steered"] = "none"
    """How the beams point: each at a cell on the ground (`earth_fixed`), around the nadir
    (`satellite_fixed`), or as one grid around the centre (`steered`). `none` is the array."""
    aperture_diameter_m: Number | None = Field(default=None, gt=0, le=1000)
    """The diameter of the aperture, which sets the beamwidth. By default it is that of
    `budget.satellite`."""
    efficiency: Number = Field(default=0.6, ge=0.001, le=1)
    """The aperture efficiency, which turns `budget.transmit_power_dbw` into an EIRP."""
    relative_spacing: Number = Field(default=1.0, ge=0.1, le=10)
    """The spacing of the beams, over TR 38.821's √3 sin(beamwidth / 2), at which three neighbours
    meet at their half-power points."""
    reuse: Count = 1
    """The frequency reuse factor, 1 or 3. Under 3 the simulated feeds are those on the central
    beam's frequency, and the frame is their third of the band."""
    rings: Whole | None = Field(default=None, ge=0, le=MAX_RINGS)
    """The rings of beams around the central one, simulated or not. By default TR 38.821's: 4, or 6
    under reuse 3."""
    interference: bool = True
    """Whether the co-channel beams that are not simulated send, and so add to each user's noise."""
    orientation_deg: Number = Field(default=0.0, ge=-360, le=360)
    """The direction of the central beam's first neighbour: clockwise from north for Earth-fixed
    beams, and else from the satellite's motion."""
    centre_latitude_deg: Number | None = Field(default=None, ge=-90, le=90)
    """The latitude of the central cell. By default that is at the users' centre."""
    centre_longitude_deg: Number | None = Field(default=None, ge=-180, le=360)
    """The longitude of the central cell."""
    cell_altitude_km: Number | None = Field(default=None, ge=100, le=50_000)
    """The cells lie where the beams land from this height above the centre. By default it is the
    satellite's altitude."""
    users: Count | None = Field(default=None, le=MAX_USERS)
    """A number of users to place at random in the simulated feeds' cells, one in each in turn. It
    needs the centre, and replaces the coordinates and the number of `[[users]]`."""
    users_seed: Annotated[Whole, Field(ge=0)] | Literal["auto"] = "auto"
    """The seed of those users' places. `auto` is the scenario's, so each pass of a study has
    others."""

    @property
    def is_on(self) -> bool:
        return self.pointing != "none"

    def to_layout(self, aperture: Aperture) -> BeamLayout:
        usual = BeamLayout.for_aperture(aperture, self.reuse, self.orientation_deg)
        rings = usual.rings if self.rings is None else self.rings
        return replace(usual, spacing=usual.spacing * self.relative_spacing, rings=rings)

    @field_validator("reuse")
    @classmethod
    def _is_1_or_3(cls, value: int) -> int:
        if value not in (1, 3):
            raise ValueError(f"give 1 or 3, not {value}")
        return value

    @model_validator(mode="after")
    def _has_its_centre(self) -> Self:
        if (self.centre_latitude_deg is None) != (self.centre_longitude_deg is None):
            raise ValueError("give centre_latitude_deg and centre_longitude_deg together")
        if self.users and self.centre_latitude_deg is None:
            raise ValueError(
                "users are placed around the centre: give centre_latitude_deg and "
                "centre_longitude_deg"
            )
        return self


class TerminalSection(Schema):
    """Every terminal's antenna. G/T and the peak SNR hold at its pattern's peak."""

    pattern: Literal["isotropic", "aperture", "tr38901", "cosine", "table"] = "isotropic"
    """The terminal's pattern: TR 38.811's `aperture` for a dish, TR 38.901's element, a `cosine`,
    or the file `pattern_table`."""
    aperture_diameter_m: Number | None = Field(default=None, gt=0, le=100)
    """The diameter of an `aperture`, which sets its beamwidth and not G/T. By default it is that of
    the budget's dish."""
    cosine_exponent: Number = Field(default=1.0, ge=0, le=1000)
    """The exponent q of a `cosine`, whose power gain falls as cos^q."""
    pattern_table: Path | None = None
    """The CSV file of angle_deg and gain_dbi for a `table`, relative to the scenario file."""
    pointing: Literal["tracking", "zenith"] = "tracking"
    """Whether the terminal follows the satellite, or is fixed and faces the zenith."""
    pointing_error_deg: Number = Field(default=0.0, ge=0, le=90)
    """The pointing error: how far the boresight is from the satellite, or from the zenith."""
    pointing_error_azimuth_deg: Number = Field(default=0.0, ge=-360, le=360)
    """The direction of the pointing error: clockwise from north for `zenith`, and else around the
    boresight."""

    @model_validator(mode="after")
    def _has_its_table(self) -> Self:
        if self.pattern == "table" and not self.pattern_table:
            raise ValueError("give the CSV file of pattern = 'table' as pattern_table")
        return self
