"""The Gaussian rates of each burst's designs. It knows the truth; the link does not."""

from collections import defaultdict

from linksim.channel.model import ChannelModel
from linksim.mac.allocation import Allocation
from linksim.mac.timetable import Timetable
from linksim.metrics.bound import BoundEstimator
from linksim.metrics.tallies import IntervalTally
from linksim.phy.pilots.estimation import share_of_data_bins
from linksim.precoding.problem import is_one_tap
from linksim.precoding.scheduling.schedule import Turn
from linksim.precoding.updates import DesignUpdate, stream_shares
from linksim.runtime.block import Block
from linksim.runtime.ports import Input, MessageInput


class RateMeter(Block):
    """Add up the Gaussian rates of the scheme's best design, and of the one that was sent."""

    allocation_in = Input(Allocation)
    design_in = MessageInput(DesignUpdate)

    def __init__(self, channel: ChannelModel, timetable: Timetable) -> None:
        self._timetable = timetable
        self.tallies: dict[int, IntervalTally] = defaultdict(lambda: IntervalTally(channel.users))
        self.bound = BoundEstimator(
            channel, timetable.frame, getattr(channel, "seed", timetable.seed)
        )
        self.stream_names: dict[int, str] = {}
        self.modulations: dict[int, set[str]] = defaultdict(set)
        self.bound_is_of_own_design = False
        self.equalisations: set[str] = set()
        self.solvers: set[str] = set()
        self.first_failure: str | None = None

    def on_design(self, update: DesignUpdate) -> None:
        tally = self.tallies[self._timetable.interval_of(update.report.time_s)]
        tally.reports += 1
        tally.designs += bool(update.report.served)
        tally.solver_failures += update.failure is not None
        tally.min_rates_missed += not update.min_rates_met
        self.solvers |= {update.solver} - {""}
        self.first_failure = self.first_failure or update.failure

    def work(self, allocation: Allocation) -> None:
        if not allocation.is_counted:
            return
        interval, update = self._timetable.interval_of(allocation.time_s), allocation.update
        best, one_tap = update.gaussian or update, is_one_tap(allocation.frame, update.equalisation)
        self.equalisations.add("one_tap" if one_tap else "joint")
        self.bound_is_of_own_design |= not (update.gaussian or update.solver)
        design, plan = allocation.design, allocation.design.plan
        turns = [turn for turn in best.schedule.turns if turn.time_share] if best.schedule else []
        whole = best.design or design
        turns = turns or [Turn(whole, 1.0, stream_shares(best, whole.plan))]
        bounds, sent = self.bound.rates(allocation, [turn.design for turn in turns], interval)
        for stream, mcs in allocation.mcs.items():
            self.stream_names.setdefault(stream, plan.stream_name(stream))
            self.modulations[mcs.bits_per_symbol].add(mcs.modulation_label)

        tally = self.tallies[interval]
        tally.bursts += 1
        tally.bursts_below_table += allocation.is_below_table
        tally.common_power += design.powers[plan.common].sum()
        tally.common_bursts += bool(design.powers[plan.owners.sum(axis=1) > 1].any())
        for turn, bound in zip(turns, bounds, strict=True):
            tally.user_rates += turn.time_share * bound.stream_rates @ turn.shares
        for link, rate in zip(sent.plan.links, sent.link_rates.tolist(), strict=True):
            tally.link_rates[link] += rate
            tally.rates_by_decoders[*link, plan.users_decoding(link[1])] += rate
        tally.copies |= {stream: int(plan.copies[stream]) for stream in plan.multicast}
        tally.sent_rate += sent.sum_rate
        if allocation.pilots:
            tally.pilots_rate += sent.sum_rate * share_of_data_bins(allocation.pilots)
        tally.message_bits += sum(
            code.message_bits * int(plan.copies[s]) for s, code in allocation.codes.items()
        )
        tally.symbols += sum(allocation.stream_symbols)
        tally.repair_symbols += sum(repair.symbols for repair in allocation.repairs)
        if allocation.harq:
            tally.stalled_bursts += allocation.harq.stalled
            tally.busy_processes = max(tally.busy_processes, allocation.harq.busy_processes)
