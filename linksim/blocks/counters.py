"""All the meters of one scheme in one block, read out as tables."""

from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from linksim.arrays import to_db
from linksim.blocks.items import Decoded
from linksim.blocks.losses import LOSSES, lost_bits
from linksim.blocks.meters import ByteCounter, ErrorCounter, LinkTally
from linksim.blocks.rate_meter import IntervalTally, RateMeter
from linksim.blocks.timetable import Timetable
from linksim.channel.fading import Fading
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

    In the tables users count from 1, stream 0 is the common one and stream i is user i's.
    A ratio with nothing under it is NaN.
    """

    def __init__(self, fading: Fading, timetable: Timetable) -> None:
        self.fading, self.timetable = fading, timetable
        users, middle_s = range(fading.users), (timetable.start_s + timetable.end_s) / 2
        self._rates = RateMeter(fading, timetable)
        self._errors = [ErrorCounter(timetable, middle_s).named(f"Errors {u + 1}") for u in users]
        self._bytes = [ByteCounter().named(f"Bytes {u + 1}") for u in users]
        self.allocation_in, self.design_in = self._rates.allocation_in, self._rates.design_in
        self.decoded_in = [counter.decoded_in for counter in self._errors]
        self.data_in = [counter.data_in for counter in self._bytes]

    @property
    def snapshots(self) -> list[Decoded]:
        """For each user who got one, a burst from near the middle of the run."""
        return [counter.snapshot for counter in self._errors if counter.snapshot]

    def timeseries(self) -> pd.DataFrame:
        """A row for each CSIT interval and user. Geometry is that of the interval's middle."""
        rows = []
        for interval in self.timetable.intervals:
            start_s, end_s = self.timetable.span_s(interval)
            totals, time_s = self._rates.tallies[interval], (start_s + end_s) / 2
            for user in range(self.fading.users):
                look = self.fading.look(user, time_s)
                links = self._links(interval, user).values()
                counts = {name: sum(getattr(link, name) for link in links) for name in COUNTS}
                rows.append(
                    {
                        "time_s": time_s,
                        "user": user + 1,
                        "elevation_deg": float(look.elevation_deg),
                        "azimuth_deg": float(look.azimuth_deg),
                        "range_km": float(look.range_km),
                        "doppler_hz": float(look.doppler_hz(self.fading.carrier_hz)),
                        "snr_db": self.fading.snr_db(user, look),
                        "shadowing_db": self.fading.shadowing_db(user, time_s),
                        "duration_s": end_s - start_s,
                        "frames": totals.bursts * self.timetable.frames_per_burst,
                        **counts,
                        "goodput_bit_s_hz": self._goodput(counts["delivered_bits"], totals.bursts),
                        "bound_bit_s_hz": totals.user_rates[user] / max(totals.bursts, 1),
                        "common_power_share": totals.common_power / max(totals.bursts, 1),
                        "solver_failures": totals.solver_failures,
                        "min_rates_missed": totals.min_rates_missed,
                    }
                )
        return _with_error_rates(pd.DataFrame(rows))

    def streams(self) -> pd.DataFrame:
        """A row for each CSIT interval, user and stream that the user tried to decode."""
        rows = []
        for interval in self.timetable.intervals:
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

    def summary(self) -> dict[str, Any]:
        """Totals of the run. Rates are means over the air time that was simulated."""
        table, intervals = self.timeseries(), self._rates.tallies.values()
        bursts = sum(interval.bursts for interval in intervals)
        counts = {name: int(table[name].sum()) for name in COUNTS}
        bound = sum(interval.user_rates.sum() for interval in intervals) / max(bursts, 1)
        by_user = table.groupby("user")["delivered_bits"].sum()
        seconds_hz = table["duration_s"] * self.timetable.frame.sample_rate_hz
        return {
            "csit_updates": sum(interval.reports for interval in intervals),
            "optimizer_calls": sum(interval.designs for interval in intervals),
            "frames": bursts * self.timetable.frames_per_burst,
            **counts,
            "goodput_bit_s_hz": self._goodput(counts["delivered_bits"], bursts),
            "bound_bit_s_hz": float(bound),
            "bound_model": "+".join(sorted(self._rates.rate_models)),
            "losses_bit_s_hz": self._losses(bursts),
            **self._retransmission(),
            "user_goodputs_bit_s_hz": [self._goodput(bits, bursts) for bits in by_user],
            "volume_estimate_bits": float((table["goodput_bit_s_hz"] * seconds_hz).sum()),
            "source_bytes_received": [counter.received_bytes for counter in self._bytes],
            "solver": "+".join(sorted(self._rates.solvers)),
            "solver_failures": sum(interval.solver_failures for interval in intervals),
            "first_solver_failure": self._rates.first_failure,
            "min_rates_missed": sum(interval.min_rates_missed for interval in intervals),
        }

    def _losses(self, bursts: int) -> dict[str, float]:
        samples = self.timetable.frames_per_burst * self.timetable.frame.samples
        by_interval = [
            lost_bits(totals, [self._links(i, u) for u in range(self.fading.users)], samples)
            for i, totals in self._rates.tallies.items()
        ]
        return {
            name: self._goodput(sum(lost[name] for lost in by_interval), bursts) for name in LOSSES
        }

    def _retransmission(self) -> dict[str, Any]:
        intervals = self._rates.tallies.values()
        links = [link for counter in self._errors for link in counter.tallies.values()]
        latencies_s = np.concatenate([counter.latencies_s for counter in self._errors], dtype=float)
        attempts, symbols = sum(link.attempts for link in links), sum(i.symbols for i in intervals)
        return {
            "repairs_per_block": sum(link.repairs for link in links) / max(attempts, 1),
            "repair_share": sum(i.repair_symbols for i in intervals) / max(symbols, 1),
            "harq_processes": max((i.busy_processes for i in intervals), default=0),
            "latency_mean_s": float(latencies_s.mean()) if len(latencies_s) else None,
            "latency_p99_s": float(np.quantile(latencies_s, 0.99)) if len(latencies_s) else None,
        }

    def _links(self, interval: int, user: int) -> dict[int, LinkTally]:
        tallies = self._errors[user].tallies
        streams = range(self.fading.users + 1)
        return {s: tallies[interval, s] for s in streams if (interval, s) in tallies}

    def _link_row(self, link: LinkTally, totals: IntervalTally) -> dict[str, float]:
        row = asdict(link)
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
        samples = bursts * self.timetable.frames_per_burst * self.timetable.frame.samples
        return bits / samples if samples else 0.0


def _with_error_rates(table: pd.DataFrame) -> pd.DataFrame:
    def ratio(errors: str, trials: str) -> "pd.Series[float]":
        return table[errors] / table[trials].where(table[trials] > 0, np.nan)

    return table.assign(
        raw_ber=ratio("coded_bit_errors", "coded_bits"),
        ber=ratio("bit_errors", "bits"),
        bler=ratio("block_errors", "blocks"),
    )
