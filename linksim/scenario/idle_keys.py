"""Which of a scenario's keys its other keys leave with no effect."""

from collections.abc import Callable, Iterator
from fnmatch import fnmatchcase
from operator import attrgetter
from typing import NamedTuple

from linksim.channel.models.taps import FIXED_PROFILES
from linksim.formats.schema import Schema
from linksim.phy.pilots.shared import SharedPilots
from linksim.scenario.settings import Settings


class Rule(NamedTuple):
    keys: str
    """Patterns, between spaces."""
    applies: Callable[[Settings], object]
    reason: str
    """The end of "It has no effect …", where {scattering} is that key's value."""
    refused: bool = True
    """Otherwise a warning: one file may well be run with the feature on and off."""

    def why_idle(self, key: str, scenario: Settings) -> str | None:
        if not (matches(key, self.keys) and self.applies(scenario)):
            return None
        if "{scattering}" not in self.reason:
            return self.reason
        return self.reason.format(scattering=repr(scenario.channel.scattering))


def _only_with(switch: str, value: str, keys: str) -> Rule:
    """For keys of the switch's own section."""
    patterns = " ".join(f"{switch.partition('.')[0]}.{key}" for key in keys.split())
    reason = f"unless {switch} = {value!r}"
    return Rule(patterns, lambda s: attrgetter(switch)(s) != value, reason, refused=False)


