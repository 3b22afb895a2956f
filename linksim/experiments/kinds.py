"""The three kinds of study file: what a trial is, what is measured, and how work is divided."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from linksim.experiments import ber_trials
from linksim.experiments.ber_link import channel_draws, snrs_db
from linksim.experiments.ber_trials import GROUP
from linksim.experiments.experiment import trial_seed
from linksim.experiments.multi_user_trials import link_metrics, run_users
from linksim.experiments.rate_trials import channel_source, run_designs
from linksim.experiments.settings import Cell, Kind
from linksim.metrics.metric import BER, BLER, Mean, Metric, Trials
from linksim.phy.mcs import NR_LDPC
from linksim.scenario.antennas import place_users
from linksim.scenario.channels import require_satellite_link
from linksim.scenario.running import run_pass

GOODPUT = Mean("goodput_bit_s_hz", "Goodput (bit/s/Hz)")
FAIRNESS = (
    Mean("geometric_mean_goodput_bit_s_hz", "Geometric-mean goodput (bit/s/Hz)"),
    Mean("worst_user_goodput_bit_s_hz", "Worst user's goodput (bit/s/Hz)"),
)
COMMON_ON = Metric("common_on_share", "Share of bursts with a common stream", drawn=False)


class StudyKind(ABC):
    default_trials: int
    trial_noun: str
    lists_trials = True
    contested: tuple[Metric, ...] = ()
    """Those on which each scheme is set against the best other one."""
    later_metrics: tuple[Metric, ...] = ()
    """Those that checkpoints lack if their study's record lists no metrics."""

    @abstractmethod
    def metrics(self, cells: Sequence[Cell]) -> list[Metric]: ...

    @abstractmethod
    def run(self, cell: Cell, metrics: Sequence[Metric], trials: range) -> Trials: ...

    @abstractmethod
    def check(self, cell: Cell) -> None:
        """Find the faults that only building a cell's objects shows."""

    @abstractmethod
    def batch_size(self, cell: Cell, index: int) -> int: ...

    def about(self, cell: Cell, trials: Trials) -> dict[str, Any]:
        return {"scheme": cell.scenario.schemes[0]}

    def is_corrected(self, cell: Cell) -> bool:
        """Whether a correction of the model has touched such trials."""
        return True


class BerKind(StudyKind):
    default_trials, trial_noun, lists_trials = 100_000, "blocks", False

    def metrics(self, cells: Sequence[Cell]) -> list[Metric]:
        return [BLER, BER, *link_metrics([cell for cell in cells if cell.ber.multi_user])]

    def run(self, cell: Cell, metrics: Sequence[Metric], trials: range) -> Trials:
        counts = (run_users if cell.ber.multi_user else ber_trials.run_blocks)(cell, trials)
        # Another curve may have users or streams that this one lacks.
        absent = (column for metric in metrics for column in metric.columns)
        return dict.fromkeys(absent, np.zeros(len(trials), np.uint8)) | counts

    def check(self, cell: Cell) -> None:
        channel_draws(cell)
        cell.ber.to_code()

    def batch_size(self, cell: Cell, index: int) -> int:
        """Small at first, where errors may be many, and growing to about a second of work."""
        ber = cell.ber
        is_slow = ber.fades or cell.scenario.receiver.decoder == "sionna" or ber.code != NR_LDPC
        most = 1 if ber.multi_user else max((2**17 if is_slow else 2**23) // (GROUP * ber.n), 1)
        if not cell.scenario.channel.satellite:  # the others keep the batches of their checkpoints
            most *= 4
        return GROUP * min(math.ceil(1.3 ** min(index, 50)), most)

    def about(self, cell: Cell, trials: Trials) -> dict[str, Any]:
        return snrs_db(cell) | (super().about(cell, trials) if cell.ber.multi_user else {})

    def is_corrected(self, cell: Cell) -> bool:
        return cell.ber.fades


class RateKind(StudyKind):
    default_trials, trial_noun = 100, "channels"

    def metrics(self, cells: Sequence[Cell]) -> list[Metric]:
        return [
            Mean("sum_rate", "Ergodic sum rate (bit/s/Hz)"),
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
        ]

    def run(self, cell: Cell, metrics: Sequence[Metric], trials: range) -> Trials:
        return run_designs(cell, trials)

    def check(self, cell: Cell) -> None:
        require_satellite_link(cell.scenario)
        channel_source(cell)

    def batch_size(self, cell: Cell, index: int) -> int:
        return 5

    def about(self, cell: Cell, trials: Trials) -> dict[str, Any]:
        models = {"exact" if exact else "spectral" for exact in trials["exact"]}
        return super().about(cell, trials) | {"rate_model": "+".join(sorted(models))}


class PassKind(StudyKind):
    default_trials, trial_noun = 5, "passes"
    contested, later_metrics = (GOODPUT, *FAIRNESS), (*FAIRNESS, COMMON_ON)

    def metrics(self, cells: Sequence[Cell]) -> list[Metric]:
        return [
            GOODPUT,
            *FAIRNESS,
            COMMON_ON,
            Mean("bound_bit_s_hz", "Gaussian bound (bit/s/Hz)"),
            Metric("share_of_bound", "Goodput over the bound", drawn=False),
            BLER,
            BER,
            Metric("volume_estimate_bits", "Volume over the pass (bit)", drawn=False),
            Metric("solver_failures", "Solver failures in a pass", drawn=False),
            Metric("min_rates_missed", "Designs that missed minimum rates", drawn=False),
            Metric("notices", "Notices in a pass's own report", drawn=False),
        ]

    def run(self, cell: Cell, metrics: Sequence[Metric], trials: range) -> Trials:
        rows = []
        for trial in trials:
            seed = trial_seed(cell.scenario.seed, trial)
            place_users(scenario := cell.scenario.model_copy(update={"seed": seed}))
            summary = run_pass(scenario).summary()
            (totals,) = summary["schemes"].values()
            share = totals["goodput_bit_s_hz"] / (totals["bound_bit_s_hz"] or math.inf)
            count = len(summary["notices"])
            rows.append(totals | {"seed": seed, "share_of_bound": share, "notices": count})
        names = ["seed", *(column for metric in metrics for column in metric.columns)]
        return {name: np.array([row[name] for row in rows]) for name in names}

    def check(self, cell: Cell) -> None:
        scenario = cell.scenario.sized_for_channel()
        scenario.fading()
        scenario.timetable()
        scenario.link.to_table()

    def batch_size(self, cell: Cell, index: int) -> int:
        return 1


KINDS: dict[Kind, StudyKind] = {"ber": BerKind(), "rate": RateKind(), "pass": PassKind()}
