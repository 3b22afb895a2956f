"""The sections of a scenario file that describe the pass, the users, the frame and the timing."""

import math
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from linksim.formats.grid import BitRow, GridSection, Prefix
from linksim.formats.schema import Count, Number, Schema, Whole
from linksim.limits import MAX_BINS
from linksim.orbit.utc import parse_utc
from linksim.phy.frame import FrameEdges, FrameFormat
from linksim.phy.pilots.accuracy import least_overhead
from linksim.phy.pilots.shared import SharedPilots
from linksim.precoding.scheduling.schedule import SchedulerSettings

BINS_IN_A_BURST, MOST_BINS_ON_A_WEAK_LINK = 1024, 8192
CAPACITY_OF_A_BURST_BITS = 480
"""In a block of much less, the CRC takes much of the rate."""
USUAL_ROLL_OFF = 0.1


class OrbitSection(Schema):
    """A circular orbit over the users' centre or, with `elements`, a real satellite."""

    altitude_km: Number = Field(default=500.0, ge=100, le=50_000)
    """The altitude of a circular orbit, above sea level at the users' centre."""
    max_elevation_deg: Number = Field(default=90.0, gt=0, le=90)
    """The maximum elevation of a circular orbit's pass, seen from the users' centre."""
    heading_deg: Number = Field(default=0.0, ge=-360, le=360)
    """The heading of a circular orbit at the top of the pass, clockwise from north."""
    elements: Path | None = None
    """The TLE or OMM file of a real satellite, in place of the circular orbit. Its path is relative
    to the scenario file or, with `--set`, to the current folder."""
    satellite: str | Whole | None = None
    """The satellite's name or catalogue number, needed if the `elements` file holds several."""
    start: datetime | None = None
    """The time at which the search for a real satellite's pass starts. By default it is the
    elements' epoch."""
    search_hours: Number = Field(default=72.0, gt=0, le=8760)
    """The length of the search for a real satellite's pass."""
    min_peak_deg: Number = Field(default=30.0, ge=0, le=90)
    """The minimum peak elevation of a real satellite's pass. The search skips lower ones."""
    min_elevation_deg: Number = Field(default=10.0, ge=0, lt=90)
    """The minimum elevation, or mask. A user is served only in CSIT intervals that it spends wholly
    above it."""

    @field_validator("start", mode="before")
    @classmethod
    def _in_utc(cls, value: Any) -> Any:
        if value is None:
            return None
        return parse_utc(value.isoformat() if isinstance(value, date) else str(value))


class UserSection(Schema):
    """One table for each user. Without any, there are two at 35° N, 2.5° W and 2.5° E."""

    latitude_deg: Number = Field(ge=-90, le=90)
    """The user's geodetic latitude. North is positive."""
    longitude_deg: Number = Field(ge=-180, le=360)
    """The user's longitude. East is positive."""
    altitude_m: Number = Field(default=0.0, ge=-1000, le=50_000)
    """The user's height above the WGS84 ellipsoid."""
    speed_m_s: Number = Field(default=0.0, ge=0, le=1000)
    """The user's speed along a great circle, from where it is at the pass's start."""
    heading_deg: Number = Field(default=0.0, ge=-360, le=360)
    """The heading on which a moving user sets out, clockwise from north."""
    weight: Number = Field(default=1.0, ge=0, le=1e12)
    """The user's weight in the objective. Its rate is multiplied by it in `sum`, and divided by it
    in `maxmin`. In `proportional_fair` it multiplies the logarithm."""
    min_rate: Number = Field(default=0.0, ge=0, le=1000)
    """The minimum goodput, in bit/s/Hz, that this user is to get over `scheduler.window_s`."""


class FrameSection(GridSection):
    """The waveform and the modem. On isolated frames each `auto` is as in the paper."""

    roll_off: Annotated[Number, Field(ge=0, le=1)] | Literal["auto"] = "auto"
    """The roll-off of the raised-cosine pulse, which widens the band by this share. `auto` is 0.1,
    or 0 on isolated frames."""
    window_advance_samples: Prefix = "auto"
    """How far inside the prefix the receiver's window starts. `auto` is the best place, or 0 on
    isolated frames."""
    symbol_timing: Literal["auto", "fine", "nearest_sample"] = "auto"
    """Symbol timing: the receiver samples just as the line of sight arrives (`fine`), or up to half
    a sample off. `auto` is `fine`, or `nearest_sample` on isolated frames."""
    max_doppler_hz: Annotated[Number, Field(ge=0, le=1e9)] | Literal["auto"] = "auto"
    """The largest Doppler shift that AFDM's chirp rate is chosen for. `auto` is the largest on this
    run's channel."""

    def to_modem(self, edges: FrameEdges) -> FrameFormat:
        """With the paper's prefix and window where they are still to be fitted to a channel."""
        frame, usual = self.to_format(), USUAL_ROLL_OFF if edges == "continuous" else 0.0
        advance = 0 if self.window_advance_samples == "auto" else self.window_advance_samples
        if self.prefix_samples == "auto":
            frame = replace(frame, prefix_samples=max(frame.guard_samples, advance))
        if self.max_doppler_hz != "auto":
            frame = replace(frame, max_doppler_bins=self.max_doppler_hz / frame.doppler_bin_hz)
        roll_off = usual if self.roll_off == "auto" else self.roll_off
        return replace(frame, edges=edges, roll_off=roll_off, window_advance_samples=advance)

    def has_fine_timing(self, edges: FrameEdges) -> bool:
        is_auto = self.symbol_timing == "auto"
        return edges == "continuous" if is_auto else self.symbol_timing == "fine"

    @model_validator(mode="after")
    def _has_its_window_in_the_prefix(self) -> Self:
        self.to_modem("continuous")
        return self


