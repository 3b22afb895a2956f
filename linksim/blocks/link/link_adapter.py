"""The transmitter's quick decision: an allocation for each burst."""

import math
import warnings
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from linksim.errors import InputError, LinksimWarning
from linksim.mac.adaptation import AdaptationSettings, LinkAdaptation
from linksim.mac.allocation import Acknowledgement, Allocation
from linksim.mac.forecasting import Forecaster
from linksim.mac.harq import Harq, HarqControl, HarqProcesses
from linksim.mac.lanes import Lane, Lanes
from linksim.mac.scheduler import Scheduler
from linksim.mac.timetable import Slot, Timetable
from linksim.phy.coding.families import own_parts_of
from linksim.phy.mcs import Mcs
from linksim.phy.modems.modem import WAVEFORMS
from linksim.phy.pilots.estimation import Pilots
from linksim.phy.rf.impairments import Impairments
from linksim.precoding.updates import CsitReport, DesignUpdate, schedule_of
from linksim.runtime.block import Block
from linksim.runtime.ports import MessageInput, Output

CLOSING_ROUNDS = 3
"""This many round trips before the end, new blocks no longer count on repairs."""
WARM_UP_ROUNDS = 4
"""Before the counted bursts of a sampled pass under HARQ."""
LANE_ROOM_BURSTS = 8
"""Turns get lanes side by side if this many bursts fit between two slots."""


