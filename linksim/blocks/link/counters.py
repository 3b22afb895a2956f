"""All the meters of one scheme in one block, read out as tables."""

from collections.abc import Sequence
from statistics import geometric_mean
from typing import Any

import numpy as np
import pandas as pd

from linksim.blocks.link.meters import ByteCounter, ErrorCounter
from linksim.blocks.link.rate_meter import RateMeter
from linksim.channel.model import ChannelModel, as_channel
from linksim.mac.bursts import Decoded
from linksim.mac.timetable import Timetable
from linksim.metrics.losses import LOSSES, lost_bits
from linksim.metrics.tallies import IntervalTally, LinkTally
from linksim.numerics.arrays import to_db
from linksim.phy.rf.signal_quality import SignalQuality
from linksim.runtime.wiring import HierBlock

COUNTS = [
    "blocks",
    "block_errors",
    "bits",
    "bit_errors",
    "delivered_bits",
    "coded_bits",
    "coded_bit_errors",
]


class Counters(HierBlock):
    """Errors before and after decoding, goodput and the Gaussian rates, by user, stream and time.

    In the tables users count from 1. Streams count as in the plan: in the standard layout, stream 0
    is the common one and stream i is user i's. A ratio with nothing under it is NaN. `intervals`
    cuts a table or the totals to the first few.

    Args:
        fading: Any `ChannelModel`. The bound is a mean over its true distribution.
        timetable: It gives the CSIT intervals.
        multicast_streams: How many there are. `multicast_in` has an input for each user's copy of
            each, user by user.
    """

    def __init__(
        self, fading: ChannelModel, timetable: Timetable, multicast_streams: int = 0
    ) -> None:
        self.fading, self.timetable = as_channel(fading), timetable
        users, middle_s = range(fading.users), (timetable.start_s + timetable.end_s) / 2
        self._rates = RateMeter(self.fading, timetable)
        self._errors = [ErrorCounter(timetable, middle_s).named(f"Errors {u + 1}") for u in users]
        self._bytes = [
            [ByteCounter(timetable).named(f"Bytes {u + 1}") for _ in range(1 + multicast_streams)]
            for u in users
        ]
        self.allocation_in, self.design_in = self._rates.allocation_in, self._rates.design_in
        self.decoded_in = [counter.decoded_in for counter in self._errors]
        self.data_in = [own.data_in for own, *_ in self._bytes]
        self.multicast_in = [counter.data_in for _, *rest in self._bytes for counter in rest]
        self._finished = 0
        self._geometries: dict[tuple[int, int], dict[str, float]] = {}

    @property
    def snapshots(self) -> list[Decoded]:
        """For each user who got one, a burst from near the middle of the run."""
        return [counter.snapshot for counter in self._errors if counter.snapshot]

    @property
    def signal_quality(self) -> SignalQuality | None:
        """The PAPR, EVM and spectrum of all bursts counted so far, if they were amplified."""
        quality = self._errors[0].signal_quality
        return quality if quality and quality.input_energy else None

    @property
    def stream_names(self) -> dict[int, str]:
        """The name of each stream that was sent, by stream, as it was when first sent."""
        return self._rates.stream_names

    @property
    def modulations(self) -> dict[int, set[str]]:
        """The names of the modulations that were sent, by their bits in a symbol."""
        return self._rates.modulations

    def finished_intervals(self, time_s: float) -> range:
        """The first intervals, whose counts can no longer change once all before `time_s` is done.

        Under HARQ an interval waits until each of its blocks has passed or been given up.
        """
        intervals = self.timetable.intervals
        while self._finished < len(intervals) and self._is_over(intervals[self._finished], time_s):
            self._finished += 1
        return intervals[: self._finished]

    def timeseries(self, intervals: range | None = None) -> pd.DataFrame:
        """A row for each CSIT interval and user. Geometry is that of the interval's middle."""
        users = range(self.fading.users)
        rows = [self._row(i, user) for i in self._chosen(intervals) for user in users]
        if not rows:  # a table with no rows keeps its columns
            return self.timeseries(self.timetable.intervals[:1])[:0]
        return _with_error_rates(pd.DataFrame(rows))

    def streams(self, intervals: range | None = None) -> pd.DataFrame:
        """A row for each CSIT interval, user and stream that the user tried to decode."""
        rows = []
        for interval in self._chosen(intervals):
            totals = self._rates.tallies[interval]
            for user in range(self.fading.users):
                rows += [
                    {
                        "time_s": sum(self.timetable.span_s(interval)) / 2,
                        "user": user + 1,
                        "stream": stream,
                        **self._link_row(link, totals),
                        "gaussian_rate_bit_s_hz": totals.link_rates[user, stream] / totals.bursts,
                    }
                    for stream, link in self._links(interval, user).items()
                ]
        columns = ["time_s", "user", "stream", *self._link_row(LinkTally(1), IntervalTally(0))]
        return _with_error_rates(pd.DataFrame(rows, columns=[*columns, "gaussian_rate_bit_s_hz"]))

    def summary(self, intervals: range | None = None) -> dict[str, Any]:
        """Totals of the run. Rates are means over the air time that was simulated."""
        intervals, users = self._chosen(intervals), range(self.fading.users)
        tallies = [self._rates.tallies[interval] for interval in intervals]
        bursts = sum(tally.bursts for tally in tallies)
        cells = {(i, user): self._counts(i, user) for i in intervals for user in users}
        counts = {name: sum(cell[name] for cell in cells.values()) for name in COUNTS}
        by_user = [sum(cells[i, user]["delivered_bits"] for i in intervals) for user in users]
        volumes = [self._volume_bits(i, cell["delivered_bits"]) for (i, _), cell in cells.items()]
        goodputs = [self._goodput(bits, bursts) for bits in by_user]
        failures = sum(tally.solver_failures for tally in tallies)
        return {
            "csit_updates": sum(tally.reports for tally in tallies),
            "optimizer_calls": sum(tally.designs for tally in tallies),
            "frames": bursts * self.timetable.frames_per_burst,
            **counts,
            "goodput_bit_s_hz": self._goodput(counts["delivered_bits"], bursts),
            "bound_bit_s_hz": float(sum(t.user_rates.sum() for t in tallies) / max(bursts, 1)),
            "bound_model": "+".join(sorted(self._rates.bound.rate_models)),
            "bound_receiver": "+".join(sorted(self._rates.equalisations)),
            "bound_design": "as_sent" if self._rates.bound_is_of_own_design else "best",
            "losses_bit_s_hz": self._losses(intervals, bursts),
            **self._retransmission(intervals),
            "user_goodputs_bit_s_hz": goodputs,
            "geometric_mean_goodput_bit_s_hz": geometric_mean(goodputs) if all(goodputs) else 0.0,
            "worst_user_goodput_bit_s_hz": min(goodputs),
            "common_on_share": sum(tally.common_bursts for tally in tallies) / max(bursts, 1),
            "below_lowest_mcs_share": sum(t.bursts_below_table for t in tallies) / max(bursts, 1),
            "volume_estimate_bits": float(np.sum(volumes)),
            # A packet that a counted burst completes may have begun in one that is not counted.
            "source_bytes_received": [
                min(sum(flow.received_bytes[i] for flow in flows for i in intervals), bits // 8)
                for flows, bits in zip(self._bytes, by_user, strict=True)
            ],
            "solver": "+".join(sorted(self._rates.solvers)),
            "solver_failures": failures,
            "first_solver_failure": self._rates.first_failure if failures else None,
            "amplifier": self.signal_quality and self.signal_quality.summary(),
            "garbled_share": self._garbled_share(),
            "min_rates_missed": sum(tally.min_rates_missed for tally in tallies),
        }

    def _garbled_share(self) -> float:
        clean = sum(counter.clean_blocks for counter in self._errors)
        return sum(counter.garbled_blocks for counter in self._errors) / max(clean, 1)

    def _chosen(self, intervals: range | None) -> range:
        return self.timetable.intervals if intervals is None else intervals

    def _is_over(self, interval: int, time_s: float) -> bool:
        if time_s < self.timetable.span_s(interval)[1]:
            return False
        tally = self._rates.tallies[interval]
        return tally.reports > 0 and all(e.bursts[interval] == tally.bursts for e in self._errors)

    def _row(self, interval: int, user: int) -> dict[str, float]:
        totals, counts = self._rates.tallies[interval], self._counts(interval, user)
        if (interval, user) not in self._geometries:  # a link budget is slow, and saves are many
            self._geometries[interval, user] = self._geometry(interval, user)
        return {
            **self._geometries[interval, user],
            "frames": totals.bursts * self.timetable.frames_per_burst,
            **counts,
            "goodput_bit_s_hz": self._goodput(counts["delivered_bits"], totals.bursts),
            "bound_bit_s_hz": totals.user_rates[user] / max(totals.bursts, 1),
            "common_power_share": totals.common_power / max(totals.bursts, 1),
            "common_on_share": totals.common_bursts / max(totals.bursts, 1),
            "solver_failures": totals.solver_failures,
            "min_rates_missed": totals.min_rates_missed,
        }

    def _geometry(self, interval: int, user: int) -> dict[str, float]:
        start_s, end_s = self.timetable.span_s(interval)
        time_s = (start_s + end_s) / 2
        channel = self.fading.geometry(user, time_s)
        return {
            "time_s": time_s,
            "user": user + 1,
            **channel,
            "duration_s": end_s - start_s,
            "in_view": int(all(self.fading.is_visible(user, t) for t in (start_s, end_s))),
        }

    def _counts(self, interval: int, user: int) -> dict[str, int]:
        links = self._links(interval, user).values()
        return {name: sum(getattr(link, name) for link in links) for name in COUNTS}

    def _volume_bits(self, interval: int, delivered_bits: int) -> float:
        start_s, end_s = self.timetable.span_s(interval)
        goodput = self._goodput(delivered_bits, self._rates.tallies[interval].bursts)
        return goodput * ((end_s - start_s) * self.timetable.frame.bandwidth_hz)

    def _losses(self, intervals: range, bursts: int) -> dict[str, float]:
        users, size = range(self.fading.users), self._burst_time_bandwidth
        by_interval = [
            lost_bits(self._rates.tallies[i], [self._links(i, user) for user in users], size)
            for i in intervals
        ]
        return {
            name: self._goodput(sum(lost[name] for lost in by_interval), bursts) for name in LOSSES
        }

    def _retransmission(self, intervals: range) -> dict[str, Any]:
        tallies = [self._rates.tallies[interval] for interval in intervals]
        links = [link for e in self._errors for (i, _), link in e.tallies.items() if i in intervals]
        own = [e.latencies_s[i] for e in self._errors for i in intervals]
        # A sample lacks the bursts that a real one would wait for.
        in_order = [e.in_order_latencies_s[i] for e in self._errors for i in intervals]
        is_sampled = self.timetable.bursts_per_interval is not None
        bursts = sum(tally.bursts for tally in tallies)
        attempts, symbols = sum(link.attempts for link in links), sum(t.symbols for t in tallies)
        return {
            "repairs_per_block": sum(link.repairs for link in links) / max(attempts, 1),
            "repair_share": sum(tally.repair_symbols for tally in tallies) / max(symbols, 1),
            "harq_processes": max((tally.busy_processes for tally in tallies), default=0),
            "stalled_share": sum(t.stalled_bursts for t in tallies) / max(bursts, 1),
            **_latency_statistics("latency", own),
            **_latency_statistics("in_order_latency", [] if is_sampled else in_order),
        }

    def _links(self, interval: int, user: int) -> dict[int, LinkTally]:
        tallies = self._errors[user].tallies
        streams = sorted(self._errors[user].streams)
        return {s: tallies[interval, s] for s in streams if (interval, s) in tallies}

    def _link_row(self, link: LinkTally, totals: IntervalTally) -> dict[str, float]:
        row = dict(vars(link))
        for key in ("held_up_bits", "equalised_bits", "decodable_bits"):
            del row[key]
        for summed in (
            "bits_per_symbol",
            "efficiency",
            "predicted_mse",
            "measured_mse",
            "latency_s",
        ):
            row[summed] /= link.attempts
        for kind in ("predicted", "measured"):
            row[f"{kind}_sinr_db"] = float(to_db(1 / max(row.pop(f"{kind}_mse"), 1e-30) - 1))
        return row | {"goodput_bit_s_hz": self._goodput(link.delivered_bits, totals.bursts)}

    def _goodput(self, bits: float, bursts: int) -> float:
        return bits / (bursts * self._burst_time_bandwidth) if bursts else 0.0

    @property
    def _burst_time_bandwidth(self) -> float:
        return self.timetable.frames_per_burst * self.timetable.frame.time_bandwidth


def _latency_statistics(name: str, runs: Sequence[Sequence[float]]) -> dict[str, float | None]:
    values_s = np.concatenate([[], *runs], dtype=float)
    return {
        f"{name}_mean_s": float(values_s.mean()) if len(values_s) else None,
        f"{name}_p99_s": float(np.quantile(values_s, 0.99)) if len(values_s) else None,
    }


def _with_error_rates(table: pd.DataFrame) -> pd.DataFrame:
    def ratio(errors: str, trials: str) -> "pd.Series[float]":
        return table[errors] / table[trials].where(table[trials] > 0, np.nan)

    return table.assign(
        raw_ber=ratio("coded_bit_errors", "coded_bits"),
        ber=ratio("bit_errors", "bits"),
        bler=ratio("block_errors", "blocks"),
    )