_ON_SCATTERING = "on scattering = {scattering}"
_OF_DELAY_LINES = (
    "channel.speed_km_h channel.max_doppler_hz channel.doppler_spectrum channel.round_delays "
    "channel.satellite"
)
RULES = (
    Rule(
        "orbit.* budget.* radio.* array.rows array.*_wavelengths array.*_deg frame.symbol_timing "
        "csit.model csit.rho csit.geometry csit.*_db channel.scatter* channel.*_s channel.*_hz "
        "channel.rician_factor_db channel.environment channel.line_of_sight channel.path_table "
        "array.element* array.cosine_exponent beams.* terminal.*",
        lambda s: not s.channel.has_orbit,
        "on a channel with no orbit",
        refused=False,
    ),
    Rule(
        "frame.max_doppler_hz",
        lambda s: not getattr(s.unfitted_frame().modem, "depends_on_doppler", False),
        "on a waveform other than AFDM",
        refused=False,
    ),
    Rule(
        f"{_OF_DELAY_LINES} channel.receive_antennas channel.antenna_correlation",
        lambda s: not s.channel.has_orbit,
        "on a channel of your own, whose Paths say all that there is",
    ),
    Rule("channel.traces*", lambda s: s.channel.source != "traces", "without traces"),
    Rule(
        "link.code",
        lambda s: isinstance(s.link.code_rate, str),
        "without a fixed code_rate. Under link adaptation the MCS table names each code",
    ),
    Rule("link.olla_*", lambda s: s.link.code_rate != "adaptive", "on a fixed MCS", refused=False),
    Rule("harq.repair_*", lambda s: s.harq.max_transmissions == 1, "without HARQ", refused=False),
    Rule(
        "optimizer.caution_with_harq",
        lambda s: s.harq.max_transmissions == 1,
        "without HARQ",
        refused=False,
    ),
    Rule("optimizer.caution", lambda s: s.harq.max_transmissions > 1, "with HARQ", refused=False),
    Rule(
        "optimizer.soft_cancellation_share",
        lambda s: not s.receiver.soft_rounds,
        "without soft rounds",
        refused=False,
    ),
    Rule(
        "scheduler.window_s",
        lambda s: not (s.scheduler.time_sharing and s.objective().has_minimum),
        "without time sharing, or on a sum rate with no minimum rates",
        refused=False,
    ),
    Rule(
        "optimizer.starts",
        lambda s: s.optimizer.method not in ("fast", "ao"),
        "on this designer",
        refused=False,
    ),
    Rule(
        "orbit.altitude_km orbit.max_elevation_deg orbit.heading_deg",
        lambda s: s.orbit.elements,
        "with an elements file",
    ),
    Rule(
        "orbit.satellite orbit.start orbit.search_hours orbit.min_peak_deg",
        lambda s: not s.orbit.elements,
        "without an elements file",
    ),
    Rule("beams.[!p]*", lambda s: not s.beams.is_on, "without beams.pointing", refused=False),
    Rule(
        "array.rows array.*_wavelengths array.axis_deg array.element* array.cosine_exponent",
        lambda s: s.beams.is_on,
        "on the feeds of beams",
        refused=False,
    ),
    Rule(
        "beams.efficiency",
        lambda s: s.budget.transmit_power_dbw is None,
        "without budget.transmit_power_dbw",
        refused=False,
    ),
    Rule("beams.users_seed", lambda s: not s.beams.users, "without beams.users", refused=False),
    Rule(
        "beams.centre_*",
        lambda s: s.beams.pointing == "satellite_fixed" and not s.beams.users,
        "on beams that are fixed to the satellite",
        refused=False,
    ),
    Rule(
        "beams.cell_altitude_km",
        lambda s: s.beams.pointing != "earth_fixed" and not s.beams.users,
        "on beams that are not fixed to the Earth",
        refused=False,
    ),
    Rule(
        "terminal.pointing*",
        lambda s: s.terminal.pattern == "isotropic",
        "on an isotropic terminal",
        refused=False,
    ),
    Rule(
        "array.phase_error_time_s",
        lambda s: not (s.array.phase_error_deg and s.channel.has_orbit),
        "without array.phase_error_deg",
        refused=False,
    ),
    _only_with("array.element", "cosine", "cosine_exponent"),
    _only_with("array.element", "table", "element_table"),
    _only_with("terminal.pattern", "aperture", "aperture_diameter_m"),
    _only_with("terminal.pattern", "cosine", "cosine_exponent"),
    _only_with("terminal.pattern", "table", "pattern_table"),
    Rule("radio.peak_snr_db", lambda s: s.budget.is_given, "where the budget sets the SNR"),
    Rule(
        f"channel.delay_spread_s channel.environment channel.min_speed_m_s {_OF_DELAY_LINES}",
        lambda s: s.channel.has_scatterers,
        _ON_SCATTERING,
    ),
    Rule(
        "channel.scattered_paths channel.max_excess_delay_s channel.doppler_spread_hz "
        "channel.scatterer_lifetime_s",
        lambda s: not s.channel.has_scatterers,
        _ON_SCATTERING,
    ),
    Rule(
        "channel.delay_spread_s channel.environment channel.rician_factor_db",
        lambda s: s.channel.scattering in ("table", *FIXED_PROFILES),
        _ON_SCATTERING,
    ),
    Rule(
        "channel.min_speed_m_s",
        lambda s: s.channel.states_doppler,
        "beside channel.speed_km_h or channel.max_doppler_hz",
    ),
    Rule(
        "orbit.* radio.doppler_compensation frame.symbol_timing",
        lambda s: not s.channel.satellite,
        "with no satellite",
    ),
    Rule(
        "radio.carrier_hz",
        lambda s: not s.channel.satellite and s.channel.max_doppler_hz is not None,
        "with no satellite, where channel.max_doppler_hz is given",
        refused=False,
    ),
    Rule(
        "frame.symbol_timing",
        lambda s: s.channel.round_delays,
        "on delays that are rounded",
        refused=False,
    ),
    Rule(
        "channel.antenna_correlation",
        lambda s: s.channel.receive_antennas == 1,
        "on one antenna",
        refused=False,
    ),
    Rule(
        "csit.pilot_snr_db",
        lambda s: s.channel.doppler_spectrum == "single_shift",
        "on taps that are new in each burst",
        refused=False,
    ),
    Rule(
        "channel.rician_factor_db",
        lambda s: (
            s.channel.scattering in ("tdl-a", "tdl-b") and s.channel.line_of_sight == "profile"
        ),
        _ON_SCATTERING,
    ),
    Rule(
        "channel.line_of_sight channel.correlation_time_s csit.shadowing_error_db",
        lambda s: not s.channel.environment,
        "without an environment",
    ),
    Rule(
        "csit.model csit.rho csit.pilot_snr_db",
        lambda s: not s.channel.has_scatterers and s.csit.model != "delayed",
        "on a tapped delay line, whose reports age by its Doppler spectrum",
    ),
    Rule(
        "channel.max_excess_delay_s",
        lambda s: s.channel.scattering == "paper",
        "on 'paper' scattering",
        refused=False,
    ),
    Rule(
        "channel.doppler_spread_hz",
        lambda s: s.channel.scattering == "paper" and s.csit.model != "delayed",
        "on 'paper' scattering",
        refused=False,
    ),
    Rule("csit.rho", lambda s: s.csit.model == "delayed", "on 'delayed' CSIT", refused=False),
    Rule("csit.pilot_snr_db", lambda s: s.csit.model == "aged", "on 'aged' CSIT", refused=False),
    Rule(
        "budget.exceeded_percent",
        lambda s: s.budget.atmosphere == "none",
        "without an atmosphere",
        refused=False,
    ),
    Rule(
        "amplifier.input_backoff_db amplifier.reference amplifier.oversampling",
        lambda s: not s.amplifier.is_on,
        "without an amplifier.model",
        refused=False,
    ),
    _only_with("amplifier.model", "rapp", "smoothness"),
    _only_with("amplifier.model", "saleh", "amplitude_beta phase_alpha phase_beta"),
    _only_with("amplifier.model", "table", "curves"),
    _only_with("oscillators.phase_noise", "mask", "mask"),
    _only_with("oscillators.phase_noise", "pole_zero", "level_dbc_hz zeros poles"),
    _only_with("oscillators.tracking", "pilot_tone", "tone_power_share"),
    Rule(
        "oscillators.extra_phase_noise_db",
        lambda s: s.oscillators.phase_noise == "none",
        "without oscillators.phase_noise",
        refused=False,
    ),
    Rule(
        "budget.dish_diameter_m",
        lambda s: (
            s.budget.atmosphere == "none"
            and (s.terminal.pattern != "aperture" or s.terminal.aperture_diameter_m)
        ),
        "without an atmosphere",
        refused=False,
    ),
    Rule("harq.processes", lambda s: not s.harq.to_harq(), "without retransmission", refused=False),
    Rule(
        "pilots.*",
        lambda s: s.receiver.channel_knowledge == "perfect",
        "with perfect channel knowledge",
        refused=False,
    ),
    Rule(
        "pilots.max_delay_samples",
        lambda s: isinstance(s.pilots_on(s.unfitted_frame()), SharedPilots),
        "on shared pilots, whose reach follows from their overhead",
        refused=False,
    ),
    Rule(
        "pilots.overhead pilots.max_doppler_hz",
        lambda s: not s.pilots.are_shared(s.unfitted_frame()),
        "on impulse pilots",
        refused=False,
    ),
    Rule(
        "optimizer.tolerance optimizer.solver",
        lambda s: s.optimizer.method != "ao",
        "on the 'fast' optimiser, or on any but 'ao'",
        refused=False,
    ),
)


def matches(key: str, patterns: str) -> bool:
    return any(fnmatchcase(key, pattern) for pattern in patterns.split())


def why_idle(key: str, scenario: Settings, *, only_refused: bool = False) -> str | None:
    rules = (rule for rule in RULES if rule.refused or not only_refused)
    return next(filter(None, (rule.why_idle(key, scenario) for rule in rules)), None)


def changed_keys(scenario: Settings) -> Iterator[str]:
    """Each `section.key` that differs from its default."""
    for name, section in vars(scenario).items():
        if isinstance(section, Schema):
            yield from (f"{name}.{key}" for key in section.changed(*vars(section)))