class ArrangementSection(Schema):
    """Fixes the bins of each stream. Bin s is m + M n, from 0."""

    reserved_bins: tuple[Whole, ...] = Field(default=(), max_length=MAX_BINS, fail_fast=True)
    """The bins that no stream uses, each as m + M n, from 0."""
    split: Literal["none", "delay", "doppler"] = "none"
    """The axis along which each private stream gets its own band of bins, if any."""
    mask: tuple[BitRow, ...] = Field(default=(), fail_fast=True)
    """A mask with 1 on the bins that each stream may use, as [stream][bin] with the common stream
    first."""


class SchedulerSection(Schema):
    """The means that every access scheme has, beside its own streams."""

    time_sharing: bool = SchedulerSettings.time_sharing
    """Whether designs for different sets of users may take turns. Without it one design serves each
    CSIT interval, as in the paper, and only `oma` shares time."""
    window_s: Number = Field(default=SchedulerSettings.window_s, gt=0, le=1e9)
    """The averaging window: the time constant of the mean delivered goodputs to which `maxmin`,
    `proportional_fair` and minimum rates apply."""
    extra_layer: bool = True
    """Whether a scheme with no common stream may send one user's data in two layers, as rate
    splitting can. Without it, a gain of RSMA is not all interference management. A fixed MCS has
    no use for it."""


class PilotsSection(Schema):
    """The pilots, where the receiver uses them."""

    layout: Literal["auto", "shared", "impulse"] = "auto"
    """The pilots' layout. `shared` puts every stream's on the same few bins, which for OFDM are
    DM-RS symbols. `impulse` gives each a guarded delay row of its own, and costs far more. `auto`
    is the one whose own keys are changed, or else `shared`; but `otfs` keeps `impulse` in a pass
    with one user or at most two antennas."""
    overhead: Annotated[Number, Field(gt=0, lt=1)] | Literal["auto"] = "auto"
    """The share of the bins that `shared` pilots take, rounded to whole rows or symbols. `auto`
    gives the highest rate on this run's channel."""
    max_doppler_hz: Annotated[Number, Field(ge=0, le=1e9)] | Literal["auto"] = "auto"
    """The largest Doppler shift that receivers of `shared` pilots expect. `auto` is the largest on
    this run's channel."""
    max_delay_samples: Whole = Field(default=4, ge=0)
    """The maximum path delay that the guard of `impulse` pilots protects."""
    boost_db: Number = Field(default=0.0, ge=-30, le=30)
    """The pilot boost: the pilots' energy over what data would have had on their bins."""

    def are_shared(self, frame: FrameFormat, *, is_small_pass: bool = False) -> bool:
        if self.layout != "auto":
            return self.layout == "shared"
        if self.changed("overhead", "max_doppler_hz"):
            return True
        return not (frame.is_otfs and (is_small_pass or self.changed("max_delay_samples")))

    def to_shared(self, frame: FrameFormat, streams: int) -> SharedPilots:
        """With the fewest bins for these streams, where they are still to be fitted."""
        overhead = least_overhead(frame, streams) if self.overhead == "auto" else self.overhead
        bins = None if self.max_doppler_hz == "auto" else self.max_doppler_hz / frame.doppler_bin_hz
        pilots = SharedPilots(frame, overhead, boost_db=self.boost_db, max_doppler_bins=bins)
        pilots.require_room(streams)
        return pilots


class TimingSection(Schema):
    """Which parts of the pass are simulated."""

    bursts_per_interval: Count | Literal["back_to_back"] = 5
    """The number of bursts that are counted in each CSIT interval. `back_to_back` needs a short
    `duration_s`."""
    frames_per_burst: Annotated[Count, Field(le=4096)] | Literal["auto"] = "auto"
    """The number of frames in a burst. `auto` gives a burst at least 1024 bins. Under link
    adaptation, where `radio.peak_snr_db` puts a beam below −4 dB, it gives up to 8192, so that a
    block can hold 480 bits."""
    start_s: Number = Field(default=0.0, ge=0)
    """The time at which the run starts, after the first user's rise or the channel's start."""
    duration_s: Annotated[Number, Field(gt=0)] | Literal["until_set"] = "until_set"
    """The simulated time to run for. `until_set` runs to the end of the pass or the channel."""

    def burst_frames(self, frame: FrameFormat, peak_capacity: float = math.inf) -> int:
        """`peak_capacity` is in bits a symbol."""
        if self.frames_per_burst != "auto":
            return self.frames_per_burst
        bins = min(CAPACITY_OF_A_BURST_BITS / peak_capacity, MOST_BINS_ON_A_WEAK_LINK)
        return math.ceil(max(bins, BINS_IN_A_BURST) / frame.bins)


class OwnPartSection(Schema):
    """Results list here each part of their run that linksim did not ship. Leave them to it."""

    kind: str
    """The kind of part, such as a detector or a block."""
    name: str
    """The part's registered name, or that of its function or class."""
    digest: str = ""
    """A digest that changes with the part's source and settings."""
    registered: bool = False
    """Whether the other settings name the part. If not, this file alone cannot repeat the run."""
