"""The faults of a scenario that no one section shows."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from linksim.channel.models.multipath import Multipath
from linksim.errors import InputError
from linksim.formats.schema import Check, require_all
from linksim.limits import (
    MAX_AO_BINS,
    MAX_BURST_VALUES,
    MAX_BURSTS,
    MAX_INTERVALS,
    dense_bytes,
    require_dense_memory,
)
from linksim.mac.timetable import Timetable
from linksim.phy.coding.segmentation import MIN_SYMBOLS
from linksim.phy.detectors.equalisers import equaliser_for
from linksim.precoding.design_size import require_design_memory
from linksim.precoding.designers.solvers import choose_solvers
from linksim.precoding.problem import dense_matrices
from linksim.scenario.guard import unfitted_frame
from linksim.scenario.idle_keys import changed_keys, why_idle

if TYPE_CHECKING:
    from linksim.scenario.scenario import Scenario


def cross_checks(scenario: Scenario) -> list[Check]:
    """Those that read no other file, and so are made whenever a scenario is built."""
    return [
        ("schemes", lambda: _check_schemes(scenario)),
        ("users", scenario.objective),
        ("channel", lambda: _check_multipath(scenario)),
        ("optimizer", lambda: _check_method(scenario)),
        ("optimizer.method", lambda: _check_dense_design(scenario)),
        ("pilots", lambda: scenario.pilot_layout(unfitted_frame(scenario))),
        ("arrangement", scenario.fixed_arrangement),
        ("timing.frames_per_burst", lambda: _check_bursts(scenario)),
        ("harq.max_transmissions", lambda: _check_repairs(scenario)),
        ("harq.processes", lambda: _check_processes(scenario)),
        ("receiver.equaliser", lambda: _check_equaliser(scenario)),
        *(("", partial(_check_effect, scenario, key)) for key in changed_keys(scenario)),
    ]


def check_inputs(scenario: Scenario) -> None:
    """What reads other files. Results must open without them, so it waits for a run."""
    require_all(
        [
            ("channel", lambda: _check_delays(scenario)),
            ("", lambda: scenario.timetable(unfitted_frame(scenario))),
        ]
    )


def check_run_length(timetable: Timetable) -> None:
    intervals, window_s = len(timetable.intervals), timetable.end_s - timetable.start_s
    bursts = timetable.bursts_per_interval
    total = intervals * bursts if bursts else window_s / timetable.burst_s
    if intervals > MAX_INTERVALS or total > MAX_BURSTS:
        raise InputError(
            f"The run would have {intervals} CSIT intervals and {total:.0f} bursts; the limits "
            f"are {MAX_INTERVALS} and {MAX_BURSTS}. Set a shorter timing.duration_s."
        )


def check_design_memory(scenario: Scenario, multipath: Multipath) -> None:
    require_design_memory(
        unfitted_frame(scenario),
        scenario.array.antennas,
        [multipath.max_paths()] * len(scenario.users),
        scenario.optimizer.sample_count,
    )


def _check_schemes(scenario: Scenario) -> None:
    if len(set(scenario.schemes)) < len(scenario.schemes):
        raise InputError("name each scheme once")


def _check_delays(scenario: Scenario) -> None:
    scenario.channel.check_delays(unfitted_frame(scenario))


def _check_multipath(scenario: Scenario) -> None:
    if scenario.channel.path_table:  # left to `check_inputs`
        return
    _check_delays(scenario)
    frame = unfitted_frame(scenario)
    scenario.multipath(frame, scenario.timing.burst_frames(frame))


def _check_method(scenario: Scenario) -> None:
    if scenario.optimizer.solver == "mosek":
        choose_solvers("mosek")
    if scenario.method().design_on == "ideal" and scenario.frame.waveform == "ofdm":
        raise InputError("The ideal model is one of OTFS. Design on 'samples' or 'estimate'.")


def _check_dense_design(scenario: Scenario) -> None:
    if scenario.optimizer.method == "ao" and (bins := unfitted_frame(scenario).bins) > MAX_AO_BINS:
        if scenario.frame.waveform == "ofdm":
            raise InputError(f"'ao' would take days. Use 'fast', or at most {MAX_AO_BINS} bins")
        users = len(scenario.users)
        matrices = dense_matrices(users, users * (scenario.channel.scattered_paths + 1))
        raise InputError(
            f"'ao' works on dense matrices. For frames of {bins} bins they would need about "
            f"{dense_bytes(bins, matrices) / 2**30:,.2f} GiB of memory, and a pass would take "
            f"days. Use 'fast', or at most {MAX_AO_BINS} bins"
        )


def _check_bursts(scenario: Scenario) -> None:
    frame, arrangement = unfitted_frame(scenario), scenario.fixed_arrangement()
    on = np.ones((1, frame.bins), bool) if arrangement is None else arrangement
    if pilots := scenario.pilot_layout(frame):
        on = on & pilots.data_bins
    frames = scenario.timing.burst_frames(frame)
    symbols = frames * on.sum(axis=1)
    least = MIN_SYMBOLS * (2 if scenario.harq.max_transmissions > 1 else 1)  # room for repairs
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


def _check_repairs(scenario: Scenario) -> None:
    if scenario.harq.max_transmissions == 1:
        return
    if scenario.link.code_rate == "uncoded":
        raise InputError("uncoded blocks have no parity to add. Leave it at 1, or use a code")
    if scenario.receiver.decoder != "layered":
        raise InputError("repairs need receiver.decoder = 'layered'")


def _check_processes(scenario: Scenario) -> None:
    is_sampled = scenario.timing.bursts_per_interval != "back_to_back"
    if scenario.harq.to_harq() and scenario.harq.processes != "auto" and is_sampled:
        raise InputError(
            "sampled bursts are too few to use the processes up, so goodput would be too "
            "high. Set timing.bursts_per_interval = 'back_to_back', or leave it 'auto'"
        )


def _check_equaliser(scenario: Scenario) -> None:
    frame, name = unfitted_frame(scenario), scenario.receiver.equaliser
    equaliser_for(frame, name)
    if name == "dense":
        # The least that it holds: one path and one stream.
        matrices = 3 * (1 + scenario.timing.burst_frames(frame))
        require_dense_memory(frame.bins, matrices, "use 'matrix_free'")


def _check_effect(scenario: Scenario, key: str) -> None:
    if reason := why_idle(key, scenario, only_refused=True):
        raise InputError(f"{key} has no effect {reason}. Remove it")
