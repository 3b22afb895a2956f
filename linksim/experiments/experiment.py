"""What the sweep engine needs of any study: its cells, its metrics, and a way to run trials."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from linksim.formats.output import MODEL_REVISION
from linksim.formats.schema import Count, Number, Schema, Whole
from linksim.metrics.metric import Metric, Trials
from linksim.numerics.seeding import named_rng
from linksim.provenance import OwnPart

CellIndex = tuple[int, int]
"""(point, curve)"""
Task = Callable[[range], Trials]
"""Runs these trials of one cell. It is sent to a worker."""


class Stop(Schema):
    """The stopping rule of each curve at each point of a study: the first of these that is met.

    Attributes:
        max_trials: The most trials. By default 100,000 blocks, 100 channels, 5 passes, or 20 calls
            of a function.
        target_errors: So many block errors or, for a function, errors of its first `ErrorRatio`.
        relative_width: The first metric's confidence interval is this narrow: its whole width over
            the value.
        min_trials: Neither target stops it before this many trials.

    >>> Stop(max_trials=1000, target_errors=50).min_trials
    5
    """

    max_trials: Count | None = Field(default=None, le=10**8)
    """The budget. By default 100,000 blocks, 100 channels, 5 passes, or 20 calls of a function."""
    target_errors: Whole | None = Field(default=None, ge=1)
    """Block errors or, for a function, the errors of its first `ErrorRatio`."""
    relative_width: Number | None = Field(default=None, gt=0)
    """The interval's whole width over the value, for the first metric."""
    min_trials: Count = 5
    """No target stops a cell before this many."""


class Experiment(ABC):
    """Every curve is run at every point. Trial t of every cell has the same random draws.

    Attributes:
        name: The report's title.
        grid: Each axis's values, as the tables show them. The first is the figures' horizontal one.
        curves: Their names.
        metrics: The first is the one that an interval's width is judged on.
        lists_trials: Whether trials.csv is written.
        unlisted: Columns of the trials that it leaves out.
    """

    name: str
    grid: Mapping[str, Sequence[Any]]
    curves: Sequence[str]
    metrics: Sequence[Metric]
    stop: Stop
    default_trials: int
    trial_noun: str
    lists_trials: bool = True
    unlisted: tuple[str, ...] = ()

    @property
    def points(self) -> list[dict[str, Any]]:
        return [dict(zip(self.grid, each, strict=True)) for each in product(*self.grid.values())]

    @property
    def contested(self) -> list[Metric]:
        """The metrics on which each curve is set against the best of its `rivals`."""
        return []

    def cells(self) -> Iterator[CellIndex]:
        return product(range(len(self.points)), range(len(self.curves)))

    @abstractmethod
    def task(self, cell: CellIndex) -> Task: ...

    @abstractmethod
    def batch_size(self, cell: CellIndex, index: int) -> int:
        """Of a cell's nth batch. It never depends on the workers, so neither does any result."""

    @abstractmethod
    def settings(self) -> dict[str, Any]:
        """As JSON: what a folder keeps, and compares before it resumes."""

    @abstractmethod
    def own_parts(self) -> list[OwnPart]: ...

    @abstractmethod
    def seed(self, cell: CellIndex) -> int: ...

    def as_recorded(self, record: dict[str, Any], file: Path) -> "Experiment":
        """The same experiment under the defaults that held when that record was written."""
        return self

    def recorded_settings(self, record: dict[str, Any], file: Path) -> dict[str, Any]:
        """That record's `settings`, with the defaults of any keys that have come since."""
        return record["study"]

    def about(self, cell: CellIndex, trials: Trials) -> dict[str, Any]:
        """Further columns of the cell's results."""
        return {}

    def rivals(self, cell: CellIndex) -> list[str]:
        """The curves of other schemes that this one is measured against, at its point."""
        return []

    def input_digests(self) -> dict[str, str]:
        """By the name of each file that trials are known to read."""
        return {}

    def own_code(self) -> list[object]:
        """The user's functions and objects that tasks hold, beside the registered parts."""
        return []

    def is_outdated(self, cell: CellIndex, revision: int) -> bool:
        """Whether the model has changed for this cell's trials since that revision."""
        return revision != MODEL_REVISION

    def shown_metrics(self) -> list[Metric]:
        """Those that get figures."""
        return [metric for metric in self.metrics if metric.drawn]

    def notices(self, results: pd.DataFrame) -> list[str]:
        """What a reader must be told beside the results."""
        return []


def trial_seed(seed: int, trial: int) -> int:
    return int(named_rng(seed, "pass", trial).integers(2**48))
