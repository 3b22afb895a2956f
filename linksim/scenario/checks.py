"""The faults of a scenario that no one section shows."""

from functools import partial

from linksim.errors import InputError
from linksim.formats.schema import Check, require_all
from linksim.limits import (
    MAX_AO_BINS,
    MAX_BURST_VALUES,
    dense_bytes,
    require_dense_memory,
)
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.pilots.estimation import data_bins_of
from linksim.precoding.designers.solvers import choose_solvers
from linksim.precoding.plan import label_of
from linksim.precoding.problem import dense_matrices, is_one_tap
from linksim.scenario.antennas import check_beams, check_terminal, terminal_of
from linksim.scenario.idle_keys import changed_keys, why_idle
from linksim.scenario.settings import Settings


def cross_checks(scenario: Settings) -> list[Check]:
    """Those that read no other file, and so are made whenever a scenario is built."""
    return [
        ("schemes", lambda: _check_schemes(scenario)),
        ("users", scenario.objective),
        ("channel", lambda: _check_multipath(scenario)),
        ("beams", lambda: check_beams(scenario)),
        ("terminal", lambda: check_terminal(scenario)),
        ("optimizer", lambda: _check_method(scenario)),
        ("optimizer.method", lambda: _check_dense_design(scenario)),
        ("pilots", lambda: scenario.pilots_on(scenario.unfitted_frame())),
        ("arrangement", scenario.fixed_arrangement),
        ("timing.frames_per_burst", lambda: _check_bursts(scenario)),
        ("oscillators", lambda: _check_oscillators(scenario)),
        ("harq.max_transmissions", lambda: _check_repairs(scenario)),
        ("harq.processes", lambda: _check_processes(scenario)),
        ("receiver.equaliser", lambda: _check_equaliser(scenario)),
        *(("", partial(_check_effect, scenario, key)) for key in changed_keys(scenario)),
    ]


def check_inputs(scenario: Settings) -> None:
    """What reads other files. Results must open without them, so it waits for a run."""
    require_all(
        [
            ("channel", lambda: _check_delays(scenario)),
            ("array", lambda: scenario.array.to_array()),
            ("terminal", lambda: terminal_of(scenario)),
            ("link.mcs_curves", scenario.link.to_table),
            ("amplifier.curves", scenario.amplifier.to_amplifier),
            ("", lambda: scenario.timetable_on(scenario.unfitted_frame())),
        ]
    )


def _check_schemes(scenario: Settings) -> None:
    if len({*map(label_of, scenario.schemes)}) < len(scenario.schemes):
        raise InputError("name each scheme once")
    if scenario.channel.has_orbit:  # or the number of users is not yet known
        scenario.plans()


def _check_delays(scenario: Settings) -> None:
    scenario.channel.check_delays(scenario.unfitted_frame())


def _check_multipath(scenario: Settings) -> None:
    if scenario.channel.path_table:  # left to `check_inputs`
        return
    _check_delays(scenario)
    frame = scenario.unfitted_frame()
    scenario.multipath(frame, scenario.burst_frames(frame))


def _check_method(scenario: Settings) -> None:
    if scenario.optimizer.solver == "mosek":
        choose_solvers("mosek")
    is_fair = scenario.optimizer.objective == "proportional_fair"
    if scenario.optimizer.method == "ao" and is_fair and not scenario.scheduler.time_sharing:
        raise InputError("'ao' reaches 'proportional_fair' only with scheduler.time_sharing")
    if scenario.method().design_on == "ideal" and not scenario.unfitted_frame().is_otfs:
        raise InputError("The ideal model is one of OTFS. Design on 'samples' or 'estimate'.")


