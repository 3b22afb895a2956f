"""The transmitter's quick decision: an allocation for each burst."""

import math
import warnings
from dataclasses import replace

import numpy as np

from linksim.errors import InputError, LinksimWarning
from linksim.mac.adaptation import FORECAST_SAMPLES, AdaptationSettings, Forecast, LinkAdaptation
from linksim.mac.allocation import Acknowledgement, Allocation
from linksim.mac.harq import Harq, HarqControl, HarqProcesses
from linksim.mac.timetable import Slot, Timetable
from linksim.mac.turns import DeficitScheduler
from linksim.numerics.seeding import named_rng, whole_ns
from linksim.phy.coding.families import own_parts_of
from linksim.phy.mcs import Mcs
from linksim.phy.modems.modem import WAVEFORMS
from linksim.phy.pilots import PilotLayout
from linksim.precoding.design import Design
from linksim.precoding.problem import Problem
from linksim.precoding.updates import CsitReport, DesignUpdate, stream_shares
from linksim.runtime.block import Block
from linksim.runtime.ports import MessageInput, Output

CLOSING_ROUNDS = 3
"""This many round trips before the end, new blocks no longer count on repairs."""
WARM_UP_ROUNDS = 4
"""Before the counted bursts of a sampled pass under HARQ."""


