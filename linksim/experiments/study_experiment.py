"""A study file as an experiment for the sweep engine."""

import copy
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from linksim.errors import InputError
from linksim.experiments.experiment import CellIndex, Experiment, Task
from linksim.experiments.kinds import KINDS
from linksim.experiments.notices import prefix_notices
from linksim.experiments.settings import Cell
from linksim.experiments.study import Study, cells_of
from linksim.formats.output import MODEL_REVISION
from linksim.formats.schema import parse
from linksim.formats.text import digest_of
from linksim.metrics.metric import Metric, Trials
from linksim.phy.coding.families import CODES
from linksim.phy.constellations import CONSTELLATIONS
from linksim.provenance import OwnPart
from linksim.scenario.own_parts import distinct, named_parts, require_repeatable


class StudyExperiment(Experiment):
    unlisted = ("exact", "designs")

    def __init__(self, study: Study, *, is_outdated: bool = False) -> None:
        self.study, self._kind, self._cells = study, KINDS[study.kind], dict(cells_of(study))
        self.name, self.grid, self.stop = study.name, study.sweep, study.stop
        self.curves = [curve.name for curve in study.named_curves]
        self.metrics = self._kind.metrics(list(self._cells.values()))
        self.default_trials, self.trial_noun = self._kind.default_trials, self._kind.trial_noun
        self.lists_trials, self._is_outdated = self._kind.lists_trials, is_outdated

    @classmethod
    def from_record(cls, record: dict[str, Any], file: Path) -> "StudyExperiment":
        is_outdated = record.get("model_revision", 1) != MODEL_REVISION
        experiment = cls(parse(Study, _as_run(record), file), is_outdated=is_outdated)
        measured, later = record.get("metrics"), experiment._kind.later_metrics
        experiment.metrics = [
            m for m in experiment.metrics if (m.name in measured if measured else m not in later)
        ]
        if not experiment.metrics:
            raise InputError(f"{file}: it lists no metric of its kind of study. Run it again.")
        return experiment

    @property
    def contested(self) -> list[Metric]:
        return [metric for metric in self._kind.contested if metric in self.metrics]

    def rivals(self, cell: CellIndex) -> list[str]:
        """Of each other scheme, the curves with this one's settings or, if it has none, all."""
        own = self._cells[cell].scenario
        by_scheme: dict[tuple[str, ...], dict[str, bool]] = defaultdict(dict)
        for index, curve in enumerate(self.curves):
            other = self._cells[cell[0], index].scenario
            if other.schemes != own.schemes:
                is_alike = other.model_copy(update={"schemes": own.schemes}) == own
                by_scheme[other.schemes][curve] = is_alike
        return [
            curve
            for curves in by_scheme.values()
            for curve, is_alike in curves.items()
            if is_alike or not any(curves.values())
        ]

    def check(self) -> None:
        for cell in self._cells.values():
            self._kind.check(cell)
            require_repeatable(cell.scenario, named_parts(cell.scenario))

    def task(self, cell: CellIndex) -> Task:
        return _CellTask(self._cells[cell].model_dump_json(), self.metrics)

    def batch_size(self, cell: CellIndex, index: int) -> int:
        return self._kind.batch_size(self._cells[cell], index)

    def settings(self) -> dict[str, Any]:
        return self.study.resolved()

    def as_recorded(self, record: dict[str, Any], file: Path) -> Experiment:
        return self if record["study"].get("kind") == "function" else self.from_record(record, file)

    def recorded_settings(self, record: dict[str, Any], file: Path) -> dict[str, Any]:
        if record["study"].get("kind") == "function":
            return record["study"]
        return parse(Study, record["study"], file).resolved()

    def own_parts(self) -> list[OwnPart]:
        cells = self._cells.values()
        parts: list[OwnPart | None] = [p for cell in cells for p in named_parts(cell.scenario)]
        for ber in (cell.ber for cell in cells):
            parts += [CONSTELLATIONS.own_part(ber.modulation), CODES.own_part(ber.code)]
        return distinct(parts)

    def seed(self, cell: CellIndex) -> int:
        return self._cells[cell].scenario.seed

    def about(self, cell: CellIndex, trials: Trials) -> dict[str, Any]:
        return self._kind.about(self._cells[cell], trials)

    def input_digests(self) -> dict[str, str]:
        """A new download under the old name makes a different study."""
        files = {file for cell in self._cells.values() for file in cell.scenario.input_files()}
        return {str(file): digest_of(file) for file in sorted(files)}

    def is_outdated(self, cell: CellIndex, revision: int) -> bool:
        return revision != MODEL_REVISION and self._kind.is_corrected(self._cells[cell])

    def shown_metrics(self) -> list[Metric]:
        """With the lowest user's rate, where fairness is the aim."""
        is_fair = any(c.scenario.optimizer.objective == "maxmin" for c in self._cells.values())
        return [m for m in self.metrics if m.drawn or (is_fair and m.name == "min_user_rate")]

    def notices(self, results: pd.DataFrame) -> list[str]:
        happened, found = set(results["metric"][results["value"] > 0]), []
        if not self._is_outdated:
            with suppress(InputError):  # results must open without their path table
                found += prefix_notices(self.study)
        found += [notice for metric, notice in _NOTICES.items() if metric in happened]
        if "rate_model" in results and any(results["rate_model"] != results["rate_model"].iloc[0]):
            found.append(
                "Some rates are exact and some spectral, which can differ by a few per cent. "
                "Set rate.model to compare like with like."
            )
        return found


_NOTICES = {
    "solver_failures": "The solver failed in some trials. The counts are below.",
    "min_rates_missed": "Some designs could not meet the minimum rates. The counts are below.",
    "notices": "Some passes have notices: run one alone, with its seed from trials.csv.",
    "streams_unsent": "Designs switched some streams off, and those count in no error rate. "
    "Compare curves with care. The objective 'maxmin' serves every user.",
}


@dataclass(frozen=True, eq=False)
class _CellTask:
    settings: str
    metrics: Sequence[Metric]

    def __call__(self, batch: range) -> Trials:
        cell = Cell.model_validate_json(self.settings)
        if cell.scenario.receiver.decoder == "sionna":
            import torch

            torch.set_num_threads(1)
        return KINDS[cell.kind].run(cell, self.metrics, batch)


def _as_run(record: dict[str, Any]) -> dict[str, Any]:
    """Revision 1 had only isolated frames, whose prefix its tables charge."""
    study = copy.deepcopy(record["study"])
    if record.get("model_revision", 1) == 1:
        with suppress(AttributeError, TypeError):  # the schema will name what is no table
            study.setdefault("scenario", {}).setdefault("channel", {})["frame_edges"] = "isolated"
    return study