def _check_dense_design(scenario: Settings) -> None:
    if scenario.optimizer.method == "ao" and (bins := scenario.unfitted_frame().bins) > MAX_AO_BINS:
        if scenario.unfitted_frame().is_ofdm:
            raise InputError(f"'ao' would take days. Use 'fast', or at most {MAX_AO_BINS} bins")
        users = len(scenario.users)
        matrices = dense_matrices(users, users * (scenario.channel.scattered_paths + 1))
        raise InputError(
            f"'ao' works on dense matrices. For frames of {bins} bins they would need about "
            f"{dense_bytes(bins, matrices) / 2**30:,.2f} GiB of memory, and a pass would take "
            f"days. Use 'fast', or at most {MAX_AO_BINS} bins"
        )


def _check_bursts(scenario: Settings) -> None:
    frame, arrangement = scenario.unfitted_frame(), scenario.fixed_arrangement()
    data_bins = data_bins_of(frame, scenario.pilots_on(frame))
    on = data_bins[None] if arrangement is None else arrangement & data_bins
    frames = scenario.burst_frames(frame)
    symbols = frames * on.sum(axis=1)
    least = scenario.link.least_symbols
    least += MIN_SYMBOLS * (scenario.harq.max_transmissions > 1)  # room for repairs
    if not symbols.any() or symbols[symbols > 0].min() < least:
        raise InputError(
            f"A stream needs {least} symbols in a burst, and one has "
            f"{min(symbols[symbols > 0], default=0)}. Raise it, or give the stream more bins."
        )
    streams, paths = len(scenario.users) + 1, scenario.channel.scattered_paths + 1
    rows = max(scenario.array.antennas, streams, paths)
    if (values := frames * frame.samples * rows) > MAX_BURST_VALUES:
        raise InputError(
            f"A burst would not fit in memory: on {rows} antennas, streams or paths it has "
            f"{values:,} samples, and the limit is {MAX_BURST_VALUES:,}. Lower it, the "
            "frame's size or the antennas."
        )


def _check_oscillators(scenario: Settings) -> None:
    if not (section := scenario.oscillators).is_on:
        return
    if section.follows_orbit and not (scenario.channel.has_orbit and scenario.channel.satellite):
        raise InputError(
            "this channel has no orbit. Give the Doppler rate and the drift as numbers"
        )
    frame = scenario.unfitted_frame()
    section.to_oscillators(scenario.radio.carrier_hz).require_fits(
        scenario.burst_frames(frame) * frame.samples, frame.sample_rate_hz
    )
    if scenario.receiver.channel_knowledge == "pilots" and section.timing_offset_samples < -1:
        raise InputError(
            "pilots show no path that is over a sample early, so every block would be lost. Give "
            "a timing_offset_samples from -1 up"
        )


def _check_repairs(scenario: Settings) -> None:
    if scenario.harq.max_transmissions == 1:
        return
    if scenario.link.code_rate == "uncoded":
        raise InputError("uncoded blocks have no parity to add. Leave it at 1, or use a code")
    if scenario.receiver.decoder != "layered":
        raise InputError("repairs need receiver.decoder = 'layered'")


def _check_processes(scenario: Settings) -> None:
    is_sampled = scenario.timing.bursts_per_interval != "back_to_back"
    if scenario.harq.to_harq() and scenario.harq.processes != "auto" and is_sampled:
        raise InputError(
            "sampled bursts are too few to use the processes up, so goodput would be too "
            "high. Set timing.bursts_per_interval = 'back_to_back', or leave it 'auto'"
        )


def _check_equaliser(scenario: Settings) -> None:
    frame, name = scenario.unfitted_frame(), scenario.receiver.equaliser
    is_one_tap(frame, scenario.equalisation())
    if name == "dense":
        # The least that it holds: one path and one stream.
        matrices = 3 * (1 + scenario.burst_frames(frame))
        require_dense_memory(frame.bins, matrices, "use 'matrix_free'")


def _check_effect(scenario: Settings, key: str) -> None:
    if reason := why_idle(key, scenario, only_refused=True):
        raise InputError(f"{key} has no effect {reason}. Remove it")
