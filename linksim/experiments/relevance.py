"""Which settings a cell ignores. Sweeping one would draw a flat line that looks like a finding."""

from collections.abc import Iterator

from linksim.experiments.settings import Cell
from linksim.scenario.idle_keys import matches, why_idle
from linksim.scenario.overrides import with_dots

_SITES = "users.*.latitude_deg users.*.longitude_deg users.*.altitude_m users.*.heading_deg"
_FOR_A_RECEIVER = "optimizer.design_for optimizer.*caution* optimizer.soft_cancellation_share"
_OF_TIMING = "timing_offset_samples", "clock_drift_ppm"
_OF_PHASE = "phase_noise", "frequency_offset_hz", "doppler_rate_hz_s"


def why_unused(key: str, cell: Cell) -> str | None:
    """The end of the sentence "It has no effect …", or None if it has one."""
    key = with_dots(key)
    reasons = (reason for reason, patterns in _ignored(cell) if matches(key, patterns))
    return next(reasons, None) or why_idle(key, cell.scenario)


def _ignored(cell: Cell) -> Iterator[tuple[str, str]]:
    """What the kind of study ignores, besides what its scenario does."""
    scenario, kind = cell.scenario, f"in a {cell.kind!r} study"
    if cell.kind == "ber":
        yield kind, f"rate.* orbit.* harq.* timing.* array.axis_deg {_SITES}"
        yield kind, "array.phase_error_time_s"
        yield kind, "link.modulation link.code link.code_rate link.mcs_* link.olla_*"
        yield kind, "radio.peak_snr_db frame.waveform arrangement.split arrangement.mask"
        yield (
            kind,
            f"receiver.soft_rounds channel.scatterer_lifetime_s csit.geometry {_FOR_A_RECEIVER}",
        )
        if not cell.ber.multi_user:
            yield kind, "array.* csit.* optimizer.* schemes users users.*.weight users.*.min_rate"
        if not cell.ber.fades:
            yield "on AWGN", f"{_ignored_on_awgn(cell)} channel.* budget.* arrangement.* users.*"
            yield "on AWGN", "beams.* terminal.*"
            yield "on AWGN", "pilots.* receiver.equaliser receiver.channel_knowledge"
    elif cell.kind == "rate":
        yield kind, f"ber.* link.* harq.* pilots.* timing.* {_FOR_A_RECEIVER}"
        yield kind, "amplifier.* oscillators.* array.phase_error_time_s"
        yield kind, "csit.geometry channel.scatterer_lifetime_s"
        yield kind, "receiver.channel_knowledge receiver.decoder *.max_iterations *.soft_rounds"
        if not (scenario.unfitted_frame().is_ofdm or scenario.equalisation() == "one_tap"):
            yield f"{kind} of {scenario.frame.waveform.upper()}", "receiver.equaliser"
        if scenario.channel.has_scatterers and scenario.csit.model != "delayed":
            yield f"{kind} of scatterers", "csit.period_s *.feedback_delay_s *.latency_s"
        if cell.rate.geometry == "paper":
            yield "with the paper's geometry", f"orbit.* array.axis_deg {_SITES}"
    else:
        yield kind, "ber.* rate.*"
    yield from _ignored_by_antennas(cell)
    has_orbit = cell.kind == "pass" or (cell.kind == "rate" and cell.rate.geometry == "orbit")
    if scenario.channel.states_doppler and not has_orbit:
        yield "beside channel.speed_km_h or channel.max_doppler_hz", "users.*.speed_m_s"
    if scenario.channel.has_scatterers and not has_orbit:
        yield "on scatterers with no orbit", "users.*.speed_m_s"


def _ignored_on_awgn(cell: Cell) -> str:
    """Of the frame and the radio. Impairments need a pulse, a sample rate and a carrier."""
    amplifier, oscillators = cell.scenario.amplifier, cell.scenario.oscillators
    read = {
        "frame.roll_off": amplifier.is_on or oscillators.changed(*_OF_TIMING),
        "frame.delay_bins": oscillators.changed(*_OF_PHASE),
        "frame.subcarrier_spacing_hz": oscillators.changed(*_OF_PHASE),
        "radio.carrier_hz": oscillators.phase_noise.startswith(("tr", "r1")),
    }
    keys = [f"{s}.{key}" for s in ("frame", "radio") for key in vars(getattr(cell.scenario, s))]
    return " ".join(key for key in keys if not read.get(key))


def _ignored_by_antennas(cell: Cell) -> Iterator[tuple[str, str]]:
    """What a file may well hold unused, so that only a study is refused it."""
    scenario = cell.scenario
    beams, terminal = scenario.beams, scenario.terminal
    if beams.users:
        yield "where beams.users places the users", "users users.*itude_deg"
    if not beams.interference:  # they only make room for feeds
        yield "without beams.interference", "beams.rings"
        if scenario.array.antennas == 1 and not beams.users:
            yield "on one beam alone", "beams.reuse beams.relative_spacing beams.orientation_deg"
    is_tracking = terminal.pointing == "tracking"
    if is_tracking and not terminal.pointing_error_deg and terminal.pattern != "table":
        yield (
            "on a terminal that tracks with no error",
            "terminal.pattern terminal.[ac]* terminal.*azimuth_deg",
        )
    if terminal.pattern != "tr38901" and (is_tracking or not terminal.pointing_error_deg):
        yield "on a pattern that is the same all around", "terminal.pointing_error_azimuth_deg"