class LinkAdapter(Block):
    """The transmitter's clock: allocate each burst under the last design to have arrived.

    Nothing is sent before the first, and a burst whose time passes while the chain is full is
    left out. A design above the power limit of 1 is refused.

    Args:
        timetable: When bursts are due. Under HARQ a sampled pass sends further bursts around those
            that it counts: see `Timetable.slots`.
        fixed_mcs: Every stream that has power uses it. By default link adaptation chooses.
        seed: Of the forecast's samples.
        pilots: No stream uses their guard, which shrinks to fit the streams that are sent.
        harq: By default a block is sent once.
        cancels_softly: Tells the forecast that the receivers have soft rounds.
        settings: The table of MCSs, and the outer loop's steps.
    """

    design_in = MessageInput(DesignUpdate)
    acknowledgement_in = MessageInput(Acknowledgement, optional=True)
    allocation_out = Output(Allocation)

    def __init__(
        self,
        timetable: Timetable,
        fixed_mcs: Mcs | None = None,
        seed: int = 0,
        pilots: PilotLayout | None = None,
        *,
        harq: Harq | None = None,
        cancels_softly: bool = False,
        settings: AdaptationSettings | None = None,
    ) -> None:
        if harq and harq.max_transmissions > 1 and fixed_mcs and fixed_mcs.code_rate is None:
            raise InputError("Uncoded blocks have no parity to add. Allow one transmission.")
        if pilots and pilots.frame != timetable.frame:
            raise InputError("The pilots are laid out for another frame. Use the timetable's.")
        self._timetable, self._seed, self._pilots = timetable, seed, pilots
        self._warned = False
        self._adaptation = LinkAdaptation(
            timetable.frames_per_burst, fixed_mcs, cancels_softly, settings, harq
        )
        self._table = self._adaptation.settings.mcs_table
        self._own_parts = [
            WAVEFORMS.own_part(timetable.frame.waveform),
            *own_parts_of([fixed_mcs] if fixed_mcs else self._table.mcs),
        ]
        self._processes = HarqProcesses(harq, self._table) if harq else None
        self._update: DesignUpdate | None = None
        self._turns: list[tuple[float, Forecast]] = []
        self._scheduler: DeficitScheduler[tuple[int, bool]] = DeficitScheduler()
        self._gap_s, self._last_sent_s, self._last_counted_s = timetable.burst_gap_s, 0.0, -np.inf

    def on_design(self, update: DesignUpdate) -> None:
        # The uplink shortens as the satellite approaches, so a report could overtake another.
        if self._update and update.report.time_s < self._update.report.time_s:
            return
        self._update, self._turns = update, []
        if update.design is not None:
            update.design.require_power_within(1.0, "The block that designs")
            rng = named_rng(self._seed, "forecast", whole_ns(update.report.time_s))
            channels = [
                estimate.sample(FORECAST_SAMPLES, rng) for estimate in update.report.estimates
            ]
            problem = Problem(self._timetable.frame, channels, equalisation=update.equalisation)
            self._turns = [
                (share, self._forecast(problem, design)) for share, design in update.design.slots()
            ]
            self._warn_of_aliasing(update.report)

    def on_acknowledgement(self, ack: Acknowledgement) -> None:
        if ack.expected_error_rate is not None:
            link, in_flight = (ack.user, ack.stream), self._round_s / self._gap_s
            self._adaptation.update_olla(link, ack.passed, ack.expected_error_rate, in_flight)
        if self._processes and ack.sent_s is not None:
            block = (ack.sent_s, ack.stream)
            self._processes.acknowledge(block, ack.user, ack.passed, ack.supported_bits)

    async def run(self) -> None:
        for slot in self._timetable.slots(WARM_UP_ROUNDS if self._processes else None):
            if not self._is_needed(slot):
                continue
            await self.wait_until(slot.time_s)
            on_time = math.isclose(self.now_s, slot.time_s, rel_tol=1e-14)
            if on_time and self._update and self._turns and self._is_needed(slot):
                await self.allocation_out.put(self._allocate(self._update, slot))

    def _is_needed(self, slot: Slot) -> bool:
        if slot.role != "spare" or self._processes is None:
            return True
        return self._processes.is_busy_with(self._last_counted_s)

    def _forecast(self, problem: Problem, design: Design) -> Forecast:
        if self._pilots is None:
            return self._adaptation.forecast(problem, design)
        layout = self._pilots.for_precoders(design.precoders)
        frames = self._timetable.frames_per_burst
        channels = [layout.as_estimated(c, design.precoders, frames) for c in problem.channels]
        forecast = self._adaptation.forecast(
            replace(problem, channels=channels),
            replace(design, arrangement=design.arrangement & layout.data_bins),
        )
        precoders = forecast.design.precoders
        if layout.for_precoders(precoders).pilots < layout.pilots:  # a dropped stream frees rows
            return self._forecast(problem, replace(design, precoders=precoders))
        return forecast

    def _warn_of_aliasing(self, report: CsitReport) -> None:
        if self._pilots is None or self._warned:
            return
        if any(self._pilots.aliased(report.estimates[u].paths).any() for u in report.served):
            self._warned = True
            warnings.warn(
                "A Doppler shift exceeds half the subcarrier spacing. Pilots cannot measure it, "
                "so blocks will be lost. Widen the spacing, or compensate the Doppler shift.",
                LinksimWarning,
                stacklevel=1,
            )

    def _allocate(self, update: DesignUpdate, slot: Slot) -> Allocation:
        time_s, self._gap_s, is_counted = slot.time_s, slot.gap_s, slot.role == "counted"
        forecast = self._next_turn(is_counted)
        shares = stream_shares(update, forecast.design.plan)
        rounds_left = (self._timetable.end_s - time_s) / self._round_s
        processes, repairs = self._processes, 0
        if processes and rounds_left > CLOSING_ROUNDS:
            repairs = processes.settings.max_transmissions - 1
        mcs, error_rates = self._adaptation.choose(forecast, shares, repairs)
        is_last = rounds_left < 2
        control = self._control(processes, forecast, mcs, time_s, is_last) if processes else None
        allocation = Allocation(
            time_s=time_s,
            frame=self._timetable.frame,
            frames=self._timetable.frames_per_burst,
            design=forecast.design,
            mcs=mcs,
            update=update,
            expected_error_rates=error_rates,
            pilots=self._pilots and self._pilots.for_precoders(forecast.design.precoders),
            harq=control,
            is_counted=is_counted,
            mcs_table=self._table,
        )
        self._last_sent_s = time_s
        if is_counted:
            self._last_counted_s = time_s
        if processes and allocation.is_kept:
            processes.open(time_s, allocation.codes, forecast.design.plan)
        return allocation

    def _control(
        self,
        processes: HarqProcesses,
        forecast: Forecast,
        mcs: dict[int, Mcs],
        time_s: float,
        last: bool,
    ) -> HarqControl:
        rounds = (time_s - self._last_sent_s) / self._round_s
        control = processes.control(self._adaptation.host_streams(forecast, mcs), rounds, last)
        # A sampled burst stands for all those that a real link would send before the next.
        stands_for = min(self._gap_s, self._round_trip_s) / self._timetable.burst_s
        return replace(control, busy_processes=round(control.busy_processes * stands_for))

    @property
    def _round_trip_s(self) -> float:
        """From a burst's start until its acknowledgement arrives."""
        return (self._update.report.round_trip_s if self._update else 0.0) + self._timetable.burst_s

    @property
    def _round_s(self) -> float:
        """From a burst until the first one that can heed its acknowledgement."""
        return max(self._round_trip_s, self._gap_s)

    def _next_turn(self, is_counted: bool) -> Forecast:
        """Where streams take turns, the one that is owed the most time.

        The counted bursts keep their own tally, so that they hold each stream's share.
        """
        if len(self._turns) == 1:
            return self._turns[0][1]
        turns = {(int(np.argmax(f.design.powers)), is_counted): (s, f) for s, f in self._turns}
        return turns[self._scheduler.next({turn: share for turn, (share, _) in turns.items()})][1]
