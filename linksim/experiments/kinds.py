"""The three kinds of study: what a trial is, what is measured, and how the work is divided."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from linksim.experiments.ber_trials import GROUP, run_blocks
from linksim.experiments.rate_trials import run_designs
from linksim.experiments.settings import Cell, Kind
from linksim.metrics.intervals import Interval, Sums, error_rate_interval, mean_interval
from linksim.numerics.arrays import Real
from linksim.numerics.seeding import named_rng
from linksim.scenario.notices import notices
from linksim.scenario.running import run_pass

Trials = Mapping[str, np.ndarray]
"""Named columns, with one entry for each trial."""


@dataclass(frozen=True)
class Metric:
    """The mean of the column `name`, or an error rate: one column's sum over another's."""

    name: str
    label: str
    errors_out_of: tuple[str, str] | None = None
    drawn: bool = True
    """Also compared between curves."""

    def terms(self, trials: Trials) -> tuple[Real, Real]:
        if self.errors_out_of is None:
            return trials[self.name].astype(float), np.ones(len(trials[self.name]))
        errors, out_of = self.errors_out_of
        return trials[errors].astype(float), trials[out_of].astype(float)

    def interval(self, sums: Sums) -> Interval:
        return error_rate_interval(sums) if self.errors_out_of else mean_interval(sums)


@dataclass(frozen=True)
class StudyKind:
    run: Callable[[Cell, range], Trials]
    batch_size: Callable[[Cell, int], int]
    """Of a cell's nth batch. It never depends on the workers, so neither does any result."""
    metrics: tuple[Metric, ...]
    """The first is the one that an interval's width is judged on."""
    default_trials: int
    trial_noun: str


def _run_passes(cell: Cell, trials: range) -> Trials:
    rows = []
    for trial in trials:
        seed = int(named_rng(cell.scenario.seed, "pass", trial).integers(2**48))
        scenario = cell.scenario.model_copy(update={"seed": seed})
        summary = run_pass(scenario).summary()
        (totals,) = summary["schemes"].values()
        share = totals["goodput_bit_s_hz"] / (totals["bound_bit_s_hz"] or math.inf)
        rows.append(
            totals
            | {"seed": seed, "share_of_bound": share, "notices": len(notices(scenario, summary))}
        )
    names = [name for m in KINDS["pass"].metrics for name in m.errors_out_of or [m.name]]
    return {name: np.array([row[name] for row in rows]) for name in ["seed", *names]}


def _blocks_in_batch(cell: Cell, index: int) -> int:
    """Small at first, where errors may be many, and growing to about a second of work."""
    ber = cell.ber
    is_slow = ber.channel != "awgn" or cell.scenario.receiver.decoder == "sionna"
    most = max((2**17 if is_slow else 2**23) // (GROUP * ber.n), 1)
    return GROUP * min(math.ceil(1.3 ** min(index, 50)), most)


_BLER = Metric("bler", "Block error rate", ("block_errors", "blocks"))
_BER = Metric("ber", "Bit error rate", ("bit_errors", "bits"))

KINDS: dict[Kind, StudyKind] = {
    "ber": StudyKind(run_blocks, _blocks_in_batch, (_BLER, _BER), 100_000, "blocks"),
    "rate": StudyKind(
        run_designs,
        lambda cell, index: 5,
        (
            Metric("sum_rate", "Ergodic sum rate (bit/s/Hz)"),
            Metric("min_user_rate", "Lowest user's rate (bit/s/Hz)", drawn=False),
            Metric("common_rate", "Common rate (bit/s/Hz)", drawn=False),
            Metric("common_power_share", "Common stream's share of power", drawn=False),
            Metric(
                "min_rates_missed",
                "Share of designs that missed minimum rates",
                ("min_rates_missed", "designs"),
                drawn=False,
            ),
            Metric("solver_failures", "Solver failures in a design", drawn=False),
        ),
        100,
        "channels",
    ),
    "pass": StudyKind(
        _run_passes,
        lambda cell, index: 1,
        (
            Metric("goodput_bit_s_hz", "Goodput (bit/s/Hz)"),
            Metric("bound_bit_s_hz", "Gaussian bound (bit/s/Hz)"),
            Metric("share_of_bound", "Goodput over the bound", drawn=False),
            _BLER,
            _BER,
            Metric("volume_estimate_bits", "Volume over the pass (bit)", drawn=False),
            Metric("solver_failures", "Solver failures in a pass", drawn=False),
            Metric("min_rates_missed", "Designs that missed minimum rates", drawn=False),
            Metric("notices", "Notices in a pass's own report", drawn=False),
        ),
        5,
        "passes",
    ),
}