class LinkAdapter(Block):
    """The transmitter's clock: allocate each burst under the last design to have arrived.

    Nothing is sent before the first, and a burst whose time passes while the chain is full is
    left out. A design above the power limit of 1 is refused. Where designs take turns, a scheduler
    shares the bursts among them, by what their users have been delivered.

    Args:
        timetable: When bursts are due. Under HARQ a sampled pass sends further bursts around those
            that it counts: see `Timetable.slots`.
        fixed_mcs: Every stream that has power uses it. By default link adaptation chooses.
        seed: Of the forecast's samples.
        pilots: `SharedPilots` or a `PilotLayout`. No stream uses their bins.
        harq: By default a block is sent once.
        cancels_softly: Tells the forecast that the receivers have soft rounds.
        settings: The table of MCSs, and the outer loop's steps.
        impairments: The amplifiers and oscillators, whose distortion the forecast takes for noise.
    """

    design_in = MessageInput(DesignUpdate)
    acknowledgement_in = MessageInput(Acknowledgement, optional=True)
    allocation_out = Output(Allocation)

    def __init__(
        self,
        timetable: Timetable,
        fixed_mcs: Mcs | None = None,
        seed: int = 0,
        pilots: Pilots | None = None,
        *,
        harq: Harq | None = None,
        cancels_softly: bool = False,
        settings: AdaptationSettings | None = None,
        impairments: Impairments | None = None,
    ) -> None:
        if harq and harq.max_transmissions > 1 and fixed_mcs and fixed_mcs.code_rate is None:
            raise InputError("Uncoded blocks have no parity to add. Allow one transmission.")
        if pilots and pilots.frame != timetable.frame:
            raise InputError("The pilots are laid out for another frame. Use the timetable's.")
        self._timetable, self._pilots = timetable, pilots
        self._warned = False
        adaptation = partial(
            LinkAdaptation, timetable.frames_per_burst, fixed_mcs, cancels_softly, settings, harq
        )
        self._adaptation, self._repairs = adaptation(), harq.max_transmissions - 1 if harq else 0
        self._forecaster = Forecaster(
            timetable, adaptation(), pilots, self._repairs, seed, impairments
        )
        self._table = self._adaptation.settings.mcs_table
        self._own_parts = [
            WAVEFORMS.own_part(timetable.frame.waveform),
            *own_parts_of([fixed_mcs] if fixed_mcs else self._table.mcs),
        ]
        self._processes = HarqProcesses(harq, self._table) if harq else None
        self._update: DesignUpdate | None = None
        self._scheduler = Scheduler(timetable)
        self._lanes = Lanes(self._processes.is_busy_with if self._processes else lambda *_: False)
        self._gap_s, self._last_sent_s = timetable.burst_gap_s, 0.0

    def on_design(self, update: DesignUpdate) -> None:
        # The uplink shortens as the satellite approaches, so a report could overtake another.
        if self._update and update.report.time_s < self._update.report.time_s:
            return
        self._update = update
        self._scheduler.adopt(schedule_of(update), self._forecaster.turns(update))
        if update.design is not None:
            self._warn_of_aliasing(update.report)

    def on_acknowledgement(self, ack: Acknowledgement) -> None:
        if ack.expected_error_rate is not None:
            link, in_flight = (ack.user, ack.stream), self._round_s / self._gap_s
            self._adaptation.update_olla(link, ack.passed, ack.expected_error_rate, in_flight)
        if ack.sent_s is None:
            return
        if self._processes:
            block = (ack.sent_s, ack.stream)
            self._processes.acknowledge(block, ack.user, ack.passed, ack.supported_bits)
        elif not ack.passed:
            self._scheduler.lose(ack.sent_s, ack.stream, [ack.user], self.now_s)

    async def run(self) -> None:
        slots = partial(self._timetable.slots, WARM_UP_ROUNDS if self._processes else None)
        counted_s = []
        if self._processes and self._timetable.bursts_per_interval:
            counted_s = [slot.time_s for slot in slots() if slot.role == "counted"]
        for slot in slots():
            if slot.role == "spare" and not self._lanes.is_busy:
                continue
            await self.wait_until(slot.time_s)
            if not (self._is_now(slot.time_s) and self._scheduler.turns):
                continue
            self._gap_s = slot.gap_s
            for time_s, lane, is_counted in self._bursts(slot, counted_s):
                await self.wait_until(time_s)
                if self._is_now(time_s):
                    await self.allocation_out.put(self._allocate(time_s, lane, is_counted))

    def _is_now(self, time_s: float) -> bool:
        return math.isclose(self.now_s, time_s, rel_tol=1e-14)

    def _bursts(self, slot: Slot, counted_s: Sequence[float]) -> list[tuple[float, Lane, bool]]:
        """A slot's bursts in order: the time and lane of each, and whether it is counted."""
        scheduler, timetable = self._scheduler, self._timetable
        room = int(min(slot.gap_s, timetable.end_s - slot.time_s) / timetable.burst_s)
        is_parallel = bool(counted_s) and len(scheduler.turns) > 1 and room >= LANE_ROOM_BURSTS
        count = int(slot.role != "spare")
        if is_parallel and count:
            until_s = slot.time_s + WARM_UP_ROUNDS * self._round_s + slot.gap_s / 2
            count = max(bisect_left(counted_s, until_s) - bisect_left(counted_s, slot.time_s), 1)
        upcoming = scheduler.upcoming(slot.time_s, count)
        if self._processes and len(scheduler.turns) > 1 and not is_parallel:
            user = self._processes.stranded_user()
            if user is not None and (host := scheduler.alone(user)):
                upcoming = [host]
        lanes = self._lanes.open(upcoming, scheduler.turns, is_parallel)
        # The first lane has the next counted turn, and keeps its place if there are too few.
        places = {min(lane.position, max(room, 1) - 1): lane for lane in reversed(lanes)}
        counted = lanes[0] if slot.role == "counted" else None
        return [
            (slot.time_s + place * timetable.burst_s, lane, lane is counted)
            for place, lane in sorted(places.items())
        ]

    def _warn_of_aliasing(self, report: CsitReport) -> None:
        if self._pilots is None or self._warned:
            return
        if any(self._pilots.aliased(report.estimates[u].paths).any() for u in report.served):
            self._warned = True
            warnings.warn(
                "A Doppler shift exceeds half the subcarrier spacing, or pilots.max_doppler_hz. "
                "Pilots cannot measure it, so blocks will be lost. Widen the spacing or that "
                "limit, or compensate the Doppler shift.",
                LinksimWarning,
                stacklevel=1,
            )

    def _allocate(self, time_s: float, lane: Lane, is_counted: bool) -> Allocation:
        turn, forecast = lane.turn, lane.turn.forecast
        rounds_left = (self._timetable.end_s - time_s) / self._round_s
        processes, repairs = self._processes, self._repairs * (rounds_left > CLOSING_ROUNDS)
        mcs, error_rates = self._adaptation.choose(forecast, turn.shares, repairs)
        is_last = rounds_left < 2
        control = self._control(processes, lane, mcs, time_s, is_last) if processes else None
        allocation = Allocation(
            time_s=time_s,
            frame=self._timetable.frame,
            frames=self._timetable.frames_per_burst,
            design=forecast.design,
            mcs=mcs,
            update=turn.update,
            expected_error_rates=error_rates,
            pilots=self._pilots and self._pilots.for_precoders(forecast.design.precoders),
            harq=control,
            is_counted=is_counted,
            mcs_table=self._table,
            is_below_table=forecast.is_below_table,
        )
        self._last_sent_s = time_s
        if is_counted:
            lane.last_counted_s = time_s
            self._scheduler.count(turn, allocation)
        for closure in allocation.closures:
            self._scheduler.lose(*closure.block, closure.lost_by, time_s)
        if processes and allocation.is_kept:
            processes.open(time_s, allocation.codes, forecast.design.plan, lane.name)
        return allocation

    def _control(
        self,
        processes: HarqProcesses,
        lane: Lane,
        mcs: dict[int, Mcs],
        time_s: float,
        last: bool,
    ) -> HarqControl:
        rounds = (time_s - self._last_sent_s) / self._round_s
        host_streams = self._adaptation.host_streams(lane.turn.forecast, mcs)
        control = processes.control(host_streams, rounds, last, lane.name)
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
